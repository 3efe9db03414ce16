//! Holds back what would be published in a map frame that is about to be replaced.
//!
//! A new map starts at `odom` if there is odometry, and else at a marker. Nodes start in any order, so the first solve
//! waits a little for odometry. Once it has given a pose, the engine keeps whichever frame it has.

use std::time::{Duration, Instant};

use crate::mapping::input::{Frame, Stamp};
use crate::mapping::map::{Map, Origin};

/// How long odometry is waited for after the first marker, and how long if TF shows that the camera is on a robot.
const PATIENCE: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(5)];

pub(super) struct OriginWatch {
    starts_at_odom: bool,
    awaits_odometry: bool,
    awaits_pins: bool,
    /// When the first marker came, and its stamp.
    first: Option<(Instant, Option<Stamp>)>,
    is_mounted: bool,
}

impl OriginWatch {
    /// `has_pins` if the user gave some, and `map` as it was loaded.
    pub fn new(use_odometry: bool, has_pins: bool, map: &Map) -> Self {
        let starts_at_odom = use_odometry && !has_pins;
        let awaits_odometry = starts_at_odom && map.markers.is_empty();
        Self { starts_at_odom, awaits_odometry, awaits_pins: has_pins, first: None, is_mounted: false }
    }

    /// For a map that begins again.
    pub fn restart(&mut self) {
        (self.awaits_odometry, self.first) = (self.starts_at_odom, None);
    }

    pub fn observe(&mut self, frame: &Frame) {
        if !frame.detections.is_empty() {
            self.is_mounted |= frame.base_from_camera.is_some();
            let (_, first) = *self.first.get_or_insert((Instant::now(), frame.stamp));
            // A bag may be played faster than it was recorded.
            let waited = frame.stamp.zip(first).map_or(0.0, |(now, first)| now.since(first));
            self.awaits_odometry &= frame.odometry.is_none() && waited < self.patience().as_secs_f64();
        }
    }

    fn patience(&self) -> Duration {
        PATIENCE[usize::from(self.is_mounted)]
    }

    pub fn may_solve(&self) -> bool {
        !self.awaits_odometry || self.first.is_some_and(|(then, _)| then.elapsed() >= self.patience())
    }

    /// Why no pose may be given in this map's frame yet.
    pub fn objection(&self, map: &Map) -> Option<&'static str> {
        (self.awaits_pins && map.origin != Origin::Pins)
            .then_some("no pose is given until the anchor or a pinned marker is mapped, since that sets the map frame")
    }
}
