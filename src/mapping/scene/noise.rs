//! The corner noise, estimated from the residuals of fits.
//!
//! Real errors have long tails, from blur and from the calibration, and those belong to the noise; gross outliers do not.
//! So the estimate starts at the median and becomes the root mean square of all fits that it does not itself rule out.

use rayon::prelude::*;

use super::{Scene, spread};
use crate::geometry::pose::Pose;
use crate::mapping::input::Frame;
use crate::mapping::resection::{KnownMarker, seats};

/// This many fits put the median within a few percent.
const SAMPLES: usize = 1000;
/// A fit is part of the noise up to this cost above twice its expected one.
const TAIL: f64 = 40.0;
const WIDENINGS: usize = 8;
/// No detector is better, and exact corners must not make every cost infinite.
const LEAST_PX: f64 = 0.02;
/// Rounding to whole pixels alone leaves this much: the square root of a twelfth.
const ROUNDING_PX: f64 = 0.29;
/// With one or two viewpoints a fit can be good by luck, so a typical noise counts as this many degrees of freedom.
const TYPICAL_PX: f64 = 0.5;
const TYPICAL_DEGREES: f64 = 2.0;

/// The noise that fits imply, each given as its squared pixel error and its degrees of freedom.
pub(crate) fn from_fits(fits: impl IntoIterator<Item = (f64, f64)>) -> Option<f64> {
    from_vouched_fits(fits.into_iter().map(|(error, degrees)| (error, degrees, false)))
}

/// As [`from_fits`], with a flag on each fit that is known to be no gross outlier, however poor it is.
pub(crate) fn from_vouched_fits(fits: impl IntoIterator<Item = (f64, f64, bool)>) -> Option<f64> {
    // Wilson and Hilferty's approximation to the median of a chi-squared variable.
    let median_cost = |degrees: f64| degrees * (1.0 - 2.0 / (9.0 * degrees)).powi(3);
    let fits: Vec<_> = fits.into_iter().filter(|fit| fit.1 >= 1.0).collect();
    let mut variance = quantile(fits.iter().map(|&(error, degrees, _)| error / median_cost(degrees)).collect(), 0.5)?;
    for _ in 0..WIDENINGS {
        let plausible =
            fits.iter().filter(|(error, degrees, vouched)| *vouched || *error <= variance * (2.0 * degrees + TAIL));
        let (error, degrees) = plausible.fold((0.0, 0.0), |sum, fit| (sum.0 + fit.0, sum.1 + fit.1));
        variance = error / degrees;
    }
    Some(variance.sqrt().max(LEAST_PX))
}

pub(crate) fn quantile(mut values: Vec<f64>, share: f64) -> Option<f64> {
    let index = (values.len().checked_sub(1)? as f64 * share).round() as usize;
    Some(*values.select_nth_unstable_by(index, f64::total_cmp).1)
}

/// From each square's own best pose, which leaves two of its eight coordinates free.
pub(super) fn of_single_markers(scene: &Scene, frames: &[Frame]) -> f64 {
    /// Large enough for no fit to be treated as an outlier, small enough for the fit to converge finely.
    const SCALE_PX: f64 = 2.0;
    let sample: Vec<_> = spread(&scene.observations, SAMPLES).collect();
    let fit = |observation: &&super::Observation| {
        let marker = KnownMarker { sighting: &observation.sighting, map_from_marker: Pose::identity() };
        (marker.cost(&seats(&[marker], SCALE_PX)[0].map_from_camera, 1.0), 2.0)
    };
    let noise = from_fits(sample.par_iter().map(fit).collect::<Vec<_>>()).unwrap_or(TYPICAL_PX);
    let mut coordinates =
        sample.iter().flat_map(|seen| frames[seen.frame].detections[seen.slot].corners.as_flattened());
    if coordinates.all(|coordinate| (coordinate * 2.0).fract() == 0.0) { noise.max(ROUNDING_PX) } else { noise }
}

/// Raises an estimate towards the typical noise, as far as it rests on few distinct viewpoints.
pub(crate) fn with_prior(scene: &Scene, noise_px: f64) -> f64 {
    let degrees: f64 = scene.views.iter().map(|view| 2.0 * view.weight * view.observations.len() as f64).sum();
    let share = TYPICAL_DEGREES / (TYPICAL_DEGREES + degrees);
    noise_px + share * (TYPICAL_PX - noise_px).max(0.0)
}
