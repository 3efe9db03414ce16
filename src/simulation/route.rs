//! The way that a camera is carried: a plan, and the sway of a hand on top of it.

use std::f64::consts::{PI, TAU};

use nalgebra::{UnitQuaternion, Vector2, Vector3};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::studio::look_at;
use crate::geometry::pose::Pose;

/// Where the camera is meant to be at one step, and where it is meant to look.
#[derive(Clone, Copy, Debug)]
pub(super) struct Waypoint {
    pub position: Vector3<f64>,
    /// Radians from +x towards +y.
    pub yaw: f64,
    /// Radians above the horizon.
    pub pitch: f64,
}

/// A walk takes this many steps a second.
pub(super) const STEPS_PER_SECOND: f64 = 10.0;

/// One lap.
#[derive(Clone, Debug)]
pub(super) struct Route {
    pub waypoints: Vec<Waypoint>,
    /// A closed route ends where it began. An open one is walked backwards on every second lap.
    pub closed: bool,
    /// How far the camera strays along x, y and z, in metres.
    pub wander: [f64; 3],
    /// How far it swings in yaw, pitch and roll, in radians.
    pub swing: [f64; 3],
}

/// A smooth random signal between -1 and 1: a slow wave and a smaller, quicker one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Wave {
    rate: f64,
    phases: [f64; 2],
}

impl Wave {
    /// A wave whose period is within a fifth of `period`.
    pub fn new(period: f64, random: &mut ChaCha8Rng) -> Self {
        let rate = TAU / (period * random.random_range(0.8..1.2));
        Self { rate, phases: [(); 2].map(|()| random.random_range(0.0..TAU)) }
    }

    pub fn at(&self, time: f64) -> f64 {
        0.85 * (self.rate * time + self.phases[0]).sin() + 0.15 * (2.3 * self.rate * time + self.phases[1]).sin()
    }
}

/// One walk along a route. Its time is counted in steps, each from one waypoint to the next.
pub(super) struct Walk<'a> {
    route: &'a Route,
    wander: [Wave; 3],
    swing: [Wave; 3],
}

impl Route {
    /// No two walks, and no two laps of one, sway alike.
    pub fn walk(&self, random: &mut ChaCha8Rng) -> Walk<'_> {
        // A short walk still wanders through a whole period, and so has varied viewpoints.
        let slow = (self.waypoints.len() as f64).min(110.0);
        let wander = [slow, slow * 0.7, slow * 0.45].map(|period| Wave::new(period, random));
        Walk { route: self, wander, swing: [42.0, 31.0, 23.0].map(|period| Wave::new(period, random)) }
    }

    fn waypoint(&self, step: isize) -> Waypoint {
        let count = self.waypoints.len() as isize;
        let backwards = !self.closed && step.div_euclid(count) % 2 != 0;
        let index = step.rem_euclid(count);
        self.waypoints[if backwards { count - 1 - index } else { index } as usize]
    }

    /// A Catmull-Rom spline through the waypoints.
    fn at(&self, time: f64) -> Waypoint {
        let (step, t) = (time.floor() as isize, time - time.floor());
        let weights = [(-1, -t * (1.0 - t).powi(2)), (1, t * (1.0 + t * (4.0 - 3.0 * t))), (2, t * t * (t - 1.0))];
        let from = self.waypoint(step);
        weights.into_iter().fold(from, |sum, (offset, twice)| {
            let other = self.waypoint(step + offset);
            Waypoint {
                position: sum.position + (other.position - from.position) * twice / 2.0,
                yaw: sum.yaw + ((other.yaw - from.yaw + PI).rem_euclid(TAU) - PI) * twice / 2.0,
                pitch: sum.pitch + (other.pitch - from.pitch) * twice / 2.0,
            }
        })
    }
}

impl Walk<'_> {
    /// `world_from_camera`.
    pub fn at(&self, time: f64) -> Pose {
        let (route, waypoint) = (self.route, self.route.at(time));
        let offset = Vector3::from_fn(|axis, _| route.wander[axis] * self.wander[axis].at(time));
        let [yaw, pitch, roll] = std::array::from_fn(|axis| route.swing[axis] * self.swing[axis].at(time));
        let turn = UnitQuaternion::from_euler_angles(roll, -waypoint.pitch - pitch, waypoint.yaw + yaw);
        Pose::from_parts((waypoint.position + offset).into(), turn) * look_at([0.0; 3], Vector3::x())
    }

    /// The pose of every image of `laps` laps, at this many images a step.
    pub fn poses(&self, laps: usize, per_step: f64) -> Vec<Pose> {
        let images = ((self.route.waypoints.len() * laps) as f64 * per_step).ceil() as usize;
        (0..images).map(|image| self.at(image as f64 / per_step)).collect()
    }
}

/// Level waypoints about `step` metres apart along straight legs, looking ahead, with corners rounded over `rounding`.
pub(super) fn follow(turns: &[Vector2<f64>], closed: bool, step: f64, rounding: f64) -> Vec<Waypoint> {
    let mut points = Vec::new();
    for leg in 0..turns.len() - usize::from(!closed) {
        let (from, to) = (turns[leg], turns[(leg + 1) % turns.len()]);
        let steps = ((to - from).norm() / step).ceil().max(1.0);
        points.extend((0..steps as usize).map(|k| from.lerp(&to, k as f64 / steps)));
    }
    let (count, reach) = (points.len() as isize, (rounding / step / 2.0).ceil() as isize);
    let point = |k: isize| points[if closed { k.rem_euclid(count) } else { k.clamp(0, count - 1) } as usize];
    let waypoint = |k: isize| {
        let mean = (k - reach..=k + reach).map(point).sum::<Vector2<f64>>() / (2 * reach + 1) as f64;
        let ahead = point(k + reach) - point(k - reach);
        Waypoint { position: mean.push(0.0), yaw: ahead.y.atan2(ahead.x), pitch: 0.0 }
    };
    (0..count).map(waypoint).collect()
}
