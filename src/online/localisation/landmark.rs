//! A mapped marker as a camera's pose is fitted to it.

use nalgebra::Matrix6;

use crate::geometry::pose::{Pose, isotropic, twist_covariance};
use crate::geometry::sighting::{Quadratic, Sighting};
use crate::mapping::adjustment::block;
use crate::mapping::map::Marker;
use crate::mapping::resection::{Correspondence, KnownMarker};
use crate::online::survey::is_surveyed;

/// Added to a variance, so that a pose that is stated exactly has an inverse and a factor.
pub(super) const JITTER: f64 = 1e-12;

/// A surveyed marker is off in its own way, and that moves its four corners together: it blurs where the marker is in
/// the image, and hardly its shape, which is what tells mirror poses apart. So its pose is marginalised out, and is not
/// counted as corner noise.
#[derive(Clone)]
pub(super) struct Landmark<'a> {
    pub marker: &'a Marker,
    known: KnownMarker<'a>,
    /// What it costs, in squared pixels, to shift the marker by a twist. `None` holds it.
    stiffness: Option<Box<Matrix6<f64>>>,
}

impl<'a> Landmark<'a> {
    /// The marker at `local_from_marker`, in a frame with the map's axes, and held there.
    pub fn held(sighting: &'a Sighting, marker: &'a Marker, local_from_marker: Pose) -> Self {
        Self { marker, known: KnownMarker { sighting, map_from_marker: local_from_marker }, stiffness: None }
    }

    /// The same, giving way as far as its survey allows.
    pub fn yielding(self, noise_px: f64) -> Self {
        let stiffness = || {
            let covariance = self.marker.covariance + isotropic(JITTER, JITTER);
            Some(block::inverse(&twist_covariance(&self.known.map_from_marker, &covariance))? * noise_px.powi(2))
        };
        Self { stiffness: is_surveyed(self.marker).then(stiffness).flatten().map(Box::new), ..self }
    }
}

impl Correspondence for Landmark<'_> {
    fn known(&self) -> &KnownMarker<'_> {
        &self.known
    }

    fn error(&self, map_from_camera: &Pose) -> f64 {
        let Some(stiffness) = self.stiffness.as_deref() else { return self.known.error(map_from_camera) };
        let held = self.known.linearise(map_from_camera);
        let relief = block::solve(&(held.hessian + stiffness), &held.gradient).map_or(0.0, |by| by.dot(&held.gradient));
        (held.error - relief).max(0.0)
    }

    fn linearise(&self, map_from_camera: &Pose) -> Quadratic {
        let held = self.known.linearise(map_from_camera);
        let Some(give) = self.stiffness.as_deref().and_then(|stiffness| block::inverse(&(held.hessian + stiffness)))
        else {
            return held;
        };
        let shift = give * held.gradient;
        Quadratic {
            error: (held.error - shift.dot(&held.gradient)).max(0.0),
            gradient: held.gradient - held.hessian * shift,
            hessian: held.hessian - held.hessian * give * held.hessian,
        }
    }
}
