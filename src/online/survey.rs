//! Markers whose poses were stated, as in another system's layout, and not found from images.

use nalgebra::Matrix6;

use crate::geometry::pose::isotropic;
use crate::mapping::map::Marker;

/// How well a layout that states no uncertainty is taken to be measured: a tape and a spirit level.
const SURVEY_METRES: f64 = 0.01;
const SURVEY_RADIANS: f64 = 0.017;

pub(super) fn is_surveyed(marker: &Marker) -> bool {
    marker.observations == 0
}

/// The marker's covariance, or a survey's if it comes from a layout that states none.
pub(super) fn stated_covariance(marker: &Marker) -> Matrix6<f64> {
    if is_surveyed(marker) && marker.covariance.trace() == 0.0 {
        return isotropic(SURVEY_METRES.powi(2), SURVEY_RADIANS.powi(2));
    }
    marker.covariance
}
