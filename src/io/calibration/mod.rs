//! Calibrations as ROS states them, and the camera that one describes.

pub(crate) mod file;
mod mrcal;
mod opencv_xml;
mod ost;
mod photonvision;
#[cfg(test)]
pub(super) mod tests;
mod write;

use anyhow::{Result, bail, ensure};
use nalgebra::{Matrix3, UnitQuaternion};

use super::limits::IMAGE_SIDE;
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
    /// This and the rest are no part of CameraInfo: only our own calibration files have them.
    pub edge_bias_px: f64,
    pub readout: f64,
    /// `k`, `d` and `r` describe the very image that the corners are found in, whether it is called rectified or not.
    pub describes_detections: bool,
}

/// A rectification typed to three decimals is this close to a rotation.
const ROTATION_TOLERANCE: f64 = 0.01;
/// Far beyond any detector's bias, and any shutter's seconds.
const MOST_EDGE_BIAS_PX: f64 = 100.0;
const LONGEST_READOUT: f64 = 1.0;

impl Calibration {
    /// What a driver says of a camera that has no calibration.
    pub fn unknown(size: [u32; 2]) -> Self {
        Self { size, model: "plumb_bob".to_owned(), d: vec![0.0; 5], ..Self::default() }
    }

    /// Whether it has a focal length. If not, it can tell only the size of the image.
    pub fn is_stated(&self) -> bool {
        self.k[0] != 0.0 || self.p[0] != 0.0
    }

    /// The width and height of the images as they are published.
    pub fn image_size(&self) -> Option<[u32; 2]> {
        let side = |axis: usize| if self.roi_size[axis] > 0 { self.roi_size[axis] } else { self.size[axis] };
        Some([0, 1].map(|axis| side(axis) / self.binning[axis].max(1))).filter(|size| !size.contains(&0))
    }

    /// Fails if it suits neither raw nor rectified corners.
    pub fn check(&self) -> Result<()> {
        self.camera(true).or(self.camera(false)).map(drop)
    }

    /// The camera for corners found in the rectified image, or in the raw one. Zeros and a size give a guess.
    pub fn camera(&self, rectified: bool) -> Result<Camera> {
        if let Some(size) = self.image_size().filter(|_| !self.is_stated()) {
            ensure!(
                size.iter().all(|side| IMAGE_SIDE.contains(side)),
                "no camera is {} by {} pixels",
                size[0],
                size[1]
            );
            return Ok(Camera::unknown(size));
        }
        let (k, p, rectified) = (&self.k, &self.p, rectified && !self.describes_detections);
        let projected = rectified && p[0] != 0.0;
        let (mut focal, mut centre) =
            if projected { ([p[0], p[5]], [p[2], p[6]]) } else { ([k[0], k[4]], [k[2], k[5]]) };
        ensure!(focal[0] != 0.0, CameraError::Uncalibrated);
        let transposed = k[2] == 0.0 && k[6] != 0.0;
        ensure!(!transposed, "the camera matrix is transposed: its rows must be fx 0 cx, 0 fy cy, 0 0 1");
        for axis in 0..2 {
            let binning = self.binning[axis].max(1);
            centre[axis] -= f64::from(self.roi_offset[axis]);
            if binning > 1 {
                focal[axis] /= f64::from(binning);
                // Binning scales about the image's outer corner, half a pixel from the first pixel's centre.
                centre[axis] = (centre[axis] + 0.5) / f64::from(binning) - 0.5;
            }
        }
        let mut camera = Camera::new(focal, centre, if rectified { Lens::Pinhole } else { self.lens()? })?;
        ensure!(self.edge_bias_px.abs() < MOST_EDGE_BIAS_PX, "edge_bias_px cannot be {}", self.edge_bias_px);
        ensure!(self.readout.abs() < LONGEST_READOUT, "readout_seconds cannot be {}", self.readout);
        (camera.image_size, camera.edge_bias_px, camera.readout) = (self.image_size(), self.edge_bias_px, self.readout);
        if projected || self.describes_detections {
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
