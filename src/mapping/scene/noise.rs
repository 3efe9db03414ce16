//! The one model of corner noise, for the offline and the live path.
//!
//! A corner's error has a part that is new in each image, and a part that belongs to the viewpoint: the pixel grid, the
//! light, the print, the lens. The second never averages out, and whatever of it a pose can absorb cannot be measured.
//! So the noise is the two together, and all the images from one [viewpoint](super::viewpoints) count as one image, in
//! estimating it as in everything else.
//!
//! Real errors have long tails, from blur and from the calibration, and those belong to the noise; gross outliers do not.
//! So the estimate starts at the median and becomes the root mean square of all fits that it does not itself rule out.

use rayon::prelude::*;

use super::{Observation, Scene, viewpoints};
use crate::geometry::pose::Pose;
use crate::geometry::sighting::{Corners, Sighting};
use crate::mapping::adjustment::block;
use crate::mapping::input::Frame;

/// This many fits put the median within a few percent.
const SAMPLES: usize = 1000;
/// A fit is part of the noise up to this cost above twice its expected one.
const TAIL: f64 = 40.0;
const WIDENINGS: usize = 8;
/// No detector is better, and exact corners must not make every cost infinite.
const LEAST_PX: f64 = 0.05;
/// Rounding to whole pixels alone leaves this much: the square root of a twelfth.
const ROUNDING_PX: f64 = 0.29;
/// With one or two viewpoints a fit can be good by luck, so a typical noise counts as this many degrees of freedom.
pub(crate) const TYPICAL_PX: f64 = 0.5;
const TYPICAL_DEGREES: f64 = 2.0;
/// A square's own best pose leaves this many of its eight coordinates free.
pub(crate) const SQUARE_DEGREES: f64 = 2.0;

/// What a fit leaves unexplained.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Residual {
    /// In squared pixels.
    pub error: f64,
    pub degrees: f64,
    /// Its share of its viewpoint.
    pub weight: f64,
    /// It is known to be no gross outlier, however large it is.
    pub vouched: bool,
}

/// What a square's own best pose leaves unexplained. It needs no map, and a moved marker does not disturb it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SquareFit {
    error: f64,
    /// The detector seems to round its corners.
    rounded: bool,
}

impl SquareFit {
    pub fn new(sighting: &Sighting, corners: &Corners) -> Self {
        // A planar pose is so near the least-squares one that a single step tells what that would leave.
        let at_pose = sighting.linearise(&Pose::identity(), &sighting.poses[0]);
        let relief = block::solve(&at_pose.hessian, &at_pose.gradient).map_or(0.0, |step| step.dot(&at_pose.gradient));
        let error = (at_pose.error - relief).max(0.0);
        Self { error, rounded: corners.as_flattened().iter().all(|coordinate| (coordinate * 2.0).fract() == 0.0) }
    }
}

/// The standard deviation of a corner coordinate that the residuals imply.
pub(crate) fn estimate(residuals: impl IntoIterator<Item = Residual>) -> Option<f64> {
    // Wilson and Hilferty's approximation to the median of a chi-squared variable.
    let median_cost = |degrees: f64| degrees * (1.0 - 2.0 / (9.0 * degrees)).powi(3);
    let residuals: Vec<_> = residuals.into_iter().filter(|each| each.degrees >= 1.0).collect();
    let variances = residuals.iter().map(|each| (each.error / median_cost(each.degrees), each.weight));
    let mut variance = weighted_median(variances.collect())?;
    for _ in 0..WIDENINGS {
        let plausible =
            residuals.iter().filter(|each| each.vouched || each.error <= variance * (2.0 * each.degrees + TAIL));
        let add =
            |sum: (f64, f64), each: &Residual| (sum.0 + each.weight * each.error, sum.1 + each.weight * each.degrees);
        let (error, degrees) = plausible.fold((0.0, 0.0), add);
        if std::mem::replace(&mut variance, error / degrees) == variance {
            break;
        }
    }
    Some(variance.sqrt().max(LEAST_PX))
}

