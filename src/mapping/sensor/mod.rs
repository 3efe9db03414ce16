//! The sensor as it was found: the cameras, their mountings and stamps, the print and the wheels.
//!
//! [`Sensor::correct`] applies it to a frame, so that every solver can go on as if its camera were ideal.

mod findings;

use std::sync::Arc;

use nalgebra::SVector;

pub(crate) use self::findings::Finding;
use super::input::{Frame, Wheels};
use crate::geometry::camera::Camera;
use crate::geometry::optics;
use crate::geometry::pose::{Twist, exp};

/// A camera's terms are those of its [`optics`], then the twist of its mounting, then its delay.
pub(crate) const MOUNTING: usize = optics::TERMS;
pub(crate) const DELAY: usize = MOUNTING + 6;
pub(crate) const CAMERA_TERMS: usize = DELAY + 1;
/// The terms that all cameras share, each the logarithm of its factor.
pub(crate) const PRINT_ASPECT: usize = 0;
pub(crate) const PRINT_SCALE: usize = 1;
pub(crate) const WHEEL_SCALE: usize = 2;
pub(crate) const SHARED_TERMS: usize = 3;

/// The most cameras that are estimated: those with the most detections. Each adds a dense border of its terms.
pub(crate) const MOST_CAMERAS: usize = 12;

pub(crate) type CameraTerms = SVector<f64, CAMERA_TERMS>;
pub(crate) type SharedTerms = SVector<f64, SHARED_TERMS>;

/// The default has everything as stated.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Sensor {
    /// A camera that is not listed is as stated.
    pub cameras: Vec<FoundCamera>,
    pub print: Print,
    pub wheels: Wheels,
    /// The standard deviations of the shared terms; zero for one that was not estimated.
    pub sigmas: SharedTerms,
}

/// What all markers have in common.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Print {
    /// Their width over their height. A marker's size is its height.
    pub aspect: f64,
    /// Their true size over the stated one. A map's markers have it applied.
    pub scale: f64,
}

/// One camera under one stated calibration.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct FoundCamera {
    /// As [`Frame::sensor`].
    pub sensor: u16,
    pub stated: Arc<Camera>,
    pub found: Arc<Camera>,
    /// The true mounting is the stated `base_from_camera` times the exponential of this.
    pub mounting: Twist,
    /// The seconds by which its stamps are late, on the odometry's clock.
    pub delay: f64,
    /// The standard deviations of its terms; zero for one that was not estimated.
    pub sigmas: CameraTerms,
    /// If no model fits it, the corner error in pixels that the best one leaves.
    pub misfit_px: Option<f64>,
}

impl Default for Print {
    fn default() -> Self {
        Self { aspect: 1.0, scale: 1.0 }
    }
}

impl FoundCamera {
    /// The camera of this frame, taken as stated.
    pub fn as_stated(frame: &Frame) -> Self {
        Self {
            sensor: frame.sensor,
            stated: frame.camera.clone(),
            found: frame.camera.clone(),
            mounting: Twist::zeros(),
            delay: 0.0,
            sigmas: CameraTerms::zeros(),
            misfit_px: None,
        }
    }

    pub fn took(&self, frame: &Frame) -> bool {
        self.sensor == frame.sensor && (Arc::ptr_eq(&self.stated, &frame.camera) || self.stated == frame.camera)
    }

    /// Whether a model fits it, with a focal length that is stated or at least roughly found.
    pub fn is_understood(&self) -> bool {
        /// With a focal length less certain than this share, covariances say nothing.
        const ROUGHLY: f64 = 0.2;
        let focal = self.sigmas[optics::FOCAL];
        self.misfit_px.is_none() && (!self.stated.is_guess || (focal > 0.0 && focal < ROUGHLY))
    }

    pub fn terms(&self) -> CameraTerms {
        CameraTerms::from_iterator(self.found.terms().iter().chain(&self.mounting).copied().chain([self.delay]))
    }

    pub fn set_terms(&mut self, terms: &CameraTerms) {
        let optics: optics::Terms = terms.fixed_rows::<{ optics::TERMS }>(0).into();
        let is_stated = optics == self.stated.terms()
            && !self.stated.is_guess
            && self.found.is_fisheye() == self.stated.is_fisheye();
        self.found = if is_stated { self.stated.clone() } else { Arc::new(self.found.with_terms(&optics)) };
        (self.mounting, self.delay) = (terms.fixed_rows::<6>(MOUNTING).into(), terms[DELAY]);
    }
}

impl Sensor {
    /// The entry for a frame that is as it was stated.
    pub fn camera_of(&self, frame: &Frame) -> Option<&FoundCamera> {
        self.cameras.iter().find(|camera| camera.took(frame))
    }

    /// Whether another camera could be estimated.
    pub fn has_room(&self) -> bool {
        self.cameras.len() < MOST_CAMERAS
    }

    /// The entry for the same camera and stated calibration as another sensor's.
    pub fn counterpart(&self, camera: &FoundCamera) -> Option<&FoundCamera> {
        self.cameras.iter().find(|other| other.sensor == camera.sensor && other.stated == camera.stated)
    }

    /// Whether the camera has no calibration, either stated or found here.
    pub fn knows_nothing_of(&self, camera: &FoundCamera) -> bool {
        camera.stated.is_guess && self.counterpart(camera).is_none_or(FoundCamera::is_unknown)
    }

    pub fn shared_terms(&self) -> SharedTerms {
        SharedTerms::new(self.print.aspect, self.print.scale, self.wheels.scale).map(f64::ln)
    }

    pub fn set_shared_terms(&mut self, terms: &SharedTerms) {
        [self.print.aspect, self.print.scale, self.wheels.scale] = terms.map(f64::exp).into();
    }

    /// Gives a stated frame the camera, mounting and odometry that it truly had. Its corners and its stamp stay.
    ///
    /// The print's scale is not applied: it belongs to the markers' sizes.
    pub fn correct(&self, frame: &mut Frame) {
        frame.print_aspect *= self.print.aspect;
        if let Some(odometry) = frame.odometry.as_mut().filter(|_| self.wheels != Wheels::default()) {
            odometry.wheels = self.wheels;
        }
        let Some(camera) = self.camera_of(frame) else { return };
        frame.camera = camera.found.clone();
        if let Some(mounting) = frame.base_from_camera.as_mut().filter(|_| camera.mounting != Twist::zeros()) {
            *mounting *= exp(&camera.mounting);
        }
        if let Some((odometry, trail)) = frame.odometry.as_mut().zip(frame.trail.as_ref())
            && camera.delay != 0.0
        {
            odometry.odom_from_base *= trail.at(-camera.delay).0;
        }
    }

    /// A corrected copy of a stated frame.
    pub fn corrected(&self, frame: &Frame) -> Frame {
        let mut frame = frame.clone();
        self.correct(&mut frame);
        frame
    }
}
