//! Markers whose poses were stated, as in another system's layout, and not found from images.

use std::collections::{BTreeMap, BTreeSet};

use nalgebra::Vector3;

use crate::geometry::pose::isotropic;
use crate::mapping::map::{Map, Marker};

/// A layout this many metres across is taken to be measured to the second number: with a tape. Errors add up along a
/// measurement, so they grow with the root of its length, from a millimetre on a trinket to centimetres in a hall.
const ROOM: (f64, f64) = (8.0, 0.01);
/// A marker is hung by eye or by a spirit level to about a degree, whatever its size.
const RADIANS: f64 = 0.017;
/// Stands for a stated zero, in metres and radians, since a covariance of zeros means that none was stated.
const EXACT: f64 = 1e-6;

/// The standard deviations of a layout's poses, where the user states them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct SurveySigma {
    pub metres: Option<f64>,
    pub radians: Option<f64>,
}

impl SurveySigma {
    /// Gives each surveyed marker a covariance: this one, else its own, else one that suits the size of the layout.
    pub fn apply(self, map: &mut Map) {
        let lacking: BTreeSet<_> =
            map.markers.iter().filter(|each| lacks_covariance(each)).map(|each| each.component).collect();
        let assumed: BTreeMap<_, _> = lacking.into_iter().map(|each| (each, assumed_metres(map, each))).collect();
        for marker in map.markers.iter_mut().filter(|marker| is_surveyed(marker)) {
            if lacks_covariance(marker) {
                marker.covariance = isotropic(assumed[&marker.component].powi(2), RADIANS.powi(2));
            }
            for (first, sigma) in [(0, self.metres), (3, self.radians)] {
                let Some(sigma) = sigma else { continue };
                marker.covariance.fixed_rows_mut::<3>(first).fill(0.0);
                marker.covariance.fixed_columns_mut::<3>(first).fill(0.0);
                marker.covariance.fixed_view_mut::<3, 3>(first, first).fill_diagonal(sigma.max(EXACT).powi(2));
            }
        }
    }
}

pub(crate) fn is_surveyed(marker: &Marker) -> bool {
    marker.observations == 0
}

/// Whether the marker comes from a layout that states no uncertainty.
pub(crate) fn lacks_covariance(marker: &Marker) -> bool {
    is_surveyed(marker) && marker.covariance.trace() == 0.0
}

/// The standard deviation that is assumed for the positions in one component of such a layout.
pub(crate) fn assumed_metres(map: &Map, component: u32) -> f64 {
    let markers = || map.markers.iter().filter(|marker| marker.component == component);
    let bound = |sign: f64| {
        let corner =
            |marker: &Marker| marker.map_from_marker.translation.vector * sign + Vector3::repeat(marker.size / 2.0);
        markers().map(corner).reduce(|a, b| a.sup(&b))
    };
    let across = bound(1.0).zip(bound(-1.0)).map_or(ROOM.0, |(high, low)| (high + low).norm());
    ROOM.1 * (across / ROOM.0).sqrt()
}
