//! One order of time for frames whose own clock may start again.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::mapping::input::{Frame, Stamp};

/// A frame up to this many seconds behind its camera's newest is merely late.
const LATE: f64 = 1.0;
/// The nanoseconds left between two stretches of time: far too long for their frames to pass for neighbours.
const PAUSE: i64 = 3_600_000_000_000;

/// Shifts stamps and odometry runs past all earlier ones after a restart or a jump back, so that the solver never ties
/// together two frames whose stamps or runs agree by accident.
#[derive(Default)]
pub(super) struct Timeline {
    /// Each camera's newest stamp in this stretch, as it came.
    newest: BTreeMap<u16, Stamp>,
    /// The latest stamp and the highest run given out.
    end: Option<Stamp>,
    next_run: u32,
    stamp_shift: i64,
    run_shift: u32,
}

impl Timeline {
    pub fn after(keyframes: &[Arc<Frame>]) -> Self {
        let runs = keyframes.iter().filter_map(|frame| frame.odometry).map(|odometry| odometry.run.saturating_add(1));
        let end = keyframes.iter().filter_map(|frame| frame.stamp).max();
        Self { end, next_run: runs.max().unwrap_or(0), ..Self::default() }
    }

    /// Puts the frame on the timeline. Returns the seconds by which its clock jumped back, if it did.
    pub fn place(&mut self, frame: &mut Frame) -> Option<f64> {
        let stamp = frame.stamp?;
        let jump = self.newest.get(&frame.sensor).map(|newest| newest.since(stamp)).filter(|&back| back > LATE);
        if jump.is_some() || self.newest.is_empty() {
            self.newest.clear();
            self.stamp_shift = self.end.map_or(0, |end| end.0.saturating_add(PAUSE).saturating_sub(stamp.0).max(0));
            self.run_shift = self.next_run;
        }
        self.newest.entry(frame.sensor).and_modify(|newest| *newest = stamp.max(*newest)).or_insert(stamp);
        frame.stamp = Some(Stamp(stamp.0.saturating_add(self.stamp_shift)));
        self.end = self.end.max(frame.stamp);
        if let Some(odometry) = &mut frame.odometry {
            odometry.run = odometry.run.wrapping_add(self.run_shift);
            self.next_run = self.next_run.max(odometry.run.saturating_add(1));
        }
        jump
    }
}
