//! The map: markers, how sure each is, and what ties them together.

use nalgebra::Matrix6;

use super::input::MarkerId;
use super::sensor::Sensor;
use crate::geometry::pose::{Pose, Transform};

/// How far a marker's pose can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MarkerStatus {
    /// No other pose fits nearly as well.
    Resolved,
    /// Its mirror pose, alone or with its group, fits about as well.
    Ambiguous,
    /// There is too little evidence that it exists.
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
}

impl Suspicion {
    /// The word used in files and messages.
    pub fn name(&self) -> &'static str {
        match self {
            Self::PrintedTwice { .. } => "printed_twice",
            Self::WrongSize { .. } => "wrong_size",
            Self::Moved { .. } => "moved",
            Self::OffItsPin { .. } => "off_its_pin",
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
            Suspicion::WrongSize { stated } => format!("marker {id} is likely {size:.3} m wide, not {stated} m"),
            Suspicion::Moved { metres, degrees } => {
                format!("marker {id} has been moved by {metres:.2} m and {degrees:.0}°")
            }
            Suspicion::OffItsPin { metres, degrees } => {
                format!("marker {id} is {metres:.2} m and {degrees:.0}° from its surveyed pose")
            }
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
}

impl Map {
    /// Every marker, in order of id.
    pub fn markers(&self) -> &[Marker] {
        &self.markers
    }

    /// The marker with this id, if it is mapped.
    pub fn marker(&self, id: MarkerId) -> Option<&Marker> {
        self.markers.binary_search_by_key(&id, |marker| marker.id).ok().map(|index| &self.markers[index])
    }
}
