//! Every pose of a camera that explains its view of markers whose poses are known, and the one refiner of such a pose.

use nalgebra::Matrix6;

use super::adjustment::block;
use super::loss;
use crate::geometry::pose::{Pose, Twist, log, moved};
use crate::geometry::sighting::{Quadratic, Sighting};

/// A detection, and where its marker is taken to be.
#[derive(Clone, Copy)]
pub(crate) struct KnownMarker<'a> {
    pub sighting: &'a Sighting,
    pub map_from_marker: Pose,
}

/// What a camera's pose is fitted to: a [`KnownMarker`], or one whose own pose may give way a little.
pub(crate) trait Correspondence: Clone {
    fn known(&self) -> &KnownMarker<'_>;
    /// The squared corner error in pixels.
    fn error(&self, map_from_camera: &Pose) -> f64;
    fn linearise(&self, map_from_camera: &Pose) -> Quadratic;
}

/// What is believed of a camera's pose before its image is looked at.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PosePrior {
    pub map_from_camera: Pose,
    /// The inverse covariance of a map-frame twist.
    pub information: Matrix6<f64>,
}

/// One local minimum of a camera's corner error.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PnpSolution {
    pub map_from_camera: Pose,
    /// The sum of the detections' capped costs, and the prior's if there was one.
    pub cost: f64,
    /// The inverse covariance of a map-frame twist, with the markers taken as exact.
    pub information: Matrix6<f64>,
}

/// Poses are started from this many of a frame's markers; one good marker among them is enough.
const STARTING_MARKERS: usize = 4;
const STEPS: usize = 12;
/// A step that promises less than this, in cost, is the last.
const SETTLED: f64 = 0.02;
/// A start is given up when even its linear model stays this many times above a cost that could matter.
const HOPELESS: f64 = 2.0;
/// Poses closer than this squared Mahalanobis distance are one minimum.
const SAME_SOLUTION: f64 = 1.0;

impl KnownMarker<'_> {
    /// The camera pose that each planar pose implies.
    pub fn cameras(&self) -> [Pose; 2] {
        self.sighting.poses.map(|pose| self.map_from_marker * pose.inverse())
    }

    /// The detection's squared corner error in units of the noise.
    pub fn cost(&self, map_from_camera: &Pose, noise_px: f64) -> f64 {
        cost(self, map_from_camera, noise_px)
    }
}

impl Correspondence for KnownMarker<'_> {
    fn known(&self) -> &KnownMarker<'_> {
        self
    }

    fn error(&self, map_from_camera: &Pose) -> f64 {
        self.sighting.error(&map_from_camera.inv_mul(&self.map_from_marker))
    }

    fn linearise(&self, map_from_camera: &Pose) -> Quadratic {
        self.sighting.linearise(map_from_camera, &self.map_from_marker)
    }
}

impl PosePrior {
    /// The cost of a pose, and its gradient.
    pub fn linearise(&self, map_from_camera: &Pose) -> (f64, Twist) {
        let offset = log(&(self.map_from_camera * map_from_camera.inverse()));
        let gradient = self.information * offset;
        (offset.dot(&gradient), gradient)
    }
}

/// Whether a pose with this covariance, in ROS's order, is known well enough to be acted on: to 4°. Beyond that, the
/// tail of its error reaches a flip.
pub(crate) fn is_precise(covariance: &Matrix6<f64>) -> bool {
    const LOOSEST_RADIANS: f64 = 0.07;
    covariance.fixed_view::<3, 3>(3, 3).trace() < LOOSEST_RADIANS.powi(2)
}

fn cost(marker: &impl Correspondence, map_from_camera: &Pose, noise_px: f64) -> f64 {
    marker.error(map_from_camera) / (noise_px * noise_px)
}

/// The distinct minima reached from both planar poses of the markers, cheapest first. A minimum that costs more than
/// an outlier beyond the best may be left out.
pub(crate) fn solve_pnp<C: Correspondence>(markers: &[C], noise_px: f64) -> Vec<PnpSolution> {
    let mut found: Vec<PnpSolution> = Vec::with_capacity(2);
    let clarity = |marker: &C| marker.known().sighting.clarity();
    let Some(clearest) = markers.iter().max_by(|a, b| clarity(a).total_cmp(&clarity(b))) else { return found };
    // Usually every marker agrees. Plain least squares then gets there in fewer steps, and one marker's starts do.
    let refiner = PoseRefiner { markers, prior: None, noise_px, robust: false };
    for start in clearest.known().cameras() {
        if let Some(solution) = refiner.descend(start, found.first()) {
            add(&mut found, solution);
        }
    }
    if found.first().is_some_and(|best| refiner.all_agree(best)) {
        return found;
    }
    found.clear();
    for marker in markers.iter().step_by(markers.len().div_ceil(STARTING_MARKERS)) {
        for start in marker.known().cameras() {
            add(&mut found, settle(markers, start, noise_px));
        }
        if refiner.all_agree(&found[0]) {
            break;
        }
    }
    found
}

