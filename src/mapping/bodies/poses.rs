//! A body's pose in the map: that of a camera in the map, and that of the same camera against the body.

use nalgebra::Matrix6;

use crate::geometry::pose::{Pose, carry_covariance};
use crate::mapping::input::{Body, Frame, time_order};
use crate::mapping::odometry::Reading;
use crate::mapping::resection::is_precise;
use crate::mapping::solution::{BodyPose, CameraPose, FrameResult};
use crate::mapping::thresholds::RESOLVED;

impl BodyPose {
    /// `None` unless both poses of the camera are sure. `on_body` is in the body's frame.
    pub(crate) fn new(body: &Body, in_map: &CameraPose, on_body: &CameraPose) -> Option<Self> {
        let map_from_body = in_map.map_from_camera * on_body.map_from_camera.inverse();
        let turn = Pose::from_parts(Default::default(), map_from_body.rotation);
        let at_camera = in_map.covariance + carry_covariance(&turn, &on_body.covariance);
        let covariance = carried(&at_camera, &in_map.map_from_camera, &map_from_body);
        let is_sure = in_map.probability.min(on_body.probability) >= RESOLVED && is_precise(&on_body.covariance);
        let probability = in_map.probability * on_body.probability;
        is_sure.then(|| Self { name: body.name.clone(), map_from_body, covariance, probability })
    }
}

/// The covariance, in ROS's order, of a pose that is rigidly attached to another.
fn carried(covariance: &Matrix6<f64>, from: &Pose, to: &Pose) -> Matrix6<f64> {
    carry_covariance(&Pose::from(from.translation.vector - to.translation.vector), covariance)
}

/// Each frame's camera in component 0. One that sees no fixed marker is placed from the nearest that does, before or
/// after it, if a rig or odometry ties the two. The frames must be corrected.
pub(super) fn cameras_in_map(frames: &[Frame], results: &[FrameResult]) -> Vec<Option<CameraPose>> {
    let own = |index: usize| results[index].camera.as_ref().filter(|camera| camera.component == 0);
    let mut cameras: Vec<_> = (0..frames.len()).map(|index| own(index).cloned()).collect();
    let mut order = time_order(frames, (0..frames.len()).collect());
    for _ in ["forwards", "backwards"] {
        let mut last = None;
        for &index in &order {
            if let Some(camera) = own(index) {
                last = Some((&frames[index], camera));
            } else if let Some(tied) = last.and_then(|(frame, camera)| tied(frame, camera, &frames[index])) {
                let is_better = |other: &CameraPose| tied.covariance.trace() < other.covariance.trace();
                if cameras[index].as_ref().is_none_or(is_better) {
                    cameras[index] = Some(tied);
                }
            }
        }
        order.reverse();
    }
    cameras
}

fn tied(known: &Frame, camera: &CameraPose, frame: &Frame) -> Option<CameraPose> {
    let (known_from_camera, drift) = if known.is_rigged_with(frame) {
        (known.base_from_camera?.inv_mul(&frame.base_from_camera?), Matrix6::zeros())
    } else {
        Reading::of(known)?.motion_to(&Reading::of(frame)?)?
    };
    let map_from_camera = camera.map_from_camera * known_from_camera;
    let drift = carry_covariance(&Pose::from_parts(Default::default(), map_from_camera.rotation), &drift);
    let covariance = carried(&camera.covariance, &camera.map_from_camera, &map_from_camera) + drift;
    is_precise(&drift).then_some(CameraPose { map_from_camera, covariance, ..*camera })
}
