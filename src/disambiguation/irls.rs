//! Robust rotation averaging over all four edges of every pair, with no clique constraint.
//!
//! Iteratively reweighted least squares in the Lie algebra, after Chatterjee and Govindu (2013).

use std::collections::BTreeMap;

use argmin::core::{Error, Executor, Operator};
use argmin::solver::conjugategradient::ConjugateGradient;
use nalgebra::{UnitQuaternion, Vector3};

use super::clique::EdgeWeights;
use super::multigraph::{Candidates, Multigraph};

/// The scale of the Geman-McClure loss: five degrees, as in that paper.
const LOSS_SCALE: f64 = 5.0 * std::f64::consts::PI / 180.0;
const REWEIGHTINGS: usize = 25;
const LINEAR_STEPS: u64 = 100;
/// Keeps the Laplacian definite, since a whole group can turn freely.
const RIDGE: f64 = 1e-6;
const SETTLED_RADIANS: f64 = 1e-4;

/// Each marker's `marker_from_world`.
pub(super) fn average(graph: &Multigraph) -> Vec<UnitQuaternion<f64>> {
    let mut rotations = graph.chained_rotations();
    for _ in 0..REWEIGHTINGS {
        let (mut laplacian, mut pull) = (Laplacian::default(), vec![0.0; 3 * rotations.len()]);
        for pair in graph.edges() {
            let [first, second] = pair.map(|detection| &graph.detections()[detection]);
            let total = laplacian.0.entry([first.marker, second.marker]).or_default();
            for gap in gaps(first, second, &rotations).as_flattened() {
                *total += weight(gap);
                for axis in 0..3 {
                    pull[3 * first.marker + axis] += weight(gap) * gap[axis];
                    pull[3 * second.marker + axis] -= weight(gap) * gap[axis];
                }
            }
        }
        if laplacian.0.is_empty() {
            break;
        }
        let start = vec![0.0; pull.len()];
        let run = Executor::new(laplacian, ConjugateGradient::<_, f64>::new(pull))
            .configure(|state| state.param(start).max_iters(LINEAR_STEPS).target_cost(1e-9));
        let Some(step) = run.run().ok().and_then(|result| result.state.best_param) else { break };
        if !step.iter().all(|turn| turn.is_finite()) || step.iter().all(|turn| turn.abs() < SETTLED_RADIANS) {
            break;
        }
        for (rotation, turn) in rotations.iter_mut().zip(step.chunks(3)) {
            *rotation *= UnitQuaternion::new(Vector3::from_column_slice(turn));
        }
    }
    rotations
}

/// The weights that the averaging gives to a pair's four edges.
pub(super) fn edge_weights(first: &Candidates, second: &Candidates, rotations: &[UnitQuaternion<f64>]) -> EdgeWeights {
    gaps(first, second, rotations).map(|row| row.map(|gap| weight(&gap)))
}

/// For each edge, the turn in the world that would bring the first marker into agreement with the second.
fn gaps(first: &Candidates, second: &Candidates, rotations: &[UnitQuaternion<f64>]) -> [[Vector3<f64>; 2]; 2] {
    let [from, to] = [first, second].map(|detection| detection.rotations.map(|r| r * rotations[detection.marker]));
    from.map(|from| to.map(|to| (from.inverse() * to).scaled_axis()))
}

fn weight(gap: &Vector3<f64>) -> f64 {
    (1.0 + gap.norm_squared() / (LOSS_SCALE * LOSS_SCALE)).powi(-2)
}

/// The summed weight between each pair of markers.
#[derive(Default)]
struct Laplacian(BTreeMap<[usize; 2], f64>);

impl Operator for Laplacian {
    type Param = Vec<f64>;
    type Output = Vec<f64>;

    fn apply(&self, turns: &Vec<f64>) -> Result<Vec<f64>, Error> {
        let mut result: Vec<f64> = turns.iter().map(|turn| turn * RIDGE).collect();
        for (&[a, b], weight) in &self.0 {
            for axis in 0..3 {
                let force = weight * (turns[3 * a + axis] - turns[3 * b + axis]);
                result[3 * a + axis] += force;
                result[3 * b + axis] -= force;
            }
        }
        Ok(result)
    }
}
