//! Gives each part of the map its frame, and numbers the parts as components.

mod level;
mod missed_motion;
mod pins;

use std::collections::BTreeMap;

use nalgebra::{Translation3, Vector3};

use self::pins::Pinned;
use super::estimate::{Estimate, Parts};
use super::index::{LandmarkIndex, ViewIndex};
use super::map::{Map, Origin, Suspicion};
use super::refinement;
use super::scene::Scene;
use super::settings::Pin;
use super::verdict::association::Association;
use super::verdict::components::Placement;
use super::verdict::confidence::{self, Confidence};
use super::verdict::uncertainty::Gauge;
use crate::geometry::pose::{Pose, angle_between, distance_between};

/// Moves the estimate into its final frames. With a previous map, component 0 stays the one that was.
///
/// Also returns the landmarks' confidence, if pins called for it before they bent the map.
pub(super) fn place(
    scene: &Scene,
    estimate: &mut Estimate,
    association: &mut Association,
    pins: &[Pin],
    previous: Option<&Map>,
) -> (Placement, Option<Confidence>) {
    let (offset, confidence) = (!pins.is_empty()).then(|| pin(scene, estimate, association, pins)).unzip();
    let (offset, cores) = (offset.unwrap_or_default(), confidence::cores(scene, estimate, association));
    let pinned = estimate.pins.first().map(|pin| association.parts.of_landmarks[LandmarkIndex(pin.nodes[1])]);
    let kept_anchor = previous.and_then(|map| match map.origin {
        Origin::Levelled(id) => association.entries.get(&id).map(|entry| entry.landmark),
        Origin::Unset | Origin::Odometry | Origin::Pins => None,
    });
    let order =
        rank(association, pinned.or(kept_anchor.map(|landmark| association.parts.of_landmarks[landmark])), previous);
    let (mut origin, mut gauges, mut motions) = (pinned.map(|_| Origin::Pins), Vec::new(), BTreeMap::new());
    let mut contents: BTreeMap<usize, (Vec<LandmarkIndex>, Vec<ViewIndex>)> = BTreeMap::new();
    for (landmark, &part) in association.parts.of_landmarks.iter_enumerated() {
        contents.entry(part).or_default().0.push(landmark);
    }
    for (view, &part) in association.parts.of_views.iter_enumerated() {
        contents.entry(part).or_default().1.push(view);
    }
    for &part in order.iter().filter(|&&part| Some(part) != pinned) {
        let (landmarks, views) = &contents[&part];
        let cameras = views.iter().filter_map(|&view| Some((view, estimate.cameras[view]?.map_from_camera)));
        let tracked = cameras.clone().filter_map(|(view, pose)| Some((view, (pose, scene.views[view].odometry?))));
        let (tracked_views, tracked): (Vec<ViewIndex>, Vec<_>) = tracked.unzip();
        let core = cores.get(&part).copied().unwrap_or(landmarks[0]);
        let anchor = kept_anchor.filter(|&landmark| association.parts.of_landmarks[landmark] == part).unwrap_or(core);
        if let Some(motion) = level::from_odometry(&tracked) {
            origin.get_or_insert(Origin::Odometry);
            gauges.push(Gauge::View(tracked_views[0]));
            motions.insert(part, motion);
        } else {
            let markers: Vec<Pose> = landmarks.iter().map(|&landmark| estimate.markers[landmark]).collect();
            let cameras: Vec<Pose> = cameras.map(|(_, pose)| pose).collect();
            origin.get_or_insert(Origin::Levelled(estimate.landmarks.ids[anchor]));
            gauges.push(Gauge::Landmark(anchor));
            motions.insert(part, level::from_shape(&markers, &cameras, &estimate.markers[anchor]));
        }
    }
    estimate.transform(&association.parts, |part| motions.get(&part).copied());
    let components: BTreeMap<usize, u32> = order.into_iter().zip(0..).collect();
    let of_landmarks =
        association.parts.of_landmarks.iter().map(|part| components.get(part).copied().unwrap_or(0)).collect();
    (Placement { origin: origin.unwrap_or_default(), gauges, components, of_landmarks, offset }, confidence)
}

