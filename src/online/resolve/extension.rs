//! Extends a stored map by a whole recording in one solve.

use super::{bodies, frame, given, start_from};
use crate::mapping;
use crate::mapping::input::{Frame, Settings};
use crate::mapping::solution::Solution;
use crate::online::Snapshot;
use crate::online::timeline::Timeline;

impl Snapshot {
    /// Solves `frames` together with the stored evidence, in the stored map's frame. Returns the solution for those
    /// frames alone, and what to store next.
    pub fn extended(&self, frames: &[Frame], settings: &Settings) -> (Solution, Self) {
        let mut settings = settings.clone();
        let stored = self.clone().adapted(&mut settings);
        let given = given::inherit(&mut settings, &stored);
        let mut timeline = Timeline::after(&self.keyframes);
        let mut all: Vec<_> = self.keyframes.iter().map(|frame| Frame::clone(frame)).collect();
        all.extend(frames.iter().cloned().map(|mut frame| {
            timeline.place(&mut frame);
            frame
        }));
        let mut solution =
            mapping::bodies::solve(&all, &settings, &stored.map, mapping::solve_from, |frames, of_site| {
                // The new frames may close a loop, so the old poses are no place to start from.
                let previous = stored.map.site();
                let mut solution = mapping::solve_from(frames, of_site, &start_from(&previous, true));
                frame::hold(&mut solution, &previous, true);
                solution
            });
        bodies::restore_given(&mut solution.map, &given);
        let snapshot = Self::of_solution(&all, &settings, &solution);
        solution.frames.drain(..self.keyframes.len());
        (solution, snapshot)
    }
}
