//! Tests of the decoders, and the small encoder that other tests of `io` make messages with.

use proptest::prelude::*;

use super::*;
use crate::geometry::sighting::Corners;
use crate::io::fuzz::seeded;
use crate::io::limits::{Exceeded, MARKERS_PER_FRAME, MESSAGE_BYTES};

pub(in crate::io) const SQUARE: Corners = [[290.0, 210.0], [350.0, 210.0], [350.0, 270.0], [290.0, 270.0]];

struct Encoder(Vec<u8>);

impl Encoder {
    fn new(big_endian: bool) -> Self {
        Self(vec![0, u8::from(!big_endian), 0, 0])
    }

    fn put<const N: usize>(mut self, mut little_endian: [u8; N]) -> Self {
        self.0.resize(4 + (self.0.len() - 4).next_multiple_of(N), 0);
        if self.0[1] == 0 {
            little_endian.reverse();
        }
        self.0.extend(little_endian);
        self
    }

    fn words(self, words: &[u32]) -> Self {
        words.iter().fold(self, |encoder, word| encoder.put(word.to_le_bytes()))
    }

    fn floats(self, floats: &[f64]) -> Self {
        floats.iter().fold(self, |encoder, float| encoder.put(float.to_le_bytes()))
    }

    fn string(self, text: &str) -> Self {
        text.bytes().chain([0]).fold(self.words(&[text.len() as u32 + 1]), |encoder, byte| encoder.put([byte]))
    }

    fn header(self, seconds: f64, frame_id: &str) -> Self {
        let Stamp(stamp) = Stamp::from_seconds(seconds);
        self.words(&[(stamp / 1_000_000_000) as u32, (stamp % 1_000_000_000) as u32]).string(frame_id)
    }

    fn detections(self, detector: Detector, family: &str, markers: &[(u32, Corners)]) -> Self {
        let start = match detector {
            Detector::Own => self.string(family),
            Detector::Fiducials => self.words(&[17]),
            Detector::AprilTag | Detector::Isaac | Detector::TagSlam => self,
        };
        markers.iter().fold(start.words(&[markers.len() as u32]), |encoder, (id, corners)| match detector {
            Detector::AprilTag => {
                let start = encoder.string(family).words(&[*id, 0, 0, 0]).floats(&[1.0; 2]);
                start.floats(corners.as_flattened()).floats(&[2.0; 9])
            }
            Detector::Isaac => {
                let start = encoder.string(family).words(&[*id]).floats(&[1.0; 3]);
                start.floats(corners.map(|[x, y]| [x, y, 0.0]).as_flattened()).header(0.0, "").floats(&[0.0; 43])
            }
            Detector::TagSlam => {
                let start = encoder.words(&[*id]).string(family).words(&[0, 1, 6]).floats(&[1.0; 3]);
                start.floats(corners.map(|[x, y]| [x, y, 0.0]).as_flattened())
            }
            Detector::Fiducials => encoder.words(&[*id, 0]).floats(corners.as_flattened()),
            Detector::Own => encoder.words(&[*id]).floats(corners.as_flattened()),
        })
    }
}

pub(in crate::io) fn detections_message(
    detector: Detector,
    seconds: f64,
    frame_id: &str,
    family: &str,
    markers: &[(u32, Corners)],
) -> Vec<u8> {
    Encoder::new(false).header(seconds, frame_id).detections(detector, family, markers).0
}

/// A 640x480 camera whose rectified focal length is 50 less than its raw one. A focal length of 0 gives all zeros.
pub(in crate::io) fn camera_info_message(seconds: f64, frame_id: &str, focal: f64) -> Vec<u8> {
    let (rectified, one) = ((focal - 50.0).max(0.0), focal.min(1.0));
    let start = Encoder::new(false)
        .header(seconds, frame_id)
        .words(&[480, 640].map(|side| side * one as u32))
        .string("plumb_bob")
        .words(&[0]);
    let k = start.floats(&[focal, 0.0, 320.0, 0.0, focal, 240.0, 0.0, 0.0, 1.0].map(|term| term * one));
    let p = [rectified, 0.0, 320.0, 0.0, 0.0, rectified, 240.0, 0.0, 0.0, 0.0, 1.0, 0.0];
    k.floats(&[0.0; 9]).floats(&p.map(|term| term * one)).words(&[0; 6]).put([0]).0
}

pub(in crate::io) fn tf_message(seconds: f64, parent: &str, child: &str, pose: &Pose) -> Vec<u8> {
    let start = Encoder::new(false).words(&[1]).header(seconds, parent).string(child);
    start.floats(pose.translation.vector.as_slice()).floats(pose.rotation.coords.as_slice()).0
}

