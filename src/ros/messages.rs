//! From the library's types to ROS messages.

use nalgebra::Matrix6;
use r2r::builtin_interfaces::msg::Time;
use r2r::geometry_msgs::msg as geometry;
use r2r::marker_disambig::msg::{MapMarker, MarkerLink, MarkerMap, MarkerPose, MarkerPoses, RejectedDetection};
use r2r::std_msgs::msg::Header;

use crate::geometry::pose::{Pose, ros_covariance};
use crate::io::intake::Arrival;
use crate::mapping::input::Stamp;
use crate::mapping::map::{Map, Marker};
use crate::mapping::solution::Decision;
use crate::online::Engine;

const NANOSECONDS: i64 = 1_000_000_000;
/// The variance given where the corners do not determine a pose.
const UNKNOWN_VARIANCE: f64 = 1e6;

pub(super) fn header(frame: &str, stamp: Stamp) -> Header {
    let sec = stamp.0.div_euclid(NANOSECONDS).clamp(i32::MIN.into(), i32::MAX.into()) as i32;
    Header { stamp: Time { sec, nanosec: stamp.0.rem_euclid(NANOSECONDS) as u32 }, frame_id: text(frame) }
}

/// Text that r2r can send: it panics on a NUL, which a name that came in a message may hold.
pub(super) fn text(text: &str) -> String {
    text.replace('\0', "")
}

pub(super) fn point(&[x, y, z]: &[f64; 3]) -> geometry::Point {
    geometry::Point { x, y, z }
}

pub(super) fn vector([x, y, z]: [f64; 3]) -> geometry::Vector3 {
    geometry::Vector3 { x, y, z }
}

fn quaternion(pose: &Pose) -> geometry::Quaternion {
    let [x, y, z, w] = pose.rotation.coords.into();
    geometry::Quaternion { x, y, z, w }
}

pub(super) fn pose(pose: &Pose) -> geometry::Pose {
    geometry::Pose { position: point(&pose.translation.into()), orientation: quaternion(pose) }
}

pub(super) fn pose_with_covariance(mean: &Pose, covariance: &Matrix6<f64>) -> geometry::PoseWithCovariance {
    geometry::PoseWithCovariance { pose: pose(mean), covariance: covariance.transpose().as_slice().to_vec() }
}

pub(super) fn transform(parent: Header, child: &str, parent_from_child: &Pose) -> geometry::TransformStamped {
    let (translation, rotation) = (vector(parent_from_child.translation.into()), quaternion(parent_from_child));
    let transform = geometry::Transform { translation, rotation };
    geometry::TransformStamped { header: parent, child_frame_id: text(child), transform }
}

pub(super) fn marker_map(header: Header, map: &Map) -> MarkerMap {
    let marker = |marker: &Marker| MapMarker {
        id: marker.id.0,
        size: marker.size,
        status: marker.status.name().to_owned(),
        component: marker.component,
        pose: pose_with_covariance(&marker.map_from_marker, &marker.covariance),
        probability: marker.probability,
        observation_count: marker.observations,
        residual: marker.residual_px,
        suspicion: marker.suspicion.map_or("", |suspicion| suspicion.name()).to_owned(),
    };
    let links = map.covisibility.iter().map(|link| MarkerLink {
        lower_id: link.ids[0].0,
        higher_id: link.ids[1].0,
        view_count: link.views,
    });
    let markers = map.markers.iter().map(marker).collect();
    MarkerMap { header, markers, links: links.collect(), corner_noise: map.noise_px }
}

/// The poses are in the frame that the input's header names.
pub(super) fn marker_poses(arrival: &Arrival, decisions: &[Decision], engine: &Engine) -> MarkerPoses {
    let Arrival { frame, named_from_camera, .. } = arrival;
    let header = header(&arrival.frame_id, arrival.stamp);
    let frame = engine.sensor().corrected(frame);
    let noise = engine.noise_px();
    let mut poses = MarkerPoses { header, ..MarkerPoses::default() };
    for (detection, decision) in frame.detections.iter().zip(decisions) {
        let id = detection.id;
        let choice = match decision.outcome {
            Ok(choice) => choice,
            Err(rejection) => {
                poses.rejected.push(RejectedDetection { id: id.0, reason: rejection.name().to_owned() });
                continue;
            }
        };
        let size = engine.size_of(id).unwrap_or_default();
        let named_from_marker = named_from_camera * choice.camera_from_marker;
        let covariance = frame
            .sighting(detection, size)
            .ok()
            .and_then(|sighting| sighting.linearise(named_from_camera, &named_from_marker).hessian.cholesky())
            .map(|information| ros_covariance(&named_from_marker, &information.inverse()) * noise * noise);
        let covariance = covariance.unwrap_or(Matrix6::from_diagonal_element(UNKNOWN_VARIANCE));
        poses.markers.push(MarkerPose {
            id: id.0,
            size,
            status: decision.status().to_owned(),
            pose: pose_with_covariance(&named_from_marker, &covariance),
            probability: choice.probability,
            residual: choice.residual_px,
        });
    }
    poses
}
