//! What the mapper is given: frames of detections.

mod bodies;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

pub(crate) use self::bodies::{Bodies, Body};
use crate::disambiguation::growing::Fingerprint;
use crate::geometry::camera::Camera;
use crate::geometry::ippe::CornerFault;
use crate::geometry::optics::Flow;
use crate::geometry::pose::{Pose, Twist, exp};
use crate::geometry::sighting::{Corners, Sighting};

/// The number printed in a marker.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
#[serde(transparent)]
pub struct MarkerId(pub u32);

impl std::fmt::Display for MarkerId {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(formatter)
    }
}

/// A time in nanoseconds, on the clock of the input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Stamp(pub i64);

impl Stamp {
    pub fn from_seconds(seconds: f64) -> Self {
        Self((seconds * 1e9).round() as i64)
    }

    /// Seconds from `earlier` to this stamp; negative if it is in fact later.
    pub fn since(self, earlier: Self) -> f64 {
        self.0.saturating_sub(earlier.0) as f64 * 1e-9
    }
}

/// One marker found in one image.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Detection {
    pub id: MarkerId,
    pub corners: Corners,
    /// Zero until the frame [knows its motion](Frame::knows_motion).
    pub flow: Flow,
}

impl Detection {
    pub fn new(id: MarkerId, corners: Corners) -> Self {
        Self { id, corners, flow: Flow::default() }
    }

    pub fn fingerprint(&self) -> Fingerprint {
        let mut hasher = DefaultHasher::new();
        (self.id, self.corners.map(|corner| corner.map(f64::to_bits))).hash(&mut hasher);
        hasher.finish()
    }
}

/// Where odometry had the robot when an image was taken.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Odometry {
    pub odom_from_base: Pose,
    /// Poses can be compared only within one run: a reset, a gap, a jump of the clock or a restart begins another.
    pub run: u32,
    /// Metres driven since the run began. Drift grows with this, not with the distance between two poses.
    pub driven: f64,
    /// Radians turned since the run began, either way.
    pub turned: f64,
    pub wheels: Wheels,
}

impl Odometry {
    pub fn new(odom_from_base: Pose, run: u32, driven: f64, turned: f64) -> Self {
        Self { odom_from_base, run, driven, turned, wheels: Wheels::default() }
    }
}

/// How far odometry can be believed, whatever measures it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Wheels {
    /// True metres for each metre that it counts.
    pub scale: f64,
    /// Its noise over that of ordinary wheels: along the floor, in height, in tilt and in heading.
    pub noise: [f64; 4],
}

impl Default for Wheels {
    fn default() -> Self {
        Self { scale: 1.0, noise: [1.0; 4] }
    }
}

/// The base's motion from a frame's stamp to each of [`SECONDS`](Self::SECONDS) after it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Trail(pub [Twist; 7]);

impl Trail {
    /// Stored maps depend on these. Images are more often stamped late than early.
    pub const SECONDS: [f64; 7] = [-0.5, -0.3, -0.2, -0.1, 0.0, 0.1, 0.3];

    /// The motion up to `seconds` after the stamp, and the base's velocity then.
    pub fn at(&self, seconds: f64) -> (Pose, Twist) {
        let next = Self::SECONDS.partition_point(|&knot| knot < seconds).clamp(1, Self::SECONDS.len() - 1);
        let velocity = (self.0[next] - self.0[next - 1]) / (Self::SECONDS[next] - Self::SECONDS[next - 1]);
        (exp(&(self.0[next] + velocity * (seconds - Self::SECONDS[next]))), velocity)
    }
}

/// Everything known about one image.
#[derive(Clone, Debug)]
pub struct Frame {
    pub(crate) camera: Arc<Camera>,
    /// Which of the robot's cameras took the image.
    pub(crate) sensor: u16,
    pub(crate) stamp: Option<Stamp>,
    pub(crate) detections: Vec<Detection>,
    /// The camera's mounting. Mounted cameras whose stamps agree act as a rig.
    pub(crate) base_from_camera: Option<Pose>,
    /// Of use only together with a mounting and a stamp.
    pub(crate) odometry: Option<Odometry>,
    pub(crate) trail: Option<Arc<Trail>>,
    /// Whether the trail and the detections' flow have been measured.
    pub(crate) knows_motion: bool,
    /// The markers' width over their height: 1 until the frame is corrected.
    pub(crate) print_aspect: f64,
}

impl Frame {
    /// An image from `camera` with no detections yet.
    pub fn new(camera: Arc<Camera>) -> Self {
        Self {
            camera,
            sensor: 0,
            stamp: None,
            detections: Vec::new(),
            base_from_camera: None,
            odometry: None,
            trail: None,
            knows_motion: false,
            print_aspect: 1.0,
        }
    }

    /// Adds a marker by its pixel corners: top-left, top-right, bottom-right, bottom-left as printed.
    pub fn add_detection(&mut self, id: MarkerId, corners: Corners) {
        self.detections.push(Detection::new(id, corners));
    }

    /// Says when the image was taken, so that its neighbours in time can help to settle it.
    pub fn set_stamp(&mut self, seconds: f64) {
        self.stamp = seconds.is_finite().then(|| Stamp::from_seconds(seconds));
    }

    /// One of its detections as rays, with the camera's edge bias and rolling shutter taken out.
    pub(crate) fn sighting(&self, detection: &Detection, size: f64) -> Result<Sighting, CornerFault> {
        let corners = self.camera.ideal_corners(&detection.corners, &detection.flow);
        Sighting::of_rectangle(&self.camera, &corners, size, self.print_aspect)
    }

    /// Whether two of a robot's mounted cameras took these images together, so that they are one view of a rig.
    pub(crate) fn is_rigged_with(&self, other: &Self) -> bool {
        /// In seconds. Drivers stamp even triggered images a little apart.
        const SIMULTANEOUS: f64 = 0.003;
        let together = self.stamp.zip(other.stamp).is_some_and(|(a, b)| a.since(b).abs() <= SIMULTANEOUS);
        together && self.sensor != other.sensor && self.base_from_camera.is_some() && other.base_from_camera.is_some()
    }

    /// A copy that has other detections.
    pub(crate) fn with_detections(&self, detections: Vec<Detection>) -> Self {
        Self { camera: self.camera.clone(), trail: self.trail.clone(), detections, ..*self }
    }
}

/// Indices of `frames`, put in the order in which the images were taken.
pub(crate) fn time_order(frames: &[Frame], mut order: Vec<usize>) -> Vec<usize> {
    /// Frames are sorted by stamp when more than this share of them step back in time. A clock that only restarts now
    /// and then leaves them as they came, which is the true order.
    const SHUFFLED: f64 = 0.02;
    let steps_back = order.windows(2).filter(|pair| frames[pair[1]].stamp < frames[pair[0]].stamp).count();
    if steps_back > 2 && steps_back as f64 > SHUFFLED * order.len() as f64 {
        order.sort_by_key(|&frame| (frames[frame].odometry.map(|odometry| odometry.run), frames[frame].stamp));
    }
    order
}
