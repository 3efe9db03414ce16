//! Looks for order among a marker's rejected detections: a better pose for it, or a second place where it hangs.

use rayon::prelude::*;

use crate::geometry::pose::Pose;
use crate::mapping::adjustment::{Bundle, Effort};
use crate::mapping::estimate::{Doubt, Estimate};
use crate::mapping::loss;
use crate::mapping::resection::{KnownMarker, settle};
use crate::mapping::scene::{Scene, spread};

/// Fewer rejected detections than this can agree by accident.
const FEWEST_VIEWS: usize = 3;
const STARTING_VIEWS: usize = 4;
const FITTED_VIEWS: usize = 24;
const EFFORT: Effort = Effort { steps: 15, settled: 0.1 };
/// A detection agrees with a new pose below this cost: stricter than for outliers, so that poor ones do not qualify.
const AGREES: f64 = 30.0;
/// A detection that misses by less than this share of the marker's width is merely poor, and shows no other place.
const ELSEWHERE: f64 = 0.2;

/// Moves or splits the sites whose rejected detections agree with each other. Returns how many there were.
pub(super) fn refit_markers(scene: &Scene, estimate: &mut Estimate) -> usize {
    let found: Vec<_> =
        (0..estimate.sites.len()).into_par_iter().filter_map(|site| other_place(scene, estimate, site)).collect();
    for (site, pose, agreeing) in &found {
        let old: Vec<usize> = estimate.used_of(*site).filter(|&seen| in_company(scene, estimate, seen)).collect();
        let explained = old.iter().filter(|&&seen| cost(scene, estimate, seen, *pose) < AGREES).count();
        agreeing.iter().for_each(|&seen| estimate.used[seen] = true);
        if old.len() - explained < FEWEST_VIEWS && agreeing.len() > old.len() - explained {
            estimate.markers[*site] = *pose;
        } else {
            estimate.sites.split_off(with_tracks(scene, estimate, *site, agreeing));
            estimate.markers.push(*pose);
            estimate.doubts.push(Doubt::NONE);
        }
    }
    found.len()
}

/// Whether something other than the observation itself places its camera.
fn in_company(scene: &Scene, estimate: &Estimate, seen: usize) -> bool {
    let view = scene.observations[seen].view;
    scene.companions(seen).any(|other| estimate.used[other])
        || (scene.views[view].odometry.is_some() && estimate.cameras[view].is_some())
}

/// The observations, and those of the site that nothing else places and that lie nearer to them in time than to others.
fn with_tracks(scene: &Scene, estimate: &Estimate, site: usize, agreeing: &[usize]) -> Vec<usize> {
    let members = &estimate.sites.members[site];
    let placed: Vec<usize> = members.iter().copied().filter(|&seen| in_company(scene, estimate, seen)).collect();
    let follows = |&seen: &usize| {
        let next = placed.partition_point(|&other| other < seen);
        let nearest = placed[next.saturating_sub(1)..].iter().take(2).min_by_key(|other| other.abs_diff(seen));
        nearest.is_some_and(|nearest| agreeing.binary_search(nearest).is_ok())
    };
    members.iter().copied().filter(follows).collect()
}

/// The pose that most of a site's rejected detections agree on, and those detections.
fn other_place(scene: &Scene, estimate: &Estimate, site: usize) -> Option<(usize, Pose, Vec<usize>)> {
    let misses_widely = |seen: usize| {
        let Some(camera) = estimate.cameras[scene.observations[seen].view] else { return false };
        let known = estimate.known(scene, seen);
        known.cost(&camera.map_from_camera, 1.0) > 4.0 * (ELSEWHERE * known.sighting.width_px()).powi(2)
    };
    let lost = |&seen: &usize| !estimate.used[seen] && in_company(scene, estimate, seen) && misses_widely(seen);
    let rejected: Vec<usize> = estimate.sites.members[site].iter().copied().filter(lost).collect();
    if rejected.len() < FEWEST_VIEWS {
        return None;
    }
    let camera = |seen: usize| estimate.cameras[scene.observations[seen].view].map(|camera| camera.map_from_camera);
    let agreeing = |pose: Pose, views: &[usize], limit: f64| -> Vec<usize> {
        views.iter().copied().filter(|&seen| cost(scene, estimate, seen, pose) < limit).collect()
    };
    let sample: Vec<usize> = spread(&rejected, FITTED_VIEWS).copied().collect();
    let starts = spread(&rejected, STARTING_VIEWS)
        .flat_map(|&seen| scene.observations[seen].sighting.poses.map(|pose| Some(camera(seen)? * pose)))
        .flatten();
    let fitted = starts.map(|start| {
        let rough = fit(scene, estimate, &sample, start);
        let pose = fit(scene, estimate, &agreeing(rough, &sample, loss::OUTLIER), rough);
        (sample.iter().map(|&seen| loss::capped(cost(scene, estimate, seen, pose))).sum::<f64>(), pose)
    });
    let (_, pose) = fitted.min_by(|a, b| a.0.total_cmp(&b.0))?;
    let agreeing = agreeing(pose, &rejected, AGREES);
    // Corners in a turned order agree with each other too, on the marker turned where it hangs.
    let in_place = (pose.translation.vector - estimate.markers[site].translation.vector).norm()
        < 0.5 * scene.observations[rejected[0]].sighting.size;
    let interleaved = estimate.used_of(site).any(|seen| (rejected[0]..rejected[rejected.len() - 1]).contains(&seen));
    let minority = agreeing.len() <= estimate.used_of(site).count();
    (agreeing.len() >= FEWEST_VIEWS && !(in_place && interleaved && minority)).then_some((site, pose, agreeing))
}

/// The other markers that place an observation's camera.
fn others<'a>(scene: &'a Scene, estimate: &Estimate, seen: usize) -> impl Iterator<Item = KnownMarker<'a>> {
    scene.companions(seen).filter(|&other| estimate.used[other]).map(|other| estimate.known(scene, other))
}

/// What an observation adds to its view's cost with its marker at `pose`, the camera giving way as far as it can.
fn cost(scene: &Scene, estimate: &Estimate, seen: usize, pose: Pose) -> f64 {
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

/// Adjusts one marker's pose to some of its observations, with the other markers held.
fn fit(scene: &Scene, estimate: &Estimate, observations: &[usize], start: Pose) -> Pose {
    let mut bundle = Bundle::new(vec![start], scene.noise_px);
    for &seen in observations {
        let Some(camera) = estimate.cameras[scene.observations[seen].view] else { continue };
        let mut terms = vec![(0, &scene.observations[seen].sighting)];
        for other in others(scene, estimate, seen) {
            terms.push((bundle.poses.len(), other.sighting));
            bundle.held.push(bundle.poses.len());
            bundle.poses.push(other.map_from_marker);
        }
        let alone = terms.len() == 1;
        let node = bundle.add_camera(camera.map_from_camera, 1.0, terms);
        bundle.held.extend(alone.then_some(node));
    }
    bundle.adjust(EFFORT);
    bundle.poses[0]
}