/// The parts that hold markers: `first`, then by how much of the previous component 0 they hold, then by size.
fn rank(association: &Association, first: Option<usize>, previous: Option<&Map>) -> Vec<usize> {
    let mut merits = BTreeMap::new();
    for (&id, entry) in &association.entries {
        let part = association.parts.of_landmarks[entry.landmark];
        let (_, kept, firm, all, _) =
            merits.entry(part).or_insert((Some(part) == first, 0, 0, 0, std::cmp::Reverse(id)));
        *kept += usize::from(previous.and_then(|map| map.marker(id)).is_some_and(|marker| marker.component == 0));
        *firm += usize::from(!entry.tentative);
        *all += 1;
    }
    let mut order: Vec<usize> = merits.keys().copied().collect();
    order.sort_by_key(|part| std::cmp::Reverse(merits[part]));
    order
}

/// The pins of each part, less `offset`. Where some of their markers are resolved, only those count.
fn pins_by_part(
    estimate: &Estimate,
    (association, confidence): (&Association, &Confidence),
    pins: &[Pin],
    offset: Vector3<f64>,
) -> BTreeMap<usize, Vec<Pinned>> {
    let mut by_part: BTreeMap<usize, Vec<Pinned>> = BTreeMap::new();
    for pin in pins {
        let Some(landmark) = association.entries.get(&pin.id).map(|entry| entry.landmark) else { continue };
        let pin = Pin { map_from_marker: Translation3::from(-offset) * pin.map_from_marker, ..*pin };
        let pinned = Pinned {
            pin,
            landmark,
            part_from_marker: estimate.markers[landmark],
            covariance: confidence.covariances[landmark],
        };
        by_part.entry(association.parts.of_landmarks[landmark]).or_default().push(pinned);
    }
    for pinned in by_part.values_mut() {
        if pinned.iter().any(|pinned| confidence.is_resolved(pinned.landmark)) {
            pinned.retain(|pinned| confidence.is_resolved(pinned.landmark));
        }
    }
    by_part
}

/// Lays every part that has pins on them, and joins those parts. Returns the offset that was taken off the pins, and
/// the confidence that they were judged by.
fn pin(
    scene: &Scene,
    estimate: &mut Estimate,
    association: &mut Association,
    pins: &[Pin],
) -> (Vector3<f64>, Confidence) {
    let offset = pins[0].map_from_marker.translation.vector;
    // Each cut parts two sets of pins for good, so this ends.
    let (by_part, mut confidence) = loop {
        let confidence = Confidence::new(scene, estimate, association);
        let by_part = pins_by_part(estimate, (association, &confidence), pins, offset);
        let mut factions = by_part.values().filter_map(|pinned| pins::factions(pinned));
        if estimate.motions.is_empty() || !factions.any(|[a, b]| missed_motion::cut(scene, estimate, [&a, &b])) {
            drop(factions);
            break (by_part, confidence);
        }
        refinement::adjust(scene, estimate);
        association.parts = estimate.parts(scene);
    };
    let mut motions = BTreeMap::new();
    for (&part, pinned) in &by_part {
        let trusted: Vec<&Pinned> = pinned.iter().collect();
        let Some((map_from_part, agree)) = pins::align(&trusted) else { continue };
        for (pinned, agrees) in trusted.iter().zip(agree) {
            let (found, given) = (map_from_part * pinned.part_from_marker, pinned.pin.map_from_marker);
            if agrees {
                estimate.pins.push(pinned.factor());
            } else if let Some(entry) = association.entries.get_mut(&pinned.pin.id) {
                let (metres, degrees) = (distance_between(&found, &given), angle_between(&found, &given).to_degrees());
                entry.suspicion = Some(Suspicion::OffItsPin { metres, degrees });
            }
        }
        // If the part hangs on a marker that may be flipped, all of it may be.
        if let [only] = trusted[..]
            && !confidence.is_resolved(only.landmark)
        {
            let doubt = confidence.probabilities[only.landmark];
            let in_part = confidence
                .probabilities
                .iter_mut()
                .zip(&association.parts.of_landmarks)
                .filter(|(_, other)| **other == part);
            in_part.for_each(|(probability, _)| *probability = probability.min(doubt));
        }
        motions.insert(part, map_from_part);
    }
    estimate.transform(&association.parts, |part| motions.get(&part).copied());
    if estimate.pins.len() > 1 {
        refinement::adjust(scene, estimate);
        if estimate.dictated.is_none() {
            refinement::cameras::localise_all(scene, estimate, 1.0);
        }
        let joined = association.parts.of_landmarks[LandmarkIndex(estimate.pins[0].nodes[1])];
        let Parts { of_landmarks, of_views } = &mut association.parts;
        of_landmarks
            .iter_mut()
            .chain(of_views)
            .filter(|part| motions.contains_key(part))
            .for_each(|part| *part = joined);
    }
    (if estimate.pins.is_empty() { Vector3::zeros() } else { offset }, confidence)
}
