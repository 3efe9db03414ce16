//! Calibrated cameras: from a point to its pixel, and from a pixel to its ray.

use nalgebra::{Matrix2, Matrix2x3, UnitQuaternion, Vector2, Vector3};

/// A lens's distortion, with the terms in the order of `sensor_msgs/CameraInfo`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Lens {
    /// No distortion, as in a rectified image.
    Pinhole,
    /// `k1 k2 p1 p2 k3 k4 k5 k6`: `rational_polynomial`, or `plumb_bob` when the last three are zero.
    Polynomial([f64; 8]),
    /// `k1 k2 k3 k4`: the `equidistant` fisheye model.
    Equidistant([f64; 4]),
}

/// A calibrated camera. Pixel centres lie on whole numbers.
#[derive(Clone, Debug, PartialEq)]
pub struct Camera {
    pub(crate) focal: Vector2<f64>,
    pub(crate) centre: Vector2<f64>,
    pub(crate) lens: Lens,
    /// CameraInfo's `r` for a rectified image, else the identity.
    pub(crate) image_from_optical: UnitQuaternion<f64>,
    /// Width and height in pixels, where known.
    pub(crate) image_size: Option<[u32; 2]>,
    /// How far inside its true place the detector finds each side of a marker.
    pub(crate) edge_bias_px: f64,
    /// The seconds from the first row's exposure to the last one's.
    pub(crate) readout: f64,
    /// Nothing but the image's size is known.
    pub(crate) is_guess: bool,
}

/// Why numbers do not describe a camera.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CameraError {
    /// Drivers publish zeros until they are given a calibration.
    #[error("the camera is uncalibrated: its focal length is zero or negative")]
    Uncalibrated,
    /// A term is NaN or infinite.
    #[error("the calibration holds a number that is NaN or infinite")]
    NotFinite,
}

/// The ray through a pixel, with the camera model linearised around it.
///
/// A point `p` near the ray lands `to_pixels * p / bearing.dot(p)` away from the pixel. The solvers use only this, so
/// they measure errors in pixels whatever the lens, behind the image plane of a fisheye too.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ray {
    /// Unit direction in the optical frame.
    pub bearing: Vector3<f64>,
    /// The derivative of the pixel by the point, at `bearing`.
    pub to_pixels: Matrix2x3<f64>,
}

const NEWTON_STEPS: usize = 50;
/// Undistortion stops at this error on the plane z = 1: a millionth of a pixel at any real focal length.
const NEWTON_TOLERANCE: f64 = 1e-11;

impl Camera {
    /// A camera with focal lengths `[fx, fy]` and principal point `[cx, cy]`, in pixels.
    pub fn new(focal: [f64; 2], centre: [f64; 2], lens: Lens) -> Result<Self, CameraError> {
        if !focal.iter().chain(&centre).chain(lens.terms()).all(|term| term.is_finite()) {
            return Err(CameraError::NotFinite);
        }
        if focal.iter().any(|&length| length <= 0.0) {
            return Err(CameraError::Uncalibrated);
        }
        Ok(Self {
            focal: focal.into(),
            centre: centre.into(),
            lens,
            is_guess: false,
            image_size: None,
            ..Self::unknown([1, 1])
        })
    }

    /// A stand-in for a camera that has no calibration, from its width and height in pixels.
    pub(crate) fn unknown(image_size: [u32; 2]) -> Self {
        /// As a share of the longer side: a phone's main camera.
        const USUAL_FOCAL: f64 = 0.8;
        let extent = Vector2::from(image_size.map(|pixels| f64::from(pixels.max(1))));
        Self {
            focal: Vector2::repeat(USUAL_FOCAL * extent.max()),
            centre: extent.map(|pixels| (pixels - 1.0) / 2.0),
            lens: Lens::Pinhole,
            image_from_optical: UnitQuaternion::identity(),
            image_size: Some(image_size),
            edge_bias_px: 0.0,
            readout: 0.0,
            is_guess: true,
        }
    }

    pub(crate) fn is_fisheye(&self) -> bool {
        matches!(self.lens, Lens::Equidistant(_))
    }

    /// The image's width and height; where those are not known, as the principal point suggests.
    pub(crate) fn extent(&self) -> Vector2<f64> {
        let suggested = || self.centre.zip_map(&self.focal, |centre, focal| (2.0 * centre + 1.0).max(focal / 10.0));
        self.image_size.map_or_else(suggested, |size| size.map(|pixels| f64::from(pixels.max(1))).into())
    }

