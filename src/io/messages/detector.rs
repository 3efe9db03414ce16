//! The detectors' messages that carry corners, and what to tell the users of those that do not.

use anyhow::{Result, anyhow, bail, ensure};

use super::cdr::{self, Reader};
use super::header::Header;
use crate::geometry::sighting::Corners;
use crate::io::convention::{Convention, CornerOrder};
use crate::io::limits::{Exceeded, MARKERS_PER_FRAME};

/// A type of message with pixel corners.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Detector {
    AprilTag,
    Isaac,
    Fiducials,
    Own,
    /// What TagSLAM's ROS 1 bags hold, once converted.
    TagSlam,
}

/// A marker as its detector states it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::io) struct RawDetection<'a> {
    /// Empty where the message names none.
    pub family: &'a str,
    pub id: i64,
    pub corners: Corners,
}

pub(crate) const IMAGE_TYPES: [&str; 2] = ["sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"];

const USE_OWN_DETECTOR: &str = "run this package's detector on the images (`image:=TOPIC` in mapping.launch.py)";
const USE_APRILTAG_ROS: &str = "use the `detections` of christianrauch's apriltag_ros, which Debian-based ROS 2 installs \
    as ros-$ROS_DISTRO-apriltag-ros";

/// Types that hold markers without their corners, by how the name starts, and what gives corners instead.
const WITHOUT_CORNERS: [(&str, &str); 12] = [
    ("fiducial_msgs/msg/FiducialTransformArray", "use the same detector's `fiducial_vertices` topic"),
    ("apriltag_ros/msg/AprilTagDetectionArray", USE_APRILTAG_ROS),
    ("apriltag_ros_interfaces/msg/AprilTagDetectionArray", USE_APRILTAG_ROS),
    ("aruco_opencv_msgs/msg/ArucoDetection", USE_OWN_DETECTOR),
    ("ros2_aruco_interfaces/msg/ArucoMarkers", USE_OWN_DETECTOR),
    ("aruco_interfaces/msg/ArucoMarkers", USE_OWN_DETECTOR),
    ("aruco_msgs/msg/Marker", USE_OWN_DETECTOR),
    ("ar_track_alvar_msgs/msg/AlvarMarker", USE_OWN_DETECTOR),
    ("vision_msgs/msg/Detection", USE_OWN_DETECTOR),
    ("geometry_msgs/msg/PoseArray", USE_OWN_DETECTOR),
    ("geometry_msgs/msg/PoseStamped", USE_OWN_DETECTOR),
    ("marker_disambig/msg/MarkerPose", "it is this package's output; use the detector's topic"),
];

impl Detector {
    pub const ALL: [Self; 5] = [Self::AprilTag, Self::Isaac, Self::Fiducials, Self::Own, Self::TagSlam];

