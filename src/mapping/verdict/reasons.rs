//! Why a detection is not part of the map.

use std::f64::consts::FRAC_PI_2;

use nalgebra::Vector3;

use super::association::Association;
use crate::geometry::pose::Pose;
use crate::mapping::estimate::Estimate;
use crate::mapping::index::ObservationIndex;
use crate::mapping::map::Suspicion;
use crate::mapping::refinement::misreads;
use crate::mapping::resection::{KnownMarker, settle};
use crate::mapping::scene::Scene;
use crate::mapping::solution::Rejection;
use crate::mapping::{corners, loss};

/// `None` if the observation supports the marker that its id stands for.
pub(super) fn rejection(
    scene: &Scene,
    estimate: &Estimate,
    association: &Association,
    seen: ObservationIndex,
) -> Option<Rejection> {
    let (observation, landmark) = (&scene.observations[seen], estimate.landmarks.of[seen]);
    let entry = association.entries.get(&observation.id)?;
    let supports = |seen: ObservationIndex| estimate.used[seen] && estimate.landmarks.of[seen] == entry.landmark;
    if estimate.dictated.is_some() || (supports(seen) && !entry.tentative) {
        return None;
    }
    let true_id = misreads::true_id(scene, estimate, seen);
    if estimate.used[seen] && association.copies.contains(&landmark) && true_id.is_none() {
        let moved = matches!(entry.suspicion, Some(Suspicion::Moved { .. }));
        return Some(if moved { Rejection::MarkerMoved } else { Rejection::OtherCopy });
    }
    if scene.repeats(seen).any(|other| scene.observations[other].frame == observation.frame && supports(other)) {
        return Some(Rejection::RepeatedInFrame);
    }
    // An id that keeps turning up in one place is no phantom, even if it cannot be mapped.
    let persists = [landmark, entry.landmark]
        .iter()
        .any(|&landmark| estimate.landmarks.members[landmark].len() > Estimate::STRAY_VIEWS);
    if entry.tentative && !persists {
        // In a photo a marker may well be seen only once. In a video it would be in the next image or the last too.
        let view = observation.view;
        let before = view.previous().filter(|_| view.next() < scene.views.next_key());
        let amid_video = before.and_then(|before| scene.interval(before, view.next())).is_some();
        let fleeting = amid_video && estimate.used_of(landmark).nth(1).is_none();
        return (fleeting || true_id.is_some() || !supports(seen)).then_some(Rejection::PhantomId);
    }
    if let Some(id) = true_id {
        return Some(Rejection::MisreadId(id));
    }
    if supports(seen) {
        return None;
    }
    let Some(camera) = estimate.cameras[observation.view] else { return Some(Rejection::CameraJump) };
    Some(misfit(scene, estimate, seen, &camera.map_from_camera, estimate.markers[entry.landmark]))
}

fn misfit(
    scene: &Scene,
    estimate: &Estimate,
    seen: ObservationIndex,
    camera: &Pose,
    map_from_marker: Pose,
) -> Rejection {
    let sighting = &scene.observations[seen].sighting;
    let others = estimate.used_beside(scene, seen).map(|other| estimate.known(scene, other));
    let fits_turned = |quarters: u8| {
        let turned = map_from_marker * Pose::rotation(Vector3::z() * FRAC_PI_2 * f64::from(quarters));
        let markers: Vec<_> = others.clone().chain([KnownMarker { sighting, map_from_marker: turned }]).collect();
        let camera =
            if markers.len() > 1 { settle(&markers, *camera, scene.noise_px).map_from_camera } else { *camera };
        markers.iter().all(|marker| marker.cost(&camera, scene.noise_px) < loss::OUTLIER)
    };
    if (1..4).any(fits_turned) {
        return Rejection::TurnedCorners;
    }
    let is_bad = corners::has_bad_corner(sighting, &camera.inv_mul(&map_from_marker), scene.noise_px);
    if is_bad { Rejection::BadCorner } else { Rejection::Inconsistent }
}
