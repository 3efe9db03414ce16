//! A map as its rigid parts: the site, and the shape of each body.
//!
//! In a whole map the site's components come first, and then each body's. The first of a body's has the body's frame.

use std::collections::{BTreeMap, BTreeSet};

use crate::geometry::pose::{Pose, carry_covariance};
use crate::mapping::input::{Bodies, Body, MarkerId};
use crate::mapping::map::{Map, Marker, MarkerStatus};

impl Map {
    /// The component whose frame is the body's, once any of its markers is mapped.
    pub(crate) fn body_component(&self, body: &Body) -> Option<u32> {
        body.ids.iter().filter_map(|id| self.marker(*id)).map(|marker| marker.component).min()
    }

    /// The map without its bodies.
    pub(crate) fn site(&self) -> Self {
        self.only(|id| self.bodies.of(id).is_none())
    }

    /// A body's markers as a map of their own, whose component 0 has the body's frame.
    pub(crate) fn shape(&self, body: &Body) -> Self {
        let ids: BTreeSet<_> = body.ids.iter().collect();
        let mut shape = self.only(|id| ids.contains(&id));
        renumber(&mut shape, |component| component);
        shape
    }

    /// The site's map with one shape for each of the `bodies`.
    pub(crate) fn with_shapes(mut self, bodies: &Bodies, shapes: impl IntoIterator<Item = Self>) -> Self {
        let is_bare = self.markers.is_empty();
        for shape in shapes.into_iter().filter(|shape| !shape.markers.is_empty()) {
            let first = self.markers.iter().map(|marker| marker.component.saturating_add(1)).max().unwrap_or(1);
            let shifted = |marker: Marker| Marker { component: marker.component.saturating_add(first), ..marker };
            self.markers.extend(shape.markers.into_iter().map(shifted));
            self.covisibility.extend(shape.covisibility);
            if is_bare {
                self.noise_px = shape.noise_px;
            }
        }
        self.markers.sort_by_key(|marker| marker.id);
        self.covisibility.sort_by_key(|link| link.ids);
        Self { bodies: bodies.clone(), ..self }
    }

    /// The map with these bodies in place of its own. Markers that were mapped as part of the site, such as those of a
    /// dock that stood still then, bring their poses relative to each other.
    pub(crate) fn with_bodies(&self, bodies: &Bodies) -> Self {
        let shape = |body: &Body| {
            let mut shape = self.shape(body);
            if body.ids.iter().all(|id| self.bodies.of(*id).is_none()) {
                move_to_own_frame(&mut shape, body);
            } else {
                // What was known of the body comes before what was the site's.
                let on_body = shape.markers.iter().filter(|marker| self.bodies.of(marker.id).is_some());
                let main = on_body.map(|marker| marker.component).min();
                renumber(&mut shape, |component| (Some(component) != main, component));
            }
            shape
        };
        self.only(|id| bodies.of(id).is_none()).with_shapes(bodies, bodies.iter().map(shape))
    }

    fn only(&self, keeps: impl Fn(MarkerId) -> bool) -> Self {
        let mut part = Self { bodies: Bodies::default(), ..self.clone() };
        part.markers.retain(|marker| keeps(marker.id));
        part.covisibility.retain(|link| link.ids.into_iter().all(&keeps));
        part
    }
}

/// The marker that gives a new body its frame: of those in the shape's component 0, the first listed that is resolved,
/// or else that is mapped.
pub(super) fn first_listed<'a>(shape: &'a Map, body: &Body) -> Option<&'a Marker> {
    let mapped = body.ids.iter().filter_map(|id| shape.marker(*id)).filter(|marker| marker.component == 0);
    mapped.min_by_key(|marker| (marker.status != MarkerStatus::Resolved, marker.status == MarkerStatus::Tentative))
}

fn move_to_own_frame(shape: &mut Map, body: &Body) {
    let Some(reference) = first_listed(shape, body).cloned() else { return };
    let body_from_map = reference.map_from_marker.inverse();
    let turn = Pose::from_parts(Default::default(), body_from_map.rotation);
    for marker in shape.markers.iter_mut().filter(|marker| marker.component == 0) {
        // How the two are correlated is not stored, so the reference's error is added to each other marker's.
        let shift = reference.map_from_marker.translation.vector - marker.map_from_marker.translation.vector;
        if marker.id != reference.id {
            marker.covariance += carry_covariance(&Pose::from(shift), &reference.covariance);
        }
        marker.covariance = carry_covariance(&turn, &marker.covariance);
        marker.map_from_marker = body_from_map * marker.map_from_marker;
    }
}

/// Numbers the components from 0, in order of their keys.
fn renumber<K: Ord>(shape: &mut Map, key: impl Fn(u32) -> K) {
    let keys: BTreeSet<K> = shape.markers.iter().map(|marker| key(marker.component)).collect();
    let numbers: BTreeMap<K, u32> = keys.into_iter().zip(0..).collect();
    shape.markers.iter_mut().for_each(|marker| marker.component = numbers[&key(marker.component)]);
}
