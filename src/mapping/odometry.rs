//! Odometry as a measurement between two camera poses.

use super::adjustment::BetweenFactor;
use super::adjustment::block::{self, Block};
use super::input::{Frame, Odometry};
use crate::geometry::pose::{Pose, Twist, carry_covariance, exp, log};

// Drift is a random walk, so these are standard deviations after one metre or one radian. They suit ordinary wheel
// odometry. Better odometry loses little by them, and rougher odometry has its noise measured.
const METRES_PER_ROOT_METRE: f64 = 0.02;
const YAW_PER_ROOT_METRE: f64 = 0.01;
const YAW_PER_ROOT_RADIAN: f64 = 0.03;
/// Height, roll and pitch drift this much less than the motion on the floor.
const OFF_THE_FLOOR: f64 = 0.25;
/// Even between two poses at rest: play in the mounting, and stamps that are slightly off.
const LEAST_METRES: f64 = 1e-3;
const LEAST_RADIANS: f64 = 1e-3;

/// For each axis of a twist of the base, its place in [`Wheels::noise`](super::input::Wheels::noise).
pub(crate) const NOISE_OF_AXIS: [usize; 6] = [0, 0, 1, 2, 2, 3];

/// A frame's odometry, with the mounting that makes it usable.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reading {
    pub odometry: Odometry,
    pub base_from_camera: Pose,
}

/// The motion of the base between two readings of one run, and the covariance of a twist in the later base's frame.
pub(crate) fn base_motion(earlier: &Odometry, later: &Odometry) -> Option<(Pose, Block)> {
    if earlier.run != later.run {
        return None;
    }
    let mut motion = earlier.odom_from_base.inv_mul(&later.odom_from_base);
    motion.translation.vector *= later.wheels.scale;
    let driven = (later.driven - earlier.driven).abs().max(motion.translation.vector.norm());
    let turned = (later.turned - earlier.turned).abs().max(motion.rotation.angle());
    let yaw = YAW_PER_ROOT_METRE.powi(2) * driven + YAW_PER_ROOT_RADIAN.powi(2) * turned;
    let tilt = (YAW_PER_ROOT_METRE * OFF_THE_FLOOR).powi(2) * (driven + turned);
    // The heading drifts all along the way. Putting it at the middle misses this much of what it does to the position.
    let lever = driven * driven / 12.0;
    let floor = METRES_PER_ROOT_METRE.powi(2) * driven + yaw * lever;
    let height = (METRES_PER_ROOT_METRE * OFF_THE_FLOOR).powi(2) * driven + tilt * lever;
    let least =
        Twist::from_fn(|axis, _| if axis < 3 { LEAST_METRES } else { LEAST_RADIANS }).map(|sigma| sigma * sigma);
    let usual = Twist::new(floor, floor, height, tilt, tilt, yaw) + least;
    let at_middle =
        Block::from_diagonal(&Twist::from_fn(|axis, _| usual[axis] * later.wheels.noise[NOISE_OF_AXIS[axis]].powi(2)));
    Some((motion, carry_covariance(&exp(&(log(&motion) * -0.5)), &at_middle)))
}

impl Reading {
    pub fn of(frame: &Frame) -> Option<Self> {
        Some(Self { odometry: frame.odometry?, base_from_camera: frame.base_from_camera? })
    }

    pub fn odom_from_camera(&self) -> Pose {
        self.odometry.odom_from_base * self.base_from_camera
    }

    /// `this_from_other` for the two cameras, and the covariance of a twist in the other's frame.
    pub fn motion_to(&self, other: &Self) -> Option<(Pose, Block)> {
        let (motion, covariance) = base_motion(&self.odometry, &other.odometry)?;
        let this_from_other = self.base_from_camera.inv_mul(&(motion * other.base_from_camera));
        Some((this_from_other, carry_covariance(&other.base_from_camera.inverse(), &covariance)))
    }

    pub fn factor_to(&self, other: &Self, nodes: [usize; 2]) -> Option<BetweenFactor> {
        let (first_from_second, covariance) = self.motion_to(other)?;
        Some(BetweenFactor { nodes, first_from_second, information: block::inverse(&covariance)? })
    }
}
