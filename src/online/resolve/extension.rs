//! Extends a stored map by a whole recording in one solve.

use std::sync::Arc;

use super::{bodies, frame, given, start_from};
use crate::mapping;
use crate::mapping::input::Frame;
use crate::mapping::settings::Settings;
use crate::mapping::solution::Solution;
use crate::online::Snapshot;
use crate::online::timeline::Timeline;

impl Snapshot {
    /// Solves `frames` together with the stored evidence, in the stored map's frame. Returns the solution for those
    /// frames alone, and what to store next.
    pub fn extended(&self, frames: &[Frame], settings: &Settings) -> (Solution, Self) {
        let mut settings = settings.clone();
        let stored = self.clone().adapted(&mut settings).apart_from(frames);
        let given = given::inherit(&mut settings, &stored);
        let mut timeline = Timeline::after(&stored.keyframes);
        let mut all: Vec<_> = stored.keyframes.iter().map(|frame| Frame::clone(frame)).collect();
        all.extend(frames.iter().cloned().map(|mut frame| {
            timeline.place(&mut frame);
            frame
        }));
        let mut solution =
            mapping::bodies::solve(&all, &settings, &stored.map, mapping::solve_from, |frames, of_site| {
                // The new frames may close a loop, so the old poses are no place to start from.
                let previous = stored.map.site();
                let mut solution = mapping::solve_from(frames, of_site, &start_from(&previous, true));
                frame::hold(&mut solution, &previous, super::FrameUse::Stored);
                solution
            });
        bodies::restore_given(&mut solution.map, &given);
        let snapshot = Self::of_solution(&all, &settings, &solution);
        solution.frames.drain(..self.keyframes.len());
        (solution, snapshot)
    }

    /// Two recordings with no calibration may be from two cameras, though their images have one size. So the stored
    /// one gets a number of its own, and is estimated apart.
    fn apart_from(mut self, frames: &[Frame]) -> Self {
        let numbers = frames.iter().chain(self.keyframes.iter().map(Arc::as_ref)).map(|frame| frame.sensor);
        let mut last = numbers.max().unwrap_or(0);
        for camera in Arc::make_mut(&mut self.map).sensor.cameras.iter_mut().filter(|camera| camera.stated.is_guess) {
            if frames.iter().any(|frame| camera.took(frame)) {
                last = last.saturating_add(1);
                let own = self.keyframes.iter_mut().filter(|frame| camera.took(frame));
                own.for_each(|frame| Arc::make_mut(frame).sensor = last);
                camera.sensor = last;
            }
        }
        self
    }
}
