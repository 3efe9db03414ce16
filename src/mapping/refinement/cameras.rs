//! Localises every camera against the markers, and decides which detections fit.

use rayon::prelude::*;

use crate::geometry::pose::{Pose, angle_between};
use crate::geometry::sighting::IMPOSSIBLE;
use crate::mapping::continuity::{self, Stop};
use crate::mapping::estimate::{Estimate, ViewPose};
use crate::mapping::index::{ObservationIndex, PerLandmark, PerObservation, ViewIndex};
use crate::mapping::loss;
use crate::mapping::resection::{KnownMarker, PnpSolution, settle, solve_crowded_pnp, solve_pnp};
use crate::mapping::scene::{Scene, spread};

/// A rest is at least this many views long, and survives one fewer that do not belong to it.
const SHORTEST_REST: usize = 4;
/// This many of a rest's views are enough to average its noise away.
const VIEWS_PER_REST: usize = 48;
/// A pose with this lead keeps it when the markers are adjusted, so its rivals need not be sought again.
const LASTING_LEAD: f64 = 40.0;
/// A camera that turns by more radians than this has changed basin.
const ANOTHER_BASIN: f64 = 0.05;

/// Localises all cameras, taking the noise as `allowance` times its size. Returns how many decisions changed.
///
/// Cameras that odometry joins keep their adjusted poses, which know more than one view does.
pub(crate) fn localise_all(scene: &Scene, estimate: &mut Estimate, allowance: f64) -> usize {
    let localiser =
        ViewLocaliser { scene, estimate, confirmed: estimate.confirmed(), noise_px: scene.noise_px * allowance };
    let (tied, parts) = (estimate.tied(), estimate.parts(scene));
    let mut order: Vec<ViewIndex> = scene.views.keys().filter(|&view| !tied[view]).collect();
    order.sort_by_key(|&view| scene.views[view].sensor);
    let stretches = stretches(scene, &order);
    let options: Vec<Vec<PnpSolution>> = stretches.par_iter().map(|views| localiser.options(views)).collect();
    let stops: Vec<Stop> = (stretches.iter().zip(&options))
        .map(|(views, solutions)| {
            let part = parts.of_landmarks[estimate.landmarks.of[scene.views[views[0]].observations.at(0)]];
            let view = &scene.views[views[0]];
            let unchecked = view.observations.len() as f64 <= 1.0 + solutions[0].cost / loss::capped(loss::OUTLIER);
            let on_one_detection = views.len() == 1 && view.odometry.is_none() && unchecked;
            Stop { first_view: views[0], last_view: views[views.len() - 1], part, on_one_detection, solutions }
        })
        .collect();
    let mut cameras = estimate.cameras.clone();
    for ((views, solutions), chosen) in stretches.iter().zip(&options).zip(continuity::choose(scene, &stops)) {
        let Some((best, margin)) = chosen else {
            cameras[views[0]] = None;
            continue;
        };
        let pose = solutions[best].map_from_camera;
        for &view in *views {
            let at_rest = (views.len() > 1).then_some(pose);
            let own = at_rest.map(|pose| settle(&localiser.markers(view), pose, localiser.noise_px).map_from_camera);
            // A view at rest takes its own finer pose, unless noise has carried that off towards the mirror pose.
            let map_from_camera = own.filter(|own| angle_between(own, &pose) < ANOTHER_BASIN).unwrap_or(pose);
            cameras[view] = Some(ViewPose { map_from_camera, margin, at_rest });
        }
    }
    let (confirmed, noise_px) = (localiser.confirmed, localiser.noise_px);
    let moved = cameras.raw.par_iter().zip(&estimate.cameras.raw).zip(&scene.views.raw).filter(|((new, old), view)| {
        let turned = |(new, old): (ViewPose, ViewPose)| angle_between(&new.map_from_camera, &old.map_from_camera);
        view.observations.len() > 1 && new.zip(**old).is_some_and(|pair| turned(pair) > ANOTHER_BASIN)
    });
    let moved = moved.count();
    estimate.cameras = cameras;
    follow_cameras(scene, estimate, &confirmed);
    moved + classify(scene, estimate, noise_px)
}

/// Takes every rejected detection back that is its marker's only one in a localised view. Returns how many there were.
pub(super) fn readmit(scene: &Scene, estimate: &mut Estimate) -> usize {
    let landmark = |seen: ObservationIndex| estimate.landmarks.of[seen];
    let stands_a_chance = |&seen: &ObservationIndex| {
        let possible = |camera: ViewPose| estimate.known(scene, seen).cost(&camera.map_from_camera, 1.0) < IMPOSSIBLE;
        estimate.cameras[scene.observations[seen].view].is_some_and(possible)
            && scene.repeats(seen).all(|other| landmark(other) != landmark(seen))
    };
    let lost: Vec<ObservationIndex> =
        estimate.used.keys().filter(|&seen| !estimate.used[seen]).filter(stands_a_chance).collect();
    lost.iter().for_each(|&seen| estimate.used[seen] = true);
    lost.len()
}

struct ViewLocaliser<'a> {
    scene: &'a Scene,
    estimate: &'a Estimate,
    confirmed: PerLandmark<bool>,
    noise_px: f64,
}