    pub fn type_name(self) -> &'static str {
        match self {
            Self::AprilTag => "apriltag_msgs/msg/AprilTagDetectionArray",
            Self::Isaac => "isaac_ros_apriltag_interfaces/msg/AprilTagDetectionArray",
            Self::Fiducials => "fiducial_msgs/msg/FiducialArray",
            Self::Own => "marker_disambig/msg/MarkerCornersArray",
            Self::TagSlam => "apriltag_msgs/msg/ApriltagArrayStamped",
        }
    }

    /// The detector that publishes `package/msg/Type`. The error says what to use instead.
    pub fn from_type(name: &str) -> Result<Self> {
        if let Some(detector) = Self::ALL.into_iter().find(|detector| detector.type_name() == name) {
            return Ok(detector);
        }
        let shown = name.escape_debug();
        if let Some((_, advice)) = WITHOUT_CORNERS.iter().find(|(start, _)| name.starts_with(start)) {
            bail!("{shown} carries poses only, with no corners, so the other pose of each marker is lost: {advice}");
        }
        if IMAGE_TYPES.contains(&name) {
            bail!("{shown} holds images, not detections: {USE_OWN_DETECTOR}");
        }
        bail!("{shown} is not a supported type of detections: use {}", Self::ALL.map(Self::type_name).join(", "))
    }

    pub(in crate::io) fn convention(self) -> Convention {
        match self {
            Self::AprilTag => Convention { order: CornerOrder::APRILTAG, half_pixel: true, rectified: true },
            Self::Isaac => Convention { rectified: true, ..Convention::STANDARD },
            Self::Fiducials | Self::Own => Convention::STANDARD,
            // TagSLAM takes these corners as they are, with the raw image's calibration.
            Self::TagSlam => Convention { order: CornerOrder::APRILTAG, ..Convention::STANDARD },
        }
    }

    pub(in crate::io) fn decode(self, message: &[u8]) -> Result<(Header<'_>, Vec<RawDetection<'_>>)> {
        cdr::decode(message, |reader| self.fields(reader)).map_err(|error| {
            if error.is::<Exceeded>() {
                error
            } else if self == Self::AprilTag && cdr::decode(message, pose_only_namesake).is_ok() {
                anyhow!(
                    "it is of another package that is also called apriltag_msgs, whose layout carries poses only, \
                     with no corners: {USE_APRILTAG_ROS}"
                )
            } else {
                error.context(format!(
                    "it does not have the layout of {}, so it is damaged or of a look-alike package: use the original \
                     package, or {USE_OWN_DETECTOR}",
                    self.type_name()
                ))
            }
        })
    }

    fn fields<'a>(self, reader: &mut Reader<'a>) -> Result<(Header<'a>, Vec<RawDetection<'a>>)> {
        let header = reader.header()?;
        let family = match self {
            Self::Own => reader.string()?,
            Self::Fiducials => reader.i32().map(|_image_seq| "")?,
            Self::AprilTag | Self::Isaac | Self::TagSlam => "",
        };
        let count = reader.count(size_of::<Corners>())?;
        ensure!(count <= MARKERS_PER_FRAME, Exceeded::markers());
        Ok((header, (0..count).map(|_| self.detection(reader, family)).collect::<Result<_>>()?))
    }

    fn detection<'a>(self, reader: &mut Reader<'a>, family: &'a str) -> Result<RawDetection<'a>> {
        let flat = |reader: &mut Reader| {
            Ok::<_, anyhow::Error>([reader.f64s()?, reader.f64s()?, reader.f64s()?, reader.f64s()?])
        };
        let spatial =
            |reader: &mut Reader| reader.f64s::<12>().map(|points| [0, 3, 6, 9].map(|x| [points[x], points[x + 1]]));
        Ok(match self {
            Self::AprilTag => {
                let (family, id) = (reader.string()?, reader.i32()?.into());
                let (_hamming, _goodness, _decision_margin) = (reader.u32()?, reader.u32()?, reader.u32()?);
                let (_centre, corners, _homography) = (reader.f64s::<2>()?, flat(reader)?, reader.f64s::<9>()?);
                RawDetection { family, id, corners }
            }
            Self::Isaac => {
                let (family, id, _centre) = (reader.string()?, reader.i32()?.into(), reader.f64s::<3>()?);
                let corners = spatial(reader)?;
                skip_stamped_pose(reader)?;
                RawDetection { family, id, corners }
            }
            Self::Fiducials => {
                let (id, _direction) = (reader.i32()?.into(), reader.i32()?);
                RawDetection { family, id, corners: flat(reader)? }
            }
            Self::TagSlam => {
                let (id, family) = (reader.i32()?.into(), reader.string()?);
                let (_hamming, _border, _bits) = (reader.i32()?, reader.i32()?, reader.i32()?);
                let (_centre, corners) = (reader.f64s::<3>()?, spatial(reader)?);
                RawDetection { family, id, corners }
            }
            Self::Own => RawDetection { family, id: reader.u32()?.into(), corners: flat(reader)? },
        })
    }
}

/// A `geometry_msgs/PoseWithCovarianceStamped`.
fn skip_stamped_pose(reader: &mut Reader) -> Result<()> {
    reader.header()?;
    reader.f64s::<{ 7 + 36 }>().map(drop)
}

/// The `AprilTagDetectionArray` of Adlink-ROS/apriltag_ros: an id, a size and a pose for each tag.
fn pose_only_namesake(reader: &mut Reader) -> Result<()> {
    reader.header()?;
    (0..reader.count(1)?).try_for_each(|_| {
        let (_id, _size) = (reader.i32()?, reader.f64()?);
        skip_stamped_pose(reader)
    })
}
