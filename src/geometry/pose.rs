//! Rigid motions and their small perturbations.
//!
//! The solvers perturb a pose on the left, `exp(twist) * map_from_body`, so a twist lives in the map frame and turns
//! about the map's origin. Two poses that share a twist then move as one rigid body, which gives every relative
//! measurement a single information matrix, the same at both of its ends.

use nalgebra::{Isometry3, Matrix3, Matrix6, Quaternion, UnitQuaternion, Vector3, Vector6};

/// A rigid motion. Name it by its frames: `map_from_camera` carries camera coordinates into the map.
pub(crate) type Pose = Isometry3<f64>;

/// Where a marker or a camera is in the map.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Transform {
    /// The position of its origin, in metres.
    pub position: [f64; 3],
    /// The unit quaternion `x y z w` that turns its axes into the map's.
    pub orientation: [f64; 4],
}

impl Transform {
    pub(crate) fn of(pose: &Pose) -> Self {
        Self { position: pose.translation.vector.into(), orientation: pose.rotation.coords.into() }
    }
}

/// A small motion: translation first, then the rotation vector.
pub(crate) type Twist = Vector6<f64>;

/// Repeats a statement for each of a twist's six axes. Triangular loops are the hot spots of the solver, and the
/// compiler does not unroll them by itself.
macro_rules! for_each_axis {
    ($index:ident, $body:expr) => {
        for_each_axis!($index, $body, 0 1 2 3 4 5)
    };
    ($index:ident, $body:expr, $($value:literal)*) => {{
        $({
            let $index: usize = $value;
            $body;
        })*
    }};
}
pub(crate) use for_each_axis;

/// Below this angle in radians the series expansions are exact to rounding.
const SMALL_ANGLE: f64 = 0.01;

/// The rigid motion that a twist generates.
pub(crate) fn exp(twist: &Twist) -> Pose {
    let (v, w) = (twist.xyz(), Vector3::new(twist[3], twist[4], twist[5]));
    let square = w.norm_squared();
    let (cos, half_sinc, cubic) = if square < SMALL_ANGLE * SMALL_ANGLE {
        let series = |terms: [f64; 3]| terms[0] - square * (terms[1] - square * terms[2]);
        (
            series([1.0, 1.0 / 8.0, 1.0 / 384.0]),
            series([0.5, 1.0 / 48.0, 1.0 / 3840.0]),
            series([1.0 / 6.0, 1.0 / 120.0, 1.0 / 5040.0]),
        )
    } else {
        let angle = square.sqrt();
        let (sin, cos) = (angle / 2.0).sin_cos();
        (cos, sin / angle, (angle - 2.0 * sin * cos) / (angle * square))
    };
    let across = w.cross(&v);
    let translation = v + across * (2.0 * half_sinc * half_sinc) + w.cross(&across) * cubic;
    Pose::from_parts(translation.into(), UnitQuaternion::new_unchecked(Quaternion::from_parts(cos, w * half_sinc)))
}

/// The twist that generates a rigid motion; the inverse of [`exp`].
pub(crate) fn log(pose: &Pose) -> Twist {
    let (w, t) = (pose.rotation.scaled_axis(), pose.translation.vector);
    let angle = w.norm();
    let quadratic = if angle < SMALL_ANGLE {
        1.0 / 12.0 + angle * angle / 720.0
    } else {
        (1.0 - angle / 2.0 / (angle / 2.0).tan()) / (angle * angle)
    };
    let across = w.cross(&t);
    let v = t - across * 0.5 + w.cross(&across) * quadratic;
    Twist::new(v.x, v.y, v.z, w.x, w.y, w.z)
}

/// `exp(twist) * pose`, with the rotation kept at unit length.
pub(crate) fn moved(pose: &Pose, twist: &Twist) -> Pose {
    let mut moved = exp(twist) * pose;
    moved.rotation.renormalize_fast();
    moved
}

/// The matrix that carries a twist in frame `b` into frame `a`.
pub(crate) fn adjoint(a_from_b: &Pose) -> Matrix6<f64> {
    let rotation = rotation_matrix(a_from_b);
    let mut adjoint = Matrix6::zeros();
    adjoint.fixed_view_mut::<3, 3>(0, 0).copy_from(&rotation);
    adjoint.fixed_view_mut::<3, 3>(3, 3).copy_from(&rotation);
    adjoint.fixed_view_mut::<3, 3>(0, 3).copy_from(&(a_from_b.translation.vector.cross_matrix() * rotation));
    adjoint
}

/// How `exp(twist)` moves in its own frame as the twist changes, to second order in the twist.
pub(crate) fn right_jacobian(twist: &Twist) -> Matrix6<f64> {
    let (v, w) = (twist.xyz().cross_matrix(), twist.fixed_rows::<3>(3).cross_matrix());
    let mut bracket = Matrix6::zeros();
    for (at, block) in [((0, 0), w), ((3, 3), w), ((0, 3), v)] {
        bracket.fixed_view_mut::<3, 3>(at.0, at.1).copy_from(&block);
    }
    Matrix6::identity() - bracket / 2.0 + bracket * bracket / 6.0
}

