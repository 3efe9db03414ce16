//! Least squares on poses: bundle adjustment, pose graphs, and any mixture of the two.

pub(crate) mod block;
mod border;
mod covariance;
mod normal;
mod panel;
mod sparse;
mod structure;
#[cfg(test)]
mod tests;

pub(crate) use border::{Border, BorderedEquations, Column, Reduced, Rows};
pub(crate) use covariance::Covariances;
use normal::NormalEquations;

use self::block::Block;
use self::structure::{Arm, Star, Stars};
use crate::geometry::pose::{Pose, Twist, adjoint, log};
use crate::geometry::sighting::{Quadratic, Sighting};

/// A step is shortened at most this often before the adjustment gives up on it.
const MOST_SHORTENINGS: usize = 5;

/// Poses, and the measurements between them. A node is an index into `poses`.
pub(crate) struct Bundle<'a> {
    pub poses: Vec<Pose>,
    pub factors: Vec<BetweenFactor>,
    /// Nodes that stay where they are. Each connected part without one holds its best-measured node.
    pub held: Vec<usize>,
    /// Whether factors count in full however badly they fit, rather than robustly.
    pub trusts_factors: bool,
    /// Further pairs of nodes, which only a [`Border`] measures.
    pub pairs: Vec<[usize; 2]>,
    /// Each camera node has at most one image.
    images: Stars,
    detections: Vec<Weighted<'a>>,
    /// One over the squared corner noise.
    precision: f64,
}

struct Weighted<'a> {
    sighting: &'a Sighting,
    weight: f64,
}

/// A measured relative pose.
#[derive(Clone, Copy, Debug)]
pub(crate) struct BetweenFactor {
    pub nodes: [usize; 2],
    pub first_from_second: Pose,
    /// The inverse covariance of a twist in the frame of the second node.
    pub information: Block,
}

/// When an adjustment stops.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    pub steps: usize,
    /// The last step is the first that promises less than this fall in cost.
    pub settled: f64,
}

/// How an adjustment ended. In each case the poses are the best that it reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Converged,
    OutOfSteps,
    /// No shorter step lowered the cost, or the system was singular.
    Stuck,
}

impl BetweenFactor {
    /// The second pose's offset from where the first and the measurement put it, in its own frame.
    pub fn residual(&self, poses: &[Pose]) -> Twist {
        log(&(poses[self.nodes[0]] * self.first_from_second).inv_mul(&poses[self.nodes[1]]))
    }

    pub fn cost(&self, poses: &[Pose]) -> f64 {
        let residual = self.residual(poses);
        residual.dot(&(self.information * residual))
    }

    /// The residual's derivative by a map-frame twist of the second node, to first order in the residual.
    fn jacobian(&self, poses: &[Pose]) -> Block {
        adjoint(&poses[self.nodes[1]].inverse())
    }

    fn linearise(&self, poses: &[Pose]) -> Quadratic {
        let (residual, jacobian) = (self.residual(poses), self.jacobian(poses));
        let pull = self.information * residual;
        let hessian = block::product(&jacobian.transpose(), &block::product(&self.information, &jacobian));
        Quadratic { error: residual.dot(&pull), gradient: jacobian.tr_mul(&pull), hessian }
    }
}

impl<'a> Bundle<'a> {
    pub fn new(poses: Vec<Pose>, noise_px: f64) -> Self {
        let precision = 1.0 / (noise_px * noise_px);
        Self {
            poses,
            factors: Vec::new(),
            held: Vec::new(),
            trusts_factors: false,
            pairs: Vec::new(),
            images: Stars::default(),
            detections: Vec::new(),
            precision,
        }
    }

    /// Adds a camera and its detections of marker nodes, and returns the camera's node.
    pub fn add_camera(
        &mut self,
        map_from_camera: Pose,
        weight: f64,
        seen: impl IntoIterator<Item = (usize, &'a Sighting)>,
    ) -> usize {
        let (camera, first) = (self.poses.len(), self.detections.len());
        self.poses.push(map_from_camera);
        for (marker, sighting) in seen {
            self.images.arms.push(Arm { tip: marker, detection: self.detections.len() });
            self.detections.push(Weighted { sighting, weight });
        }
        self.images.list.push(Star { centre: camera, arms: first..self.detections.len() });
        camera
    }

    /// The pairs of nodes that anything but a detection joins.
    fn joined(&self) -> impl Iterator<Item = [usize; 2]> {
        self.factors.iter().map(|factor| factor.nodes).chain(self.pairs.iter().copied())
    }

    /// The robust cost of all measurements.
    pub fn cost(&self) -> f64 {
        normal::cost(self)
    }

    /// Gauss-Newton on the robust cost, with cameras or markers eliminated by the Schur complement.
    pub fn adjust(&mut self, effort: Effort) -> Outcome {
        let mut equations = NormalEquations::new(self);
        let mut cost = equations.linearise(self);
        let (mut twists, mut before) = (vec![Twist::zeros(); self.poses.len()], self.poses.clone());
        for _ in 0..effort.steps {
            let Some(promise) = equations.solve(self, &mut twists) else { return Outcome::Stuck };
            before.copy_from_slice(&self.poses);
            let (mut length, mut shortenings) = (1.0, 0);
            loop {
                normal::step(&mut self.poses, &before, &twists, length);
                let last = promise * length < effort.settled;
                let reached = if last { normal::cost(self) } else { equations.linearise(self) };
                if reached <= cost {
                    if last || cost - reached < effort.settled {
                        return Outcome::Converged;
                    }
                    cost = reached;
                    break;
                }
                shortenings += 1;
                if last || shortenings > MOST_SHORTENINGS {
                    self.poses = before;
                    return if last { Outcome::Converged } else { Outcome::Stuck };
                }
                length *= 0.4;
            }
        }
        Outcome::OutOfSteps
    }
}