/// As [`estimate`], from fits that each have a viewpoint of their own: their squared errors and degrees of freedom.
pub(crate) fn from_fits(fits: impl IntoIterator<Item = (f64, f64)>) -> Option<f64> {
    estimate(fits.into_iter().map(|(error, degrees)| Residual { error, degrees, weight: 1.0, vouched: false }))
}

/// As [`estimate`], from single squares, each with its share of its viewpoint.
pub(crate) fn from_squares(squares: &[(SquareFit, f64)]) -> Option<f64> {
    let residual = |&(fit, weight): &(SquareFit, f64)| Residual {
        error: fit.error,
        degrees: SQUARE_DEGREES,
        weight,
        vouched: false,
    };
    let noise = estimate(squares.iter().map(residual))?;
    Some(if squares.iter().all(|(fit, _)| fit.rounded) { noise.max(ROUNDING_PX) } else { noise })
}

/// Raises an estimate towards the typical noise, as far as it rests on few degrees of freedom.
pub(crate) fn towards_typical(noise_px: f64, degrees: f64) -> f64 {
    noise_px + (TYPICAL_PX - noise_px).max(0.0) * TYPICAL_DEGREES / (TYPICAL_DEGREES + degrees)
}

/// Of values with their weights.
fn weighted_median(mut values: Vec<(f64, f64)>) -> Option<f64> {
    let mut left = values.iter().map(|(_, weight)| weight).sum::<f64>() / 2.0;
    let mut range = &mut values[..];
    while range.len() > 1 {
        let middle = range.len() / 2;
        range.select_nth_unstable_by(middle, |a, b| a.0.total_cmp(&b.0));
        let (lower, upper) = range.split_at_mut(middle);
        let below: f64 = lower.iter().map(|(_, weight)| weight).sum();
        (range, left) = if below > left { (lower, left) } else { (upper, left - below) };
    }
    range.first().map(|(value, _)| *value)
}

pub(crate) fn quantile(mut values: Vec<f64>, share: f64) -> Option<f64> {
    let index = (values.len().checked_sub(1)? as f64 * share).round() as usize;
    Some(*values.select_nth_unstable_by(index, f64::total_cmp).1)
}

/// From a sample of the scene's squares, spread over its viewpoints as far as the views have been weighed.
pub(super) fn of_single_markers(scene: &Scene, frames: &[Frame]) -> f64 {
    let observations: Vec<&Observation> = scene.observations.iter().collect();
    let sample = viewpoints::sample(&observations, |seen| scene.views[seen.view].weight, SAMPLES);
    let fit = |&(seen, weight): &(&Observation, f64)| {
        (SquareFit::new(&seen.sighting, &frames[seen.frame].detections[seen.slot].corners), weight)
    };
    from_squares(&sample.par_iter().map(fit).collect::<Vec<_>>()).unwrap_or(TYPICAL_PX)
}

/// Raises an estimate towards the typical noise, as far as the scene has few distinct viewpoints.
pub(crate) fn with_prior(scene: &Scene, noise_px: f64) -> f64 {
    let squares: f64 = scene.views.iter().map(|view| view.weight * view.observations.len() as f64).sum();
    towards_typical(noise_px, SQUARE_DEGREES * squares)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_rest_at_a_lucky_viewpoint_counts_as_one_image() {
        let residual = |error, weight| Residual { error, degrees: 2.0, weight, vouched: false };
        let (moving, resting) = (vec![residual(0.5, 1.0); 99], vec![residual(0.002, 1e-4); 10_000]);
        let noise_px = estimate([moving, resting, vec![residual(400.0, 1.0)]].concat()).unwrap();
        assert!((noise_px - 0.5).abs() < 0.005, "{noise_px}");
    }
}
