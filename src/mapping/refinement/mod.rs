//! From rough marker poses to the least-squares map, with outliers cast out and faulty markers found.

pub(crate) mod cameras;
mod copies;
mod held;
mod merging;
mod mirrors;
pub(crate) mod misreads;
pub(crate) mod movers;
pub(crate) mod sizes;
mod slips;

use std::collections::BTreeSet;

use rayon::prelude::*;

use self::mirrors::Mirrors;
use super::adjustment::{Effort, Outcome};
use super::calibration;
use super::estimate::Estimate;
use super::index::{ObservationIndex, ViewIndex};
use super::loss;
use super::map::Withheld;
use super::scene::{Scene, noise};
use crate::geometry::pose::Pose;

/// The last step is within a quarter of a standard deviation of the minimum before it is taken, and far closer after.
pub(crate) const EFFORT: Effort = Effort { steps: 40, settled: 0.05 };
/// Poses from a pose graph are rough, so at first the noise is taken as this much larger in deciding what fits.
const FIRST_ALLOWANCE: f64 = 3.0;
/// Four corners that cost less than this, with two degrees of freedom, are the image of a square.
const CLEAN_SQUARE: f64 = 8.0;
/// Detections that hover at the edge of being outliers never all settle, and one in this many moves nothing.
const NEGLIGIBLE_ONE_IN: usize = 2000;
const MOST_ROUNDS: usize = 6;

/// Alternates bundle adjustment with localising the cameras, until no decision changes.
///
/// If it `may_give_up`, it does so and returns false when the sensor turns out so different that the map should be
/// assembled again.
pub(super) fn refine(scene: &mut Scene, estimate: &mut Estimate, may_give_up: bool) -> bool {
    cameras::localise_all(scene, estimate, FIRST_ALLOWANCE);
    slips::join_views(scene, estimate);
    draw_together(scene, estimate);
    tracing::debug!("localised cameras");
    let (mut mirrors, mut tried_gaps) = (Mirrors::default(), BTreeSet::new());
    for _ in 0..MOST_ROUNDS {
        adjust(scene, estimate);
        let adjusted = calibration::adjust(scene, estimate);
        if adjusted.changed_much && may_give_up {
            return false;
        }
        scene.noise_px = measure_noise(scene, estimate).unwrap_or(scene.noise_px);
        let cut = slips::review(scene, estimate);
        merging::close_gaps(scene, estimate, &mut tried_gaps);
        let relocalised = cameras::localise_all(scene, estimate, 1.0);
        let refitted = merging::merge_coinciding(scene, estimate)
            + copies::refit_markers(scene, estimate)
            + mirrors.try_all(scene, estimate);
        tracing::debug!(cut, relocalised, refitted, scene.noise_px, "reviewed the adjustment");
        if cut + refitted == 0 && !adjusted.changed_much && relocalised * NEGLIGIBLE_ONE_IN <= scene.observations.len()
        {
            withhold_unless_converged(estimate, adjusted.outcome);
            return true;
        }
        if !scene.budget.allows_more() {
            break;
        }
    }
    adjust(scene, estimate);
    calibrate(scene, estimate);
    true
}

/// One adjustment with the sensor, after which the cameras are localised again.
pub(super) fn calibrate(scene: &mut Scene, estimate: &mut Estimate) {
    adjust_with_sensor(scene, estimate);
    cameras::localise_all(scene, estimate, 1.0);
}

/// The last word on the poses: if it does not converge, no marker is resolved.
pub(super) fn adjust_with_sensor(scene: &mut Scene, estimate: &mut Estimate) {
    let outcome = calibration::adjust(scene, estimate).outcome;
    withhold_unless_converged(estimate, outcome);
}

fn withhold_unless_converged(estimate: &mut Estimate, outcome: Outcome) {
    if outcome != Outcome::Converged {
        estimate.withhold(Withheld::NotConverged, estimate.landmarks.all());
    }
}

/// Localises the cameras of an assembled map and adjusts it once, with no review.
pub(super) fn settle(scene: &Scene, estimate: &mut Estimate) {
    cameras::localise_all(scene, estimate, FIRST_ALLOWANCE);
    adjust(scene, estimate);
}

/// A detection that rough poses fit badly may be the very one that closes a loop. So all of them first get to pull, as
/// weakly as the robust loss lets them: a slack map gives way to them, and a firm one shows them to be outliers.
fn draw_together(scene: &mut Scene, estimate: &mut Estimate) {
    const ROUGH: Effort = Effort { steps: 25, settled: 1.0 };
    if cameras::readmit(scene, estimate) > 0 {
        scene.noise_px *= FIRST_ALLOWANCE;
        let (mut bundle, nodes) = estimate.bundle(scene);
        bundle.adjust(ROUGH);
        estimate.adopt(&bundle.poses, &nodes);
        scene.noise_px /= FIRST_ALLOWANCE;
        cameras::localise_all(scene, estimate, FIRST_ALLOWANCE);
    }
}

pub(super) fn adjust(scene: &Scene, estimate: &mut Estimate) {
    let (mut bundle, nodes) = estimate.bundle(scene);
    let outcome = bundle.adjust(EFFORT);
    tracing::debug!(?outcome, "bundle adjustment");
    estimate.adopt(&bundle.poses, &nodes);
}

/// The noise that the views of several markers show, if there are enough of them to outnumber the unknowns.
pub(super) fn measure_noise(scene: &Scene, estimate: &Estimate) -> Option<f64> {
    let confirmed = estimate.confirmed();
    let of_view = |view: ViewIndex| {
        let seen = scene.views[view].observations.clone().filter(|&seen| confirmed[estimate.landmarks.of[seen]]);
        let placing = seen.clone().filter(|&seen| estimate.used[seen]).count();
        let camera = estimate.cameras[view].filter(|_| placing > 1);
        seen.filter_map(move |seen| Some(residual(scene, estimate, seen, &camera?.map_from_camera, placing)))
    };
    let fits: Vec<_> = (0..scene.views.len()).into_par_iter().map(ViewIndex).flat_map_iter(of_view).collect();
    let unknowns = 6.0 * (confirmed.iter().filter(|&&confirmed| confirmed).count() as f64 - 1.0);
    // Repeats of a viewpoint add no freedom: the markers absorb the error that they all share.
    let left = 1.0 - unknowns / fits.iter().map(|fit| fit.weight * fit.degrees).sum::<f64>();
    let noise_px = noise::estimate(fits).filter(|_| left > 0.5)?;
    Some(noise::with_prior(scene, noise_px / left.sqrt()))
}

/// What the map leaves of an observation, in a view that so many others are `placing`.
fn residual(
    scene: &Scene,
    estimate: &Estimate,
    seen: ObservationIndex,
    map_from_camera: &Pose,
    placing: usize,
) -> noise::Residual {
    let (observation, variance) = (&scene.observations[seen], scene.noise_px.powi(2));
    let error = estimate.known(scene, seen).cost(map_from_camera, 1.0);
    // A clean square that is merely a little off shows the errors of the camera model, not of the detector.
    let vouched = error > loss::OUTLIER / 2.0 * variance
        && observation.sighting.errors[0] < CLEAN_SQUARE * variance
        && !estimate.misses_widely(scene, seen);
    // Rejected detections are offered too, or a noise that was once too low could never rise.
    let degrees = if estimate.used[seen] { 8.0 - 6.0 / placing as f64 } else { 8.0 };
    noise::Residual { error, degrees, weight: scene.views[observation.view].weight, vouched }
}
