//! What the mapper found: the map, and what became of each frame and detection.

use std::sync::Arc;

use nalgebra::Matrix6;

use super::input::MarkerId;
use super::map::Map;
use crate::geometry::ippe::CornerFault;
use crate::geometry::pose::{Pose, Transform};

/// A choice counts as resolved from this probability up.
pub(crate) const SURE_PROBABILITY: f64 = 0.99;

/// A map, with every input frame decided against it.
#[derive(Clone, Debug, Default)]
pub struct Solution {
    pub(crate) map: Map,
    /// One for each input frame, in the input's order.
    pub(crate) frames: Vec<FrameResult>,
    /// The share of its budget that the solve spent.
    pub(crate) work: f64,
}

impl Solution {
    /// The markers.
    pub fn map(&self) -> &Map {
        &self.map
    }

    /// For each input frame in order, where its camera was, if it can be localised.
    pub fn cameras(&self) -> impl Iterator<Item = Option<&CameraPose>> {
        self.frames.iter().map(|frame| frame.camera.as_ref())
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct FrameResult {
    /// `None` where the frame cannot be localised.
    pub camera: Option<CameraPose>,
    /// One for each of the frame's detections, in their order.
    pub decisions: Vec<Decision>,
    /// The bodies that the frame places in component 0.
    pub bodies: Vec<BodyPose>,
}

/// Where a body was.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct BodyPose {
    pub name: Arc<str>,
    pub map_from_body: Pose,
    /// In ROS's order, with the uncertainty of the camera's pose and of the body's shape.
    pub covariance: Matrix6<f64>,
    /// The probability that this pose, and not a mirror pose, is the true one.
    pub probability: f64,
}

/// Where the camera of one frame was.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CameraPose {
    /// The component of the map that it is in.
    pub component: u32,
    pub(crate) map_from_camera: Pose,
    /// In ROS's order (position, then rotation about the map's axes), given the map frame.
    pub(crate) covariance: Matrix6<f64>,
    /// The probability that this pose, and not a mirror pose, is the true one.
    pub probability: f64,
}

impl CameraPose {
    /// The pose of its optical frame, in the frame of its component.
    pub fn pose(&self) -> Transform {
        Transform::of(&self.map_from_camera)
    }

    /// The covariance of that pose in ROS's order: position, then rotation about the map's axes.
    pub fn covariance(&self) -> [[f64; 6]; 6] {
        self.covariance.into()
    }
}

/// What became of one detection.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Decision {
    /// The lower planar error over the higher, where the corners have poses at all.
    pub error_ratio: Option<f64>,
    pub outcome: Result<Choice, Rejection>,
}

impl Decision {
    /// The word used in files and messages.
    pub fn status(&self) -> &'static str {
        match self.outcome {
            Ok(choice) if choice.probability >= SURE_PROBABILITY => "resolved",
            Ok(_) => "ambiguous",
            Err(_) => "rejected",
        }
    }
}

/// The chosen one of a detection's two planar poses.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Choice {
    pub camera_from_marker: Pose,
    /// The probability that it is nearer to the truth than the other.
    pub probability: f64,
    /// The root mean square corner error against the map, per pixel coordinate.
    pub residual_px: f64,
}

/// Why a detection was not used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Rejection {
    Corners(CornerFault),
    /// The image's border touches or cuts it.
    CutByBorder,
    /// No size is known for the id.
    NoSize,
    /// The user left the id out.
    Ignored,
    /// The ratio test dropped it.
    RatioTest,
    /// Its corners are those of this other marker.
    MisreadId(MarkerId),
    /// The id is seen here and there, and never twice in one place.
    PhantomId,
    /// It misses the map because a corner is covered or misplaced.
    BadCorner,
    /// The corners fit the map when started from another one.
    TurnedCorners,
    /// Another detection of the same id in the frame fits the map better.
    RepeatedInFrame,
    /// It shows the other copy of an id that is printed twice.
    OtherCopy,
    /// It shows a moved marker, in the place that the map does not hold.
    MarkerMoved,
    /// It shows a marker that does not stay in one place.
    MarkerMoving,
    /// It alone places its camera, and puts it far from where the images before and after were taken.
    CameraJump,
    /// It does not fit the map, for no reason above.
    Inconsistent,
}

impl Rejection {
    /// The word used in files and messages.
    pub fn name(self) -> &'static str {
        match self {
            Self::Corners(CornerFault::NotFinite) => "corners_not_finite",
            Self::Corners(CornerFault::OutsideLens) => "corners_outside_lens",
            Self::Corners(CornerFault::Collinear) => "corners_collinear",
            Self::Corners(CornerFault::Crossed) => "corners_crossed",
            Self::Corners(CornerFault::WrongWinding) => "wrong_winding",
            Self::CutByBorder => "cut_by_border",
            Self::NoSize => "no_size",
            Self::Ignored => "ignored",
            Self::RatioTest => "ratio_test",
            Self::MisreadId(_) => "misread_id",
            Self::PhantomId => "phantom_id",
            Self::BadCorner => "bad_corner",
            Self::TurnedCorners => "turned_corners",
            Self::RepeatedInFrame => "repeated_in_frame",
            Self::OtherCopy => "printed_twice",
            Self::MarkerMoved => "marker_moved",
            Self::MarkerMoving => "marker_moving",
            Self::CameraJump => "camera_jump",
            Self::Inconsistent => "inconsistent",
        }
    }
}
