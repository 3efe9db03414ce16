//! The frames that the parts of a map were given, and their numbers.

use std::collections::BTreeMap;

use nalgebra::{Translation3, Vector3};

use super::uncertainty::Gauge;
use crate::geometry::pose::Pose;
use crate::mapping::index::{LandmarkIndex, PerLandmark};
use crate::mapping::map::Origin;

pub(crate) struct Placement {
    pub origin: Origin,
    /// What is held in each part that no pin holds.
    pub gauges: Vec<Gauge>,
    /// The component of each part's label.
    pub components: BTreeMap<usize, u32>,
    pub of_landmarks: PerLandmark<u32>,
    /// Surveys can be far from their origin, so component 0 is solved near zero and shifted by this at the end.
    pub offset: Vector3<f64>,
}

impl Placement {
    pub fn component(&self, landmark: LandmarkIndex) -> u32 {
        self.of_landmarks[landmark]
    }

    pub fn in_map(&self, component: u32, pose: &Pose) -> Pose {
        if component == 0 { Translation3::from(self.offset) * pose } else { *pose }
    }
}
