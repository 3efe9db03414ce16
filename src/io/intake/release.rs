//! Lets waiting detections go, as frames with a camera, a mounting and odometry.

use std::time::Duration;

use super::axes::Finding;
use super::notices::Subject;
use super::optics::Image;
use super::{Arrival, Axes, Intake, Sensor, Waiting};
use crate::geometry::pose::{Pose, log};
use crate::io::convention::Convention;
use crate::mapping::input::{Frame, Stamp};

/// How long detections wait for TF in the node: a few periods of the slowest usual odometry.
pub(super) const LIVE_PATIENCE: Duration = Duration::from_millis(250);
/// How long they wait for a first CameraInfo, and for TF in a bag, where waiting costs nothing.
pub(super) const LONG_PATIENCE: Duration = Duration::from_secs(2);
/// With this many frames in a camera's queue, the oldest waits no longer.
pub(super) const LONGEST_QUEUE: usize = 512;

impl Arrival {
    fn place_camera(&mut self, named_from_camera: Pose) {
        if named_from_camera != self.named_from_camera {
            let change = self.named_from_camera.inv_mul(&named_from_camera);
            self.frame.base_from_camera.iter_mut().for_each(|mounting| *mounting *= change);
            self.named_from_camera = named_from_camera;
        }
    }
}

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
            let camera = match sensor.optics.camera(front.stamp, front.image) {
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
            let frame = Frame { detections, ..frame };
            let mut arrival =
                Arrival { frame, stamp, frame_id, named_from_camera: Pose::identity(), axes: Axes::Trusted, number };
            self.inspect(&arrival, convention);
            self.orient(&mut arrival);
            return Some(arrival);
        }
    }

    /// Moves the mounting from the frame that the message names to the camera's optical frame.
    fn orient(&mut self, arrival: &mut Arrival) {
        let index = usize::from(arrival.frame.sensor);
        let has_evidence = arrival.frame.odometry.is_some() || !self.is_bare_rig(arrival.stamp);
        let Sensor { axes, named: (name, used), was_doubtful, .. } = &mut self.sensors[index];
        name.clone_from(&arrival.frame_id);
        if has_evidence {
            axes.observe(&arrival.frame, name, &self.options.upward);
        }
        let (finding, turn) = (axes.finding(), axes.finding().named_from_optical());
        if self.options.live && finding == Finding::Doubtful {
            (arrival.axes, *was_doubtful) = (Axes::Doubtful, true);
            (arrival.frame.base_from_camera, arrival.frame.odometry) = (None, None);
        } else if self.options.live && arrival.frame.base_from_camera.is_some() {
            if std::mem::take(was_doubtful) {
                arrival.axes = Axes::Cleared;
            }
            if used.replace(turn).is_some_and(|before| before != turn) {
                arrival.axes = Axes::Overturned;
            }
            if let Some(remark) = finding.remark(name, true) {
                self.notices.once(Subject::NotOptical, index, || remark);
            }
        }
        let left_from_right = self.stereo_offset(index, &arrival.frame_id);
        let turn = if self.options.live { turn } else { Pose::identity() };
        arrival.place_camera(turn * left_from_right.unwrap_or_default());
    }

    /// Whether the base is just one of several cameras, so that its z need not be up.
    fn is_bare_rig(&self, stamp: Stamp) -> bool {
        let is_base =
            |sensor: &Sensor| self.tree.mounting(&sensor.frame_id, stamp).is_ok_and(|pose| log(&pose).norm() < 1e-6);
        self.sensors.len() > 1 && self.sensors.iter().any(is_base)
    }

    /// At the end of a recording, gives its frames the axes that all of them have shown. Until then they are as stated.
    pub(in crate::io) fn settle_axes(&mut self, arrivals: &mut [Arrival]) {
        for (index, Sensor { axes, named: (name, _), .. }) in self.sensors.iter().enumerate() {
            let turn = axes.finding().named_from_optical();
            for arrival in arrivals.iter_mut().filter(|arrival| usize::from(arrival.frame.sensor) == index) {
                arrival.place_camera(turn * arrival.named_from_camera);
            }
            if let Some(remark) = axes.finding().remark(name, false) {
                self.notices.once(Subject::NotOptical, index, || remark);
            }
        }
    }

    /// Counts a frame, and gives notice of what looks wrong with it.
    fn inspect(&mut self, Arrival { frame, stamp, frame_id, .. }: &Arrival, convention: Convention) {
        let (index, audience) = (usize::from(frame.sensor), self.options.audience());
        let sensor = &mut self.sensors[index];

        self.counts.with_odometry += u64::from(frame.odometry.is_some());
        sensor.corners.observe(frame, convention.order);
        if let Some(Ok(other)) = sensor.optics.camera(*stamp, Image::new(!convention.rectified)) {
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
        if let Some((subject, advice)) = sensor.mounting.advice(&self.tree, frame_id, &self.options) {
            // All cameras share the odometry.
            self.notices.once(subject, if subject == Subject::NoOdometry { 0 } else { index }, || advice);
        }
    }
}
