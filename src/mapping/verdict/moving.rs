//! Names the markers that were left out of a map because they move.

use std::collections::{BTreeMap, BTreeSet};

use crate::geometry::pose::{Pose, isotropic};
use crate::mapping::input::{Frame, MarkerId};
use crate::mapping::map::{Marker, MarkerStatus, Suspicion};
use crate::mapping::settings::MarkerSizes;
use crate::mapping::solution::{Rejection, Solution};

/// Gives their detections that reason, and lists each marker where a localised camera last saw it.
pub(crate) fn name(solution: &mut Solution, frames: &[Frame], sizes: &MarkerSizes, moving: &BTreeSet<MarkerId>) {
    let mut latest = BTreeMap::new();
    for (frame, result) in frames.iter().zip(&mut solution.frames) {
        let both = frame.detections.iter().zip(&mut result.decisions);
        for (detection, decision) in both.filter(|(detection, _)| moving.contains(&detection.id)) {
            decision.outcome = Err(Rejection::MarkerMoving);
            let sighting = sizes.of(detection.id).and_then(|size| frame.sighting(detection, size).ok());
            if let Some((camera, sighting)) = result.camera.as_ref().zip(sighting) {
                latest.insert(detection.id, (camera.component, camera.map_from_camera * sighting.poses[0]));
            }
        }
    }
    let markers = &mut solution.map.markers;
    let mut spare_component = markers.iter().map(|marker| marker.component + 1).max().unwrap_or(0)..;
    for &id in moving {
        let place = latest.get(&id).copied().or_else(|| Some((spare_component.next()?, Pose::identity())));
        let Some(((component, map_from_marker), size)) = place.zip(sizes.of(id)) else { continue };
        markers.push(Marker {
            id,
            component,
            status: MarkerStatus::Tentative,
            size,
            map_from_marker,
            covariance: isotropic(1.0, 1.0),
            probability: 0.0,
            observations: 0,
            residual_px: 0.0,
            suspicion: Some(Suspicion::Moving),
            withheld: None,
        });
    }
    markers.sort_by_key(|marker| marker.id);
}
