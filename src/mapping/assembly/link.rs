//! A relative pose with its rivals.

use crate::geometry::pose::{Pose, angle_between, carry_covariance, isotropic, log};
use crate::mapping::adjustment::block::{self, Block};
use crate::mapping::thresholds::{ANOTHER_POSE, RULED_OUT, is_another_pose};

/// What one agreeing view adds to a link's support: about the odds against an id being misread and fitting so well.
pub(super) const SUPPORT_PER_VIEW: f64 = 30.0;
/// Rivals are kept up to this cost, since a margin from a few views can be overturned by a loop.
const KEPT: f64 = 2.0 * RULED_OUT;
/// Two poses at each end make four. Any more come from outliers.
const MOST_MODES: usize = 4;
/// Minima closer than this squared Mahalanobis distance are the same one.
const SAME_MODE: f64 = 3.0;
/// What a calibration and printed sizes get wrong even with no noise: a share of the distance, and radians.
const SYSTEMATIC_SHARE: f64 = 0.003;
const SYSTEMATIC_RADIANS: f64 = 0.003;

/// One local minimum of a link's cost.
#[derive(Clone, Debug)]
pub(super) struct LinkMode {
    pub first_from_second: Pose,
    /// Of a twist in the second node's frame.
    pub covariance: Block,
    pub cost: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum LinkKind {
    /// Two landmarks were seen together.
    Covisible,
    /// Two landmarks carry the same id.
    SameId,
    /// At least one end is a station on the robot's path.
    Odometry,
}

/// What is known about the pose of one node relative to another. Nodes are landmarks, and after them stations.
#[derive(Clone, Debug)]
pub(super) struct Link {
    pub nodes: [usize; 2],
    pub kind: LinkKind,
    /// At least one.
    pub modes: Vec<LinkMode>,
    /// How much better the best mode fitted the link's own views than the next.
    pub margin: f64,
    /// The cost of disbelieving the link altogether.
    pub support: f64,
}

impl LinkMode {
    /// A mode from a fit, with its covariance widened by the systematic errors.
    pub fn fitted(first_from_second: Pose, covariance: Block, cost: f64) -> Self {
        let metres = SYSTEMATIC_SHARE * first_from_second.translation.vector.norm();
        Self { first_from_second, covariance: covariance + isotropic(metres.powi(2), SYSTEMATIC_RADIANS.powi(2)), cost }
    }

    /// A relative pose with no freedom to speak of.
    pub fn rigid(first_from_second: Pose) -> Self {
        Self { first_from_second, covariance: isotropic(1e-8, 1e-8), cost: 0.0 }
    }

    pub fn reversed(&self) -> Self {
        let covariance = carry_covariance(&self.first_from_second, &self.covariance);
        Self { first_from_second: self.first_from_second.inverse(), covariance, cost: self.cost }
    }

    /// This step, and then the next.
    pub fn then(&self, next: &Self) -> Self {
        Self {
            first_from_second: self.first_from_second * next.first_from_second,
            covariance: carry_covariance(&next.first_from_second.inverse(), &self.covariance) + next.covariance,
            cost: self.cost + next.cost,
        }
    }

    /// The squared Mahalanobis distance to another estimate of the same relative pose.
    pub fn misfit(&self, other: &Self) -> f64 {
        let offset = log(&self.first_from_second.inv_mul(&other.first_from_second));
        block::solve(&(self.covariance + other.covariance), &offset).map_or(f64::INFINITY, |pull| pull.dot(&offset))
    }
}

impl Link {
    /// A link from the minima that were found, in any order and with repeats. `None` if there are none.
    pub fn new(nodes: [usize; 2], kind: LinkKind, mut found: Vec<LinkMode>, support: f64) -> Option<Self> {
        found.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        let (least, mut modes) = (found.first()?.cost, Vec::<LinkMode>::new());
        for mut mode in found {
            mode.cost -= least;
            // Wide modes overlap by Mahalanobis distance even when they are turned far apart.
            let same = |known: &LinkMode| {
                angle_between(&known.first_from_second, &mode.first_from_second) < ANOTHER_POSE
                    && known.misfit(&mode) < SAME_MODE
            };
            if mode.cost < KEPT && modes.len() < MOST_MODES && !modes.iter().any(same) {
                modes.push(mode);
            }
        }
        let margin = modes.get(1).map_or(KEPT, |rival| rival.cost);
        (!modes.is_empty()).then_some(Self { nodes, kind, modes, margin, support })
    }

    /// Makes the mode at this pose the sure winner, adding one if none is there.
    pub fn prefer(&mut self, first_from_second: Pose) {
        /// A mode within this squared Mahalanobis distance is the one meant.
        const MEANT: f64 = 20.0;
        let wanted = LinkMode::rigid(first_from_second);
        let misfits = self.modes.iter().map(|mode| mode.misfit(&wanted)).enumerate();
        let Some((mut winner, misfit)) = misfits.min_by(|a, b| a.1.total_cmp(&b.1)) else { return };
        if misfit > MEANT || is_another_pose(&self.modes[winner].first_from_second, &first_from_second) {
            self.modes.push(LinkMode { first_from_second, ..self.modes[winner].clone() });
            winner = self.modes.len() - 1;
        }
        for (index, mode) in self.modes.iter_mut().enumerate() {
            mode.cost = if index == winner { 0.0 } else { mode.cost.max(RULED_OUT) };
        }
    }
}
