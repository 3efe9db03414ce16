//! One marker of a layout, and the checks and spellings that every format shares.

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail, ensure};
use nalgebra::{Quaternion, UnitQuaternion};

use crate::geometry::pose::{Pose, isotropic};
use crate::io::text::id_list;
use crate::mapping::input::MarkerId;
use crate::mapping::map::{Marker, MarkerStatus};
use crate::mapping::settings::{MarkerSizes, Pin};

/// What a tape measure and a spirit level reach. They stand in where a file states no uncertainty.
const USUAL_SIGMA_METRES: f64 = 0.01;
const USUAL_SIGMA_RADIANS: f64 = 1f64.to_radians();
/// Above any coordinate on Earth in metres, and any angle in degrees. Squares of such numbers stay finite.
const LARGEST_NUMBER: f64 = 1e8;
/// A quaternion typed with one decimal, such as (0.7, 0, 0, 0.7), is this near to unit length.
const UNIT_TOLERANCE: f64 = 0.05;

/// What a file says of one marker, in our conventions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Placed {
    pub id: MarkerId,
    pub map_from_marker: Pose,
    pub size: Option<f64>,
    pub sigma_metres: Option<f64>,
    pub sigma_radians: Option<f64>,
    pub component: u32,
    pub status: MarkerStatus,
}

impl Placed {
    pub fn new(id: u32, map_from_marker: Pose) -> Self {
        let (id, status) = (MarkerId(id), MarkerStatus::Resolved);
        Self { id, map_from_marker, size: None, sigma_metres: None, sigma_radians: None, component: 0, status }
    }

    pub fn of_marker(marker: &Marker) -> Self {
        // The anchor's covariance is zero, and so is one that was left out of a map typed by hand.
        let known = marker.observations > 0 || marker.covariance.trace() > 0.0;
        let worst_axis = |first| Some(marker.covariance.diagonal().fixed_rows::<3>(first).max().sqrt());
        let sigma = |first| worst_axis(first).filter(|sigma| known && sigma.is_finite());
        Self {
            size: Some(marker.size),
            sigma_metres: sigma(0),
            sigma_radians: sigma(3),
            component: marker.component,
            status: marker.status,
            ..Self::new(marker.id.0, marker.map_from_marker)
        }
    }

    pub fn to_marker(self) -> Result<Marker> {
        let pin = self.to_pin(None, None);
        // Zeros say that the file states no uncertainty, so that one is assumed to suit the layout's size.
        let is_stated = self.sigma_metres.or(self.sigma_radians).is_some();
        let variance = |sigma: f64| if is_stated { sigma.powi(2) } else { 0.0 };
        Ok(Marker {
            id: self.id,
            component: self.component,
            status: self.status,
            size: self.needed_size()?,
            map_from_marker: self.map_from_marker,
            covariance: isotropic(variance(pin.sigma_metres), variance(pin.sigma_radians)),
            probability: if self.status == MarkerStatus::Resolved { 1.0 } else { 0.5 },
            observations: 0,
            residual_px: 0.0,
            suspicion: None,
            withheld: None,
        })
    }

    pub fn to_pin(self, sigma_metres: Option<f64>, sigma_radians: Option<f64>) -> Pin {
        Pin {
            id: self.id,
            map_from_marker: self.map_from_marker,
            sigma_metres: sigma_metres.or(self.sigma_metres).unwrap_or(USUAL_SIGMA_METRES),
            sigma_radians: sigma_radians.or(self.sigma_radians).unwrap_or(USUAL_SIGMA_RADIANS),
        }
    }

    pub fn needed_size(&self) -> Result<f64> {
        self.size.with_context(|| format!("marker {} has no size in this file: {GIVE_SIZES}", self.id))
    }
}

pub(super) const GIVE_SIZES: &str = "give it with --size or --markers (marker_size in the node)";

/// The pin that holds a marker exactly: an id, which puts it at the origin, or an id and `x y z qx qy qz qw`.
pub(crate) fn anchor(numbers: &[f64]) -> Result<Pin> {
    let (id, pose) = match *numbers {
        [id] => (id, Pose::identity()),
        [id, x, y, z, qx, qy, qz, qw] => {
            let position = [checked_number(x)?, checked_number(y)?, checked_number(z)?];
            (id, Pose::from_parts(position.into(), checked_rotation([qx, qy, qz, qw])?))
        }
        _ => bail!("expected an id, or an id and x,y,z,qx,qy,qz,qw"),
    };
    ensure!(f64::from(id as u32) == id, "the id {id} is not a whole number from 0 up");
    Ok(Placed::new(id as u32, pose).to_pin(Some(0.0), Some(0.0)))
}

/// Markers that share a frame, in which no id may come twice.
#[derive(Default)]
pub(super) struct Group {
    pub markers: Vec<Placed>,
    ids: BTreeSet<MarkerId>,
}

impl Group {
    pub fn add(&mut self, marker: Placed) -> Result<()> {
        ensure!(self.ids.insert(marker.id), "marker {} is listed twice", marker.id);
        self.markers.push(marker);
        Ok(())
    }
}

/// The markers of several groups, each as a component, numbered in the order given.
pub(super) fn as_components(groups: impl IntoIterator<Item = Group>) -> Vec<Placed> {
    let numbered = groups.into_iter().filter(|group| !group.markers.is_empty()).zip(0..);
    numbered.flat_map(|(group, component)| group.markers.into_iter().map(move |m| Placed { component, ..m })).collect()
}

/// Sorts by id. An id that is in several components stays in the first.
pub(super) fn in_order(mut markers: Vec<Placed>) -> Vec<Placed> {
    markers.sort_by_key(|marker| (marker.id, marker.component));
    if let Some(ids) = id_list(markers.chunk_by(|a, b| a.id == b.id).filter_map(|same| Some(same.get(1)?.id))) {
        tracing::warn!("in several bundles or bodies, and kept only in the one with the lowest component: {ids}");
    }
    markers.dedup_by_key(|marker| marker.id);
    markers
}

pub(super) fn checked_number(number: f64) -> Result<f64> {
    ensure!(number.abs() <= LARGEST_NUMBER, "{number:e} is not a usable number");
    Ok(number)
}

pub(super) fn checked_size(metres: f64) -> Result<f64> {
    MarkerSizes::uniform(metres)?;
    Ok(metres)
}

pub(super) fn checked_sigma(sigma: f64) -> Result<f64> {
    ensure!(sigma >= 0.0, "a standard deviation cannot be {sigma}");
    Ok(sigma)
}

pub(super) fn checked_rotation(xyzw: [f64; 4]) -> Result<UnitQuaternion<f64>> {
    let length = Quaternion::from(xyzw).norm();
    ensure!((length - 1.0).abs() < UNIT_TOLERANCE, "the quaternion has length {length:.3}, not 1");
    Ok(UnitQuaternion::new_normalize(xyzw.into()))
}

/// A number with a point and no exponent: YAML 1.1 takes `1e-5` for a word, and apriltag_ros refuses a size of `1`.
pub(super) fn decimal(number: f64) -> String {
    match format!("{number:.9}").trim_end_matches('0') {
        "-0." => "0.0".to_owned(),
        whole if whole.ends_with('.') => format!("{whole}0"),
        digits => digits.to_owned(),
    }
}
