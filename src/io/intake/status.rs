//! What the intake can say about itself.

use super::axes::Finding;
use super::{Counts, Intake, Sensor};
use crate::io::checks::{LensCheck, SourceChecks};
use crate::io::family::FamilyFilter;
use crate::mapping::input::Stamp;

impl Intake {
    /// Warnings for the user. Each kind is given once.
    pub fn take_notices(&mut self) -> Vec<String> {
        std::mem::take(&mut self.notices.unread)
    }

    /// Why cameras give nothing to map, in plain words. Empty once all is well.
    pub fn obstacles(&self) -> Vec<String> {
        let of_sensor = |sensor: &Sensor| [sensor.calibration_obstacle(), self.detections_obstacle(sensor)];
        self.sensors.iter().flat_map(of_sensor).flatten().collect()
    }

    /// What is wrong with cameras that are of use all the same. Each was also among the notices.
    pub fn caveats(&self) -> Vec<String> {
        let of_sensor = |sensor: &Sensor| [sensor.stamp_caveat(), sensor.axes_remark(false)];
        self.sensors.iter().flat_map(of_sensor).flatten().collect()
    }

    /// Why cameras give no pose of the robot, though they see markers.
    pub fn doubts(&self) -> Vec<String> {
        self.sensors.iter().filter_map(|sensor| sensor.axes_remark(true)).collect()
    }

    fn detections_obstacle(&self, sensor: &Sensor) -> Option<String> {
        let (topic, audience) = (&sensor.topics.detections, self.options.audience());
        if sensor.detections_fault.is_some() {
            sensor.detections_fault.clone()
        } else if sensor.latest_stamp.is_none() {
            Some(format!("no detections have been received on {topic}"))
        } else if sensor.corners.is_empty() && sensor.optics.is_calibrated() {
            let empty = || {
                format!(
                    "no detections: the messages on {topic} are all empty. Is a marker in view, and is the detector set to its family? \
                     apriltag_ros passes only the ids in its tag.ids, which are 9 and 14 in its stock tags_36h11.yaml"
                )
            };
            Some(self.families.advice(audience).unwrap_or_else(empty))
        } else {
            sensor.corners.winding(audience).map(|advice| format!("{topic}: {advice}"))
        }
    }

    pub fn counts(&self) -> Counts {
        self.counts
    }

    /// The stamp of the odometry's newest transform.
    pub fn latest_odometry(&self) -> Option<Stamp> {
        self.tree.latest_odometry()
    }

    /// Whether TF gives a frame a parent other than the map.
    pub fn has_parent(&self, frame: &str) -> bool {
        self.tree.has_parent(frame)
    }

    /// A sample of frames on which to try the other `rectified` setting. There are a few for each camera, early on.
    pub fn take_lens_check(&mut self) -> Option<LensCheck> {
        let audience = self.options.audience();
        self.sensors
            .iter_mut()
            .find_map(|sensor| Some(sensor.lens.take_due()?.about(&sensor.topics.detections, audience)))
    }

    /// The families seen, and what was seen of each camera's corners.
    pub(in crate::io) fn into_checks(self) -> (FamilyFilter, Vec<SourceChecks>) {
        let checks = |Sensor { topics, corners, lens, .. }| SourceChecks { source: topics.detections, corners, lens };
        (self.families, self.sensors.into_iter().map(checks).collect())
    }
}

impl Sensor {
    pub(super) fn stamp_caveat(&self) -> Option<String> {
        let topic = &self.topics.detections;
        self.has_zero_stamps.then(|| format!("the stamps on {topic} are zero, so its frames get no odometry"))
    }

    fn axes_remark(&self, doubtful: bool) -> Option<String> {
        let finding = Some(self.axes.finding()).filter(|finding| (*finding == Finding::Doubtful) == doubtful)?;
        finding.remark(&self.named.0, true)
    }

    fn calibration_obstacle(&self) -> Option<String> {
        let silent = || format!("no CameraInfo has been received on {}", self.topics.camera_info);
        (!self.optics.is_calibrated()).then(|| self.calibration_fault.clone().unwrap_or_else(silent))
    }
}
