//! What buildings say where the corners cannot: markers near each other mostly hang on one wall, or on two that meet
//! at a right angle.
//!
//! This only chooses between rivals that are ambiguous either way. It never adds to a probability.

use std::f64::consts::FRAC_PI_2;

use nalgebra::Vector3;

use super::thresholds::ANOTHER_POSE;
use crate::geometry::pose::{Pose, angle_between};

/// How far, in radians, the faces of markers that are noisy enough to be ambiguous are from their true direction.
const SIGMA: f64 = 0.12;
/// How much likelier than by chance two faces are at no special angle, parallel, and at a right angle.
const ODDS: [f64; 3] = [0.3, 15.0, 2.0];
/// The pairs across a joint all change together, so they count as this many. That keeps the result below 16, and so
/// below the lead that makes a marker resolved.
const INDEPENDENT_PAIRS: f64 = 2.0;

/// How much less like a building the second configuration is, as a cost. Each marker has its pose in both.
pub(super) fn oddness(markers: impl IntoIterator<Item = [Pose; 2]>) -> f64 {
    let markers: Vec<[Pose; 2]> = markers.into_iter().collect();
    let pairs = markers.iter().enumerate().flat_map(|(index, a)| markers[..index].iter().map(move |b| (a, b)));
    let relative = pairs.map(|(a, b)| [0, 1].map(|which| a[which].inv_mul(&b[which])));
    let changed = relative.filter(|[now, other]| angle_between(now, other) > ANOTHER_POSE);
    let differences: Vec<f64> = changed.map(|[now, other]| cost(&other) - cost(&now)).collect();
    INDEPENDENT_PAIRS * differences.iter().sum::<f64>() / differences.len().max(1) as f64
}

fn cost(first_from_second: &Pose) -> f64 {
    let angle = (first_from_second.rotation * Vector3::z()).z.abs().min(1.0).acos();
    let near = |special: f64| (-0.5 * ((angle - special) / SIGMA).powi(2)).exp();
    -2.0 * (ODDS[0] + ODDS[1] * near(0.0) + ODDS[2] * near(FRAC_PI_2)).ln()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_wall_beats_a_corner_which_beats_any_other_angle() {
        let turn = |from: f64, to: f64| {
            oddness([
                [Pose::identity(); 2],
                [from, to].map(|degrees| Pose::rotation(Vector3::y() * degrees.to_radians())),
            ])
        };
        assert!(turn(0.0, 90.0) > 0.0 && turn(90.0, 45.0) > 0.0);
        assert!(turn(45.0, 0.0) < -10.0 && turn(45.0, 0.0) > -16.0);
        assert!(turn(35.0, 55.0).abs() < 0.01);
    }
}
