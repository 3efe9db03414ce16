//! A map together with the evidence needed to extend it.

use std::sync::Arc;

use super::keyframes::Keyframes;
use crate::mapping::input::{Frame, MarkerId, Pin, Settings};
use crate::mapping::map::Map;
use crate::mapping::solution::{Decision, Rejection, Solution};

/// What a map file holds.
#[derive(Clone, Debug, Default)]
pub(crate) struct Snapshot {
    pub map: Arc<Map>,
    /// Oldest first. Empty for a map that comes from another system.
    pub keyframes: Vec<Arc<Frame>>,
    pub pins: Vec<Pin>,
}

impl Snapshot {
    /// A batch solution's map, with the keyframes that the live path would have kept of its `frames`.
    pub fn of_solution(frames: &[Frame], settings: &Settings, solution: &Solution) -> Self {
        let mut order: Vec<_> = frames.iter().zip(&solution.frames).collect();
        order.sort_by_key(|(frame, _)| frame.stamp);
        let is_misread = |_, decision: &Decision| matches!(decision.outcome, Err(Rejection::MisreadId(_)));
        let mut keyframes = Keyframes::default();
        for (frame, result) in order {
            keyframes.offer(evidence(frame.clone(), &result.decisions, is_misread), solution.map.noise_px);
        }
        Self { map: Arc::new(solution.map.clone()), keyframes: keyframes.frames(), pins: settings.pins.clone() }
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
