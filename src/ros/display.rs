//! Publishes the map as `marker_map`, as TF and for RViz. A large map takes milliseconds, so this has its own thread.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use anyhow::Result;
use nalgebra::Vector3;
use r2r::QosProfile;
use r2r::tf2_msgs::msg::TFMessage;

use super::config::TfConfig;
use super::outputs::send;
use super::{messages, visualization};
use crate::mapping::input::Stamp;
use crate::mapping::map::{Map, Marker, MarkerStatus};

/// The path gets a point after this many metres.
const PATH_STEP: f64 = 0.05;
/// Only the latest points are kept: at least 250 m.
const PATH_POINTS: usize = 5000;
/// RViz redraws every marker for each message, so a longer path alone is sent no more often than this.
const PATH_PERIOD: Duration = Duration::from_secs(2);

struct Snapshot {
    map: Arc<Map>,
    /// `None` when only the path is new.
    stamp: Option<Stamp>,
    path: Vec<[f64; 3]>,
}

pub(super) struct Display {
    scenes: mpsc::Sender<Snapshot>,
    path: VecDeque<Vector3<f64>>,
    /// Since when the path has had points that were not sent.
    path_grew: Option<Instant>,
}

impl Display {
    pub fn start(node: &mut r2r::Node, config: TfConfig) -> Result<Self> {
        let latched = || QosProfile::default().keep_last(1).transient_local();
        let map_topic = node.create_publisher("marker_map", latched())?;
        let rviz_topic = node.create_publisher("marker_map/visualization", latched())?;
        let tf_topic = config.markers.then(|| node.create_publisher("/tf_static", latched())).transpose()?;
        let (scenes, received) = mpsc::channel::<Snapshot>();
        std::thread::Builder::new().name("display".into()).spawn(move || {
            while let Ok(first) = received.recv() {
                let newest =
                    |older: Snapshot, newer: Snapshot| Snapshot { stamp: newer.stamp.or(older.stamp), ..newer };
                let Snapshot { map, stamp, path } = received.try_iter().fold(first, newest);
                if let Some(stamp) = stamp {
                    send(&map_topic, &messages::marker_map(messages::header(&config.map_frame, stamp), &map));
                    tf_topic.iter().for_each(|topic| send(topic, &marker_frames(&config, &map, stamp)));
                }
                send(&rviz_topic, &visualization::scene(&component_frames(&config, &map), &map, &path));
            }
        })?;
        Ok(Self { scenes, path: VecDeque::new(), path_grew: None })
    }

    pub fn show_map(&mut self, map: &Arc<Map>, stamp: Stamp) {
        self.show(map, Some(stamp));
    }

    /// Shows the path, if that is due.
    pub fn refresh(&mut self, map: &Arc<Map>) {
        if self.path_grew.is_some_and(|since| since.elapsed() >= PATH_PERIOD) {
            self.show(map, None);
        }
    }

    fn show(&mut self, map: &Arc<Map>, stamp: Option<Stamp>) {
        self.path_grew = None;
        let path = self.path.iter().map(|&point| point.into()).collect();
        self.scenes.send(Snapshot { map: map.clone(), stamp, path }).ok();
    }

    pub fn extend_path(&mut self, point: Vector3<f64>) {
        if self.path.back().is_none_or(|last| (last - point).norm() >= PATH_STEP) {
            if self.path.len() == PATH_POINTS {
                self.path.pop_front();
            }
            self.path.push_back(point);
            self.path_grew.get_or_insert_with(Instant::now);
        }
    }

    pub fn clear_path(&mut self) {
        self.path.clear();
        self.path_grew = Some(Instant::now());
    }
}

/// The whole set, because a late listener gets only the last message.
fn marker_frames(config: &TfConfig, map: &Map, stamp: Stamp) -> TFMessage {
    let parents = component_frames(config, map);
    let frame = |marker: &Marker| {
        let (parent, child) = (parents.get(&marker.component)?, format!("{}{}", config.marker_frame_prefix, marker.id));
        Some(messages::transform(messages::header(parent, stamp), &child, &marker.map_from_marker))
    };
    let mapped = map.markers.iter().filter(|marker| marker.status != MarkerStatus::Tentative);
    TFMessage { transforms: mapped.filter_map(frame).collect() }
}

/// The components that have a frame in TF: the map's, and each body's.
fn component_frames(config: &TfConfig, map: &Map) -> BTreeMap<u32, String> {
    let bodies = map.bodies.iter().filter(|_| config.bodies);
    let bodies = bodies.filter_map(|body| Some((map.body_component(body)?, config.body_frame(&body.name))));
    bodies.chain([(0, config.map_frame.clone())]).collect()
}
