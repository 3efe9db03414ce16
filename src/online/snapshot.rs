//! A map together with the evidence needed to extend it.

use std::sync::Arc;

use super::keyframes::Keyframes;
use super::survey::{SurveySigma, lacks_covariance};
use crate::mapping::input::{Frame, MarkerId};
use crate::mapping::map::Map;
use crate::mapping::settings::{Pin, Settings};
use crate::mapping::solution::{Decision, Rejection, Solution};

/// What a map file holds.
#[derive(Clone, Debug, Default)]
pub(crate) struct Snapshot {
    pub map: Arc<Map>,
    /// The site's and then each body's, oldest first. Empty for a map that comes from another system.
    pub keyframes: Vec<Arc<Frame>>,
    pub pins: Vec<Pin>,
}

impl Snapshot {
    /// A batch solution's map, with the keyframes that the live path would have kept of its `frames`.
    pub fn of_solution(frames: &[Frame], settings: &Settings, solution: &Solution) -> Self {
        let mut order: Vec<_> = frames.iter().zip(&solution.frames).collect();
        order.sort_by_key(|(frame, _)| frame.stamp);
        let is_misread = |_, decision: &Decision| matches!(decision.outcome, Err(Rejection::MisreadId(_)));
        let mut keyframes = Keyframes::restore(&[], &solution.map.bodies, solution.map.noise_px);
        for (frame, result) in order {
            keyframes.offer(evidence(frame.clone(), &result.decisions, is_misread), solution.map.noise_px);
        }
        Self { map: Arc::new(solution.map.clone()), keyframes: keyframes.frames(), pins: settings.pins.clone() }
    }

    /// The snapshot as it is put to use: with the bodies of `settings`, which gain the stored ones that they leave
    /// alone, and with an uncertainty for each marker.
    pub(super) fn adapted(mut self, settings: &mut Settings) -> Self {
        settings.bodies = settings.bodies.or(&self.map.bodies);
        if settings.bodies != self.map.bodies {
            // A pin is a pose in the site or in a body, and means nothing in the other.
            self.pins.retain(|pin| settings.bodies.of(pin.id).is_some() == self.map.bodies.of(pin.id).is_some());
            self.map = Arc::new(self.map.with_bodies(&settings.bodies));
        }
        if self.map.markers.iter().any(lacks_covariance) {
            SurveySigma::default().apply(Arc::make_mut(&mut self.map));
        }
        self
    }
}

/// A map from elsewhere, which has no evidence.
impl From<Map> for Snapshot {
    fn from(map: Map) -> Self {
        Self { map: Arc::new(map), ..Self::default() }
    }
}

/// The frame without the detections that have no planar poses or a misread id: each misreading would pass for a new
/// link, and they never end. Others that disagree with today's map stay, as it may be the map that is wrong.
pub(super) fn evidence(
    mut frame: Frame,
    decisions: &[Decision],
    is_misread: impl Fn(MarkerId, &Decision) -> bool,
) -> Frame {
    let mut decisions = decisions.iter();
    frame.detections.retain(|detection| {
        decisions.next().is_some_and(|decision| decision.error_ratio.is_some() && !is_misread(detection.id, decision))
    });
    frame
}
