//! What is published for each frame, and map to odom in between.

use std::time::{Duration, Instant};

use anyhow::Result;
use r2r::geometry_msgs::msg::PoseWithCovarianceStamped;
use r2r::marker_disambig::msg::{BodyPose, BodyPoses, MarkerPoses};
use r2r::tf2_msgs::msg::TFMessage;
use r2r::{Publisher, QosProfile, WrappedTypesupport};

use super::clock::SAME_CLOCK;
use super::config::TfConfig;
use super::{messages, planar};
use crate::geometry::pose::Pose;
use crate::io::intake::Arrival;
use crate::mapping::input::Stamp;
use crate::mapping::solution;
use crate::online::Localisation;

/// A reliable subscriber may fall this many frames behind and still get them all.
const DEPTH: usize = 1000;
/// Time to hear a latched /tf_static. Until then, a frame that seems to have no parent may well have one.
const DISCOVERY: Duration = Duration::from_millis(500);

/// Publishes, and logs a failure: one message lost is no reason to stop.
pub(super) fn send<T: WrappedTypesupport + 'static>(publisher: &Publisher<T>, message: &T) {
    if let Err(error) = publisher.publish(message) {
        tracing::warn!("cannot publish a {}: {error}", std::any::type_name::<T>().rsplit(':').next().unwrap_or(""));
    }
}

pub(super) struct Outputs {
    config: TfConfig,
    poses: Publisher<MarkerPoses>,
    localisation: Publisher<PoseWithCovarianceStamped>,
    bodies: Publisher<BodyPoses>,
    tf: Publisher<TFMessage>,
    started: Instant,
    /// When map to odom was last sent, on the input's clock.
    corrected: Option<Stamp>,
    /// The base at the latest fix, by odometry.
    odom_from_base: Pose,
}

impl Outputs {
    pub fn new(node: &mut r2r::Node, config: TfConfig) -> Result<Self> {
        let service = QosProfile::default().keep_last(DEPTH);
        Ok(Self {
            config,
            poses: node.create_publisher("marker_poses", service.clone())?,
            localisation: node.create_publisher("marker_localization", service.clone())?,
            bodies: node.create_publisher("body_poses", service.clone())?,
            tf: node.create_publisher("/tf", service)?,
            started: Instant::now(),
            corrected: None,
            odom_from_base: Pose::identity(),
        })
    }

    pub fn marker_poses(&self, poses: &MarkerPoses) {
        send(&self.poses, poses);
    }

    pub fn localisation(&mut self, arrival: &Arrival, localisation: &Localisation, camera_has_parent: bool) {
        let header = messages::header(&self.config.map_frame, arrival.stamp);
        let pose = messages::pose_with_covariance(&localisation.map_from_base, &localisation.covariance);
        send(&self.localisation, &PoseWithCovarianceStamped { header: header.clone(), pose });

        if let Some(odometry) = arrival.frame.odometry {
            self.odom_from_base = odometry.odom_from_base;
        }

        let camera = arrival.frame_id.trim_start_matches('/');
        let is_free = !camera_has_parent && !camera.is_empty() && camera != self.config.map_frame;
        if self.config.camera && is_free && self.started.elapsed() >= DISCOVERY {
            let map_from_camera = localisation.map_from_base * arrival.frame.base_from_camera.unwrap_or_default();
            let map_from_named = map_from_camera * arrival.named_from_camera.inverse();
            send(&self.tf, &TFMessage { transforms: vec![messages::transform(header, camera, &map_from_named)] });
        }
    }

    pub fn bodies(&self, stamp: Stamp, bodies: &[solution::BodyPose]) {
        let header = messages::header(&self.config.map_frame, stamp);
        let mut sorted: Vec<_> = bodies.iter().collect();
        sorted.sort_by_key(|body| &body.name);
        if self.config.bodies && !sorted.is_empty() {
            let frame = |body: &&solution::BodyPose| {
                messages::transform(header.clone(), &self.config.body_frame(&body.name), &body.map_from_body)
            };
            send(&self.tf, &TFMessage { transforms: sorted.iter().map(frame).collect() });
        }
        let pose = |body: &solution::BodyPose| BodyPose {
            name: body.name.to_string(),
            pose: messages::pose_with_covariance(&body.map_from_body, &body.covariance),
        };
        send(&self.bodies, &BodyPoses { header, bodies: sorted.into_iter().map(pose).collect() });
    }

    pub fn tilt_warning(&self, map_from_odom: &Pose) -> Option<String> {
        planar::tilt_warning(map_from_odom).filter(|_| self.config.planar)
    }

    /// Sends the correction, post-dated, if the input's clock has gone on by more than `gap` seconds or has jumped back.
    pub fn map_to_odom(&mut self, map_from_odom: &Pose, now: Stamp, gap: f64) {
        let is_repeat = self.corrected.is_some_and(|last| (-gap..SAME_CLOCK).contains(&last.since(now)));
        if self.config.odom && !is_repeat {
            self.corrected = Some(now);
            let stamp = Stamp(now.0.saturating_add(Stamp::from_seconds(self.config.tolerance).0));
            let header = messages::header(&self.config.map_frame, stamp);
            let sent = if self.config.planar {
                planar::flattened(map_from_odom, &self.odom_from_base)
            } else {
                *map_from_odom
            };
            let transforms = vec![messages::transform(header, &self.config.odom_frame, &sent)];
            send(&self.tf, &TFMessage { transforms });
        }
    }
}
