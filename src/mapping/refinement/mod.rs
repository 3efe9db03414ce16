//! From rough marker poses to the least-squares map, with outliers cast out and faulty markers found.

pub(crate) mod cameras;
mod continuity;
mod copies;
pub(crate) mod misreads;
pub(crate) mod sizes;
mod slips;

use super::adjustment::Effort;
use super::estimate::Estimate;
use super::scene::{Scene, noise};

/// The last step is within a standard deviation of the minimum before it is taken, and far closer after.
pub(crate) const EFFORT: Effort = Effort { steps: 40, settled: 0.5 };
/// Poses from a pose graph are rough, so at first the noise is taken as this much larger in deciding what fits.
const FIRST_ALLOWANCE: f64 = 3.0;
const MOST_ROUNDS: usize = 6;

/// Alternates bundle adjustment with seating the cameras, until no decision changes.
pub(super) fn refine(scene: &mut Scene, estimate: &mut Estimate) {
    cameras::seat_all(scene, estimate, FIRST_ALLOWANCE);
    slips::tie_views(scene, estimate);
    tracing::debug!("seated cameras");
    for _ in 0..MOST_ROUNDS {
        adjust(scene, estimate);
        scene.noise_px = measure_noise(scene, estimate).unwrap_or(scene.noise_px);
        let cut = slips::cut(scene, estimate);
        let reseated = cameras::seat_all(scene, estimate, 1.0);
        let refitted = copies::refit_markers(scene, estimate);
        tracing::debug!(cut, reseated, refitted, scene.noise_px, "reviewed the adjustment");
        if cut + reseated + refitted == 0 {
            return;
        }
    }
    cameras::seat_all(scene, estimate, 1.0);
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
    let (mut fits, mut seen) = (Vec::new(), Vec::new());
    for (index, view) in scene.views.iter().enumerate() {
        let Some(camera) = estimate.cameras[index].map(|camera| camera.map_from_camera) else { continue };
        seen.clear();
        seen.extend(view.observations.clone().filter(|&seen| confirmed[estimate.sites.of[seen]]));
        let placing = seen.iter().filter(|&&seen| estimate.used[seen]).count();
        // Rejected detections are offered too, or a noise that was once too low could never rise.
        let degrees = |seen: usize| if estimate.used[seen] { 8.0 - 6.0 / placing as f64 } else { 8.0 };
        let fit = |&seen: &usize| (estimate.known(scene, seen).cost(&camera, 1.0), degrees(seen));
        fits.extend(seen.iter().filter(|_| placing > 1).map(fit));
    }
    let unknowns = 6.0 * (confirmed.iter().filter(|&&confirmed| confirmed).count() as f64 - 1.0);
    let left = 1.0 - unknowns / fits.iter().map(|fit| fit.1).sum::<f64>();
    let noise_px = noise::from_fits(fits).filter(|_| left > 0.5)?;
    Some(noise::with_prior(scene, noise_px / left.sqrt()))
}
