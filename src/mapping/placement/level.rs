//! Which way is up.

use nalgebra::{Matrix3, UnitQuaternion, Vector3};

use crate::geometry::pose::{Pose, rotation_from_axes};
use crate::mapping::odometry::Reading;

/// A marker's face within this sine of level is on a wall; within the second number of vertical, on a floor or ceiling.
const ON_A_WALL: f64 = 0.5;
const ON_A_FLOOR: f64 = 0.7;
/// A marker's x axis within this sine of level was hung upright.
const UPRIGHT: f64 = 0.15;
/// Against walls and floors, how much upright markers, level cameras and the first guess count.
const WEIGHTS: [f64; 3] = [0.2, 0.05, 0.001];

/// The frame with its origin at the anchor, z up, and x along the anchor's x as far as that is level.
///
/// Walls are upright, floors are flat, and people hold cameras with the horizon level and the sky at the top. Markers
/// that a camera only ever faces from straight above or below are taken to lie on a floor.
pub(super) fn from_shape(markers: &[Pose], cameras: &[Pose], anchor: &Pose) -> Pose {
    let mean = |poses: &[Pose], axis: Vector3<f64>| {
        poses.iter().map(|pose| pose.rotation * axis).sum::<Vector3<f64>>() / poses.len().max(1) as f64
    };
    let sky = mean(cameras, -Vector3::y());
    let guess =
        (if sky.norm() > 0.5 { sky } else { mean(markers, Vector3::z()) }).try_normalize(1e-6).unwrap_or(Vector3::z());
    let across = |axis: Vector3<f64>| axis * axis.transpose();
    let along = |axis: Vector3<f64>| Matrix3::identity() - across(axis);
    let horizons = cameras.iter().map(|camera| across(camera.rotation * Vector3::x())).sum::<Matrix3<f64>>();
    let prior = horizons * (WEIGHTS[1] / cameras.len().max(1) as f64) + along(guess) * WEIGHTS[2];
    let mut up = guess;
    for _ in 0..4 {
        let penalty = |marker: &Pose| {
            let (right, face) = (marker.rotation * Vector3::x(), marker.rotation * Vector3::z());
            let surface = match face.dot(&up).abs() {
                sine if sine < ON_A_WALL => across(face),
                sine if sine > ON_A_FLOOR => along(face),
                _ => Matrix3::zeros(),
            };
            surface + across(right) * if right.dot(&up).abs() < UPRIGHT { WEIGHTS[0] } else { 0.0 }
        };
        let total = prior + markers.iter().map(penalty).sum::<Matrix3<f64>>() / markers.len().max(1) as f64;
        let Some(eigen) = total.try_symmetric_eigen(1e-12, 100) else { break };
        let least: Vector3<f64> = eigen.eigenvectors.column(eigen.eigenvalues.imin()).into();
        up = least * least.dot(&up).signum();
    }
    let level =
        |axis: Vector3<f64>| (anchor.rotation * axis - up * up.dot(&(anchor.rotation * axis))).try_normalize(0.5);
    let x = level(Vector3::x()).or(level(Vector3::y())).unwrap_or(Vector3::x());
    Pose::from_parts(anchor.translation, rotation_from_axes(x, up.cross(&x))).inverse()
}

/// The frame that is `odom` at the first view, tilted so that up is where odometry has it on average over all views.
pub(super) fn from_odometry(views: &[(Pose, Reading)]) -> Option<Pose> {
    let odom_from_old = |(camera, reading): &(Pose, Reading)| reading.odom_from_camera() * camera.inverse();
    let first = odom_from_old(views.first()?);
    let up: Vector3<f64> = views.iter().map(|view| odom_from_old(view).rotation.inverse() * Vector3::z()).sum();
    let tilt = UnitQuaternion::rotation_between(&(first.rotation * up), &Vector3::z()).unwrap_or_default();
    Some(Pose::rotation_wrt_point(tilt, views[0].1.odometry.odom_from_base.translation.vector.into()) * first)
}
