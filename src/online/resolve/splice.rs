//! Sets a window's map into the whole one, if the two agree.

use std::collections::{BTreeMap, BTreeSet};

use nalgebra::Matrix6;

use super::{is_mapped, is_resolved, reframe};
use crate::geometry::pose::{Pose, align, angle_between, carry_covariance, distance_between};
use crate::mapping::input::MarkerId;
use crate::mapping::map::{Covisibility, Map, Marker, MarkerStatus, Origin};
use crate::mapping::settings::Pin;
use crate::mapping::thresholds::ANOTHER_POSE;
use crate::online::LEVER;
use crate::online::survey::is_surveyed;

/// Markers agree if they are within this many of the window's standard deviations.
const AGREEMENT_SIGMAS: f64 = 4.0;

/// A marker in the window's map, and in the previous one.
type LocalAndOld<'a> = (&'a Marker, &'a Marker);

/// The previous map with the `inner` markers taken from `local`. `None` if that would hide something: a closed loop, a
/// merge, a new suspicion, a misread id, or a choice that has changed.
pub(super) fn splice(previous: &Map, local: Map, inner: &BTreeSet<MarkerId>, pins: &[Pin]) -> Option<Map> {
    let lost = |id: &MarkerId| previous.marker(*id).is_some_and(is_mapped) && !local.marker(*id).is_some_and(is_mapped);
    let newly_pinned = |pin: &Pin| {
        inner.contains(&pin.id) && previous.marker(pin.id).is_none_or(|old| !is_mapped(old) || is_surveyed(old))
    };
    if inner.iter().any(lost) || pins.iter().any(newly_pinned) {
        return None;
    }
    let mut groups = BTreeMap::<u32, Vec<&Marker>>::new();
    local.markers.iter().for_each(|marker| groups.entry(marker.component).or_default().push(marker));
    let mut spare_component = previous.markers.iter().map(|marker| marker.component).max()?.checked_add(1)?;
    let mut markers: Vec<_> = previous.markers.iter().filter(|old| !inner.contains(&old.id)).cloned().collect();
    for group in groups.values().filter(|group| group.iter().any(|marker| inner.contains(&marker.id))) {
        let pairs: Vec<LocalAndOld> = group.iter().filter_map(|new| Some((*new, previous.marker(new.id)?))).collect();
        let taken = group.iter().copied().filter(|marker| inner.contains(&marker.id));
        if pairs.iter().all(|(new, old)| inner.contains(&new.id) && old.component != 0)
            && group.iter().all(|marker| inner.contains(&marker.id))
        {
            // The window holds the whole of a component that has no place in the map's frame anyway.
            markers.extend(taken.map(|marker| Marker { component: spare_component, ..marker.clone() }));
            spare_component = spare_component.checked_add(1)?;
            continue;
        }
        let seam = Seam::new(&pairs, inner)?;
        if taken.clone().any(|new| seam.rests_on_strays(new, &pairs, &local.covisibility)) {
            return None;
        }
        for new in taken {
            let is_fixed = previous.origin == Origin::Levelled(new.id) || pins.iter().any(|pin| pin.id == new.id);
            markers.push(seam.carry(new, previous.marker(new.id), is_fixed));
        }
    }
    markers.sort_by_key(|marker| marker.id);
    close_gaps(&mut markers);
    let mut map = Map {
        markers,
        covisibility: Vec::new(),
        origin: previous.origin,
        noise_px: previous.noise_px,
        sensor: previous.sensor.clone(),
        bodies: previous.bodies.clone(),
    };
    map.covisibility = links(&map, previous, &local, inner);
    Some(map)
}

/// The window's links of the `inner` markers and the previous map's of the others, among the markers of `map`.
fn links(map: &Map, previous: &Map, local: &Map, inner: &BTreeSet<MarkerId>) -> Vec<Covisibility> {
    let is_inner = |link: &&Covisibility| link.ids.iter().any(|id| inner.contains(id));
    let kept = previous.covisibility.iter().filter(|link| !is_inner(link));
    let mut links: Vec<_> = kept.chain(local.covisibility.iter().filter(is_inner)).copied().collect();
    links.retain(|link| link.ids.iter().all(|id| map.marker(*id).is_some()));
    links.sort_by_key(|link| link.ids);
    links
}

/// How one of the window's components lies in the previous map.
struct Seam<'a> {
    map_from_local: Pose,
    /// The markers that both maps are sure of, on much the same evidence.
    stitches: Vec<LocalAndOld<'a>>,
}

