//! The last second of frames, from which each new one gets its motion.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use crate::mapping::input::{Frame, Stamp, Trail};
use crate::mapping::motion::Motion;

/// A frame is measured again, now with its later neighbours, when it is this many seconds old.
const MATURE: f64 = Trail::SECONDS[Trail::SECONDS.len() - 1];
/// It is forgotten once no younger frame's trail reaches back to it, or when there are this many newer ones.
const FORGOTTEN: (f64, usize) = (MATURE - Trail::SECONDS[0] + 0.1, 256);

/// No more than this many frames are kept, of all cameras, while one matures.
pub(super) const KEPT_MEANWHILE: usize = 48;

#[derive(Default)]
pub(super) struct History {
    cameras: BTreeMap<u16, RecentFrames>,
}

#[derive(Default)]
struct RecentFrames {
    /// In order of stamp.
    frames: VecDeque<Frame>,
    /// How many of the newest are not yet mature.
    young: usize,
}

impl History {
    /// Gives a frame the motion that its earlier neighbours show. Returns the stamps of its camera's frames that have
    /// now matured.
    pub fn measure(&mut self, frame: &mut Frame) -> Vec<Stamp> {
        let Some(now) = frame.stamp.filter(|_| !frame.knows_motion) else { return Vec::new() };
        let RecentFrames { frames, young } = self.cameras.entry(frame.sensor).or_default();
        if frames.back().is_some_and(|last| last.stamp >= frame.stamp) {
            frame.knows_motion = true;
            return Vec::new();
        }
        frames.push_back(frame.clone());
        let sequence: Vec<&Frame> = frames.iter().collect();
        Motion::measure(&sequence, sequence.len() - 1).give_to(frame);
        let age = |frame: &Frame| frame.stamp.map_or(0.0, |stamp| now.since(stamp));
        let waiting = frames.range(frames.len() - (*young + 1).min(frames.len())..);
        let matured: Vec<Stamp> =
            waiting.take_while(|frame| age(frame) >= MATURE).filter_map(|frame| frame.stamp).collect();
        *young = (*young + 1).min(frames.len()) - matured.len();
        while frames.len() > FORGOTTEN.1 || frames.get(1).is_some_and(|second| age(second) > FORGOTTEN.0) {
            frames.pop_front();
        }
        matured
    }

    /// Gives those of the `kept` frames that have `matured` the motion that their neighbours on both sides show.
    pub fn revise<'a>(&self, kept: impl Iterator<Item = &'a mut Arc<Frame>>, sensor: u16, matured: &[Stamp]) {
        let is_due =
            |frame: &Frame| frame.sensor == sensor && frame.stamp.is_some_and(|stamp| matured.contains(&stamp));
        for frame in kept.take_while(|_| !matured.is_empty()).filter(|frame| is_due(frame)) {
            *frame = self.measured_again(frame).map_or_else(|| frame.clone(), Arc::new);
        }
    }

    fn measured_again(&self, kept: &Frame) -> Option<Frame> {
        let mut sequence: Vec<&Frame> = self.cameras.get(&kept.sensor)?.frames.iter().collect();
        let place = sequence.iter().position(|frame| frame.stamp == kept.stamp)?;
        sequence[place] = kept;
        let mut frame = kept.clone();
        Motion::measure(&sequence, place).give_to(&mut frame);
        Some(frame)
    }
}
