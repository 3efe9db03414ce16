//! Recognises a detection as another marker's, under a wrong id.

use std::collections::BTreeSet;

use crate::mapping::estimate::Estimate;
use crate::mapping::index::{LandmarkIndex, ObservationIndex};
use crate::mapping::input::MarkerId;
use crate::mapping::loss;
use crate::mapping::resection::{KnownMarker, settle};
use crate::mapping::scene::{Scene, spread};

/// Candidates are the markers seen with each companion in this many of its views, or as many as hold the second number of
/// detections.
const SEARCHED_VIEWS: usize = 12;
const SEARCHED_DETECTIONS: usize = 300;
/// A candidate is fitted only if it already lies within this many of its widths of the corners.
const NEARBY_WIDTHS: f64 = 3.0;

/// The id of a marker that is missing from the view, and that fits the observation's corners together with the rest.
pub(crate) fn true_id(scene: &Scene, estimate: &Estimate, seen: ObservationIndex) -> Option<MarkerId> {
    // Of two landmarks in one place, the one that is seen more is the real marker.
    let own_views = if estimate.used[seen] { estimate.used_of(estimate.landmarks.of[seen]).count() } else { 0 };
    better_explanation(scene, estimate, seen, own_views.max(Estimate::STRAY_VIEWS))
}

/// As [`true_id`], among the landmarks that have more views than `to_beat`.
fn better_explanation(scene: &Scene, estimate: &Estimate, seen: ObservationIndex, to_beat: usize) -> Option<MarkerId> {
    let (observation, landmarks) = (&scene.observations[seen], &estimate.landmarks);
    let camera = estimate.cameras[observation.view]?.map_from_camera;
    let companions: Vec<ObservationIndex> = estimate.used_beside(scene, seen).collect();
    let searched = SEARCHED_VIEWS.min(1 + SEARCHED_DETECTIONS / (1 + scene.companion_count(seen)));
    let met = companions.iter().take(3).flat_map(|&other| spread(&landmarks.members[landmarks.of[other]], searched));
    let is_missing = |&landmark: &LandmarkIndex| {
        let fits_here = |other: ObservationIndex| estimate.used[other] && landmarks.of[other] == landmark;
        landmarks.ids[landmark] != observation.id
            && !scene.with_id(observation.view, landmarks.ids[landmark]).any(fits_here)
    };
    let mut candidates: BTreeSet<LandmarkIndex> =
        met.flat_map(|&met| scene.companions(met)).map(|other| landmarks.of[other]).filter(is_missing).collect();
    candidates.retain(|&landmark| estimate.used_of(landmark).nth(to_beat).is_some());
    let cost = |landmark: LandmarkIndex| {
        let sighting = observation.sighting.resized(estimate.size(scene, landmark));
        let candidate = KnownMarker { sighting: &sighting, map_from_marker: estimate.markers[landmark] };
        if candidate.cost(&camera, 1.0) > 4.0 * (NEARBY_WIDTHS * sighting.width_px()).powi(2) {
            return None;
        }
        let markers: Vec<_> = companions.iter().map(|&other| estimate.known(scene, other)).chain([candidate]).collect();
        let camera = settle(&markers, camera, scene.noise_px).map_from_camera;
        let worst = markers.iter().map(|marker| marker.cost(&camera, scene.noise_px)).fold(0.0, f64::max);
        (worst < loss::OUTLIER / 2.0).then_some((worst, landmarks.ids[landmark]))
    };
    candidates.into_iter().filter_map(cost).min_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
}

/// The misread observations that the map rests on. Each has tied two places together that nothing else connects, so
/// no loop could expose it.
pub(crate) fn believed(scene: &Scene, estimate: &Estimate) -> Vec<ObservationIndex> {
    let joined = |&seen: &ObservationIndex| {
        estimate.used[seen] && estimate.landmarks.members[estimate.landmarks.of[seen]].len() > Estimate::STRAY_VIEWS
    };
    estimate
        .strays
        .iter()
        .copied()
        .filter(joined)
        .filter(|&seen| better_explanation(scene, estimate, seen, Estimate::STRAY_VIEWS).is_some())
        .collect()
}