impl ViewLocaliser<'_> {
    /// A view's confirmed markers, or all of them if it has none.
    fn markers(&self, view: ViewIndex) -> Vec<KnownMarker<'_>> {
        let seen = self.scene.views[view].observations.clone();
        let is_confirmed = |observation: ObservationIndex| self.confirmed[self.estimate.landmarks.of[observation]];
        let any = seen.clone().any(is_confirmed);
        seen.filter(|&seen| !any || is_confirmed(seen)).map(|seen| self.estimate.known(self.scene, seen)).collect()
    }

    fn options(&self, views: &[ViewIndex]) -> Vec<PnpSolution> {
        let &[view] = views else { return self.options_at_rest(views) };
        let markers = self.markers(view);
        if let Some(known) = self.estimate.cameras[view].filter(|known| known.margin.is_infinite() && markers.len() > 1)
        {
            let solution = settle(&markers, known.map_from_camera, self.noise_px);
            if markers.iter().all(|marker| marker.cost(&solution.map_from_camera, self.noise_px) < loss::OUTLIER) {
                return vec![solution];
            }
        }
        let mut found = solve_crowded_pnp(&markers, self.noise_px);
        let least = found[0].cost;
        // Past a lasting lead no neighbour could overturn the choice, except that of which detection is the outlier.
        found.retain(|solution| solution.cost < least + LASTING_LEAD);
        found.shrink_to_fit();
        found
    }

    /// One pose for all views of a rest, together counting as one view.
    fn options_at_rest(&self, views: &[ViewIndex]) -> Vec<PnpSolution> {
        let sample = spread(views, VIEWS_PER_REST);
        let fitting = |&view: &ViewIndex| {
            let mut markers = self.markers(view);
            if markers.len() > 1 {
                let pose = solve_pnp(&markers, self.noise_px)[0].map_from_camera;
                markers.retain(|marker| marker.cost(&pose, self.noise_px) < loss::OUTLIER);
            }
            markers
        };
        let markers: Vec<KnownMarker> = sample.clone().flat_map(fitting).collect();
        let found = solve_pnp(&markers, self.noise_px * (sample.count() as f64).sqrt());
        if found.is_empty() { self.options(&views[..1]) } else { found }
    }
}

/// Cuts the views into rests and single views.
fn stretches<'a>(scene: &Scene, mut views: &'a [ViewIndex]) -> Vec<&'a [ViewIndex]> {
    let mut stretches = Vec::with_capacity(views.len());
    while let Some(&first) = views.first() {
        let (place, mut length) = (scene.views[first].resting_at, 1);
        let belongs = |&view: &ViewIndex| scene.views[view].resting_at == place;
        while place.is_some()
            && let Some(skipped) = views[length..].iter().take(SHORTEST_REST).position(belongs)
        {
            // A view that interrupts a rest joins it only if it is of the same moment; photos may be of anything.
            if skipped > 0 && scene.interval(views[length - 1], views[length]).is_none() {
                break;
            }
            length += skipped + 1;
        }
        let (stretch, rest) = views.split_at(if length < SHORTEST_REST { 1 } else { length });
        stretches.push(stretch);
        views = rest;
    }
    stretches
}

/// Puts each unconfirmed marker where its camera sees it.
fn follow_cameras(scene: &Scene, estimate: &mut Estimate, confirmed: &PerLandmark<bool>) {
    for landmark in confirmed.keys().filter(|&landmark| !confirmed[landmark]) {
        let Some(seen) = estimate.used_of(landmark).next().or(estimate.landmarks.members[landmark].first().copied())
        else {
            continue;
        };
        let observation = &scene.observations[seen];
        if let Some(camera) = estimate.cameras[observation.view] {
            let alone = [KnownMarker { sighting: &observation.sighting, map_from_marker: Pose::identity() }];
            estimate.markers[landmark] =
                camera.map_from_camera * solve_pnp(&alone, scene.noise_px)[0].map_from_camera.inverse();
        }
    }
}

/// Marks the detections that fit, of each marker at most one in an image. Returns how many marks changed.
fn classify(scene: &Scene, estimate: &mut Estimate, noise_px: f64) -> usize {
    let cost = |observation: ObservationIndex| {
        let camera = estimate.cameras[scene.observations[observation].view];
        camera
            .map_or(f64::INFINITY, |camera| estimate.known(scene, observation).cost(&camera.map_from_camera, noise_px))
    };
    let costs: Vec<f64> = (0..scene.observations.len()).into_par_iter().map(ObservationIndex).map(cost).collect();
    let costs = PerObservation::from(costs);
    let key = |seen: ObservationIndex| (scene.observations[seen].frame, estimate.landmarks.of[seen]);
    let mut changed = 0;
    for (seen, &cost) in costs.iter_enumerated() {
        let outdone = scene.repeats(seen).any(|other| key(other) == key(seen) && (costs[other], other) < (cost, seen));
        let fits = cost < loss::OUTLIER && !outdone;
        changed += usize::from(std::mem::replace(&mut estimate.used[seen], fits) != fits);
    }
    changed
}
