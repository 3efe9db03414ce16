//! Where the robot is thought to be, and how that thought ages.

use nalgebra::Matrix6;

use crate::geometry::pose::{Pose, adjoint, carry_covariance, isotropic};
use crate::mapping::input::{Frame, Odometry, Stamp};
use crate::mapping::odometry::base_motion;

/// Without odometry, the standard deviations of speed: metres and radians a second, as a brisk walker's camera has.
const SPEED: f64 = 1.0;
const TURN_RATE: f64 = 1.0;
/// Stamps are taken to be off by this many seconds.
const STAMP_JITTER: f64 = 0.01;
/// After this many seconds without odometry, a pose says nothing about the next.
const STALE: f64 = 1.0;
/// The solver's drift is a random walk. Over this many metres a bias, such as a wheel's size, does as much again.
const BIAS_METRES: f64 = 3.0;
/// The factor on its variance that allows for small errors between neighbouring markers in the map.
const CAUTION: f64 = 2.0;
/// A robot that has driven and turned less than this, in metres and radians, has not left its place.
const PARKED_WITHIN: f64 = 0.05;

/// The pose of the base at one frame. Its matrices are in ROS's order, which does not depend on the map's origin.
#[derive(Clone, Debug)]
pub(super) struct Belief {
    pub map_from_base: Pose,
    /// With the markers taken as exact.
    pub covariance: Matrix6<f64>,
    /// A square root of the covariance that the markers' own uncertainty adds.
    pub map_error: Matrix6<f64>,
    pub stamp: Option<Stamp>,
    pub odometry: Option<Odometry>,
    /// The odometry at the last view that added confidence.
    pub counted_at: Option<Odometry>,
}

impl Belief {
    /// The belief carried on to `frame`, or `None` if it has no bearing on it. It has odometry if odometry carried it.
    pub fn carried_to(&self, frame: &Frame) -> Option<Self> {
        let moved = |(then, now): (Odometry, Odometry)| Some((then, now, base_motion(&then, &now)?));
        let Some((then, now, (motion, drift))) = self.odometry.zip(frame.odometry).and_then(moved) else {
            let seconds = frame.stamp?.since(self.stamp?).abs() + STAMP_JITTER;
            let covariance = self.covariance + isotropic(SPEED.powi(2), TURN_RATE.powi(2)) * seconds.powi(2);
            return (seconds < STALE).then(|| Self { covariance, stamp: frame.stamp, odometry: None, ..self.clone() });
        };
        let map_from_base = self.map_from_base * motion;
        let shift = Pose::from(self.map_from_base.translation.vector - map_from_base.translation.vector);
        let at_rest = (now.driven, now.turned) == (then.driven, then.turned);
        let scale = if at_rest { 0.0 } else { CAUTION * (1.0 + (now.driven - then.driven).abs() / BIAS_METRES) };
        let drift = carry_covariance(&Pose::from_parts(Default::default(), map_from_base.rotation), &drift) * scale;
        Some(Self {
            map_from_base,
            covariance: carry_covariance(&shift, &self.covariance) + drift,
            map_error: adjoint(&shift) * self.map_error,
            stamp: frame.stamp,
            odometry: Some(now),
            counted_at: self.counted_at,
        })
    }

    /// The covariance with the markers' own uncertainty.
    pub fn whole_covariance(&self) -> Matrix6<f64> {
        self.covariance + self.map_error * self.map_error.transpose()
    }

    /// Whether odometry says that the robot is still where it last gained confidence.
    pub fn is_parked(&self) -> bool {
        self.odometry.zip(self.counted_at).is_some_and(|(now, then)| {
            (now.driven - then.driven).abs().max((now.turned - then.turned).abs()) < PARKED_WITHIN
        })
    }
}
