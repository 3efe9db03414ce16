//! How a marker looks in an image, and how different two such looks are.
//!
//! Only the corners are used, never a pose, so a wrong choice of pose cannot make a view seem new or old.

use nalgebra::{SVector, Vector2};

use crate::geometry::sighting::Corners;
use crate::mapping::input::Frame;

/// Views nearer than this are the same view.
pub(super) const SAME_VIEW: f32 = 0.001;
/// The distance given to views that have nothing in common, such as those of two cameras.
pub(super) const UNRELATED: f32 = 1.0;
/// Two noisy copies of one view differ by less than this many standard deviations, even if those are underrated.
const JITTER_SIGMAS: f32 = 4.0;
/// A shift in the image may be a mere turn of the camera, so it counts for less than a change of outline.
const SHIFT_WEIGHT: f32 = 0.5;

/// A marker's outline, in units of the focal length.
#[derive(Clone, Copy, Debug)]
pub(super) struct Viewpoint {
    sensor: u16,
    centre: Vector2<f32>,
    /// The corners about the centre, scaled so that the norm is their root mean square.
    outline: SVector<f32, 8>,
    span: f32,
    pixel: f32,
}

impl Viewpoint {
    pub fn new(frame: &Frame, corners: &Corners) -> Self {
        let camera = &frame.camera;
        let points = corners.map(|corner| (Vector2::from(corner) - camera.centre).component_div(&camera.focal));
        let centre = points.iter().sum::<Vector2<f64>>() / 4.0;
        let outline = SVector::<f32, 8>::from_fn(|i, _| ((points[i / 2] - centre)[i % 2] / 8f64.sqrt()) as f32);
        let pixel = (1.0 / camera.focal.min()) as f32;
        Self { sensor: frame.sensor, centre: centre.cast(), outline, span: outline.norm(), pixel }
    }

    /// Roughly the angle in radians between two views, less what corner noise would explain.
    pub fn distance(&self, other: &Self, noise_px: f32) -> f32 {
        if self.sensor != other.sensor {
            return UNRELATED;
        }
        let beyond_noise = |change: f32| (change - JITTER_SIGMAS * noise_px * self.pixel).max(0.0);
        let shift = beyond_noise((self.centre - other.centre).norm());
        let reshaping = beyond_noise((self.outline - other.outline).norm()) / self.span.max(other.span);
        (SHIFT_WEIGHT * shift + reshaping).min(UNRELATED)
    }
}
