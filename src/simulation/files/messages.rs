//! The three ROS 2 messages that a simulated bag holds: their definitions, and their bytes in little-endian CDR.

use nalgebra::{Matrix3, Vector3};

use crate::geometry::pose::Pose;
use crate::geometry::sighting::Corners;
use crate::io::calibration::Calibration;
use crate::io::messages::{CAMERA_INFO_TYPE, TF_TYPE};
use crate::mapping::input::{Detection, Stamp};

pub(super) struct MessageType {
    pub name: &'static str,
    /// ROS's hash of the type's description.
    pub hash: &'static str,
    fields: &'static str,
    /// The name and fields of each type within, other than the header's.
    nested: &'static [(&'static str, &'static str)],
}

pub(super) const DETECTIONS: MessageType = MessageType {
    name: "apriltag_msgs/msg/AprilTagDetectionArray",
    hash: "RIHS01_6016bfe513a7c741ccbdbc6419ed6c4cabfe5f11271a96555fbf26565c6b9826",
    fields: "std_msgs/Header header\napriltag_msgs/AprilTagDetection[] detections",
    nested: &[
        (
            "apriltag_msgs/AprilTagDetection",
            "string family\nint32 id\nint32 hamming\nfloat32 goodness\nfloat32 decision_margin\n\
             apriltag_msgs/Point centre\napriltag_msgs/Point[4] corners\nfloat64[9] homography",
        ),
        ("apriltag_msgs/Point", "float64 x\nfloat64 y"),
    ],
};

pub(super) const CAMERA_INFO: MessageType = MessageType {
    name: CAMERA_INFO_TYPE,
    hash: "RIHS01_b3dfd68ff46c9d56c80fd3bd4ed22c7a4ddce8c8348f2f59c299e73118e7e275",
    fields: "std_msgs/Header header\nuint32 height\nuint32 width\nstring distortion_model\nfloat64[] d\nfloat64[9] k\n\
             float64[9] r\nfloat64[12] p\nuint32 binning_x\nuint32 binning_y\nsensor_msgs/RegionOfInterest roi",
    nested: &[(
        "sensor_msgs/RegionOfInterest",
        "uint32 x_offset\nuint32 y_offset\nuint32 height\nuint32 width\nbool do_rectify",
    )],
};

pub(super) const TF: MessageType = MessageType {
    name: TF_TYPE,
    hash: "RIHS01_e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087",
    fields: "geometry_msgs/TransformStamped[] transforms",
    nested: &[
        (
            "geometry_msgs/TransformStamped",
            "std_msgs/Header header\nstring child_frame_id\ngeometry_msgs/Transform transform",
        ),
        ("geometry_msgs/Transform", "geometry_msgs/Vector3 translation\ngeometry_msgs/Quaternion rotation"),
        ("geometry_msgs/Vector3", "float64 x\nfloat64 y\nfloat64 z"),
        ("geometry_msgs/Quaternion", "float64 x\nfloat64 y\nfloat64 z\nfloat64 w"),
    ],
};

const HEADER: [(&str, &str); 2] = [
    ("std_msgs/Header", "builtin_interfaces/Time stamp\nstring frame_id"),
    ("builtin_interfaces/Time", "int32 sec\nuint32 nanosec"),
];

/// What the AprilTag library reports for a crisp tag.
const DECISION_MARGIN: f32 = 80.0;

impl MessageType {
    /// The definition in MCAP's `ros2msg` encoding.
    pub fn definition(&self) -> String {
        let nested =
            HEADER.iter().chain(self.nested).map(|(name, fields)| format!("{:=<80}\nMSG: {name}\n{fields}\n", ""));
        format!("{}\n{}", self.fields, nested.collect::<String>())
    }
}

