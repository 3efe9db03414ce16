//! Feeds each parser damaged copies of good input. Whatever it is given, none may panic, hang or eat memory.
//!
//! The run in CI is short and seeded. For a long one:
//! `RUST_BACKTRACE=0 PROPTEST_CASES=200000 PROPTEST_RNG_SEED=2 cargo test --lib io::fuzz`.
//! Keep each finding as a test of its parser.

use std::time::Duration;

use mcap::{Compression, WriteOptions};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::bag::tests::{mcap_file, read_mcap};
use super::calibration::tests::{KALIBR, MRCAL, OPENCV, OST, PHOTONVISION, ROS, XML};
use super::intake::{CameraTopics, Intake, IntakeOptions};
use super::messages::Detector;
use super::messages::tests::{SQUARE, camera_info_message, detections_message, tf_message};
use super::{calibration, detections_csv, sizes, text};
use crate::geometry::pose::Pose;

/// What parsers of text and of binary numbers treat specially.
const TOKENS: &[&[u8]] = &[
    b"\"",
    b"'",
    b",",
    b";",
    b".",
    b"\t",
    b" ",
    b"\n",
    b"\r",
    b"#",
    b":",
    b"-",
    b"[",
    b"]",
    b"{",
    b"}",
    b"\\",
    b"&a ",
    b"*a",
    b"!",
    b"---\n",
    b"<<: ",
    b"0",
    b"000",
    b"e308",
    b"nan",
    b".inf",
    b"99999999999999999999",
    b"\xc2\xa0",
    b"\xe2\x88\x92",
    b"\xff\xfe",
    b"\0\0\0\0",
    b"\xff\xff\xff\xff",
    b"\xff\xff\xff\x7f",
    b"\0\0\0\x80",
    b"\xf8\x7f",
    b"\xef\x7f",
];

/// Property tests' settings: a fixed seed unless the environment gives one, and no files left behind.
pub(super) fn seeded() -> ProptestConfig {
    let config = ProptestConfig { failure_persistence: None, ..ProptestConfig::default() };
    if config.rng_seed == RngSeed::Random { ProptestConfig { rng_seed: RngSeed::Fixed(1), ..config } } else { config }
}

/// One of the samples with up to five edits.
fn damaged(samples: Vec<Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    let edit = (0..6, any::<Index>(), any::<Index>(), select(TOKENS), any::<u8>());
    (select(samples), prop::collection::vec(edit, 0..6)).prop_map(|(mut bytes, edits)| {
        for (kind, place, other, token, byte) in edits {
            let (at, from) = (place.index(bytes.len() + 1), other.index(bytes.len() + 1));
            let short = usize::from(byte % 16);
            let (removed, added) = match kind {
                0 => (1, vec![byte]),
                1 => (token.len(), token.to_vec()),
                2 => (0, token.to_vec()),
                3 => (short, Vec::new()),
                4 => (0, bytes[from..].iter().copied().take(byte.into()).collect()),
                _ => (short, bytes[from..].iter().copied().take(short).collect()),
            };
            bytes.splice(at..bytes.len().min(at + removed), added);
        }
        bytes
    })
}

fn tables() -> Vec<Vec<u8>> {
    let clean = detections_csv::tests::CLEAN;
    let german = clean.replace(',', ";").replace('.', ",").replace(";10", ";1.0");
    let utf16 = clean.encode_utf16().flat_map(u16::to_le_bytes).collect();
    vec![clean.into(), german.into(), clean.replace(',', "  ").into(), utf16]
}

fn messages() -> Vec<Vec<u8>> {
    let moved = |seconds, parent, child| tf_message(seconds, parent, child, &Pose::translation(seconds, 0.0, 0.0));
    let detections =
        Detector::ALL.map(|detector| detections_message(detector, 1.1, "eye", "tag36h11", &[(1, SQUARE); 2]));
    let others = [moved(1.0, "odom", "base_link"), moved(1.2, "odom", "base_link"), moved(0.0, "base_link", "eye")];
    [&detections[..], &others, &[camera_info_message(1.0, "eye", 600.0)]].concat()
}

fn bags() -> Vec<Vec<u8>> {
    let unchecked = |compression| WriteOptions::new().compression(compression).calculate_chunk_crcs(false);
    [None, Some(Compression::Zstd), Some(Compression::Lz4)].map(unchecked).map(mcap_file).into()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_damaged_csv_gives_named_frames_or_an_error(bytes in damaged(tables())) {
        if let Ok(frames) = text::decode(bytes).and_then(|text| detections_csv::tests::read(&text)) {
            prop_assert!(frames.iter().all(|(name, ..)| !name.is_empty()));
            prop_assert!(frames.is_sorted_by(|a, b| text::natural_order(&a.0, &b.0).is_lt()));
        }
    }

    #[test]
    fn a_damaged_calibration_or_size_list_gives_sound_values_or_an_error(
        bytes in damaged([ROS, OPENCV, KALIBR, XML, PHOTONVISION, OST, MRCAL, "default_size: 0.1\nsizes: {7: 0.2, '8': '0,3'}\n"].map(Vec::from).into()),
    ) {
        if let Ok(text) = text::decode(bytes) {
            let sizes = sizes::parse(&text).unwrap_or_default().sizes;
            prop_assert!(sizes.listed().values().all(|size| size.is_normal() && *size > 0.0));
            let calibration = calibration::file::parse(&text, None).unwrap_or_default();
            for camera in [false, true].into_iter().filter_map(|rectified| calibration.camera(rectified).ok()) {
                prop_assert!(camera.focal.min() > 0.0 && camera.image_from_optical.coords.sum().is_finite());
            }
        }
    }

    #[test]
    fn damaged_messages_give_finite_poses_and_are_all_accounted_for(
        stream in prop::collection::vec(prop_oneof![select(messages()), damaged(messages())], 1..30),
    ) {
        let topics = vec![CameraTopics { detections: "tags".into(), camera_info: "info".into() }];
        let (mut intake, mut frames) = (Intake::new(IntakeOptions { odometry: true, ..Default::default() }, topics), 0);
        for message in &stream {
            intake.camera_info(0, message);
            intake.tf(message);
            Detector::ALL.into_iter().for_each(|detector| intake.detections(0, detector, message, Duration::ZERO));
            while let Some(arrival) = intake.next(Duration::MAX) {
                let poses = [arrival.frame.base_from_camera, arrival.frame.odometry.map(|found| found.odom_from_base)];
                prop_assert!(poses.iter().flatten().all(|pose| pose.to_matrix().sum().is_finite()));
                frames += 1;
            }
        }
        let counts = intake.counts();
        prop_assert_eq!(counts.received, frames + counts.unreadable + counts.uncalibrated);
    }

    #[test]
    fn a_damaged_mcap_gives_frames_with_names_or_an_error(bytes in damaged(bags())) {
        if let (_, Ok(reading)) = read_mcap(&bytes) {
            prop_assert_eq!(reading.recording.frames.len(), reading.recording.names.len());
        }
    }
}
