//! What the reader and the writer agree on: the version, and which poses and covariances a file may hold.

use anyhow::{Result, bail, ensure};
use nalgebra::{Matrix6, Quaternion, UnitQuaternion};

use crate::geometry::pose::Pose;

/// The version that is written. Every earlier one must keep opening: tests/fixtures holds a file of each.
pub(super) const VERSION: u64 = 2;
/// A quaternion typed with two decimals is this near to unit length. One further off is something else.
const UNIT_TOLERANCE: f64 = 0.02;

pub(super) fn checked_pose(position: [f64; 3], orientation: [f64; 4]) -> Result<Pose> {
    let quaternion = Quaternion::from(orientation);
    let excess = (quaternion.norm() - 1.0).abs();
    ensure!(position.iter().all(|value| value.is_finite()), "the position {position:?} is not finite");
    let rotation = match excess {
        // Normalising again would change the last digits, and a loaded pose must be the saved one.
        ..1e-12 => UnitQuaternion::new_unchecked(quaternion),
        ..UNIT_TOLERANCE => UnitQuaternion::new_normalize(quaternion),
        _ => bail!("the orientation {orientation:?} is not a unit quaternion"),
    };
    Ok(Pose::from_parts(position.into(), rotation))
}

pub(super) fn check_covariance(covariance: &Matrix6<f64>) -> Result<()> {
    ensure!(covariance.iter().all(|term| term.is_finite()), "the covariance holds a number that is NaN or infinite");
    // An anchor's variances are zero give or take rounding, and typed numbers have few digits.
    let rounding = 1e-9 * (1.0 + covariance.diagonal().max());
    let least = covariance.diagonal().min();
    ensure!(least > -rounding, "the covariance has a negative variance, {least}");
    let slack = Matrix6::from_diagonal(&covariance.diagonal().map(|variance| 0.01 * variance.abs() + rounding));
    ensure!(
        (covariance + slack).cholesky().is_some(),
        "the covariance is negative in some direction: list its upper triangle, row by row"
    );
    Ok(())
}
