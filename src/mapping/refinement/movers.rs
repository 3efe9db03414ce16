//! Finds the moving markers that screening missed, now that a map says where each camera was.
//!
//! The rule is the same: a marker moves if a few places do not explain its detections. But a corner is known far better
//! than a range, so a much slighter motion shows.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use crate::mapping::estimate::Estimate;
use crate::mapping::index::{LandmarkIndex, ObservationIndex, PerLandmark, filled};
use crate::mapping::input::MarkerId;
use crate::mapping::scene::{Scene, tracks};

/// An id may be in this many places: it may have been moved, or printed again, twice.
const MOST_PLACES: usize = 3;
/// It moves if this many of its detections are in none of them, and more than this share.
const UNEXPLAINED: (usize, f64) = (5, 0.25);

/// The ids that are often seen far from all of their places, by cameras that sound markers or odometry place.
pub(crate) fn find(scene: &Scene, estimate: &Estimate) -> BTreeSet<MarkerId> {
    let landmarks = &estimate.landmarks;
    let mut places = BTreeMap::<MarkerId, Vec<LandmarkIndex>>::new();
    landmarks.all().for_each(|landmark| places.entry(landmarks.ids[landmark]).or_default().push(landmark));
    let mut is_place: PerLandmark<bool> = filled(false, landmarks.len());
    for places in places.values_mut() {
        places.sort_by_cached_key(|&landmark| Reverse(estimate.used_of(landmark).count()));
        places.truncate(MOST_PLACES);
        places.iter().for_each(|&landmark| is_place[landmark] = true);
    }
    let (parts, tied) = (estimate.parts(scene), estimate.tied());
    let is_elsewhere = |seen: ObservationIndex| {
        let (observation, own) = (&scene.observations[seen], landmarks.of[seen]);
        let misses = |&landmark: &LandmarkIndex| {
            // A place in another part of the map says nothing of this view.
            let is_comparable =
                parts.of_landmarks[landmark] == parts.of_views[observation.view] || !estimate.is_well_seen(landmark);
            is_comparable && estimate.misses_landmark_widely(scene, seen, landmark)
        };
        !(estimate.used[seen] && is_place[own]) && places[&observation.id].iter().all(misses)
    };
    let mut elsewhere: Vec<ObservationIndex> = scene.observations.keys().filter(|&seen| is_elsewhere(seen)).collect();
    if elsewhere.len() < UNEXPLAINED.0 {
        return BTreeSet::new();
    }
    let steady = tracks::steady(scene);
    elsewhere.retain(|&seen| steady[seen]);
    let mut totals = BTreeMap::<MarkerId, usize>::new();
    scene.observations.iter().for_each(|observation| *totals.entry(observation.id).or_default() += 1);
    let often = |elsewhere: &[ObservationIndex]| -> BTreeSet<MarkerId> {
        let mut counts = BTreeMap::<MarkerId, usize>::new();
        elsewhere.iter().for_each(|&seen| *counts.entry(scene.observations[seen].id).or_default() += 1);
        counts.retain(|id, count| *count >= UNEXPLAINED.0 && *count as f64 > UNEXPLAINED.1 * totals[id] as f64);
        counts.into_keys().collect()
    };
    // A camera that follows a moving marker sees the fixed ones elsewhere.
    let suspects = often(&elsewhere);
    let is_sound = |other: ObservationIndex| {
        !suspects.contains(&scene.observations[other].id) && estimate.is_well_seen(landmarks.of[other])
    };
    elsewhere.retain(|&seen| tied[scene.observations[seen].view] || estimate.used_beside(scene, seen).any(is_sound));
    often(&elsewhere)
}