/// As [`solve_pnp`], but among very many markers the minima are sought with a sample, and only refined with them all.
pub(crate) fn solve_crowded_pnp<C: Correspondence>(markers: &[C], noise_px: f64) -> Vec<PnpSolution> {
    const SAMPLED: usize = 24;
    if markers.len() <= 4 * SAMPLED {
        return solve_pnp(markers, noise_px);
    }
    let sample: Vec<C> = markers.iter().step_by(markers.len() / SAMPLED).cloned().collect();
    let (rough, mut found) = (solve_pnp(&sample, noise_px), Vec::new());
    for start in rough.iter().filter(|start| start.cost < rough[0].cost + loss::OUTLIER) {
        add(&mut found, settle(markers, start.map_from_camera, noise_px));
    }
    if found.is_empty() { rough } else { found }
}

fn add(found: &mut Vec<PnpSolution>, solution: PnpSolution) {
    match found.iter_mut().find(|other| other.distance(&solution.map_from_camera) < SAME_SOLUTION) {
        Some(other) if solution.cost < other.cost => *other = solution,
        Some(_) => {}
        None => found.push(solution),
    }
    found.sort_by(|a, b| a.cost.total_cmp(&b.cost));
}

/// The minimum nearest to `start`. Markers that still disagree once the others have settled are left out.
pub(crate) fn settle<C: Correspondence>(markers: &[C], start: Pose, noise_px: f64) -> PnpSolution {
    let solution = refine(markers, None, start, noise_px);
    let agrees = |marker: &&C| cost(*marker, &solution.map_from_camera, noise_px) < loss::OUTLIER;
    if solution.cost < loss::capped(loss::OUTLIER)
        || [0, markers.len()].contains(&markers.iter().filter(agrees).count())
    {
        return solution;
    }
    let solution =
        refine(&markers.iter().filter(agrees).cloned().collect::<Vec<_>>(), None, solution.map_from_camera, noise_px);
    PnpSolution {
        cost: markers.iter().map(|marker| loss::capped(cost(marker, &solution.map_from_camera, noise_px))).sum(),
        ..solution
    }
}

/// The minimum nearest to `start` of the markers' robust costs and the prior's.
pub(crate) fn refine<C: Correspondence>(
    markers: &[C],
    prior: Option<&PosePrior>,
    start: Pose,
    noise_px: f64,
) -> PnpSolution {
    let refiner = PoseRefiner { markers, prior, noise_px, robust: true };
    refiner.descend(start, None).unwrap_or_else(|| refiner.linearise(start).0)
}

struct PoseRefiner<'a, C> {
    markers: &'a [C],
    prior: Option<&'a PosePrior>,
    noise_px: f64,
    robust: bool,
}

impl<C: Correspondence> PoseRefiner<'_, C> {
    fn all_agree(&self, solution: &PnpSolution) -> bool {
        let agrees = |marker: &C| cost(marker, &solution.map_from_camera, self.noise_px) < loss::OUTLIER / 2.0;
        solution.cost < loss::capped(loss::OUTLIER / 2.0) || self.markers.len() == 1 || self.markers.iter().all(agrees)
    }

    /// Gauss-Newton, shortening any step that does not lower the cost. `None` as soon as it is clear that it will
    /// arrive at `best`, or end far above it.
    fn descend(&self, start: Pose, best: Option<&PnpSolution>) -> Option<PnpSolution> {
        let (mut solution, mut cost, mut gradient) = self.linearise(start);
        let mut length = 1.0;
        for taken in 0..STEPS {
            let Some(step) = block::solve(&solution.information, &gradient) else { break };
            let (promise, next) = (step.dot(&gradient) * length, moved(&solution.map_from_camera, &(step * length)));
            let hopeless = |best: &PnpSolution| taken > 0 && cost - promise > HOPELESS * (best.cost + loss::OUTLIER);
            if best.is_some_and(|best| hopeless(best) || best.distance(&next) < SAME_SOLUTION) {
                return None;
            }
            if promise < SETTLED {
                // So short a step is safe to take unseen.
                return Some(PnpSolution {
                    map_from_camera: next,
                    cost: (solution.cost - promise).max(0.0),
                    ..solution
                });
            }
            let trial = self.linearise(next);
            if trial.1 < cost {
                (solution, cost, gradient) = trial;
                length = (2.0 * length).min(1.0);
            } else {
                length /= 4.0;
            }
        }
        Some(solution)
    }

    /// The solution at a pose, the cost that is being minimised, and its gradient.
    fn linearise(&self, map_from_camera: Pose) -> (PnpSolution, f64, Twist) {
        let precision = 1.0 / (self.noise_px * self.noise_px);
        let mut solution = PnpSolution { map_from_camera, cost: 0.0, information: Matrix6::zeros() };
        let (mut minimised, mut gradient) = (0.0, Twist::zeros());
        if let Some(prior) = self.prior {
            (minimised, gradient) = prior.linearise(&map_from_camera);
            (solution.cost, solution.information) = (minimised, prior.information);
        }
        for marker in self.markers {
            let quadratic = marker.linearise(&map_from_camera);
            let cost = quadratic.error * precision;
            let weight = if self.robust { loss::weight(cost) * precision } else { precision };
            minimised += if self.robust { loss::robust(cost) } else { cost };
            solution.cost += loss::capped(cost);
            solution.information += quadratic.hessian * weight;
            gradient += quadratic.gradient * weight;
        }
        (solution, minimised, gradient)
    }
}

impl PnpSolution {
    /// The squared Mahalanobis distance of a pose from this one.
    pub fn distance(&self, map_from_camera: &Pose) -> f64 {
        let offset = log(&(map_from_camera * self.map_from_camera.inverse()));
        offset.dot(&(self.information * offset))
    }
}
