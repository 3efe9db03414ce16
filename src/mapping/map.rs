//! The map: markers, how sure each is, and what ties them together.

use std::collections::BTreeMap;

use nalgebra::Matrix6;

use super::input::{Bodies, MarkerId};
use super::sensor::Sensor;
use super::thresholds::WRONG_SIZE;
use crate::geometry::pose::{Pose, Transform};

/// How far a marker's pose can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MarkerStatus {
    /// No other pose fits nearly as well.
    Resolved,
    /// Another pose fits about as well, such as its mirror pose, or the solver could not rule that out.
    Ambiguous,
    /// There is too little evidence that it exists, or that it stays in one place.
    Tentative,
}

impl MarkerStatus {
    /// The word used in files and messages.
    pub fn name(self) -> &'static str {
        match self {
            Self::Resolved => "resolved",
            Self::Ambiguous => "ambiguous",
            Self::Tentative => "tentative",
        }
    }
}

/// Something about a marker that its owner should look at.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Suspicion {
    /// The id was also seen this far away. The map holds the copy that was seen more.
    PrintedTwice { metres_apart: f64 },
    /// It is not the size that it was said to be. The map holds it at its likely size.
    WrongSize { stated: f64 },
    /// It has been moved by this much. A solved map holds its latest place.
    Moved { metres: f64, degrees: f64 },
    /// It is this far from where its pin says, and the pin was not used.
    OffItsPin { metres: f64, degrees: f64 },
    /// It does not stay in one place. It is tentative, at the pose where it was last seen, and places no camera.
    Moving,
}

/// Why a marker is not resolved, where that is not for a mirror pose.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum Withheld {
    /// The search for other maps was cut short.
    OutOfWork,
    /// No model fits this camera.
    CameraMisfit { camera: u16 },
    /// The adjustment did not reach a minimum.
    NotConverged,
    /// It would lie elsewhere if this id, which alone holds it in place, were printed twice.
    Contested { by: MarkerId },
    /// Pins show that odometry missed a motion, and it may have been passed before that or after.
    MissedMotion,
    /// Most of its own detections contradict its pose.
    Contradicted,
}

impl Withheld {
    /// The word used in files.
    pub fn name(self) -> &'static str {
        match self {
            Self::OutOfWork => "out_of_work",
            Self::CameraMisfit { .. } => "camera_misfit",
            Self::NotConverged => "not_converged",
            Self::Contested { .. } => "contested",
            Self::MissedMotion => "missed_motion",
            Self::Contradicted => "contradicted",
        }
    }

    /// A clause to follow "because".
    pub fn cause(self) -> String {
        match self {
            Self::OutOfWork => "the search for other maps used up its budget of work".to_owned(),
            Self::CameraMisfit { camera } => format!("no lens model that fits camera {camera} was found"),
            Self::NotConverged => "the adjustment did not converge".to_owned(),
            Self::Contested { by } => format!("another map fits as well, in which id {by} is printed twice"),
            Self::MissedMotion => "odometry missed a motion, and the pins do not show just where".to_owned(),
            Self::Contradicted => "most detections contradict the pose that fits best".to_owned(),
        }
    }

    /// What the owner can do about it.
    pub fn remedy(self) -> &'static str {
        match self {
            Self::OutOfWork | Self::NotConverged => {
                "The detections contradict each other. Check the calibration, the mountings and the sizes, and leave \
                 out the ids that move or are printed twice."
            }
            Self::CameraMisfit { .. } => {
                "Check that its focus, zoom and image stabilisation are fixed, and that the markers are flat."
            }
            Self::Contested { .. } => {
                "Remove the second copy of any id that is printed twice, or film these markers together with another \
                 marker of the rest."
            }
            Self::MissedMotion => "Pin the markers nearest to the lift, or wherever the robot was carried.",
            Self::Contradicted => "Check that the marker is flat, firmly fixed and the only one with its id.",
        }
    }
}

impl Suspicion {
    /// The word used in files and messages.
    pub fn name(&self) -> &'static str {
        match self {
            Self::PrintedTwice { .. } => "printed_twice",
            Self::WrongSize { .. } => "wrong_size",
            Self::Moved { .. } => "moved",
            Self::OffItsPin { .. } => "off_its_pin",
            Self::Moving => "moving",
        }
    }
}

/// One marker of a map.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Marker {
    /// The number printed in it.
    pub id: MarkerId,
    /// Markers that nothing ties together lie in separate components, each in its own frame. 0 holds the anchor.
    pub component: u32,
    /// How far its pose can be trusted.
    pub status: MarkerStatus,
    /// Its side in metres.
    pub size: f64,
    /// Its pose: origin at the centre, x right, y up, z out of the face.
    pub(crate) map_from_marker: Pose,
    /// In ROS's order (position, then rotation about the map's axes), given the map frame.
    pub(crate) covariance: Matrix6<f64>,
    /// The probability that this pose, and not a mirror pose, is the true one.
    pub probability: f64,
    /// How many detections support it.
    pub(crate) observations: u32,
    /// The root mean square of their corner errors, per pixel coordinate.
    pub(crate) residual_px: f64,
    pub(crate) suspicion: Option<Suspicion>,
    /// Only an ambiguous marker has one.
    pub(crate) withheld: Option<Withheld>,
}

