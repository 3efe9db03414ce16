//! The keyframes around a change.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::mapping::input::{Frame, MarkerId};
use crate::online::keyframes::same_run;

/// A window that holds more than this share of the keyframes saves too little to be worth a splice.
const LARGEST_SHARE: f64 = 0.5;

pub(super) struct LocalWindow {
    /// In their original order.
    pub frames: Vec<Frame>,
    /// The changed markers and their neighbours. The window holds every view of these, and some views of others.
    pub inner: BTreeSet<MarkerId>,
}

impl LocalWindow {
    /// `None` where everything may as well be solved.
    pub fn around(changed: &BTreeSet<MarkerId>, keyframes: &[Arc<Frame>]) -> Option<Self> {
        let mut inner = changed.clone();
        inner.extend(touching(changed, keyframes).iter().flat_map(|frame| &frame.detections).map(|each| each.id));
        let frames = touching(&inner, keyframes);
        (frames.len() as f64 <= LARGEST_SHARE * keyframes.len() as f64)
            .then(|| Self { frames: frames.into_iter().cloned().collect(), inner })
    }
}

/// The keyframes that show one of `markers`, and those next to them that a rig or odometry ties to them.
fn touching<'a>(markers: &BTreeSet<MarkerId>, keyframes: &'a [Arc<Frame>]) -> Vec<&'a Frame> {
    let shows = |frame: &Arc<Frame>| frame.detections.iter().any(|detection| markers.contains(&detection.id));
    let showing: Vec<bool> = keyframes.iter().map(shows).collect();
    let is_taken = |index: usize| {
        let frame = &keyframes[index];
        let same_moment = |other: &usize| keyframes[*other].is_rigged_with(frame);
        let (before, after) = ((0..index).rev(), index + 1..keyframes.len());
        let mut rig = before.clone().take_while(same_moment).chain(after.clone().take_while(same_moment));
        let mut beside = before.take(1).chain(after.take(1));
        showing[index]
            || beside.any(|other| showing[other] && same_run(frame, &keyframes[other]))
            || rig.any(|other| showing[other])
    };
    (0..keyframes.len()).filter(|&index| is_taken(index)).map(|index| &*keyframes[index]).collect()
}
