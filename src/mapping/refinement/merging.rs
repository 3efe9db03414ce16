//! Merges the landmarks of one id that are one marker after all.

use std::collections::BTreeSet;

use crate::geometry::pose::{Pose, angle_between, distance_between, isotropic};
use crate::mapping::adjustment::{BetweenFactor, Effort};
use crate::mapping::estimate::Estimate;
use crate::mapping::index::{LandmarkIndex, PerLandmark};
use crate::mapping::scene::Scene;
use crate::mapping::thresholds::POSE_CONTRADICTED;

/// Two landmarks are in one place within this share of the marker's size, and this many radians.
const ONE_PLACE: f64 = 0.2;
/// Drift does not turn a map by more radians than this.
const MOST_DRIFT: f64 = 0.7;
/// Each trial adjusts the whole map, so only this many of the narrowest gaps get one.
const MOST_TRIALS: usize = 4;
/// A trial pulls two landmarks together to within this many metres and radians.
const PULLED_TO: f64 = 3e-3;
const EFFORT: Effort = Effort { steps: 10, settled: 1.0 };

/// Merges the landmarks that have come to lie in one place. Returns how many went.
pub(super) fn merge_coinciding(scene: &Scene, estimate: &mut Estimate) -> usize {
    let mut homes: PerLandmark<LandmarkIndex> = estimate.landmarks.all().collect();
    let mut gone = 0;
    for [main, landmark] in same_id_pairs(scene, estimate) {
        let (here, there) = (&estimate.markers[landmark], &estimate.markers[main]);
        let size = estimate.size(scene, landmark);
        if distance_between(here, there) < ONE_PLACE * size && angle_between(here, there) < ONE_PLACE {
            homes[landmark] = main;
            gone += 1;
        }
    }
    if gone > 0 {
        estimate.landmarks = estimate.landmarks.merged(&homes);
    }
    gone
}

/// Pulls together the landmarks that only drift keeps apart, if the corners allow it.
///
/// Assembly judges a loop by one path of links, each taken as Gaussian. That can be too strict, where the whole
/// adjustment is not. Each gap is `tried` once. One whose landmark is mirrored gets its turn after that is mended.
pub(super) fn close_gaps(scene: &Scene, estimate: &mut Estimate, tried: &mut BTreeSet<[LandmarkIndex; 2]>) {
    let poses =
        |estimate: &Estimate, landmarks: &[LandmarkIndex; 2]| landmarks.map(|landmark| estimate.markers[landmark]);
    let width = |landmarks: &[LandmarkIndex; 2]| {
        let [here, there] = poses(estimate, landmarks);
        distance_between(&here, &there)
    };
    let mut gaps = same_id_pairs(scene, estimate);
    gaps.retain(|landmarks| {
        let [here, there] = poses(estimate, landmarks);
        estimate.is_well_seen(landmarks[1]) && angle_between(&here, &there) < MOST_DRIFT
    });
    gaps.sort_by(|a, b| width(a).total_cmp(&width(b)));
    gaps.truncate(MOST_TRIALS);
    gaps.retain(|&landmarks| tried.insert(landmarks));
    let mut closed = Vec::new();
    for landmarks in gaps.into_iter().take_while(|_| scene.budget.allows_more()) {
        let (mut bundle, nodes) = estimate.bundle(scene);
        bundle.trusts_factors = true;
        bundle.factors.extend(&closed);
        let open = bundle.cost();
        let information = isotropic(PULLED_TO.powi(-2), PULLED_TO.powi(-2));
        let pull =
            BetweenFactor { nodes: landmarks.map(usize::from), first_from_second: Pose::identity(), information };
        bundle.factors.push(pull);
        bundle.adjust(EFFORT);
        let cost = bundle.cost() - open;
        tracing::debug!(id = %estimate.landmarks.ids[landmarks[0]], cost, "tried to close a gap");
        if cost < POSE_CONTRADICTED {
            estimate.adopt(&bundle.poses, &nodes);
            closed.push(pull);
        }
    }
}

/// Each landmark beside the main one of its id, where both are in one part of the map.
fn same_id_pairs(scene: &Scene, estimate: &Estimate) -> Vec<[LandmarkIndex; 2]> {
    let (landmarks, parts, mains) = (&estimate.landmarks, estimate.parts(scene), estimate.main_landmarks());
    let with_main = |landmark: LandmarkIndex| Some([*mains.get(&landmarks.ids[landmark])?, landmark]);
    let pairs = landmarks.all().filter(|&landmark| !landmarks.members[landmark].is_empty()).filter_map(with_main);
    pairs
        .filter(|&[main, landmark]| main != landmark && parts.of_landmarks[main] == parts.of_landmarks[landmark])
        .collect()
}
