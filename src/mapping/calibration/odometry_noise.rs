//! How noisy the odometry is, by variance component estimation.
//!
//! Each factor's residual is compared with what the adjustment leaves of its stated variance. The noise is never taken
//! below that of ordinary wheels: odometry that is smooth from one image to the next may still drift.

use crate::geometry::pose::{adjoint, carry_covariance};
use crate::mapping::adjustment::block;
use crate::mapping::estimate::Estimate;
use crate::mapping::odometry::NOISE_OF_AXIS;
use crate::mapping::scene::Scene;
use crate::mapping::scene::noise::quantile;

/// An axis of a factor that the markers check by less than this share of its variance says nothing.
const LEAST_REDUNDANCY: f64 = 0.02;
/// Fewer residuals than this cannot tell rough odometry from a slip or two.
const FEWEST: usize = 12;
/// This share of the squared residuals of sound factors lie below the second number, in units of their variance.
const USUAL: (f64, f64) = (0.8, 1.64);
/// A residual beyond this many variances is a slip, and no part of the noise.
const SLIP: f64 = 25.0;
const WIDENINGS: usize = 4;
/// The stated noise stays unless its variance is exceeded this many times, beyond what chance explains.
const CLEARLY_MORE: f64 = 1.5;
const MOST_NOISE: f64 = 1000.0;

/// The noise that the adjusted factors show, if it clearly differs from the one in use.
pub(super) fn measure(scene: &Scene, estimate: &Estimate) -> Option<[f64; 4]> {
    let (bundle, layout) = estimate.laid_out(scene, false);
    let covariances = (layout.motions.len() >= FEWEST).then(|| bundle.covariances()).flatten()?;
    let mut squares: [Vec<f64>; 4] = Default::default();
    for (factor, [_, later]) in bundle.factors.iter().zip(&layout.motions) {
        let base_from_camera = scene.views[*later].odometry?.base_from_camera;
        let residual = adjoint(&base_from_camera) * factor.residual(&bundle.poses);
        let stated = carry_covariance(&base_from_camera, &block::inverse(&factor.information)?);
        let base_from_map = base_from_camera * bundle.poses[factor.nodes[1]].inverse();
        let left = stated - carry_covariance(&base_from_map, &covariances.relative(factor.nodes[0], factor.nodes[1]));
        for axis in (0..6).filter(|&axis| left[(axis, axis)] > LEAST_REDUNDANCY * stated[(axis, axis)]) {
            squares[NOISE_OF_AXIS[axis]].push(residual[axis].powi(2) / left[(axis, axis)]);
        }
    }
    let before = scene.sensor.wheels.noise;
    let revise = |kind: usize| {
        let margin = CLEARLY_MORE + 4.0 * (2.0 / squares[kind].len() as f64).sqrt();
        let ratio = variance(&squares[kind]).filter(|&ratio| ratio > margin || ratio * CLEARLY_MORE < 1.0);
        (before[kind] * ratio.unwrap_or(1.0).sqrt()).clamp(1.0, MOST_NOISE)
    };
    Some([0, 1, 2, 3].map(revise)).filter(|after| *after != before)
}

/// The mean of the squares that are not slips.
fn variance(squares: &[f64]) -> Option<f64> {
    let mut variance = quantile(squares.to_vec(), USUAL.0).filter(|_| squares.len() >= FEWEST)? / USUAL.1;
    for _ in 0..WIDENINGS {
        let kept = squares.iter().filter(|&&square| square <= SLIP * variance);
        variance = kept.clone().sum::<f64>() / kept.count() as f64;
    }
    variance.is_finite().then_some(variance)
}