fn refusal(detector: Detector, message: &[u8]) -> String {
    format!("{:#}", detector.decode(message).unwrap_err())
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn detections_decode_in_either_byte_order_with_any_alignment_and_padding(
        detector in prop::sample::select(&Detector::ALL), big_endian: bool, frame_id in "[a-z]{0,9}",
        family in "[a-z0-9]{1,9}", padding in 0..4usize,
        markers in prop::collection::vec((0..1u32 << 31, prop::array::uniform4(prop::array::uniform2(-1e4..1e4))), 0..5),
    ) {
        let mut message = Encoder::new(big_endian).header(12.5, &frame_id).detections(detector, &family, &markers).0;
        for length in 0..message.len() {
            prop_assert!(detector.decode(&message[..length]).is_err());
        }
        message.resize(message.len() + padding, 0);
        let (header, found) = detector.decode(&message).unwrap();
        prop_assert_eq!(header, Header { stamp: Stamp(12_500_000_000), frame_id: &frame_id });
        prop_assert!(found.iter().all(|raw| raw.family == family || detector == Detector::Fiducials));
        prop_assert_eq!(found.iter().map(|raw| (raw.id as u32, raw.corners)).collect::<Vec<_>>(), markers);
    }

    #[test]
    fn one_detectors_message_is_never_taken_for_anothers(count in 1..6usize, frame_id in "[a-z]{0,9}") {
        for (sender, reader) in Detector::ALL.into_iter().flat_map(|a| Detector::ALL.map(|b| (a, b))) {
            let message = detections_message(sender, 1.0, &frame_id, "tag36h11", &vec![(3, SQUARE); count]);
            prop_assert_eq!(reader.decode(&message).is_ok(), sender == reader);
        }
    }
}

#[test]
fn camera_info_keeps_heights_and_widths_apart() {
    let start = Encoder::new(true).header(1.0, "/eye").words(&[480, 640]).string("equidistant").words(&[2]);
    let message = start.floats(&[0.1, 0.2]).floats(&[1.0; 9]).floats(&[2.0; 9]).floats(&[3.0; 12]);
    let message = message.words(&[2, 4, 10, 20, 300, 400]).put([1]).0;
    let (header, found) = camera_info(&message).unwrap();
    assert_eq!((header.frame_id, found.model.as_str(), found.d), ("eye", "equidistant", vec![0.1, 0.2]));
    assert_eq!((found.k, found.r, found.p), ([1.0; 9], [2.0; 9], [3.0; 12]));
    assert_eq!(
        [found.size, found.binning, found.roi_offset, found.roi_size],
        [[640, 480], [2, 4], [10, 20], [400, 300]]
    );
}

#[test]
fn transforms_that_tf2_would_drop_are_dropped() {
    let count = |parent, child, pose| transforms(&tf_message(1.0, parent, child, &pose)).unwrap().len();
    let no_rotation = Pose::from_parts([0.0; 3].into(), UnitQuaternion::new_unchecked(Quaternion::default()));
    assert_eq!(count("/odom", "base", Pose::identity()), 1);
    assert_eq!(count("/odom", "odom", Pose::identity()) + count("", "base", Pose::identity()), 0);
    assert_eq!(count("odom", "base", no_rotation) + count("odom", "base", Pose::translation(f64::NAN, 0.0, 0.0)), 0);
}

#[test]
fn the_pose_only_namesake_of_apriltag_msgs_is_named() {
    let start = Encoder::new(false).header(1.0, "eye").words(&[1, 5]).floats(&[0.16]);
    assert!(refusal(Detector::AprilTag, &start.header(1.0, "eye").floats(&[0.0; 43]).0).contains("poses only"));
}

#[test]
fn types_without_corners_say_what_to_use() {
    let advice = |name| Detector::from_type(name).unwrap_err().to_string();
    assert!(advice("fiducial_msgs/msg/FiducialTransformArray").contains("fiducial_vertices"));
    assert!(advice("aruco_msgs/msg/MarkerArray").contains("image:="));
    assert!(advice("std_msgs/msg/String").contains("apriltag_msgs/msg/AprilTagDetectionArray"));
}

#[test]
fn messages_past_the_limits_are_refused() {
    let crowded = |count| detections_message(Detector::Own, 1.0, "eye", "", &vec![(1, SQUARE); count]);
    assert!(Detector::Own.decode(&crowded(MARKERS_PER_FRAME)).is_ok());
    for message in [crowded(MARKERS_PER_FRAME + 1), vec![0; MESSAGE_BYTES + 1]] {
        assert!(Detector::Own.decode(&message).unwrap_err().is::<Exceeded>());
    }
    let boast = Encoder::new(false).header(1.0, "eye").words(&[u32::MAX]).0;
    assert!(refusal(Detector::AprilTag, &boast).contains("ends too soon"));
}