    /// The pixel of a point in the optical frame, or `None` where the lens cannot see it.
    pub(crate) fn project(&self, point: &Vector3<f64>) -> Option<[f64; 2]> {
        let (distorted, _) = self.lens.project(&(self.image_from_optical * point))?;
        Some((distorted.component_mul(&self.focal) + self.centre).into())
    }

    /// The ray through a pixel, or `None` where the lens model reaches no such pixel.
    pub(crate) fn ray(&self, pixel: [f64; 2]) -> Option<Ray> {
        let bearing = self.lens.unproject(&(Vector2::from(pixel) - self.centre).component_div(&self.focal))?;
        let (_, derivative) = self.lens.project(&bearing)?;
        let rotation = self.image_from_optical.to_rotation_matrix().into_inner();
        let to_pixels = Matrix2::from_diagonal(&self.focal) * derivative * rotation;
        Some(Ray { bearing: rotation.tr_mul(&bearing), to_pixels })
    }
}

impl Lens {
    pub(crate) fn terms(&self) -> &[f64] {
        match self {
            Self::Pinhole => &[],
            Self::Polynomial(terms) => terms,
            Self::Equidistant(terms) => terms,
        }
    }

    /// The distorted position on the plane z = 1, and its derivative by the point.
    pub(super) fn project(&self, point: &Vector3<f64>) -> Option<(Vector2<f64>, Matrix2x3<f64>)> {
        let radius = point.xy().norm();
        if let Self::Equidistant(terms) = self
            && radius > 1e-9 * point.z.abs()
        {
            let (distorted, slope) = fisheye_angle(terms, radius.atan2(point.z));
            let outward = point.xy() / radius;
            let angle_by_point = Vector3::new(outward.x * point.z, outward.y * point.z, -radius) / point.norm_squared();
            let around = Vector2::new(-outward.y, outward.x);
            let derivative = outward * angle_by_point.transpose() * slope
                + around * around.push(0.0).transpose() * (distorted / radius);
            return (slope > 0.0).then_some((outward * distorted, derivative));
        }
        if point.z <= 0.0 {
            return None;
        }
        let plane = point.xy() / point.z;
        let plane_by_point = Matrix2x3::new(1.0, 0.0, -plane.x, 0.0, 1.0, -plane.y) / point.z;
        match self {
            Self::Polynomial(terms) => {
                distort(terms, &plane).map(|(distorted, slope)| (distorted, slope * plane_by_point))
            }
            Self::Pinhole | Self::Equidistant(_) => Some((plane, plane_by_point)),
        }
    }

    fn unproject(&self, distorted: &Vector2<f64>) -> Option<Vector3<f64>> {
        match self {
            Self::Pinhole => distorted.push(1.0).try_normalize(0.0),
            Self::Polynomial(terms) => undistort(terms, distorted)?.push(1.0).try_normalize(0.0),
            Self::Equidistant(terms) => {
                let angle = undistort_angle(terms, distorted.norm())?;
                Some((distorted.try_normalize(0.0).unwrap_or_default() * angle.sin()).push(angle.cos()))
            }
        }
    }
}

/// The polynomial model and its derivative, or `None` beyond the radius where it folds back on itself.
fn distort(terms: &[f64; 8], plane: &Vector2<f64>) -> Option<(Vector2<f64>, Matrix2<f64>)> {
    let [k1, k2, p1, p2, k3, k4, k5, k6] = *terms;
    let (x, y, r2) = (plane.x, plane.y, plane.norm_squared());
    let below = 1.0 + r2 * (k4 + r2 * (k5 + r2 * k6));
    let gain = (1.0 + r2 * (k1 + r2 * (k2 + r2 * k3))) / below;
    let growth = (k1 + r2 * (2.0 * k2 + 3.0 * r2 * k3) - gain * (k4 + r2 * (2.0 * k5 + 3.0 * r2 * k6))) / below;
    let distorted = Vector2::new(
        gain * x + 2.0 * p1 * x * y + p2 * (r2 + 2.0 * x * x),
        gain * y + p1 * (r2 + 2.0 * y * y) + 2.0 * p2 * x * y,
    );
    let mixed = 2.0 * (growth * x * y + p1 * x + p2 * y);
    let along_x = gain + 2.0 * growth * x * x + 2.0 * p1 * y + 6.0 * p2 * x;
    let along_y = gain + 2.0 * growth * y * y + 6.0 * p1 * y + 2.0 * p2 * x;
    let derivative = Matrix2::new(along_x, mixed, mixed, along_y);
    (gain > 0.0 && derivative.determinant() > 0.0).then_some((distorted, derivative))
}

