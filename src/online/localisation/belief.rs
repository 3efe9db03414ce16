//! Where the robot is thought to be, and how that thought ages.

use nalgebra::Matrix6;

use crate::geometry::pose::{Pose, adjoint, carry_covariance, isotropic};
use crate::mapping::input::{Frame, Odometry, Stamp};

/// Without odometry, the standard deviations of speed: metres and radians a second, as a brisk walker's camera has.
const SPEED: f64 = 1.0;
const TURN_RATE: f64 = 1.0;
/// Stamps are taken to be off by this many seconds.
const STAMP_JITTER: f64 = 0.01;
/// After this many seconds without odometry, a pose says nothing about the next.
const STALE: f64 = 1.0;
/// Odometry's drift over one metre, in metres and radians, and its share of each turn.
const DRIFT_METRES: f64 = 0.03;
const DRIFT_RADIANS: f64 = 0.02;
const TURN_ERROR: f64 = 0.04;
/// Views less than this many metres and radians apart share their errors, so the second adds no confidence.
const NEW_VIEWPOINT: f64 = 0.05;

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
        let Some((then, now)) = self.odometry.zip(frame.odometry).filter(|(then, now)| then.run == now.run) else {
            let seconds = frame.stamp?.since(self.stamp?).abs() + STAMP_JITTER;
            let covariance = self.covariance + isotropic(SPEED.powi(2), TURN_RATE.powi(2)) * seconds.powi(2);
            return (seconds < STALE).then(|| Self { covariance, stamp: frame.stamp, odometry: None, ..self.clone() });
        };
        let map_from_base = self.map_from_base * then.odom_from_base.inv_mul(&now.odom_from_base);
        let shift = Pose::from(self.map_from_base.translation.vector - map_from_base.translation.vector);
        // Half of the drift is put at each end of the way, as an error of heading early on also shifts the end.
        let half = drift((now.driven - then.driven).abs(), (now.turned - then.turned).abs()) / 2.0;
        Some(Self {
            map_from_base,
            covariance: carry_covariance(&shift, &(self.covariance + half)) + half,
            map_error: adjoint(&shift) * self.map_error,
            stamp: frame.stamp,
            odometry: Some(now),
            counted_at: self.counted_at,
        })
    }

    /// Whether odometry says that the robot is still where it last gained confidence.
    pub fn is_parked(&self) -> bool {
        self.odometry.zip(self.counted_at).is_some_and(|(now, then)| {
            (now.driven - then.driven).abs().max((now.turned - then.turned).abs()) < NEW_VIEWPOINT
        })
    }
}

/// Drift is part random walk, whose variance grows with the way, and part bias, whose variance grows with its square.
fn drift(metres: f64, radians: f64) -> Matrix6<f64> {
    let (way, turn) = (metres * (1.0 + metres), radians * (1.0 + radians));
    isotropic(DRIFT_METRES.powi(2) * (way + turn / 10.0), DRIFT_RADIANS.powi(2) * way + TURN_ERROR.powi(2) * turn)
}
