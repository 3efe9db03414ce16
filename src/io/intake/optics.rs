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

/// A calibration as the cameras for raw and for rectified corners, or why there is none.
#[derive(Debug)]
struct Cameras([Result<Arc<Camera>, String>; 2]);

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
        let cameras = match [false, true].map(|rectified| calibration.camera(rectified)) {
            [Err(error), Err(_)] => return Err(error),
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
        let (Calibration { p, .. }, _, Cameras([_, rectified])) = self.current.as_ref()?;
        let baseline = Vector3::new(-p[3] / p[0], -p[7] / p[5], 0.0);
        let rotation = rectified.as_ref().ok()?.image_from_optical;
        baseline.norm().is_finite().then(|| Pose::from_parts(baseline.into(), rotation))
    }

    /// The camera that took the image with this stamp. `None` until there is a calibration.
    pub fn camera(&self, stamp: Stamp, rectified: bool) -> Option<&Result<Arc<Camera>, String>> {
        let (_, since, current) = self.current.as_ref()?;
        let taken_before_change = *since > stamp && since.since(stamp) < DETECTOR_DELAY;
        Some(&self.previous.as_ref().filter(|_| taken_before_change).unwrap_or(current).0[usize::from(rectified)])
    }
}
