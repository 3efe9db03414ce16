//! Damage to MCAP files. tests/inputs covers whole bags, as an independent library writes them.

use std::io::Cursor;

use ::mcap::records::MessageHeader;
use ::mcap::{Compression, WriteOptions};

use super::*;
use crate::io::messages::tests::{SQUARE, camera_info_message, detections_message};
use crate::io::messages::{CAMERA_INFO_TYPE, Detector};

const FRAMES: usize = 12;

/// A CameraInfo and twelve frames, a few to a chunk.
pub(in crate::io) fn mcap_file(options: WriteOptions) -> Vec<u8> {
    let mut writer = options.chunk_size(Some(500)).create(Cursor::new(Vec::new())).unwrap();
    let mut channel = |topic, type_name| {
        let schema = writer.add_schema(type_name, "ros2msg", &[]).unwrap();
        writer.add_channel(schema, topic, "cdr", &Default::default()).unwrap()
    };
    let (info, tags) = (channel("/camera_info", CAMERA_INFO_TYPE), channel("/tags", Detector::Own.type_name()));
    let frame = |index| (tags, detections_message(Detector::Own, index as f64, "eye", "", &[(7, SQUARE)]));
    let messages = [(info, camera_info_message(0.0, "eye", 600.0))].into_iter().chain((0..FRAMES).map(frame));
    for (time, (channel_id, message)) in (0..).zip(messages) {
        writer
            .write_to_known_channel(
                &MessageHeader { channel_id, sequence: 0, log_time: time, publish_time: time },
                &message,
            )
            .unwrap();
    }
    writer.finish().unwrap();
    writer.into_inner().into_inner()
}

/// Reads a file's bytes as a bag, through to frames.
pub(in crate::io) fn read_mcap(mut file: &[u8]) -> (Result<()>, Result<Reading>) {
    let (mut spool, options) = (Spool::new(&[]), ReadOptions::default());
    let damage = mcap::scan(&mut file, &mut spool);
    spool.sort();
    (damage, Plan::choose(&mut spool, Path::new("bag"), &options).and_then(|plan| Bag { spool, plan }.read(&options)))
}

fn frames_in(file: &[u8]) -> (bool, usize) {
    let (damage, reading) = read_mcap(file);
    let frames = reading.map(|reading| reading.recording.frames).unwrap_or_default();
    assert!(frames.iter().all(|frame| frame.detections[0].corners == SQUARE));
    (damage.is_err(), frames.len())
}

#[test]
fn a_file_cut_anywhere_gives_the_frames_before_the_cut_and_says_so() {
    let compressed =
        [None, Some(Compression::Zstd), Some(Compression::Lz4)].map(|kind| WriteOptions::new().compression(kind));
    for file in compressed.into_iter().chain([WriteOptions::new().use_chunks(false)]).map(mcap_file) {
        assert_eq!(frames_in(&file), (false, FRAMES));
        // The last 37 bytes are the footer and the closing mark.
        let cuts: Vec<_> = (0..file.len() - 37).map(|length| frames_in(&file[..length])).collect();
        assert!(cuts.iter().all(|(damaged, _)| *damaged) && cuts.is_sorted());
        assert!(cuts.iter().any(|&(_, frames)| frames > 0 && frames < FRAMES) && cuts.ends_with(&[(true, FRAMES)]));
    }
}

#[test]
fn a_chunk_with_a_wrong_checksum_costs_only_itself() {
    let mut file = mcap_file(WriteOptions::new().compression(None));
    let corners: Vec<_> = (0..file.len()).filter(|&at| file[at..].starts_with(&290f64.to_le_bytes())).collect();
    file[corners[corners.len() / 2]] ^= 1;
    let (damaged, frames) = frames_in(&file);
    assert!(damaged && (FRAMES - 5..FRAMES).contains(&frames), "{frames}");
}

#[test]
fn a_tail_of_zeros_ends_the_file() {
    let mut file = mcap_file(WriteOptions::new());
    let length = file.len();
    file.truncate(length - 37);
    file.resize(length + 4096, 0);
    assert_eq!(frames_in(&file), (true, FRAMES));
}
