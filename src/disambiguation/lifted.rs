//! Clique-constrained rotation averaging, lifted to a smooth problem.
//!
//! Each detection has an indicator `s`, and `Φ(s)` is its weight on its second pose. Over the markers' rotations and
//! all indicators, L-BFGS minimises the sum over frames, pairs and their four edges of `weight × ‖R̃ij − Rj Riᵀ‖F`.
//!
//! That norm equals `‖R̃i Ri − R̃j Rj‖F`: the disagreement between the camera rotations that the two detections imply.
//! For unit quaternions it is `√(8 − 8 (ci·cj)²)`, so an edge costs one dot product and needs no storage.

use std::cell::RefCell;
use std::ops::Range;

use argmin::core::{CostFunction, Error, Executor, Gradient};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use nalgebra::{Quaternion, UnitQuaternion, Vector4};
use rayon::prelude::*;

use super::multigraph::{EDGE_BAND, Multigraph, banded_pairs};
use super::{Selection, clique};

/// Iterations for the paper's method on its own; by then the choices have long stopped changing.
pub(crate) const TO_CONVERGENCE: u64 = 400;
/// Indicators start this far from zero, on the side of the lower error or of the last choice.
/// Further out the sigmoid is too flat to move.
const INDICATOR_START: f64 = 1.0;
/// Rounds off the norm's kink at zero, over about a degree.
const SMOOTHING: f64 = 0.02;
/// Rotations are this much stiffer than indicators, for each edge that they have. Scaling them evens out the steps.
const ROTATION_STIFFNESS: f64 = 10.0;
const SETTLING_ITERATIONS: u64 = 60;
const HISTORY: usize = 6;
/// In a frame of more markers only the multigraph's band of edges counts, so that the work grows linearly with them.
const CROWDED: usize = 32;
/// From this many detections, frames are summed in this many parts, whatever the thread count.
const SHARED_FROM: usize = 2000;
const PARTS: usize = 4;

/// Where an averaging begins.
pub(super) struct Start {
    /// Each marker's `marker_from_world`.
    pub rotations: Vec<UnitQuaternion<f64>>,
    /// The pose on whose side each detection's indicator is.
    pub choices: Vec<usize>,
}

/// Solves the lifted problem from the spanning forest, then takes each frame's heaviest consistent clique.
pub(crate) fn select(graph: &Multigraph, iterations: u64) -> Selection {
    select_from(graph, &Start::afresh(graph), iterations)
}

pub(super) fn select_from(graph: &Multigraph, start: &Start, iterations: u64) -> Selection {
    // The cost is linear in each weight, so free indicators would at once side with whatever the forest got wrong.
    // The rotations therefore settle first, under the soft starting weights.
    let settled =
        Objective::new(graph, false).minimise(start.parameters(graph), (iterations / 2).min(SETTLING_ITERATIONS));
    let best = Objective::new(graph, true).minimise(settled, iterations / 2);
    let shares: Vec<[f64; 2]> = best[4 * graph.marker_count()..].iter().map(|&s| shares(s)).collect();
    let choose = |frame: &Range<usize>| {
        let shares = &shares[frame.clone()];
        if shares.len() > CROWDED {
            // An edge's weight is a product, so the search could only find each detection's heavier pose.
            return shares.iter().map(|shares| usize::from(shares[1] > shares[0])).collect();
        }
        clique::heaviest(shares.len(), |i, j| shares[i].map(|a| shares[j].map(|b| a * b)))
    };
    let choices: Vec<usize> = graph.frames().par_iter().flat_map_iter(choose).collect();
    let weights = shares.iter().zip(&choices).map(|(shares, &choice)| shares[choice]).collect();
    let rotations = (0..graph.marker_count()).map(|marker| UnitQuaternion::new_normalize(raw(&best, marker))).collect();
    Selection { choices, weights, rotations }
}

impl Start {
    /// The spanning forest's rotations, and the poses of lower error.
    fn afresh(graph: &Multigraph) -> Self {
        Self { rotations: graph.chained_rotations(), choices: vec![0; graph.detections().len()] }
    }

    fn parameters(&self, graph: &Multigraph) -> Vec<f64> {
        let mut degrees = vec![1.0; graph.marker_count()];
        for frame in graph.frames() {
            let partners = if frame.len() > CROWDED { 2 * EDGE_BAND } else { frame.len().saturating_sub(1) };
            for detection in &graph.detections()[frame.clone()] {
                degrees[detection.marker] += partners as f64;
            }
        }
        let scaled = |(rotation, degree): (UnitQuaternion<f64>, f64)| -> [f64; 4] {
            (rotation.coords * (degree * ROTATION_STIFFNESS).sqrt()).into()
        };
        let rotations = self.rotations.iter().copied().zip(degrees).flat_map(scaled);
        rotations.chain(self.choices.iter().map(|&choice| [-INDICATOR_START, INDICATOR_START][choice])).collect()
    }
}

