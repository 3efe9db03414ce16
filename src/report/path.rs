//! The cameras' paths, thinned to what a screen can show.

use std::collections::BTreeMap;

use nalgebra::Vector3;
use serde::Serialize;

use super::Report;

/// About this many points are kept, however long the recording.
const POINTS: usize = 6000;
/// Frames further apart than this many seconds are not joined by a line.
const LONGEST_STEP: f64 = 2.0;

/// An unbroken piece of one camera's path. A photo is a stretch of one point.
#[derive(Debug, Serialize)]
pub(super) struct Stretch {
    pub group: u32,
    pub millimetres: Vec<[i64; 3]>,
}

pub(super) fn stretches(report: &Report) -> Vec<Stretch> {
    let whole = unthinned(report);
    let count: usize = whole.iter().map(|(_, points)| points.len()).sum();
    let length: f64 =
        whole.iter().flat_map(|(_, points)| points.windows(2)).map(|step| (step[1] - step[0]).norm()).sum();
    let spacing = if count > POINTS { length / POINTS as f64 } else { 0.0 };
    let thin = |(group, points): &(u32, Vec<Vector3<f64>>)| {
        // Thinning by distance, not by count, keeps a pose that jumps out of line.
        let mut kept = points.clone();
        kept.dedup_by(|point, last| (*point - *last).norm() <= spacing);
        let millimetres = kept.iter().map(|point| point.map(|metres| (metres * 1e3).round() as i64).into()).collect();
        Stretch { group: *group, millimetres }
    };
    whole.iter().step_by(whole.len().div_ceil(POINTS).max(1)).map(thin).collect()
}

fn unthinned(report: &Report) -> Vec<(u32, Vec<Vector3<f64>>)> {
    let mut stretches: Vec<(u32, Vec<Vector3<f64>>)> = Vec::new();
    // For each sensor, its latest stretch and stamp.
    let mut latest = BTreeMap::new();
    for index in report.frames_in_order() {
        let (frame, Some(camera)) = (&report.recording.frames[index], &report.solution.frames[index].camera) else {
            continue;
        };
        let goes_on = |&(stretch, stamp): &(usize, Option<_>)| {
            let soon = frame.stamp.zip(stamp).is_some_and(|(now, then)| now.since(then) <= LONGEST_STEP);
            (soon && stretches[stretch].0 == camera.component).then_some(stretch)
        };
        let stretch = latest.get(&frame.sensor).and_then(goes_on).unwrap_or(stretches.len());
        if stretch == stretches.len() {
            stretches.push((camera.component, Vec::new()));
        }
        stretches[stretch].1.push(camera.map_from_camera.translation.vector);
        latest.insert(frame.sensor, (stretch, frame.stamp));
    }
    stretches
}
