//! What the mapper is given, and what really happened.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::imperfections::Imperfections;
use crate::geometry::camera::Camera;
use crate::geometry::pose::Pose;
use crate::geometry::sighting::Corners;
use crate::mapping::input::{Frame, MarkerId, Stamp};
use crate::mapping::settings::{MarkerSizes, Settings};

/// Simulated input with its truth. The world has z up.
#[derive(Clone, Debug, Default)]
pub(crate) struct Scene {
    /// Images in which no marker was seen are included.
    pub frames: Vec<Frame>,
    /// The sizes that the user states.
    pub sizes: MarkerSizes,
    pub truth: Truth,
    /// A robot's `odom_from_base` as it was published, at its own rate. Empty for a hand-held camera.
    pub odometry: Vec<(Stamp, Pose)>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Truth {
    pub markers: BTreeMap<MarkerId, TrueMarker>,
    /// One for each of the scene's frames.
    pub frames: Vec<TrueFrame>,
    /// A robot's `world_from_base`, at the rate of its odometry and through any gap in that.
    pub base: Vec<(Stamp, Pose)>,
    /// The id that is printed twice. `markers` holds the copy that was seen more.
    pub printed_twice: Option<MarkerId>,
    /// The marker whose stated size is not its true one.
    pub wrong_size: Option<MarkerId>,
    pub imperfections: Imperfections,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct TrueMarker {
    pub world_from_marker: Pose,
    /// Its height, and its width too unless the print's aspect is off.
    pub size: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TrueFrame {
    /// When the middle row was exposed, however late the stamp is.
    pub world_from_camera: Pose,
    pub camera: Arc<Camera>,
    /// One for each of the frame's detections.
    pub detections: Vec<TrueDetection>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct TrueDetection {
    /// Of the square that was really seen, whatever id was read.
    pub camera_from_marker: Pose,
    pub fault: Option<Fault>,
    /// How far the shutter, the edge bias and the print's aspect moved each corner.
    pub displacement: Corners,
}

impl TrueDetection {
    /// The corners that the true camera would have found of a square, at one instant and with the same noise.
    pub fn undisplaced(&self, corners: &Corners) -> Corners {
        std::array::from_fn(|k| std::array::from_fn(|axis| corners[k][axis] - self.displacement[k][axis]))
    }
}

/// How a detection was corrupted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fault {
    /// It has the id of another marker, which is not in the frame.
    MisreadId,
    /// It has an id that no marker has.
    PhantomId,
    /// One corner is 10 to 20 times the noise off, and at least 8 px.
    BadCorner,
    /// The corners start from another one.
    TurnedCorners,
    /// It has the id of another marker in the same frame.
    RepeatedId,
    /// It shows the less seen copy of an id that is printed twice.
    OtherCopy,
}

impl Fault {
    /// The faults that strike single detections at random.
    pub const RANDOM: [Self; 5] =
        [Self::MisreadId, Self::PhantomId, Self::BadCorner, Self::TurnedCorners, Self::RepeatedId];

    /// The word used in files.
    pub fn name(self) -> &'static str {
        match self {
            Self::MisreadId => "misread_id",
            Self::PhantomId => "phantom_id",
            Self::BadCorner => "bad_corner",
            Self::TurnedCorners => "turned_corners",
            Self::RepeatedId => "repeated_in_frame",
            Self::OtherCopy => "printed_twice",
        }
    }
}

impl Scene {
    /// The default settings, with the stated sizes.
    pub fn settings(&self) -> Settings {
        Settings::new(self.sizes.clone())
    }
}
