//! One camera's calibration, as its CameraInfo comes and changes.

use std::sync::Arc;

use anyhow::Result;
use nalgebra::Vector3;

use crate::geometry::camera::Camera;
use crate::geometry::pose::Pose;
use crate::io::calibration::Calibration;
use crate::mapping::input::Stamp;

/// Detections trail their image's CameraInfo by at most this many seconds. Stamps further apart are unrelated.
const DETECTOR_DELAY: f64 = 2.0;

/// The kind of image that corners were found in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Image {
    Raw,
    Rectified,
    /// Free of distortion, for a detector that reads K and never P. If K comes with distortion, it is the raw image's,
    /// and only P can describe this one.
    Undistorted,
}

impl Image {
    pub fn new(rectified: bool) -> Self {
        if rectified { Self::Rectified } else { Self::Raw }
    }

    fn camera(self, calibration: &Calibration) -> Result<Camera> {
        if self == Self::Undistorted && calibration.k[0] != 0.0 && calibration.d.iter().all(|&term| term == 0.0) {
            return Calibration { p: [0.0; 12], ..calibration.clone() }.camera(true);
        }
        calibration.camera(self != Self::Raw)
    }
}

/// A calibration as the camera for each kind of image, or why there is none.
#[derive(Debug)]
struct Cameras([Result<Arc<Camera>, String>; 3]);

#[derive(Debug, Default)]
pub(super) struct Optics {
    /// The calibration in use, and the stamp that it first came with.
    current: Option<(Calibration, Stamp, Cameras)>,
    previous: Option<Cameras>,
}

impl Optics {
    /// Takes a calibration, and says whether it replaces another. One that is of no use changes nothing.
    pub fn update(&mut self, calibration: Calibration, stamp: Stamp) -> Result<bool> {
        if self.current.as_ref().is_some_and(|current| current.0 == calibration) {
            return Ok(false);
        }
        // A driver's zeros say less than a calibration for images of the same size.
        let says_more = |current: &Calibration| current.is_stated() && current.image_size() == calibration.image_size();
        if !calibration.is_stated() && self.current.as_ref().is_some_and(|current| says_more(&current.0)) {
            return Ok(false);
        }
        let cameras = match [Image::Raw, Image::Rectified, Image::Undistorted].map(|image| image.camera(&calibration)) {
            [Err(error), Err(_), _] => return Err(error),
            cameras => Cameras(cameras.map(|camera| camera.map(Arc::new).map_err(|error| error.to_string()))),
        };
        self.previous = self.current.replace((calibration, stamp, cameras)).map(|(_, _, cameras)| cameras);
        Ok(self.previous.is_some())
    }

    pub fn is_calibrated(&self) -> bool {
        self.current.is_some()
    }

    /// The camera's pose in the rectified frame of its stereo pair's left camera, or in its own.
    pub fn rectified_from_optical(&self) -> Option<Pose> {
        let (Calibration { p, .. }, _, Cameras([_, rectified, _])) = self.current.as_ref()?;
        let baseline = Vector3::new(-p[3] / p[0], -p[7] / p[5], 0.0);
        let rotation = rectified.as_ref().ok()?.image_from_optical;
        baseline.norm().is_finite().then(|| Pose::from_parts(baseline.into(), rotation))
    }

    /// The camera that took the image with this stamp. `None` until there is a calibration.
    pub fn camera(&self, stamp: Stamp, image: Image) -> Option<&Result<Arc<Camera>, String>> {
        let (_, since, current) = self.current.as_ref()?;
        let taken_before_change = *since > stamp && since.since(stamp) < DETECTOR_DELAY;
        Some(&self.previous.as_ref().filter(|_| taken_before_change).unwrap_or(current).0[image as usize])
    }
}
