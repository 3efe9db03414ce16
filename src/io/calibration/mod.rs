//! Calibrations as ROS states them, and the camera that one describes.

pub(crate) mod file;
#[cfg(test)]
pub(super) mod tests;
mod write;

use anyhow::{Result, bail, ensure};
use nalgebra::{Matrix3, UnitQuaternion};

use super::text::{bare_name, quoted};
use crate::geometry::camera::{Camera, CameraError, Lens};
use crate::geometry::pose::rotation_from_axes;

/// The fields of a `sensor_msgs/CameraInfo`. Matrices are row-major, and all zeros where they are not given.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Calibration {
    /// The calibrated width and height.
    pub size: [u32; 2],
    pub model: String,
    pub d: Vec<f64>,
    pub k: [f64; 9],
    pub r: [f64; 9],
    pub p: [f64; 12],
    pub binning: [u32; 2],
    /// The x and y of the region of interest, in unbinned pixels.
    pub roi_offset: [u32; 2],
    /// Its width and height; zeros mean the whole image.
    pub roi_size: [u32; 2],
}

/// A rectification typed to three decimals is this close to a rotation.
const ROTATION_TOLERANCE: f64 = 0.01;

impl Calibration {
    /// The camera for corners found in the rectified image, or in the raw one.
    pub fn camera(&self, rectified: bool) -> Result<Camera> {
        let (k, p) = (&self.k, &self.p);
        let projected = rectified && p[0] != 0.0;
        let (mut focal, mut centre) =
            if projected { ([p[0], p[5]], [p[2], p[6]]) } else { ([k[0], k[4]], [k[2], k[5]]) };
        ensure!(focal[0] != 0.0, CameraError::Uncalibrated);
        let transposed = k[2] == 0.0 && k[6] != 0.0;
        ensure!(!transposed, "the camera matrix is transposed: its rows must be fx 0 cx, 0 fy cy, 0 0 1");
        let mut size = self.size;
        for axis in 0..2 {
            let binning = self.binning[axis].max(1);
            if self.roi_size[axis] > 0 {
                size[axis] = self.roi_size[axis];
            }
            size[axis] /= binning;
            centre[axis] -= f64::from(self.roi_offset[axis]);
            if binning > 1 {
                focal[axis] /= f64::from(binning);
                // Binning scales about the image's outer corner, half a pixel from the first pixel's centre.
                centre[axis] = (centre[axis] + 0.5) / f64::from(binning) - 0.5;
            }
        }
        let mut camera = Camera::new(focal, centre, if rectified { Lens::Pinhole } else { self.lens()? })?;
        camera.image_size = (!size.contains(&0)).then_some(size);
        if projected {
            camera.image_from_optical = self.rectification()?;
        }
        Ok(camera)
    }

    fn lens(&self) -> Result<Lens> {
        let undistorted = self.d.iter().all(|&term| term == 0.0);
        match bare_name(&self.model).as_str() {
            "" | "none" | "pinhole" | "plumbbob" | "rationalpolynomial" | "radtan" | "radialtangential"
            | "brownconrady" => Ok(if undistorted { Lens::Pinhole } else { Lens::Polynomial(self.terms()?) }),
            "equidistant" | "equi" | "fisheye" | "kannalabrandt" | "kannalabrandt4" => {
                Ok(Lens::Equidistant(self.terms()?))
            }
            _ => bail!(
                "the distortion model {} is not supported: use plumb_bob, rational_polynomial or equidistant, or \
                 detect in rectified images",
                quoted(&self.model)
            ),
        }
    }

    /// The distortion terms, with zeros for those left out.
    fn terms<const N: usize>(&self) -> Result<[f64; N]> {
        ensure!(
            self.d.iter().skip(N).all(|&term| term == 0.0),
            "the distortion has {} terms, and only the first {N} are supported (no thin prism or tilt): calibrate \
             without the rest, or detect in rectified images",
            self.d.len()
        );
        Ok(std::array::from_fn(|index| self.d.get(index).copied().unwrap_or(0.0)))
    }

    fn rectification(&self) -> Result<UnitQuaternion<f64>> {
        if self.r == [0.0; 9] {
            return Ok(UnitQuaternion::identity());
        }
        let matrix = Matrix3::from_row_slice(&self.r);
        let orthonormal = (matrix.tr_mul(&matrix) - Matrix3::identity()).norm() < ROTATION_TOLERANCE;
        ensure!(orthonormal && matrix.determinant() > 0.0, "the rectification matrix is not a rotation");
        Ok(rotation_from_axes(matrix.column(0).into(), matrix.column(1).into()))
    }
}