/// The covariance of a twist in frame `b`, expressed in frame `a`.
pub(crate) fn carry_covariance(a_from_b: &Pose, covariance: &Matrix6<f64>) -> Matrix6<f64> {
    let adjoint = adjoint(a_from_b);
    adjoint * covariance * adjoint.transpose()
}

/// A twist covariance as ROS states it: the body's position, then its rotation about the map's fixed axes.
pub(crate) fn ros_covariance(map_from_body: &Pose, twist_covariance: &Matrix6<f64>) -> Matrix6<f64> {
    carry_covariance(&Pose::from(-map_from_body.translation.vector), twist_covariance)
}

/// The inverse of [`ros_covariance`].
pub(crate) fn twist_covariance(map_from_body: &Pose, ros_covariance: &Matrix6<f64>) -> Matrix6<f64> {
    carry_covariance(&Pose::from(map_from_body.translation.vector), ros_covariance)
}

/// A diagonal matrix with one value for the three translations and another for the three rotations.
pub(crate) fn isotropic(translation: f64, rotation: f64) -> Matrix6<f64> {
    Matrix6::from_diagonal(&Twist::new(translation, translation, translation, rotation, rotation, rotation))
}

pub(crate) fn rotation_matrix(pose: &Pose) -> Matrix3<f64> {
    pose.rotation.to_rotation_matrix().into_inner()
}

/// The angle in radians between two poses' orientations.
pub(crate) fn angle_between(a: &Pose, b: &Pose) -> f64 {
    2.0 * a.rotation.coords.dot(&b.rotation.coords).abs().min(1.0).acos()
}

/// The distance in metres between two poses' origins.
pub(crate) fn distance_between(a: &Pose, b: &Pose) -> f64 {
    (a.translation.vector - b.translation.vector).norm()
}

/// The rigid motion `a_from_b` that best lays each pair's second pose on its first, or `None` without pairs.
///
/// Each pose counts as its origin and three axes of length `lever` metres, so one pair is enough.
pub(crate) fn align(pairs: &[(Pose, Pose)], lever: f64) -> Option<Pose> {
    let count = (!pairs.is_empty()).then_some(pairs.len() as f64)?;
    let centre_a = pairs.iter().map(|(a, _)| a.translation.vector).sum::<Vector3<f64>>() / count;
    let centre_b = pairs.iter().map(|(_, b)| b.translation.vector).sum::<Vector3<f64>>() / count;
    let moment = |(a, b): &(Pose, Pose)| {
        (a.translation.vector - centre_a) * (b.translation.vector - centre_b).transpose()
            + rotation_matrix(a) * rotation_matrix(b).transpose() * (lever * lever / 3.0)
    };
    let svd = pairs.iter().map(moment).sum::<Matrix3<f64>>().try_svd(true, true, f64::EPSILON, 200)?;
    let (u, v_t) = (svd.u?, svd.v_t?);
    let proper = u * Matrix3::from_diagonal(&Vector3::new(1.0, 1.0, (u * v_t).determinant().signum())) * v_t;
    let rotation = rotation_from_axes(proper.column(0).into(), proper.column(1).into());
    Some(Pose::from_parts((centre_a - rotation * centre_b).into(), rotation))
}

/// The rotation whose x and y axes are the given orthonormal vectors.
pub(crate) fn rotation_from_axes(x: Vector3<f64>, y: Vector3<f64>) -> UnitQuaternion<f64> {
    UnitQuaternion::new_normalize(UnitQuaternion::from_basis_unchecked(&[x, y, x.cross(&y)]).into_inner())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn twist() -> Twist {
        Twist::new(0.3, -1.2, 2.0, 0.9, -0.4, 1.1)
    }

    #[test]
    fn log_undoes_exp_at_every_scale() {
        for scale in [0.0, 1e-9, 1e-5, 1e-3, 1.0, 2.0] {
            assert!((log(&exp(&(twist() * scale))) - twist() * scale).norm() < 1e-10, "scale {scale}");
        }
    }

    #[test]
    fn the_adjoint_carries_a_twist_between_frames() {
        let (a_from_b, small) = (exp(&twist()), Twist::new(0.1, 0.2, -0.1, 0.05, 0.3, -0.2));
        let carried = log(&(a_from_b * exp(&small) * a_from_b.inverse()));
        assert!((carried - adjoint(&a_from_b) * small).norm() < 1e-12);
    }

    #[test]
    fn a_turn_about_the_origin_moves_a_distant_body_sideways() {
        let mut yaw_only = Matrix6::zeros();
        yaw_only[(5, 5)] = 0.01;
        let body = Pose::translation(10.0, 0.0, 0.0);
        let ros = ros_covariance(&body, &yaw_only);
        assert!((ros[(1, 1)] - 1.0).abs() < 1e-12 && (ros[(1, 5)] - 0.1).abs() < 1e-12 && ros[(0, 0)] == 0.0);
        assert!((twist_covariance(&body, &ros) - yaw_only).norm() < 1e-12);
    }

    #[test]
    fn one_pair_is_enough_to_align() {
        let (a_from_b, b) = (exp(&twist()), exp(&(twist() * -0.3)));
        let found = align(&[(a_from_b * b, b)], 0.1).unwrap();
        assert!(log(&(found * a_from_b.inverse())).norm() < 1e-9);
        assert!(align(&[], 0.1).is_none());
    }
}