/// The weights on the first and the second pose.
fn shares(indicator: f64) -> [f64; 2] {
    let second = 1.0 / (1.0 + (-indicator).exp());
    [1.0 - second, second]
}

fn raw(parameters: &[f64], marker: usize) -> Quaternion<f64> {
    Vector4::from_column_slice(&parameters[4 * marker..4 * marker + 4]).into()
}

/// The parameters are a quaternion of any length for each marker, then the indicators.
struct Objective<'a> {
    graph: &'a Multigraph,
    frees_indicators: bool,
    memory: RefCell<Memory>,
}

/// The line search asks for cost and gradient apart, and a failing one returns nothing, so both are kept here.
#[derive(Default)]
struct Memory {
    parameters: Vec<f64>,
    cost: f64,
    gradient: Vec<f64>,
    best: Option<(f64, Vec<f64>)>,
}

/// The cost of a run of frames, and its derivatives by each marker's unit quaternion and by the frames' indicators.
struct Sum {
    cost: f64,
    by_unit: Vec<Vector4<f64>>,
    by_indicator: Vec<f64>,
}

/// One detection's part in a frame's cost.
#[derive(Default)]
struct Term {
    /// The camera rotation that each of its poses implies.
    cameras: [Vector4<f64>; 2],
    shares: [f64; 2],
    by_camera: [Vector4<f64>; 2],
    by_share: [f64; 2],
}

impl<'a> Objective<'a> {
    fn new(graph: &'a Multigraph, frees_indicators: bool) -> Self {
        Self { graph, frees_indicators, memory: RefCell::default() }
    }

    fn minimise(&self, start: Vec<f64>, iterations: u64) -> Vec<f64> {
        let solver = LBFGS::new(MoreThuenteLineSearch::new(), HISTORY);
        let run = Executor::new(self, solver).configure(|state| state.param(start.clone()).max_iters(iterations));
        if !start.is_empty()
            && let Err(error) = run.timer(false).run()
        {
            tracing::debug!("the lifted averaging stopped early: {error}");
        }
        self.memory.take().best.map_or(start, |(_, parameters)| parameters)
    }

    fn evaluate(&self, parameters: &[f64], gradient: &mut [f64]) -> f64 {
        let (graph, markers) = (self.graph, self.graph.marker_count());
        let units: Vec<_> = (0..markers).map(|marker| raw(parameters, marker).normalize()).collect();
        let count = if graph.detections().len() < SHARED_FROM { 1 } else { PARTS };
        let parts = graph.frames().par_chunks(graph.frames().len().div_ceil(count).max(1));
        let sums: Vec<Sum> = parts.map(|frames| Sum::over(graph, frames, &units, &parameters[4 * markers..])).collect();
        for (marker, unit) in units.iter().enumerate() {
            let by_unit: Vector4<f64> = sums.iter().map(|sum| sum.by_unit[marker]).sum();
            let tangent = (by_unit - unit.coords * unit.coords.dot(&by_unit)) / raw(parameters, marker).norm();
            gradient[4 * marker..4 * marker + 4].copy_from_slice(tangent.as_slice());
        }
        let by_indicator = sums.iter().flat_map(|sum| &sum.by_indicator);
        for (slope, by_indicator) in gradient[4 * markers..].iter_mut().zip(by_indicator) {
            *slope = if self.frees_indicators { *by_indicator } else { 0.0 };
        }
        sums.iter().map(|sum| sum.cost).sum()
    }

    fn recall(&self, parameters: &[f64]) -> std::cell::RefMut<'_, Memory> {
        let mut memory = self.memory.borrow_mut();
        if memory.parameters != parameters {
            parameters.clone_into(&mut memory.parameters);
            memory.gradient.resize(parameters.len(), 0.0);
            memory.cost = self.evaluate(parameters, &mut memory.gradient);
            if memory.cost < memory.best.as_ref().map_or(f64::INFINITY, |best| best.0) {
                memory.best = Some((memory.cost, parameters.to_vec()));
            }
        }
        memory
    }
}

impl Sum {
    fn over(graph: &Multigraph, frames: &[Range<usize>], units: &[Quaternion<f64>], indicators: &[f64]) -> Self {
        let mut sum = Self { cost: 0.0, by_unit: vec![Vector4::zeros(); units.len()], by_indicator: Vec::new() };
        let mut terms = Vec::new();
        for frame in frames {
            let detections = &graph.detections()[frame.clone()];
            terms.clear();
            for (detection, &indicator) in detections.iter().zip(&indicators[frame.clone()]) {
                let ([first, second], unit) = (detection.rotations, units[detection.marker]);
                let cameras = [(*first * unit).coords, (*second * unit).coords];
                terms.push(Term { cameras, shares: shares(indicator), ..Term::default() });
            }
            sum.cost += frame_cost(&mut terms);
            for (term, detection) in terms.iter().zip(detections) {
                sum.by_indicator.push((term.by_share[1] - term.by_share[0]) * term.shares[0] * term.shares[1]);
                for (rotation, by_camera) in detection.rotations.iter().zip(term.by_camera) {
                    sum.by_unit[detection.marker] += (*rotation.conjugate() * Quaternion::from(by_camera)).coords;
                }
            }
        }
        sum
    }
}

