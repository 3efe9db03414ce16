//! The statistical limit that results are measured against: plain least squares, started at the truth.

use std::collections::BTreeMap;

use super::adjustment::{Bundle, Effort};
use super::input::MarkerId;
use crate::geometry::pose::Pose;
use crate::geometry::sighting::Sighting;

const EFFORT: Effort = Effort { steps: 100, settled: 1e-3 };

/// Adjusts `markers` to images, each given as its camera's pose and its sound detections. Returns the cost reached.
pub(crate) fn adjust(
    markers: &mut BTreeMap<MarkerId, Pose>,
    images: &[(Pose, Vec<(MarkerId, Sighting)>)],
    noise_px: f64,
) -> f64 {
    let ids: Vec<MarkerId> = markers.keys().copied().collect();
    let mut bundle = Bundle::new(markers.values().copied().collect(), noise_px);
    for (camera, seen) in images.iter().filter(|(_, seen)| seen.len() > 1) {
        bundle.add_camera(
            *camera,
            1.0,
            seen.iter().filter_map(|(id, sighting)| Some((ids.binary_search(id).ok()?, sighting))),
        );
    }
    bundle.adjust(EFFORT);
    markers.values_mut().zip(&bundle.poses).for_each(|(marker, pose)| *marker = *pose);
    bundle.cost()
}
