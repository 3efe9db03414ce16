//! Keeps the frames that add a marker, a link or a viewpoint, so that cost follows the map and not the run.
//!
//! Those of the site and of each body are chosen apart: a new view of a cart is no new view of the wall behind it.

mod coverage;
mod selection;

use std::collections::BTreeMap;
use std::sync::Arc;

pub(super) use self::selection::same_run;
use self::selection::{Changes, KeyframeSelector};
#[cfg(test)]
pub(super) use self::selection::{LINK_VIEWS, VIEWS, VIEWS_WITH_RESERVE};
use crate::mapping::input::{Bodies, Frame, MarkerId};
use crate::mapping::map::Map;

#[derive(Default)]
pub(super) struct Keyframes {
    bodies: Bodies,
    /// By body; `None` is the site.
    parts: BTreeMap<Option<usize>, KeyframeSelector>,
}

impl Keyframes {
    /// Holds every one of `frames`, as they were when saved.
    pub fn restore(frames: &[Arc<Frame>], bodies: &Bodies, noise_px: f64) -> Self {
        let restore = |body: Option<usize>| {
            let is_whole = |frame: &Frame| body.is_none() && bodies.shown_in(frame).is_empty();
            let part =
                |frame: &Arc<Frame>| if is_whole(frame) { frame.clone() } else { Arc::new(bodies.part(frame, body)) };
            (body, KeyframeSelector::restore(&frames.iter().map(part).collect::<Vec<_>>(), noise_px))
        };
        let parts = (0..bodies.iter().len()).map(Some).chain([None]).map(restore).collect();
        Self { bodies: bodies.clone(), parts }
    }

    /// Keeps each part of `frame` that adds something. Its detections must all have planar poses.
    pub fn offer(&mut self, mut frame: Frame, noise_px: f64) {
        for body in self.bodies.shown_in(&frame) {
            self.parts.entry(Some(body)).or_default().offer(self.bodies.part(&frame, Some(body)), noise_px);
        }
        frame.detections.retain(|detection| self.bodies.of(detection.id).is_none());
        self.parts.entry(None).or_default().offer(frame, noise_px);
    }

    /// Counts as changed the markers that have views enough but are not in `map`: it was saved before their solve.
    pub fn recall_unsolved(&mut self, map: &Map) {
        self.parts.values_mut().for_each(|part| part.recall_unsolved(map));
    }

    /// Counts a moved marker's views afresh.
    pub fn renew(&mut self, id: MarkerId) {
        self.parts.entry(self.bodies.index_of(id)).or_default().renew(id);
    }

    /// Allows one more repeated view of a marker that the solver found too little evidence for.
    pub fn allow_repeat(&mut self, id: MarkerId) {
        self.parts.entry(self.bodies.index_of(id)).or_default().allow_repeat(id);
    }

    /// The site's and then each body's, oldest first.
    pub fn frames(&self) -> Vec<Arc<Frame>> {
        self.parts.values().flat_map(KeyframeSelector::frames).collect()
    }

    /// The latest few of each part, which may still learn more of their motion.
    pub fn newest_mut(&mut self, count: usize) -> impl Iterator<Item = &mut Arc<Frame>> {
        self.parts.values_mut().flat_map(move |part| part.newest_mut().take(count))
    }

    pub fn len(&self) -> usize {
        self.parts.values().map(KeyframeSelector::len).sum()
    }

    /// What has changed since this was last called.
    pub fn take_changes(&mut self) -> Changes {
        let mut all = Changes::default();
        for mut changes in self.parts.values_mut().map(KeyframeSelector::take_changes) {
            all.markers.append(&mut changes.markers);
            all.keyframes += changes.keyframes;
        }
        all
    }
}
