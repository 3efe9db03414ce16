//! Follows each marker from image to image, and along a robot's drive.

use foldhash::HashMap;
use rayon::prelude::*;

use super::Scene;
use super::range_bearing::RangeBearing;
use crate::mapping::index::{IndexRange, ObservationIndex, PerObservation, ViewIndex, filled};
use crate::mapping::odometry::Reading;

/// A track survives this many views in which its marker is missed.
const GAP: usize = 3;
/// From one view to the next, a marker moves in the camera's frame by less than this share of its range.
const LONGEST_STEP: f64 = 0.5;
/// A pass ends when the robot has driven this many metres without seeing the marker, or the second number in all.
const PASS_METRES: [f64; 2] = [3.0, 10.0];

/// An observation in a view that has odometry.
pub(crate) type Tracked<'a> = (ObservationIndex, &'a Reading);

/// For each observation, the one before it on its track. Two copies of an id in one image have a track each.
pub(crate) fn predecessors(scene: &Scene) -> PerObservation<Option<ObservationIndex>> {
    let observations = &scene.observations;
    let centre = |seen: ObservationIndex| observations[seen].sighting.poses[0].translation.vector;
    let step = |from: ObservationIndex, to: ObservationIndex| (centre(to) - centre(from)).norm() / centre(from).norm();
    let mut before: PerObservation<Option<ObservationIndex>> = filled(None, observations.len());
    let (mut latest, mut start) = (HashMap::<_, IndexRange<ObservationIndex>>::default(), 0);
    for same_id in observations.raw.chunk_by(|a, b| (a.view, a.id) == (b.view, b.id)) {
        let (view, now) = (same_id[0].view, IndexRange::new(start..start + same_id.len()));
        start = now.raw.end;
        let Some(earlier) = latest.insert((scene.views[view].sensor, same_id[0].id), now.clone()) else { continue };
        let last_view = observations[earlier.at(0)].view;
        if view.0 - last_view.0 > GAP || scene.interval(last_view, view).is_none() {
            continue;
        }
        for from in earlier.clone() {
            let nearest = now.clone().min_by(|&a, &b| step(from, a).total_cmp(&step(from, b)));
            if let Some(to) = nearest.filter(|&to| step(from, to) < LONGEST_STEP)
                && before[to].is_none_or(|rival| step(from, to) < step(rival, to))
            {
                before[to] = Some(from);
            }
        }
    }
    before
}

/// The passes among one marker's observations, given in order.
pub(crate) fn passes<'a>(scene: &'a Scene, observations: &[ObservationIndex]) -> Vec<Vec<Tracked<'a>>> {
    let mut passes: Vec<Vec<Tracked>> = Vec::new();
    for &observation in observations {
        let Some(reading) = &scene.views[scene.observations[observation].view].odometry else { continue };
        let within = |(_, other): &Tracked, metres: f64| {
            other.odometry.run == reading.odometry.run
                && (reading.odometry.driven - other.odometry.driven).abs() < metres
        };
        match passes.last_mut() {
            Some(pass) if within(&pass[pass.len() - 1], PASS_METRES[0]) && within(&pass[0], PASS_METRES[1]) => {
                pass.push((observation, reading));
            }
            _ => passes.push(vec![(observation, reading)]),
        }
    }
    passes
}

/// For each observation, whether it is on a track or in a photo. In a video, a misread id or turned corners are on none.
pub(crate) fn steady(scene: &Scene) -> PerObservation<bool> {
    steady_along(scene, &predecessors(scene))
}

/// The same, where the [`predecessors`] are at hand.
pub(super) fn steady_along(
    scene: &Scene,
    predecessors: &PerObservation<Option<ObservationIndex>>,
) -> PerObservation<bool> {
    let sight = |seen: ObservationIndex| RangeBearing::of(scene, seen, 0.0);
    let step = |(seen, before): (usize, Option<ObservationIndex>)| {
        Some([before?, ObservationIndex(seen)]).filter(|&[before, seen]| sight(before).is_turned_like(&sight(seen)))
    };
    let steps: Vec<_> = predecessors.raw.par_iter().copied().enumerate().filter_map(step).collect();
    let mut steady: PerObservation<bool> = filled(false, scene.observations.len());
    for view in scene.views.keys().filter(|&view| is_photo(scene, view)) {
        scene.views[view].observations.clone().for_each(|seen| steady[seen] = true);
    }
    steps.as_flattened().iter().for_each(|&seen| steady[seen] = true);
    steady
}

fn is_photo(scene: &Scene, view: ViewIndex) -> bool {
    view.previous().and_then(|before| scene.interval(before, view)).is_none()
}