fn frame_cost(terms: &mut [Term]) -> f64 {
    let mut cost = 0.0;
    if terms.len() > CROWDED {
        for pair in banded_pairs(terms.len()) {
            cost += terms.get_disjoint_mut(pair.into()).map_or(0.0, |[first, second]| pair_cost(first, second));
        }
        return cost;
    }
    for last in 1..terms.len() {
        let (earlier, rest) = terms.split_at_mut(last);
        for first in earlier {
            cost += pair_cost(first, &mut rest[0]);
        }
    }
    cost
}

/// The cost of the four edges between two detections. Its derivatives are added to theirs.
#[inline(always)]
fn pair_cost(first: &mut Term, second: &mut Term) -> f64 {
    let mut cost = 0.0;
    for a in 0..2 {
        for b in 0..2 {
            let likeness = first.cameras[a].dot(&second.cameras[b]);
            let norm = (8.0 - 8.0 * likeness * likeness + SMOOTHING * SMOOTHING).sqrt();
            let weight = first.shares[a] * second.shares[b];
            let by_likeness = -8.0 * likeness * weight / norm;
            cost += weight * norm;
            first.by_share[a] += second.shares[b] * norm;
            second.by_share[b] += first.shares[a] * norm;
            first.by_camera[a] += second.cameras[b] * by_likeness;
            second.by_camera[b] += first.cameras[a] * by_likeness;
        }
    }
    cost
}

impl CostFunction for &Objective<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, parameters: &Vec<f64>) -> Result<f64, Error> {
        Ok(self.recall(parameters).cost)
    }
}

impl Gradient for &Objective<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, parameters: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(self.recall(parameters).gradient.clone())
    }
}

#[cfg(test)]
pub(super) mod tests {
    use nalgebra::Vector3;

    use super::*;
    use crate::geometry::camera::{Camera, Lens};
    use crate::geometry::pose::Pose;
    use crate::geometry::sighting::{Sighting, project_marker};

    pub fn misleading_graph() -> (Multigraph, Vec<usize>) {
        misleading_frames(12, 4)
    }

    /// A row of markers in exact frames. In every seventh detection the true pose is listed second.
    pub fn misleading_frames(count: i32, markers: i32) -> (Multigraph, Vec<usize>) {
        let camera = Camera::new([600.0; 2], [320.0, 240.0], Lens::Pinhole).unwrap();
        let (mut graph, mut truth) = (Multigraph::default(), Vec::new());
        for frame in 0..count {
            let turn = Vector3::new(0.5 + 0.3 * f64::from(frame).sin(), 0.1 * f64::from(frame) - 0.55, 0.0);
            let camera_from_world = Pose::new(Vector3::z() * 3.0, Vector3::x() * 3.1) * Pose::rotation(turn);
            let mut sighting = |marker: f64| {
                let pose = camera_from_world * Pose::new(Vector3::x() * (marker - 1.5) * 0.5, Vector3::z() * marker);
                let mut seen = Sighting::new(&camera, &project_marker(&camera, &pose, 0.2).unwrap(), 0.2).unwrap();
                truth.push(usize::from(truth.len() % 7 == 3));
                if truth.last() == Some(&1) {
                    seen.poses.swap(0, 1);
                    seen.errors = [0.1, 0.2];
                }
                seen
            };
            let seen: Vec<_> =
                (0..markers).map(|marker| sighting(4.0 * f64::from(marker) / f64::from(markers))).collect();
            graph.add_frame(seen.iter().enumerate());
        }
        (graph, truth)
    }

    #[test]
    fn the_gradient_matches_a_numerical_one() {
        let (graph, _) = misleading_graph();
        let objective = Objective::new(&graph, true);
        let at: Vec<f64> =
            Start::afresh(&graph).parameters(&graph).iter().enumerate().map(|(i, x)| x + (i as f64).sin()).collect();
        let (mut gradient, mut unused) = (at.clone(), at.clone());
        objective.evaluate(&at, &mut gradient);
        for i in 0..at.len() {
            let [ahead, behind] = [1e-5, -1e-5].map(|step| {
                let mut moved = at.clone();
                moved[i] += step;
                objective.evaluate(&moved, &mut unused)
            });
            assert!(((ahead - behind) / 2e-5 - gradient[i]).abs() < 1e-6, "parameter {i}");
        }
    }

    #[test]
    fn many_views_overrule_a_misleading_error() {
        let (graph, truth) = misleading_graph();
        assert_eq!(select(&graph, TO_CONVERGENCE).choices, truth);
        let (crowded, truth) = misleading_frames(12, CROWDED as i32 + 4);
        assert_eq!(select(&crowded, TO_CONVERGENCE).choices, truth);
    }
}
