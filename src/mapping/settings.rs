//! The few things that a user decides about a map.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::id_set::IdSet;
use super::input::{Bodies, MarkerId};
use super::sensor::Sensor;
use crate::disambiguation::growing::GrowingMultigraph;
use crate::geometry::pose::Pose;

/// The side in metres of each marker's detected square.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MarkerSizes {
    default: Option<f64>,
    by_id: BTreeMap<MarkerId, f64>,
}

/// A marker size that no printed marker has.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("a marker size must be between {SMALLEST_SIZE} and {LARGEST_SIZE} metres, not {0}")]
pub struct SizeError(f64);

const SMALLEST_SIZE: f64 = 1e-4;
const LARGEST_SIZE: f64 = 100.0;

impl MarkerSizes {
    /// Every marker has this size, until [`set`](Self::set) says otherwise.
    pub fn uniform(metres: f64) -> Result<Self, SizeError> {
        Ok(Self { default: Some(checked(metres)?), by_id: BTreeMap::new() })
    }

    /// Gives one marker its own size.
    pub fn set(&mut self, id: MarkerId, metres: f64) -> Result<(), SizeError> {
        self.by_id.insert(id, checked(metres)?);
        Ok(())
    }

    /// `None` for an id that is not listed, when there is no default.
    pub(crate) fn of(&self, id: MarkerId) -> Option<f64> {
        self.by_id.get(&id).copied().or(self.default)
    }

    /// Every size times a factor.
    pub(crate) fn scaled(&self, factor: f64) -> Self {
        let by_id = self.by_id.iter().map(|(&id, size)| (id, size * factor)).collect();
        Self { default: self.default.map(|size| size * factor), by_id }
    }

    pub(crate) fn default_size(&self) -> Option<f64> {
        self.default
    }

    pub(crate) fn listed(&self) -> &BTreeMap<MarkerId, f64> {
        &self.by_id
    }
}

fn checked(metres: f64) -> Result<f64, SizeError> {
    if (SMALLEST_SIZE..=LARGEST_SIZE).contains(&metres) { Ok(metres) } else { Err(SizeError(metres)) }
}

/// How each detection's pose is chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Method {
    /// The paper's method and all that this project adds to it.
    #[default]
    Full,
    /// The paper's clique-constrained rotation averaging.
    Lifted,
    /// The paper's M1.
    LowestError,
    /// The paper's M2 and M3: detections whose error ratio is not below this are dropped.
    RatioTest(f64),
    /// The paper's M4.
    Irls,
}

/// A marker whose pose in the map is given.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Pin {
    pub id: MarkerId,
    pub map_from_marker: Pose,
    /// Standard deviation of the position in metres; 0 holds it exactly.
    pub sigma_metres: f64,
    /// Standard deviation of the orientation in radians; 0 holds it exactly.
    pub sigma_radians: f64,
}

/// A measured distance between two markers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Distance {
    pub ids: [MarkerId; 2],
    /// For each marker the corner that was measured, 0 to 3, or `None` for its centre.
    pub corners: [Option<u8>; 2],
    pub metres: f64,
}

/// Whether the sensor is estimated with the map.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Calibrate {
    #[default]
    Auto,
    /// Everything is taken as stated.
    Off,
}

/// What a user decides about a map. There is nothing to tune.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub(crate) sizes: MarkerSizes,
    pub(crate) method: Method,
    /// One pin anchors the map; several also shape it, and join the groups that they are in.
    pub(crate) pins: Vec<Pin>,
    /// Their detections are rejected unseen.
    pub(crate) ignored: IdSet,
    /// Once this is set, a solve searches no further, and soon ends with nothing resolved.
    pub(crate) cancel: Arc<AtomicBool>,
    pub(crate) calibrate: Calibrate,
    /// What is known of the sensor beforehand. It counts as stated.
    pub(crate) sensor: Sensor,
    /// They determine the print's scale.
    pub(crate) distances: Vec<Distance>,
    pub(crate) bodies: Bodies,
    /// In a live run, what its solves so far have averaged.
    pub(crate) multigraph: Option<Arc<GrowingMultigraph>>,
}

impl Settings {
    /// The full method, with a level map frame of the mapper's choosing.
    pub fn new(sizes: MarkerSizes) -> Self {
        Self { sizes, ..Self::default() }
    }
}