impl<'a> Seam<'a> {
    fn new(pairs: &[LocalAndOld<'a>], inner: &BTreeSet<MarkerId>) -> Option<Self> {
        let is_stitch = |(new, old): &&LocalAndOld| {
            is_resolved(new)
                && is_resolved(old)
                && new.suspicion.or(old.suspicion).is_none()
                && new.observations.max(old.observations) <= 2 * new.observations.min(old.observations)
        };
        let stitches: Vec<LocalAndOld> = pairs.iter().filter(is_stitch).copied().collect();
        let poses: Vec<_> = stitches.iter().map(|(new, old)| (old.map_from_marker, new.map_from_marker)).collect();
        let seam = Self { map_from_local: align(&poses, LEVER)?, stitches };
        let mean = seam.stitches.iter().map(|(new, _)| new.covariance).sum::<Matrix6<f64>>() / poses.len() as f64;
        let agrees = |(new, old): &LocalAndOld| {
            let (pose, covariance) = (seam.map_from_local * new.map_from_marker, new.covariance + mean);
            let allowed = |first| AGREEMENT_SIGMAS * covariance.fixed_view::<3, 3>(first, first).trace().sqrt();
            poses.len() == 1
                || (distance_between(&pose, &old.map_from_marker) <= allowed(0)
                    && angle_between(&pose, &old.map_from_marker) <= allowed(3))
        };
        let is_news = |(new, old): &LocalAndOld| {
            let flipped =
                angle_between(&(seam.map_from_local * new.map_from_marker), &old.map_from_marker) > ANOTHER_POSE;
            let suspicion = |marker: &Marker| marker.suspicion.map(|suspicion| suspicion.name());
            let is_inner = inner.contains(&new.id);
            old.component != seam.stitches[0].1.component
                || (is_inner && suspicion(new) != suspicion(old))
                || (is_resolved(old) && flipped && (is_inner || is_resolved(new)))
                // It may be part of a group that has just been settled, and whose other markers lie outside.
                || (!is_inner && is_resolved(new) && !is_resolved(old))
        };
        let mut shared = pairs.iter().filter(|(new, old)| is_mapped(new) && is_mapped(old));
        (seam.stitches.iter().all(agrees) && !shared.any(is_news)).then_some(seam)
    }

    /// Whether half of a marker's views fit only because the window has carried their other markers off. At its rim a
    /// window knows nothing else of those, so there a misread id fits anywhere.
    fn rests_on_strays(&self, marker: &Marker, pairs: &[LocalAndOld], links: &[Covisibility]) -> bool {
        let is_carried_off = |(new, old): &LocalAndOld| {
            let sigma = new.covariance.fixed_view::<3, 3>(0, 0).trace().sqrt();
            let by_a_flip = ANOTHER_POSE * distance_between(&new.map_from_marker, &marker.map_from_marker);
            let shift = distance_between(&(self.map_from_local * new.map_from_marker), &old.map_from_marker);
            is_resolved(old)
                && old.component == self.stitches[0].1.component
                && shift > AGREEMENT_SIGMAS * sigma + by_a_flip
        };
        let shared_views = |(other, _): &LocalAndOld| {
            let ids = [marker.id.min(other.id), marker.id.max(other.id)];
            links.binary_search_by_key(&ids, |link| link.ids).map_or(0, |index| links[index].views)
        };
        let mut companions = pairs.iter().filter(|pair| 2 * shared_views(pair) >= marker.observations.max(1));
        is_mapped(marker) && companions.any(is_carried_off)
    }

    /// A marker of the window as it goes into the map. One that `is_fixed` keeps its pose.
    fn carry(&self, new: &Marker, old: Option<&Marker>, is_fixed: bool) -> Marker {
        let to_new = |(stitch, _): &&LocalAndOld| distance_between(&stitch.map_from_marker, &new.map_from_marker);
        let nearest = self.stitches.iter().min_by(|a, b| to_new(a).total_cmp(&to_new(b)));
        let (in_window, in_map) = nearest.copied().unwrap_or(self.stitches[0]);
        // The window's covariances are given its own anchor, and say nothing of how two markers are correlated. So
        // the marker gets its own, the stitch's in the window, and the stitch's in the map: more than it needs.
        let seen_from = |from: &Marker, to: &Marker| {
            let shift = from.map_from_marker.translation.vector - to.map_from_marker.translation.vector;
            carry_covariance(&Pose::from(shift), &from.covariance)
        };
        let covariance = new.covariance + seen_from(in_window, new);
        let mut marker = Marker { component: in_map.component, covariance, ..new.clone() };
        reframe(&self.map_from_local, &mut marker.map_from_marker, &mut marker.covariance);
        marker.covariance += seen_from(in_map, &marker);
        marker.probability = marker.probability.min(in_map.probability);
        match old.filter(|old| is_resolved(old)) {
            // The window may lack the distant evidence that settled it.
            Some(old) if is_fixed || marker.status != MarkerStatus::Resolved => {
                Marker { observations: new.observations, residual_px: new.residual_px, ..old.clone() }
            }
            Some(old) if old.covariance.trace() < marker.covariance.trace() => {
                Marker { covariance: old.covariance, ..marker }
            }
            _ => marker,
        }
    }
}

/// Numbers the components from 0 without gaps, in their order.
fn close_gaps(markers: &mut [Marker]) {
    let numbers: BTreeSet<u32> = markers.iter().map(|marker| marker.component).chain([0]).collect();
    let numbers: BTreeMap<u32, u32> = numbers.into_iter().zip(0..).collect();
    markers.iter_mut().for_each(|marker| marker.component = numbers[&marker.component]);
}
