//! The sensor as the per-frame path uses it: when a camera may place the robot, and what its errors add to a pose.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use nalgebra::{Matrix6, Vector3};

use super::Localisation;
use crate::geometry::camera::Camera;
use crate::geometry::optics::FOCAL;
use crate::geometry::pose::{Pose, Twist, adjoint};
use crate::mapping::input::{Frame, MarkerId};
use crate::mapping::map::Map;
use crate::mapping::sensor::{DELAY, FoundCamera, MOUNTING, Sensor};

/// Whether a stated frame's camera is known well enough to give poses.
pub(super) fn is_usable(sensor: &Sensor, stated: &Frame) -> bool {
    sensor.camera_of(stated).map_or(!stated.camera.is_guess, FoundCamera::is_understood)
}

/// A fix of the `corrected` frame as users get it: at the `stated` frame's stamp, with the sensor's uncertainty.
pub(super) fn at_stamp(
    fix: Localisation,
    sensor: &Sensor,
    [stated, corrected]: [&Frame; 2],
    map: &Map,
) -> Localisation {
    let Some(camera) = sensor.camera_of(stated) else { return fix };
    let since_exposure = (corrected.odometry.zip(stated.odometry))
        .filter(|_| camera.delay != 0.0)
        .map(|(then, now)| then.odom_from_base.inv_mul(&now.odom_from_base));
    let map_from_base = since_exposure.map_or(fix.map_from_base, |motion| fix.map_from_base * motion);
    let base_from_camera = corrected.base_from_camera.unwrap_or_default();

    // Each error is a twist in the base's frame. A longer lens puts the camera further from the markers.
    let markers = corrected.detections.iter().filter_map(|detection| map.marker(detection.id));
    let (sum, count) = (markers.filter(|marker| marker.component == 0))
        .map(|marker| (fix.map_from_base * base_from_camera).inv_mul(&marker.map_from_marker).translation.z)
        .fold((0.0, 0.0), |(sum, count), depth| (sum + depth, count + 1.0));
    let of_camera = adjoint(&base_from_camera);
    let by_focal = of_camera * Twist::ith(2, camera.sigmas[FOCAL] * sum / f64::max(count, 1.0));
    let by_mounting = (0..6).map(|axis| of_camera * Twist::ith(axis, camera.sigmas[MOUNTING + axis]));
    let by_delay = stated.trail.as_ref().map(|trail| trail.at(-camera.delay).1 * camera.sigmas[DELAY]);
    let to_map = adjoint(&Pose::from_parts(Vector3::zeros().into(), map_from_base.rotation));
    let errors = by_mounting.chain(by_delay).chain([by_focal]).map(|twist| to_map * twist);
    Localisation {
        map_from_base,
        covariance: fix.covariance + errors.map(|error| error * error.transpose()).sum::<Matrix6<f64>>(),
    }
}

/// Notices a changed calibration. Markers that have all the keyframes they need would leave it none to be found from.
#[derive(Default)]
pub(super) struct Changeover {
    latest: BTreeMap<u16, Arc<Camera>>,
    /// The markers that have been seen since the last change, if there was one.
    seen: Option<BTreeSet<MarkerId>>,
}

impl Changeover {
    pub fn after(keyframes: &[Arc<Frame>]) -> Self {
        Self { latest: keyframes.iter().map(|frame| (frame.sensor, frame.camera.clone())).collect(), seen: None }
    }

    /// Those of a stated frame's markers whose views should be counted afresh.
    pub fn renewals(&mut self, frame: &Frame) -> Vec<MarkerId> {
        /// The views of this many markers show a camera well.
        const MARKERS: usize = 12;
        if self.latest.insert(frame.sensor, frame.camera.clone()).is_some_and(|last| last != frame.camera) {
            self.seen = Some(BTreeSet::new());
        }
        let Some(seen) = &mut self.seen else { return Vec::new() };
        frame
            .detections
            .iter()
            .map(|detection| detection.id)
            .filter(|&id| seen.len() < MARKERS && seen.insert(id))
            .collect()
    }
}