impl Marker {
    /// Its pose in the frame of its component.
    pub fn pose(&self) -> Transform {
        Transform::of(&self.map_from_marker)
    }

    /// The covariance of that pose in ROS's order: position, then rotation about the map's axes.
    pub fn covariance(&self) -> [[f64; 6]; 6] {
        self.covariance.into()
    }

    /// The suspicion against this marker as a sentence for its owner.
    pub(crate) fn warning(&self) -> Option<String> {
        let (id, size) = (self.id, self.size);
        Some(match self.suspicion? {
            Suspicion::PrintedTwice { metres_apart } => {
                format!("marker {id} is printed twice, {metres_apart:.2} m apart: remove one copy")
            }
            Suspicion::WrongSize { stated } => {
                // Three significant digits tell any wrong size from the stated one.
                let decimals = (2.0 - size.log10().floor()).max(3.0) as usize;
                format!("marker {id} is likely {size:.decimals$} m wide, not {} m", (stated * 1e6).round() / 1e6)
            }
            Suspicion::Moved { metres, degrees } => {
                format!("marker {id} has been moved by {metres:.2} m and {degrees:.0}°")
            }
            Suspicion::OffItsPin { metres, degrees } => {
                format!("marker {id} is {metres:.2} m and {degrees:.0}° from its surveyed pose")
            }
            Suspicion::Moving => format!("marker {id} moves, so it is no part of the map"),
        })
    }
}

/// Two markers that were seen in one image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Covisibility {
    /// The lower id first.
    pub ids: [MarkerId; 2],
    pub views: u32,
}

/// What fixes the frame of component 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Origin {
    /// Nothing is mapped yet.
    #[default]
    Unset,
    /// The map starts at `odom`: the two coincide at the first localised frame.
    Odometry,
    /// The pinned markers.
    Pins,
    /// The origin is this marker's centre, and z is the best guess of up.
    Levelled(MarkerId),
}

/// A marker map.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Map {
    /// In order of id, each id once.
    pub(crate) markers: Vec<Marker>,
    /// In order of ids.
    pub(crate) covisibility: Vec<Covisibility>,
    pub(crate) origin: Origin,
    /// The estimated standard deviation of one corner coordinate.
    pub(crate) noise_px: f64,
    /// What the map was made with, as it was found.
    pub(crate) sensor: Sensor,
    /// Their markers are posed in their frames, in components after the site's.
    pub(crate) bodies: Bodies,
}

impl Map {
    /// Every marker, in order of id.
    pub fn markers(&self) -> &[Marker] {
        &self.markers
    }

    /// If many markers are off their stated size by one factor, a sentence that says so, and their ids.
    pub(crate) fn other_size(&self) -> Option<(String, Vec<MarkerId>)> {
        let factor = |marker: &Marker| match marker.suspicion? {
            Suspicion::WrongSize { stated } => Some((marker.size / stated, marker.id)),
            _ => None,
        };
        let mut factors: Vec<(f64, MarkerId)> = self.markers.iter().filter_map(factor).collect();
        factors.sort_by(|a, b| a.0.total_cmp(&b.0));
        let batch = factors.chunk_by(|a, b| b.0 / a.0 < 1.0 + WRONG_SIZE).max_by_key(|batch| batch.len())?;
        let mapped = self.markers.iter().filter(|marker| marker.status != MarkerStatus::Tentative).count();
        let (count, factor) = (batch.len(), batch[batch.len() / 2].0);
        let mut ids: Vec<MarkerId> = batch.iter().map(|each| each.1).collect();
        ids.sort();
        let sentence = format!(
            "{count} of {mapped} markers are {factor:.2} times their stated size, and are mapped so. Images show only \
             the ratio, so it may be the others that are {:.2} times theirs: measure one of each",
            factor.recip()
        );
        (count > 1 && 4 * count >= mapped).then_some((sentence, ids))
    }

    /// The markers that are ambiguous for each stated reason.
    pub(crate) fn withheld(&self) -> BTreeMap<Withheld, Vec<MarkerId>> {
        let mut ids = BTreeMap::<Withheld, Vec<MarkerId>>::new();
        for marker in &self.markers {
            marker.withheld.into_iter().for_each(|reason| ids.entry(reason).or_default().push(marker.id));
        }
        ids
    }

    /// The marker with this id, if it is mapped.
    pub fn marker(&self, id: MarkerId) -> Option<&Marker> {
        self.markers.binary_search_by_key(&id, |marker| marker.id).ok().map(|index| &self.markers[index])
    }
}
