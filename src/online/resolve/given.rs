//! What a loaded map brings to the solver: its sizes, its pins, and markers that have no evidence.

use std::collections::BTreeSet;

use super::{is_mapped, is_resolved};
use crate::mapping::map::{Map, Marker, Suspicion};
use crate::mapping::settings::{Pin, Settings};
use crate::online::Snapshot;
use crate::online::survey::is_surveyed;

/// Fills in what `settings` leave open from a stored map. Returns its markers that no keyframe shows, now pinned.
pub(in crate::online) fn inherit(settings: &mut Settings, stored: &Snapshot) -> Vec<Marker> {
    for marker in stored.map.markers() {
        let stated = if let Some(Suspicion::WrongSize { stated }) = marker.suspicion { stated } else { marker.size };
        let stated = if is_surveyed(marker) { stated } else { stated / stored.map.sensor.print.scale };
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
    let main = |marker: &Marker| stored.map.bodies.of(marker.id).and_then(|body| stored.map.body_component(body));
    let is_placed = |marker: &&Marker| marker.component == main(marker).unwrap_or(0);
    let given: Vec<_> = stored.map.markers().iter().filter(unshown).filter(is_placed).cloned().collect();
    let pinned: BTreeSet<_> = settings.pins.iter().map(|pin| pin.id).collect();
    settings.pins.extend(given.iter().filter(|marker| is_resolved(marker) && !pinned.contains(&marker.id)).map(pin_of));
    given
}

/// Holds a marker where it is, as firmly as it is known.
pub(in crate::online) fn pin_of(marker: &Marker) -> Pin {
    let sigma = |first: usize| (marker.covariance.fixed_view::<3, 3>(first, first).trace() / 3.0).max(0.0).sqrt();
    Pin { id: marker.id, map_from_marker: marker.map_from_marker, sigma_metres: sigma(0), sigma_radians: sigma(3) }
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
