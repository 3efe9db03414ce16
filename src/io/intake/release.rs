//! Lets waiting detections go, as frames with a camera, a mounting and odometry.

use std::time::Duration;

use super::notices::Subject;
use super::{Arrival, Intake, Waiting};
use crate::geometry::pose::Pose;
use crate::io::convention::Convention;
use crate::mapping::input::Frame;

/// How long detections wait for TF in the node: a few periods of the slowest usual odometry.
pub(super) const LIVE_PATIENCE: Duration = Duration::from_millis(250);
/// How long they wait for a first CameraInfo, and for TF in a bag, where waiting costs nothing.
pub(super) const LONG_PATIENCE: Duration = Duration::from_secs(2);
/// With this many frames in a camera's queue, the oldest waits no longer.
pub(super) const LONGEST_QUEUE: usize = 512;

impl Intake {
    /// The next frame that need wait no longer. Call it until it gives `None`, after every message and on a
    /// timer. `Duration::MAX` ends all waiting.
    pub fn next(&mut self, now: Duration) -> Option<Arrival> {
        let mut fronts: Vec<_> = (self.sensors.iter().enumerate())
            .filter_map(|(index, sensor)| Some((sensor.queue.front()?.number, index)))
            .collect();
        fronts.sort_unstable();
        fronts.into_iter().find_map(|(_, index)| self.release(index, now))
    }

    fn release(&mut self, index: usize, now: Duration) -> Option<Arrival> {
        let sensor = &mut self.sensors[index];
        loop {
            let crowded = sensor.queue.len() >= LONGEST_QUEUE;
            let front = sensor.queue.front_mut()?;
            let waited = if crowded { Duration::MAX } else { now.saturating_sub(front.arrived) };
            let camera = match sensor.optics.camera(front.stamp, front.convention.rectified) {
                Some(Ok(camera)) => camera.clone(),
                None if waited < LONG_PATIENCE => return None,
                unusable => {
                    if let Some(Err(cause)) = unusable {
                        let fault = format!("the calibration for {} is of no use: {cause}", sensor.topics.detections);
                        self.notices.once(Subject::BadCameraInfo, index, || fault.clone());
                        sensor.detections_fault = Some(fault);
                    }
                    self.counts.uncalibrated += 1;
                    sensor.queue.pop_front();
                    continue;
                }
            };
            if front.frame_id.is_empty() {
                front.frame_id.clone_from(&sensor.frame_id);
            }
            let patience = if self.options.live { LIVE_PATIENCE } else { LONG_PATIENCE };
            let mut frame =
                Frame { sensor: index as u16, stamp: front.stamped.then_some(front.stamp), ..Frame::new(camera) };
            sensor.mounting.place(
                &mut frame,
                &mut self.tree,
                &front.frame_id,
                self.options.odometry,
                waited < patience,
            )?;
            let Waiting { number, stamp, frame_id, convention, detections, .. } = sensor.queue.pop_front()?;
            if let (Some(mounting), Some(left_from_right)) = (&mut frame.base_from_camera, self.stereo_offset(index)) {
                *mounting *= left_from_right;
            }
            let arrival = Arrival { frame: Frame { detections, ..frame }, stamp, frame_id, number };
            self.inspect(&arrival, convention);
            return Some(arrival);
        }
    }

    /// A stereo pair's right camera may carry the left one's `frame_id`. Then TF places the left, and the calibrations
    /// say where the right is from there.
    fn stereo_offset(&self, index: usize) -> Option<Pose> {
        let is_left = |rectified_from_optical: &Pose| rectified_from_optical.translation.vector.norm() == 0.0;
        let right = &self.sensors[index];
        let rectified_from_right = right.optics.rectified_from_optical().filter(|pose| !is_left(pose))?;
        let mut alike = self.sensors.iter().filter(|other| other.frame_id == right.frame_id);
        let rectified_from_left = alike.find_map(|other| other.optics.rectified_from_optical().filter(is_left))?;
        Some(rectified_from_left.inv_mul(&rectified_from_right))
    }

    /// Counts a frame, and gives notice of what looks wrong with it.
    fn inspect(&mut self, Arrival { frame, stamp, frame_id, .. }: &Arrival, convention: Convention) {
        let (index, audience) = (usize::from(frame.sensor), self.options.audience());
        let sensor = &mut self.sensors[index];

        self.counts.with_odometry += u64::from(frame.odometry.is_some());
        sensor.corners.observe(frame, convention.order);
        if let Some(Ok(other)) = sensor.optics.camera(*stamp, !convention.rectified) {
            sensor.lens.observe(frame, other, convention.rectified);
        }
        if self.options.live {
            let topic = &sensor.topics.detections;
            if let Some(advice) = sensor.corners.winding(audience) {
                self.notices.once(Subject::Winding, index, || format!("{topic}: {advice}"));
            }
            if let Some(advice) = sensor.corners.outside_image() {
                self.notices.once(Subject::OutsideImage, index, || format!("{topic}: {advice}"));
            }
        }
        if let Some((subject, advice)) = sensor.mounting.advice(frame, &self.tree, frame_id, &self.options) {
            self.notices.once(subject, index, || advice);
        }
    }
}