/// Newton's method from the image centre, halving any step that leaves the unfolded part or gets no closer.
fn undistort(terms: &[f64; 8], target: &Vector2<f64>) -> Option<Vector2<f64>> {
    let (mut plane, mut step, mut miss) = (Vector2::zeros(), *target, f64::INFINITY);
    for _ in 0..NEWTON_STEPS {
        match distort(terms, &(plane + step)) {
            Some((distorted, derivative)) if (target - distorted).norm() < miss => {
                (plane, miss) = (plane + step, (target - distorted).norm());
                if miss < NEWTON_TOLERANCE {
                    return Some(plane);
                }
                step = derivative.try_inverse()? * (target - distorted);
            }
            _ => step /= 2.0,
        }
    }
    None
}

/// The distorted angle off the axis, and its derivative.
fn fisheye_angle(&[k1, k2, k3, k4]: &[f64; 4], angle: f64) -> (f64, f64) {
    let t2 = angle * angle;
    (
        angle * (1.0 + t2 * (k1 + t2 * (k2 + t2 * (k3 + t2 * k4)))),
        1.0 + t2 * (3.0 * k1 + t2 * (5.0 * k2 + t2 * (7.0 * k3 + t2 * 9.0 * k4))),
    )
}

fn undistort_angle(terms: &[f64; 4], target: f64) -> Option<f64> {
    let mut angle = target.min(1.0);
    for _ in 0..NEWTON_STEPS {
        let (distorted, slope) = fisheye_angle(terms, angle);
        if (distorted - target).abs() < NEWTON_TOLERANCE {
            return (0.0..std::f64::consts::PI).contains(&angle).then_some(angle);
        }
        angle += ((target - distorted) / slope).clamp(-0.25, 0.25);
    }
    None
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    /// One camera of each model, and a rectified one that is turned.
    pub(crate) fn every_model() -> Vec<Camera> {
        let lenses = [
            Lens::Pinhole,
            Lens::Polynomial([-0.22, 0.07, 0.001, -0.0008, 0.0, 0.0, 0.0, 0.0]),
            Lens::Polynomial([0.5, -0.1, 0.001, 0.002, 0.01, 0.8, 0.02, -0.01]),
            Lens::Equidistant([-0.012, -0.01, 0.0075, -0.0005]),
        ];
        let mut cameras = lenses.map(|lens| Camera::new([600.0, 610.0], [639.5, 359.5], lens).unwrap()).to_vec();
        let image_from_optical = UnitQuaternion::from_euler_angles(0.02, -0.03, 0.01);
        cameras.push(Camera { image_from_optical, ..cameras[0].clone() });
        cameras
    }

    #[test]
    fn a_ray_returns_to_its_pixel_with_the_numerical_derivative() {
        for camera in every_model() {
            for pixel in [[639.5, 359.5], [639.500001, 359.5], [100.0, 50.0], [1200.0, 700.0], [640.0, 10.0]] {
                let ray = camera.ray(pixel).unwrap();
                let at = |offset: Vector3<f64>| Vector2::from(camera.project(&(ray.bearing + offset)).unwrap());
                assert!((at(Vector3::zeros()) - Vector2::from(pixel)).norm() < 1e-6, "{camera:?} {pixel:?}");
                for axis in 0..3 {
                    let step = Vector3::ith(axis, 1e-6);
                    let numerical = (at(step) - at(-step)) / 2e-6;
                    assert!((numerical - ray.to_pixels.column(axis)).norm() < 1e-3, "{camera:?} {pixel:?}");
                }
            }
        }
    }

    #[test]
    fn a_fisheye_sees_behind_its_image_plane() {
        let camera = Camera::new([300.0; 2], [640.0; 2], Lens::Equidistant([0.0; 4])).unwrap();
        let point = Vector3::new(1.0, 0.0, -0.2).normalize();
        assert!((camera.ray(camera.project(&point).unwrap()).unwrap().bearing - point).norm() < 1e-9);
    }

    #[test]
    fn a_pixel_beyond_the_fold_of_the_lens_has_no_ray() {
        let lens = Lens::Polynomial([-0.5, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
        assert!(Camera::new([500.0; 2], [0.0; 2], lens).unwrap().ray([400.0, 0.0]).is_none());
    }

    #[test]
    fn zeros_and_nans_are_no_calibration() {
        assert_eq!(Camera::new([0.0; 2], [0.0; 2], Lens::Pinhole), Err(CameraError::Uncalibrated));
        assert_eq!(Camera::new([1.0; 2], [f64::NAN, 0.0], Lens::Pinhole), Err(CameraError::NotFinite));
    }
}
