//! `map` to `odom`, kept while no marker is in view.

use crate::geometry::pose::{Pose, angle_between, distance_between};
use crate::mapping::input::{Frame, Odometry, Stamp};

/// No robot on markers drives or turns faster than this, in metres or radians a second.
const FASTEST: f64 = 3.0;
/// Nor does its odometry jump by more than this between two messages, unless it was reset.
const JUMP: f64 = 0.3;

#[derive(Default)]
pub(super) struct Correction {
    pub map_from_odom: Option<Pose>,
    pub latest: Option<(Stamp, Odometry)>,
}

impl Correction {
    /// Follows the odometry. When it is reset the robot has not moved, so the correction takes up the jump.
    pub fn follow(&mut self, frame: &Frame) {
        let Some((stamp, now)) = frame.stamp.zip(frame.odometry) else { return };
        if let Some((last_stamp, last)) = self.latest {
            if stamp < last_stamp {
                return;
            }
            let (before, after) = (&last.odom_from_base, &now.odom_from_base);
            let jump = distance_between(before, after).max(angle_between(before, after));
            if last.run != now.run && jump > JUMP + FASTEST * stamp.since(last_stamp) {
                self.map_from_odom = self.map_from_odom.map(|old| old * before * after.inverse());
            }
        }
        self.latest = Some((stamp, now));
    }

    /// Takes a fix, unless it is a late one from before a reset.
    pub fn set(&mut self, map_from_base: &Pose, odometry: Option<Odometry>) {
        if let Some(odometry) = odometry.filter(|each| self.latest.is_some_and(|(_, last)| last.run == each.run)) {
            self.map_from_odom = Some(map_from_base * odometry.odom_from_base.inverse());
        }
    }
}
