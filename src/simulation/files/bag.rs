//! A scene as rosbag2 would have recorded it, in MCAP.

use std::collections::BTreeMap;
use std::io::Write;

use anyhow::Result;
use mcap::records::MessageHeader;
use mcap::write::NoSeek;
use serde_json::json;

use super::messages::{self, MessageType};
use crate::geometry::pose::Pose;
use crate::io::calibration::Calibration;
use crate::mapping::input::Stamp;
use crate::simulation::scene::Scene;
use crate::simulation::studio::START;

/// Detections are received this long after their image was taken.
const DETECTOR_LATENCY_NS: i64 = 30_000_000;
/// Photos are given stamps this far apart: too far for anyone to take them for continuous motion.
const PHOTO_PERIOD_NS: i64 = 60_000_000_000;
/// The last version whose QoS profiles are text with numbered policies, the only form that Humble reads.
const METADATA_VERSION: u32 = 8;

pub(super) struct Bag<'a> {
    scene: &'a Scene,
    topics: Vec<Topic>,
    /// The optical frame of each sensor.
    frame_ids: &'static [&'static str],
    /// In the order of receipt.
    records: Vec<Record>,
}

struct Topic {
    name: String,
    message_type: &'static MessageType,
    latched: bool,
}

struct Record {
    received: Stamp,
    topic: usize,
    content: Content,
}

/// What a message says. An image is given by its index among the scene's frames and its stamp.
enum Content {
    Mountings,
    Odometry(Pose),
    CameraInfo(usize, Stamp),
    Detections(usize, Stamp),
}

impl<'a> Bag<'a> {
    pub fn of(scene: &'a Scene) -> Self {
        let (namespaces, frame_ids): (&[_], &[_]) = if scene.frames.iter().any(|frame| frame.sensor > 0) {
            (&["/front", "/rear"], &["front_optical_frame", "rear_optical_frame"])
        } else {
            (&[""], &["camera_optical_frame"])
        };
        let (mut topics, mut records) = (Vec::new(), Vec::new());
        let mut topic = |name: String, message_type, latched| {
            topics.push(Topic { name, message_type, latched });
            topics.len() - 1
        };
        if !scene.odometry.is_empty() {
            let (fixed, moving) =
                (topic("/tf_static".into(), &messages::TF, true), topic("/tf".into(), &messages::TF, false));
            records.push(Record { received: START, topic: fixed, content: Content::Mountings });
            for &(received, pose) in &scene.odometry {
                records.push(Record { received, topic: moving, content: Content::Odometry(pose) });
            }
        }
        for (sensor, namespace) in (0..).zip(namespaces) {
            let info = topic(format!("{namespace}/camera_info"), &messages::CAMERA_INFO, false);
            let detections = topic(format!("{namespace}/detections"), &messages::DETECTIONS, false);
            for (index, frame) in scene.frames.iter().enumerate().filter(|(_, frame)| frame.sensor == sensor) {
                let stamp = frame.stamp.unwrap_or(Stamp(START.0 + index as i64 * PHOTO_PERIOD_NS));
                records.push(Record { received: stamp, topic: info, content: Content::CameraInfo(index, stamp) });
                let received = Stamp(stamp.0 + DETECTOR_LATENCY_NS);
                records.push(Record { received, topic: detections, content: Content::Detections(index, stamp) });
            }
        }
        records.sort_by_key(|record| record.received);
        Self { scene, topics, frame_ids, records }
    }

    fn encode(&self, record: &Record) -> Vec<u8> {
        let frames = &self.scene.frames;
        let frame_id = |index: usize| self.frame_ids[usize::from(frames[index].sensor)];
        match record.content {
            Content::Mountings => {
                let mounting = |index: usize| Some((frame_id(index), frames[index].base_from_camera?));
                let mountings: Vec<_> = (0..self.frame_ids.len()).filter_map(mounting).collect();
                messages::transforms(record.received, "base_link", &mountings)
            }
            Content::Odometry(pose) => messages::transforms(record.received, "odom", &[("base_link", pose)]),
            Content::CameraInfo(index, stamp) => {
                messages::camera_info(stamp, frame_id(index), Calibration::of(&frames[index].camera))
            }
            Content::Detections(index, stamp) => {
                messages::detections(stamp, frame_id(index), &frames[index].detections)
            }
        }
    }

    pub fn write_mcap(&self, out: &mut dyn Write) -> Result<()> {
        let mut writer = mcap::WriteOptions::new().profile("ros2").disable_seeking(true).create(NoSeek::new(out))?;
        let mut channels = Vec::new();
        for topic in &self.topics {
            let definition = topic.message_type.definition();
            let schema = writer.add_schema(topic.message_type.name, "ros2msg", definition.as_bytes())?;
            let metadata = [("offered_qos_profiles", topic.qos()), ("topic_type_hash", topic.message_type.hash.into())];
            let metadata = BTreeMap::from(metadata.map(|(key, value)| (key.to_owned(), value)));
            channels.push(writer.add_channel(schema, &topic.name, "cdr", &metadata)?);
        }
        for record in &self.records {
            let time = record.received.0 as u64;
            let header =
                MessageHeader { channel_id: channels[record.topic], sequence: 0, log_time: time, publish_time: time };
            writer.write_to_known_channel(&header, &self.encode(record))?;
        }
        writer.finish()?;
        Ok(())
    }

    pub fn write_metadata(&self, out: &mut dyn Write, mcap_name: &str) -> Result<()> {
        let [first, last] =
            [self.records.first(), self.records.last()].map(|end| end.map_or(0, |record| record.received.0));
        let (start, duration) = (json!({"nanoseconds_since_epoch": first}), json!({"nanoseconds": last - first}));
        let describe = |(index, topic): (usize, &Topic)| {
            json!({
                "message_count": self.records.iter().filter(|record| record.topic == index).count(),
                "topic_metadata": {
                    "name": topic.name,
                    "type": topic.message_type.name,
                    "serialization_format": "cdr",
                    "offered_qos_profiles": topic.qos(),
                    "type_description_hash": topic.message_type.hash,
                },
            })
        };
        let count = self.records.len();
        let metadata = json!({"rosbag2_bagfile_information": {
            "version": METADATA_VERSION,
            "storage_identifier": "mcap",
            "ros_distro": "jazzy",
            "starting_time": start,
            "duration": duration,
            "message_count": count,
            "topics_with_message_count": self.topics.iter().enumerate().map(describe).collect::<Vec<_>>(),
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [mcap_name],
            "files": [{"path": mcap_name, "starting_time": start, "duration": duration, "message_count": count}],
            "custom_data": null,
        }});
        Ok(serde_yaml_ng::to_writer(out, &metadata)?)
    }
}

impl Topic {
    /// Reliable and keep-last; transient local if latched, so that a player repeats it for late listeners.
    fn qos(&self) -> String {
        let (depth, durability) = if self.latched { (1, 1) } else { (100, 2) };
        let never = "{sec: 9223372036, nsec: 854775807}";
        format!(
            "- history: 1\n  depth: {depth}\n  reliability: 1\n  durability: {durability}\n  deadline: {never}\n  \
             lifespan: {never}\n  liveliness: 1\n  liveliness_lease_duration: {never}\n  \
             avoid_ros_namespace_conventions: false"
        )
    }
}
