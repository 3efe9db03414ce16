//! From frames of detections to a map: pose graph, bundle adjustment, escaping wrong basins, uncertainty.

pub(crate) mod adjustment;
pub(crate) mod input;
pub(crate) mod loss;
pub(crate) mod map;
pub(crate) mod resection;
pub(crate) mod solution;

use input::{Frame, Settings};
use solution::Solution;

/// Maps the markers in `frames`, and decides every detection against that map.
///
/// Frames may come in any order. Bad detections are rejected one by one, so frames with nothing usable give an empty
/// map. The same input gives the same output, whatever the number of threads.
pub fn solve(frames: &[Frame], settings: &Settings) -> Solution {
    solve_with_progress(frames, settings, &|_| {})
}

/// As [`solve`], naming each stage as it starts.
pub(crate) fn solve_with_progress(_frames: &[Frame], _settings: &Settings, _progress: &dyn Fn(&str)) -> Solution {
    unimplemented!("SCAFFOLD")
}
