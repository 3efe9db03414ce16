//! Both poses of a square from its four corners.
//!
//! Infinitesimal plane-based pose estimation (Collins and Bartoli, 2014), worked on rays rather than on the image
//! plane. The homography's derivative at the square's centre fixes the parts of its two axes that lie across the line
//! of sight. Their parts along it follow from unit length, up to one shared sign: that sign is the ambiguity.

use nalgebra::{Matrix3, Vector3};

use super::camera::Ray;
use super::pose::{Pose, rotation_from_axes};

/// The corners of a square of half-side 1, as x and y in its own frame: top-left, top-right, bottom-right, bottom-left.
pub(crate) const CORNER_SIGNS: [(f64, f64); 4] = [(-1.0, 1.0), (1.0, 1.0), (1.0, -1.0), (-1.0, -1.0)];

/// Why four corners are not the image of a square's face.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum CornerFault {
    NotFinite,
    OutsideLens,
    /// Three corners lie on one line, or two coincide.
    Collinear,
    /// The outline crosses itself or is dented.
    Crossed,
    /// The corners run the other way round, as if the marker were seen from behind.
    WrongWinding,
}

/// A corner triangle smaller than this share of the outline's squared width is taken for a line.
const FLATTEST_TRIANGLE: f64 = 1e-3;

/// The two poses `camera_from_marker` of a marker `size` high and `aspect` times as wide. They coincide when it is seen
/// square-on.
pub(crate) fn planar_poses(rays: &[Ray; 4], size: f64, aspect: f64) -> Result<[Pose; 2], CornerFault> {
    let [top_left, top_right, bottom_right, bottom_left] = parallelogram(rays)?;
    let centre = (top_left + bottom_right) / 2.0;
    let sight = centre.normalize();
    let across = |side: Vector3<f64>| side - sight * sight.dot(&side);
    let (x, y) = (across(top_right - top_left) / aspect, across(top_left - bottom_left));
    let (xx, xy, yy) = (x.norm_squared(), x.dot(&y), y.norm_squared());
    let stretch = (xx + yy + (xx - yy).hypot(2.0 * xy)) / 2.0;
    let x_along = (1.0 - xx / stretch).max(0.0).sqrt();
    let y_along = (1.0 - yy / stretch).max(0.0).sqrt().copysign(-xy);
    let (x, y) = (x / stretch.sqrt(), y / stretch.sqrt());
    let pose = |sign: f64| {
        place(rays, x + sight * (sign * x_along), y + sight * (sign * y_along), [size * aspect / 2.0, size / 2.0])
    };
    pose(1.0).zip(pose(-1.0)).map(Into::into).ok_or(CornerFault::Collinear)
}

/// The one parallelogram, up to scale, that has a corner on each ray. This is the homography.
fn parallelogram(rays: &[Ray; 4]) -> Result<[Vector3<f64>; 4], CornerFault> {
    let [a, b, c, d] = rays.map(|ray| ray.bearing);
    let volume = |p: Vector3<f64>, q: Vector3<f64>, r: Vector3<f64>| (q - p).cross(&(r - p)).dot(&p);
    let depths = [volume(b, c, d), volume(a, c, d), volume(a, b, d), volume(a, b, c)];
    let least = (FLATTEST_TRIANGLE * (a - c).norm_squared().max((b - d).norm_squared())).max(1e-14);
    if !depths.iter().all(|depth| depth.abs() > least) {
        return Err(CornerFault::Collinear);
    }
    match depths.iter().filter(|&&depth| depth > 0.0).count() {
        4 => Ok([a * depths[0], b * depths[1], c * depths[2], d * depths[3]]),
        0 => Err(CornerFault::WrongWinding),
        _ => Err(CornerFault::Crossed),
    }
}

/// The pose with the given axes whose corners lie closest to the rays, by linear least squares.
fn place(rays: &[Ray; 4], x: Vector3<f64>, y: Vector3<f64>, half: [f64; 2]) -> Option<Pose> {
    let (mut normal, mut right) = (Matrix3::zeros(), Vector3::zeros());
    for (ray, (along_x, along_y)) in rays.iter().zip(CORNER_SIGNS) {
        let weight = ray.to_pixels.tr_mul(&ray.to_pixels);
        normal += weight;
        right -= weight * (x * (along_x * half[0]) + y * (along_y * half[1]));
    }
    let position = normal.try_inverse()? * right;
    position.norm().is_normal().then(|| Pose::from_parts(position.into(), rotation_from_axes(x, y)))
}
