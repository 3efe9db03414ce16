//! Lays a part of the map on its surveyed markers, and finds the ones that are not where the survey says.

use crate::geometry::pose::{Pose, carry_covariance, isotropic};
use crate::mapping::adjustment::block::{self, Block};
use crate::mapping::adjustment::{BetweenFactor, Bundle, Effort};
use crate::mapping::index::LandmarkIndex;
use crate::mapping::scene::spread;
use crate::mapping::settings::Pin;
use crate::mapping::thresholds::POSE_CONTRADICTED;

/// The map's own covariance leaves out what calibration and printed sizes get wrong, so it is widened: by this factor,
/// by a share of the distance from the other pins, and by an angle in radians.
const WIDENING: (f64, f64, f64) = (2.0, 0.003, 0.003);
/// An exact pin is held to this many metres and radians, which keeps the equations well conditioned.
const EXACT: f64 = 3e-5;
const STARTING_PINS: usize = 12;
const EFFORT: Effort = Effort { steps: 15, settled: 1e-6 };

/// A pin, and the landmark that it names.
pub(super) struct Pinned {
    pub pin: Pin,
    pub landmark: LandmarkIndex,
    pub part_from_marker: Pose,
    /// Of a twist in the part's frame.
    pub covariance: Block,
}

impl Pinned {
    fn survey_covariance(&self) -> Block {
        isotropic(self.pin.sigma_metres.max(EXACT).powi(2), self.pin.sigma_radians.max(EXACT).powi(2))
    }

    /// The pin as a measurement of its landmark from the map frame.
    pub fn factor(&self) -> BetweenFactor {
        let information = block::inverse(&self.survey_covariance()).unwrap_or_default();
        BetweenFactor { nodes: [0, self.landmark.0], first_from_second: self.pin.map_from_marker, information }
    }
}

/// The `map_from_part` that most pins agree on, and for each pin whether it does. Earlier pins win a tie.
pub(super) fn align(pins: &[&Pinned]) -> Option<(Pose, Vec<bool>)> {
    let position = |pinned: &Pinned| pinned.part_from_marker.translation.vector;
    let middle = pins.iter().map(|pinned| position(pinned)).sum::<nalgebra::Vector3<f64>>() / pins.len() as f64;
    let measure = |pinned: &&Pinned| {
        let systematic = isotropic((WIDENING.1 * (position(pinned) - middle).norm()).powi(2), WIDENING.2.powi(2));
        let own = carry_covariance(&pinned.part_from_marker, &(pinned.survey_covariance() + systematic));
        let information = block::inverse(&(own + pinned.covariance * WIDENING.0)).unwrap_or_default();
        BetweenFactor {
            nodes: [0, 1],
            first_from_second: pinned.pin.map_from_marker * pinned.part_from_marker.inverse(),
            information,
        }
    };
    let factors: Vec<BetweenFactor> = pins.iter().map(measure).collect();
    let fit = |start: &BetweenFactor| {
        let mut bundle = Bundle::new(vec![Pose::identity(), start.first_from_second], 1.0);
        (bundle.factors, bundle.held) = (factors.clone(), vec![0]);
        bundle.adjust(EFFORT);
        bundle.factors.retain(|factor| factor.cost(&bundle.poses) < POSE_CONTRADICTED);
        bundle.adjust(EFFORT);
        let costs: Vec<f64> = factors.iter().map(|factor| factor.cost(&bundle.poses).min(POSE_CONTRADICTED)).collect();
        (
            costs.iter().sum::<f64>().round(),
            bundle.poses[1],
            costs.iter().map(|&cost| cost < POSE_CONTRADICTED).collect(),
        )
    };
    spread(&factors, STARTING_PINS).map(fit).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, pose, agree)| (pose, agree))
}

/// The landmarks of the two largest sets of pins that each agree within themselves, if both have two pins or more.
pub(super) fn factions(pins: &[Pinned]) -> Option<[Vec<LandmarkIndex>; 2]> {
    let mut left: Vec<&Pinned> = pins.iter().collect();
    let mut take_largest = || {
        let mut agree = (left.len() > 1).then(|| align(&left))??.1.into_iter();
        let (landmarks, others): (Vec<&Pinned>, _) = left.iter().partition(|_| agree.next() == Some(true));
        left = others;
        (landmarks.len() > 1).then(|| landmarks.iter().map(|pinned| pinned.landmark).collect())
    };
    Some([take_largest()?, take_largest()?])
}
