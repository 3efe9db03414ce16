//! Looks for order among a marker's rejected detections: a better pose for it, or a second place where it hangs.

use rayon::prelude::*;

use super::held::{cost, fit, in_company};
use crate::geometry::pose::Pose;
use crate::mapping::estimate::Estimate;
use crate::mapping::index::{LandmarkIndex, ObservationIndex};
use crate::mapping::loss;
use crate::mapping::scene::landmarks::nearest;
use crate::mapping::scene::{Scene, spread};
use crate::mapping::thresholds::chi_squared;

/// Fewer rejected detections than this can agree by accident.
const FEWEST_VIEWS: usize = 3;
const STARTING_VIEWS: usize = 4;
const FITTED_VIEWS: usize = 24;
/// A detection agrees with a new pose below this cost: stricter than for outliers, so that poor ones do not qualify.
const AGREES: f64 = chi_squared(8, 2e-4);

/// Moves or splits the landmarks whose rejected detections agree with each other. Returns how many there were.
pub(super) fn refit_markers(scene: &Scene, estimate: &mut Estimate) -> usize {
    let found: Vec<_> =
        estimate.landmarks.par_all().filter_map(|landmark| other_place(scene, estimate, landmark)).collect();
    for (landmark, pose, agreeing) in &found {
        let old: Vec<ObservationIndex> =
            estimate.used_of(*landmark).filter(|&seen| in_company(scene, estimate, seen)).collect();
        let explained = old.iter().filter(|&&seen| cost(scene, estimate, seen, *pose) < AGREES).count();
        agreeing.iter().for_each(|&seen| estimate.used[seen] = true);
        if old.len() - explained < FEWEST_VIEWS && agreeing.len() > old.len() - explained {
            estimate.markers[*landmark] = *pose;
        } else {
            estimate.split_off(with_tracks(scene, estimate, *landmark, agreeing), *pose);
        }
    }
    found.len()
}

/// The observations, and those of the landmark that nothing else places and that lie nearer to them in time than to others.
fn with_tracks(
    scene: &Scene,
    estimate: &Estimate,
    landmark: LandmarkIndex,
    agreeing: &[ObservationIndex],
) -> Vec<ObservationIndex> {
    let members = &estimate.landmarks.members[landmark];
    let placed: Vec<ObservationIndex> =
        members.iter().copied().filter(|&seen| in_company(scene, estimate, seen)).collect();
    let follows = |&seen: &ObservationIndex| {
        nearest(&placed, seen).is_some_and(|nearest| agreeing.binary_search(&nearest).is_ok())
    };
    members.iter().copied().filter(follows).collect()
}

/// The pose that most of a landmark's rejected detections agree on, and those detections.
fn other_place(
    scene: &Scene,
    estimate: &Estimate,
    landmark: LandmarkIndex,
) -> Option<(LandmarkIndex, Pose, Vec<ObservationIndex>)> {
    let lost = |&seen: &ObservationIndex| {
        !estimate.used[seen] && in_company(scene, estimate, seen) && estimate.misses_widely(scene, seen)
    };
    let rejected: Vec<ObservationIndex> = estimate.landmarks.members[landmark].iter().copied().filter(lost).collect();
    if rejected.len() < FEWEST_VIEWS {
        return None;
    }
    let camera =
        |seen: ObservationIndex| estimate.cameras[scene.observations[seen].view].map(|camera| camera.map_from_camera);
    let agreeing = |pose: Pose, views: &[ObservationIndex], limit: f64| -> Vec<ObservationIndex> {
        views.iter().copied().filter(|&seen| cost(scene, estimate, seen, pose) < limit).collect()
    };
    let sample: Vec<ObservationIndex> = spread(&rejected, FITTED_VIEWS).copied().collect();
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
    let in_place = (pose.translation.vector - estimate.markers[landmark].translation.vector).norm()
        < 0.5 * scene.observations[rejected[0]].sighting.size;
    let interleaved =
        estimate.used_of(landmark).any(|seen| (rejected[0]..rejected[rejected.len() - 1]).contains(&seen));
    let minority = agreeing.len() <= estimate.used_of(landmark).count();
    (agreeing.len() >= FEWEST_VIEWS && !(in_place && interleaved && minority)).then_some((landmark, pose, agreeing))
}
