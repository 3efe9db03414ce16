//! Whether one sighting shows a marker somewhere other than where the map has it.

use nalgebra::Matrix6;

use crate::geometry::pose::{Pose, carry_covariance, isotropic, log};
use crate::geometry::sighting::Sighting;
use crate::mapping::adjustment::block;
use crate::mapping::corners;
use crate::mapping::input::MarkerId;
use crate::mapping::map::{Map, Marker};
use crate::mapping::thresholds::POSE_CONTRADICTED;

/// What an imperfect calibration does to a marker's pose: a share of its range, and radians.
const CALIBRATION_SHARE: f64 = 0.004;
const CALIBRATION_RADIANS: f64 = 0.017;
/// With this many observations a marker is known, relative to its neighbours, far better than one view shows it.
const WELL_OBSERVED: u32 = 16;

/// A camera whose pose does not rest on the marker in question.
pub(super) struct Observer<'a> {
    pub map_from_camera: Pose,
    /// In ROS's order, with its markers taken as exact.
    pub local_covariance: Matrix6<f64>,
    /// With their uncertainty.
    pub covariance: Matrix6<f64>,
    pub inlier_ids: &'a [MarkerId],
    pub noise_px: f64,
}

/// Where a marker was seen.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub map_from_marker: Pose,
    pub range: f64,
    /// A marker that placed the camera.
    pub reference: Option<MarkerId>,
}

impl Observer<'_> {
    /// Where the marker is seen to be, if that is further from the map's pose than all the uncertainties allow.
    pub fn sees_elsewhere(&self, map: &Map, marker: &Marker, sighting: &Sighting) -> Option<Place> {
        let linked = |other: &MarkerId| {
            let ids = [marker.id.min(*other), marker.id.max(*other)];
            map.covisibility.binary_search_by_key(&ids, |link| link.ids).is_ok()
        };
        // Drift is shared with a neighbour, but not across a loop that has yet to close.
        let (of_camera, of_marker) = if marker.observations >= WELL_OBSERVED && self.inlier_ids.iter().any(linked) {
            (self.local_covariance, Matrix6::zeros())
        } else {
            (self.covariance, marker.covariance)
        };
        let centred = Pose::from(-marker.map_from_marker.translation.vector);
        let (camera, mapped) = (centred * self.map_from_camera, centred * marker.map_from_marker);
        let range = sighting.poses[0].translation.vector.norm();
        let allowed = carry_covariance(&Pose::from(camera.translation.vector), &of_camera)
            + of_marker
            + isotropic((CALIBRATION_SHARE * range).powi(2), CALIBRATION_RADIANS.powi(2));
        let is_elsewhere = |camera_from_marker: &Pose| {
            let seen = camera * camera_from_marker;
            let offset = log(&(seen * mapped.inverse()));
            block::inverse(&sighting.linearise(&camera, &seen).hessian)
                .and_then(|own| block::solve(&(allowed + own * self.noise_px.powi(2)), &offset))
                .is_some_and(|weighted| offset.dot(&weighted) > POSE_CONTRADICTED)
        };
        let nearer = &sighting.poses[sighting.nearer_pose(&camera.inv_mul(&mapped))];
        sighting.poses.iter().all(is_elsewhere).then(|| Place {
            map_from_marker: self.map_from_camera * nearer,
            range,
            reference: self.inlier_ids.first().copied(),
        })
    }

    /// Whether a corner is covered or misplaced, which is not a move.
    pub fn sees_bad_corner(&self, marker: &Marker, sighting: &Sighting) -> bool {
        corners::has_bad_corner(sighting, &self.map_from_camera.inv_mul(&marker.map_from_marker), self.noise_px)
    }
}
