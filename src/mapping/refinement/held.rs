//! Fitting one marker to some of its views, with the other markers held and the cameras free.

use crate::geometry::pose::Pose;
use crate::mapping::adjustment::{Bundle, Effort};
use crate::mapping::estimate::Estimate;
use crate::mapping::index::ObservationIndex;
use crate::mapping::resection::{KnownMarker, settle};
use crate::mapping::scene::Scene;

const EFFORT: Effort = Effort { steps: 15, settled: 0.05 };
/// This many other markers place a camera well enough.
const MOST_OTHERS: usize = 6;

/// Whether something other than the observation itself places its camera.
pub(super) fn in_company(scene: &Scene, estimate: &Estimate, seen: ObservationIndex) -> bool {
    let view = scene.observations[seen].view;
    let tracked = scene.views[view].odometry.is_some() && estimate.cameras[view].is_some();
    tracked || scene.companions(seen).any(|other| estimate.used[other])
}

fn others<'a>(scene: &'a Scene, estimate: &Estimate, seen: ObservationIndex) -> impl Iterator<Item = KnownMarker<'a>> {
    let used = estimate.used_beside(scene, seen);
    used.clone().step_by(used.count().div_ceil(MOST_OTHERS).max(1)).map(|other| estimate.known(scene, other))
}

/// What an observation adds to its view's cost with its marker at `pose`, the camera giving way as far as it can.
pub(super) fn cost(scene: &Scene, estimate: &Estimate, seen: ObservationIndex, pose: Pose) -> f64 {
    let Some(camera) = estimate.cameras[scene.observations[seen].view] else { return f64::INFINITY };
    let own = KnownMarker { map_from_marker: pose, ..estimate.known(scene, seen) };
    let mut markers: Vec<KnownMarker> = others(scene, estimate, seen).collect();
    if markers.is_empty() {
        return own.cost(&camera.map_from_camera, scene.noise_px);
    }
    let without = settle(&markers, camera.map_from_camera, scene.noise_px).cost;
    markers.push(own);
    let with = settle(&markers, camera.map_from_camera, scene.noise_px);
    (with.cost - without).max(own.cost(&with.map_from_camera, scene.noise_px))
}

/// The pose nearest to `start` that fits these observations of one marker.
pub(super) fn fit(scene: &Scene, estimate: &Estimate, observations: &[ObservationIndex], start: Pose) -> Pose {
    scene.budget.spend(observations.len() * MOST_OTHERS);
    let mut bundle = Bundle::new(vec![start], scene.noise_px);
    for &seen in observations {
        let view = scene.observations[seen].view;
        let Some(camera) = estimate.cameras[view] else { continue };
        let mut terms = vec![(0, &scene.observations[seen].sighting)];
        for other in others(scene, estimate, seen) {
            terms.push((bundle.poses.len(), other.sighting));
            bundle.held.push(bundle.poses.len());
            bundle.poses.push(other.map_from_marker);
        }
        let alone = terms.len() == 1;
        let node = bundle.add_camera(camera.map_from_camera, scene.views[view].weight, terms);
        bundle.held.extend(alone.then_some(node));
    }
    bundle.adjust(EFFORT);
    bundle.poses[0]
}