/// In the AprilTag library's conventions: corners from the bottom-left anticlockwise, pixel centres on halves.
pub(super) fn detections(stamp: Stamp, frame_id: &str, detections: &[Detection]) -> Vec<u8> {
    let mut cdr = Cdr::new();
    cdr.header(stamp, frame_id).u32(detections.len() as u32);
    for detection in detections {
        let corners = [3, 2, 1, 0].map(|corner| detection.corners[corner].map(|pixels| pixels + 0.5));
        let homography = homography(&corners).unwrap_or_default();
        let (hamming, goodness) = (0, 0f32);
        cdr.string("tag36h11").u32(detection.id.0).u32(hamming).u32(goodness.to_bits()).u32(DECISION_MARGIN.to_bits());
        cdr.f64s(&[homography.m13, homography.m23])
            .f64s(corners.as_flattened())
            .f64s(homography.transpose().as_slice());
    }
    cdr.0
}

/// From the AprilTag library's tag coordinates to pixels, scaled so that its last column is the tag's centre.
fn homography(corners: &Corners) -> Option<Matrix3<f64>> {
    let from_basis = |points: &Corners| {
        let [a, b, c, d] = points.map(|[x, y]| Vector3::new(x, y, 1.0));
        let three = Matrix3::from_columns(&[a, b, c]);
        Some(three * Matrix3::from_diagonal(&(three.try_inverse()? * d)))
    };
    let tag = [[-1.0, 1.0], [1.0, 1.0], [1.0, -1.0], [-1.0, -1.0]];
    let homography = from_basis(corners)? * from_basis(&tag)?.try_inverse()?;
    Some(homography / homography.m33)
}

pub(super) fn camera_info(stamp: Stamp, frame_id: &str, calibration: Calibration) -> Vec<u8> {
    let Calibration { size: [width, height], model, d, k, r, p, .. } = calibration;
    let mut cdr = Cdr::new();
    cdr.header(stamp, frame_id)
        .u32(height)
        .u32(width)
        .string(&model)
        .u32(d.len() as u32)
        .f64s(&d)
        .f64s(&k)
        .f64s(&r)
        .f64s(&p);
    // No binning and no region of interest: six zeros and a false.
    cdr.0.extend([0; 6 * 4 + 1]);
    cdr.0
}

/// The pose of each child in one parent.
pub(super) fn transforms(stamp: Stamp, parent: &str, children: &[(&str, Pose)]) -> Vec<u8> {
    let mut cdr = Cdr::new();
    cdr.u32(children.len() as u32);
    for (child, pose) in children {
        cdr.header(stamp, parent).string(child);
        cdr.f64s(pose.translation.vector.as_slice()).f64s(pose.rotation.coords.as_slice());
    }
    cdr.0
}

struct Cdr(Vec<u8>);

impl Cdr {
    const PREAMBLE: [u8; 4] = [0, 1, 0, 0];

    fn new() -> Self {
        Self(Self::PREAMBLE.to_vec())
    }

    /// A primitive is aligned to its own size, counted from after the preamble.
    fn primitive(&mut self, bytes: &[u8]) -> &mut Self {
        let start = Self::PREAMBLE.len();
        self.0.resize(start + (self.0.len() - start).next_multiple_of(bytes.len()), 0);
        self.0.extend(bytes);
        self
    }

    fn u32(&mut self, value: u32) -> &mut Self {
        self.primitive(&value.to_le_bytes())
    }

    fn f64s(&mut self, values: &[f64]) -> &mut Self {
        values.iter().fold(self, |cdr, value| cdr.primitive(&value.to_le_bytes()))
    }

    fn string(&mut self, text: &str) -> &mut Self {
        self.u32(text.len() as u32 + 1).0.extend(text.bytes().chain([0]));
        self
    }

    fn header(&mut self, Stamp(nanoseconds): Stamp, frame_id: &str) -> &mut Self {
        self.u32((nanoseconds / 1_000_000_000) as u32).u32((nanoseconds % 1_000_000_000) as u32).string(frame_id)
    }
}
