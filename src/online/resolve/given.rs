//! What a loaded map brings to the solver: its sizes, its pins, and markers that have no evidence.

use std::collections::BTreeSet;

use nalgebra::Matrix6;

use super::{is_mapped, is_resolved};
use crate::geometry::pose::isotropic;
use crate::mapping::input::{Pin, Settings};
use crate::mapping::map::{Map, Marker, Suspicion};
use crate::online::Snapshot;

/// How well a layout that states no uncertainty is taken to be measured: a tape and a spirit level.
const SURVEY_METRES: f64 = 0.01;
const SURVEY_RADIANS: f64 = 0.017;

/// Whether the marker's pose was stated, and not found from images.
pub(in crate::online) fn is_surveyed(marker: &Marker) -> bool {
    marker.observations == 0
}

/// The marker's covariance, or a survey's if it comes from a layout that states none.
pub(in crate::online) fn stated_covariance(marker: &Marker) -> Matrix6<f64> {
    if is_surveyed(marker) && marker.covariance.trace() == 0.0 {
        return isotropic(SURVEY_METRES.powi(2), SURVEY_RADIANS.powi(2));
    }
    marker.covariance
}

/// Fills in what `settings` leave open from a stored map. Returns its markers that no keyframe shows, now pinned.
pub(in crate::online) fn inherit(settings: &mut Settings, stored: &Snapshot) -> Vec<Marker> {
    for marker in stored.map.markers() {
        let stated = if let Some(Suspicion::WrongSize { stated }) = marker.suspicion { stated } else { marker.size };
        if !settings.sizes.listed().contains_key(&marker.id) {
            // An impossible size can only be a hand edit of `stated`, and then the default serves.
            settings.sizes.set(marker.id, stated).ok();
        }
    }
    if settings.pins.is_empty() {
        settings.pins.clone_from(&stored.pins);
    }
    let shown: BTreeSet<_> = stored.keyframes.iter().flat_map(|frame| &frame.detections).map(|each| each.id).collect();
    let unshown = |marker: &&Marker| is_surveyed(marker) || !shown.contains(&marker.id);
    let given: Vec<_> = stored.map.markers().iter().filter(unshown).filter(|m| m.component == 0).cloned().collect();
    let pinned: BTreeSet<_> = settings.pins.iter().map(|pin| pin.id).collect();
    for marker in given.iter().filter(|marker| is_resolved(marker) && !pinned.contains(&marker.id)) {
        let covariance = stated_covariance(marker);
        let sigma = |first: usize| (covariance.fixed_view::<3, 3>(first, first).trace() / 3.0).max(0.0).sqrt();
        let Marker { id, map_from_marker, .. } = *marker;
        settings.pins.push(Pin { id, map_from_marker, sigma_metres: sigma(0), sigma_radians: sigma(3) });
    }
    given
}

/// Puts back the `given` markers that the solver has too little evidence to place.
pub(super) fn restore(map: &mut Map, given: &[Marker]) {
    for marker in given {
        match map.markers.binary_search_by_key(&marker.id, |other| other.id) {
            Ok(index) if is_mapped(&map.markers[index]) => {}
            Ok(index) => map.markers[index] = marker.clone(),
            Err(index) => map.markers.insert(index, marker.clone()),
        }
    }
}
