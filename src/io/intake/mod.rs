//! From the bytes of ROS messages to frames. The node and the bag reader both feed this, so they cannot differ.
//!
//! Detections wait in a short queue for each camera until its calibration is known and TF has reached their stamp.
//! There is no clock here: callers say what time it is.

mod axes;
mod mounting;
mod notices;
mod optics;
mod options;
mod release;
mod status;
mod stereo;
#[cfg(test)]
mod tests;
mod track;
mod tree;

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::{Result, ensure};

use self::axes::AxesCheck;
pub(crate) use self::axes::Upward;
use self::notices::{Notices, Subject};
use self::optics::{Image, Optics};
pub(crate) use self::options::IntakeOptions;
use self::track::Break;
pub(crate) use self::tree::FrameNames;
use self::tree::Tree;
use super::calibration::Calibration;
use super::checks::{CornerCheck, LensCheck};
use super::convention::Convention;
use super::family::FamilyFilter;
use super::limits::Exceeded;
use super::messages::{self, Detector};
use crate::geometry::pose::Pose;
use crate::mapping::input::{Detection, Frame, MarkerId, Stamp};
use crate::mapping::settings::Calibrate;

/// The names of one camera's topics, for messages to the user. A camera is known by its place in the list of these.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct CameraTopics {
    pub detections: String,
    pub camera_info: String,
}

/// A detections message, made ready for mapping.
#[derive(Clone, Debug)]
pub(crate) struct Arrival {
    pub frame: Frame,
    /// The message's own stamp, even where it is of no use to the frame.
    pub stamp: Stamp,
    /// The message's `frame_id`, or else its CameraInfo's.
    pub frame_id: String,
    /// The camera's optical frame in that one. The frame's mounting includes it.
    pub named_from_camera: Pose,
    pub axes: Axes,
    /// How many detections messages came before it, from all cameras.
    pub number: u64,
}

/// How far the axes that a camera was taken to have on the robot can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Axes {
    Trusted,
    /// Live, such a frame has neither mounting nor odometry, so its pose is not the base's.
    Doubtful,
    /// Trusted from this frame on, and earlier frames were doubtful.
    Cleared,
    /// Trusted from this frame on, and earlier frames were mounted wrongly.
    Overturned,
}

/// What has become of the detections messages so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Counts {
    pub received: u64,
    /// Dropped because they could not be decoded.
    pub unreadable: u64,
    /// Dropped for want of a calibration.
    pub uncalibrated: u64,
    /// Passed on with odometry.
    pub with_odometry: u64,
}

#[derive(Debug)]
pub(crate) struct Intake {
    options: IntakeOptions,
    sensors: Vec<Sensor>,
    tree: Tree,
    families: FamilyFilter,
    notices: Notices,
    counts: Counts,
}

#[derive(Debug)]
struct Sensor {
    topics: CameraTopics,
    optics: Optics,
    /// The `frame_id` of its CameraInfo.
    frame_id: String,
    queue: VecDeque<Waiting>,
    corners: CornerCheck,
    lens: LensCheck,
    mounting: mounting::History,
    axes: AxesCheck,
    /// The `frame_id` of its latest frame, and `named_from_optical` for the latest that was given a mounting.
    named: (String, Option<Pose>),
    was_doubtful: bool,
    has_zero_stamps: bool,
    latest_stamp: Option<Stamp>,
    /// Why the latest CameraInfo is of no use.
    calibration_fault: Option<String>,
    /// Why the latest detections message, of those that were not empty, is of no use.
    detections_fault: Option<String>,
}

#[derive(Debug)]
struct Waiting {
    number: u64,
    arrived: Duration,
    stamp: Stamp,
    /// False for a detector that leaves its stamps at zero.
    stamped: bool,
    frame_id: String,
    convention: Convention,
    image: Image,
    detections: Vec<Detection>,
}

impl Intake {
    pub fn new(options: IntakeOptions, cameras: Vec<CameraTopics>) -> Self {
        let sensor = |topics| Sensor {
            topics,
            optics: Optics::default(),
            frame_id: String::new(),
            queue: VecDeque::new(),
            corners: CornerCheck::default(),
            lens: LensCheck::default(),
            mounting: mounting::History::default(),
            axes: AxesCheck::default(),
            named: Default::default(),
            was_doubtful: false,
            has_zero_stamps: false,
            latest_stamp: None,
            calibration_fault: None,
            detections_fault: None,
        };
        Self {
            sensors: cameras.into_iter().map(sensor).collect(),
            tree: Tree::new(options.frames.clone()),
            families: FamilyFilter::new(options.detector.family.as_deref()),
            notices: Notices::default(),
            counts: Counts::default(),
            options,
        }
    }

    /// Says that the cameras are now read from these topics.
    pub fn rename(&mut self, cameras: Vec<CameraTopics>) {
        self.sensors.iter_mut().zip(cameras).for_each(|(sensor, topics)| sensor.topics = topics);
    }

    /// Takes a `sensor_msgs/CameraInfo`. One that is of no use leaves the last good calibration in place.
    pub fn camera_info(&mut self, sensor: usize, message: &[u8]) {
        let outcome = messages::camera_info(message).and_then(|(header, calibration)| {
            header.frame_id.clone_into(&mut self.sensors[sensor].frame_id);
            self.calibrate(sensor, calibration, header.stamp)
        });
        let Sensor { topics, calibration_fault, .. } = &mut self.sensors[sensor];
        *calibration_fault =
            outcome.err().map(|error| format!("the CameraInfo on {} is of no use: {error:#}", topics.camera_info));
        if let Some(fault) = calibration_fault {
            self.notices.once(Subject::BadCameraInfo, sensor, || fault.clone());
        }
    }

    /// Takes a calibration that holds from `stamp` on.
    pub(super) fn calibrate(&mut self, sensor: usize, calibration: Calibration, stamp: Stamp) -> Result<()> {
        ensure!(
            calibration.is_stated() || self.options.calibrate == Calibrate::Auto,
            "the camera is uncalibrated, and {} is off",
            self.options.audience().setting("calibrate")
        );
        let Sensor { topics, optics, .. } = &mut self.sensors[sensor];
        if optics.update(calibration, stamp)? {
            self.notices.once(Subject::CalibrationChanged, sensor, || {
                format!("the calibration on {} has changed: each frame uses the one of its time", topics.camera_info)
            });
        }
        Ok(())
    }

    /// Takes a message of `/tf`.
    pub fn tf(&mut self, message: &[u8]) {
        self.transforms(message, false);
    }

    /// Takes a message of `/tf_static`.
    pub fn tf_static(&mut self, message: &[u8]) {
        self.transforms(message, true);
    }

    fn transforms(&mut self, message: &[u8], is_static: bool) {
        let transforms = messages::transforms(message).unwrap_or_else(|error| {
            self.notices.once(Subject::BadTf, 0, || format!("a TF message was skipped: {error:#}"));
            Vec::new()
        });
        for transform in &transforms {
            let (subject, event) = match self.tree.add(transform, is_static) {
                Some(Break::Gap) => (Subject::OdometryGap, "has a gap"),
                Some(Break::Jump) => (Subject::OdometryJump, "jumps or is reset"),
                Some(Break::ClockWentBack) => (Subject::OdometryClock, "goes back in time"),
                None => continue,
            };
            let seconds = transform.stamp.since(Stamp(0));
            self.notices.once(subject, 0, || {
                format!("the odometry {event} at {seconds:.3} s: it is not used across such places")
            });
        }
    }

    /// Takes a detector's message. `now` is on any clock that never goes back. Frames come out of [`Self::next`].
    pub fn detections(&mut self, sensor: usize, detector: Detector, message: &[u8], now: Duration) {
        // The refusal is also among the notices.
        self.detections_within_limits(sensor, detector, message, now).ok();
    }

    /// As [`Self::detections`], with an error for a message that is past a limit.
    pub(super) fn detections_within_limits(
        &mut self,
        index: usize,
        detector: Detector,
        message: &[u8],
        now: Duration,
    ) -> Result<()> {
        let (sensor, number) = (&mut self.sensors[index], self.counts.received);
        let topic = &sensor.topics.detections;
        self.counts.received += 1;
        let (header, found) = match detector.decode(message) {
            Ok(decoded) => decoded,
            Err(error) => {
                self.counts.unreadable += 1;
                let fault = sensor.detections_fault.insert(format!("a message on {topic} cannot be read: {error:#}"));
                self.notices.once(Subject::BadDetections, index, || fault.clone());
                return if error.is::<Exceeded>() { Err(error.context(topic.clone())) } else { Ok(()) };
            }
        };
        let convention = detector.convention().overridden_by(&self.options.detector);
        let mut detections = Vec::with_capacity(found.len());
        for raw in found.iter().filter(|raw| self.families.admits(raw.family)) {
            let Ok(id) = u32::try_from(raw.id) else {
                self.notices.once(Subject::NegativeId, index, || format!("negative ids on {topic} are skipped"));
                continue;
            };
            detections.push(Detection::new(MarkerId(id), convention.standardise(&raw.corners)));
        }
        let audience = self.options.audience();
        if let Some(advice) = self.families.advice(audience) {
            self.notices.once(Subject::Families, 0, || advice);
        }
        if !found.is_empty() {
            sensor.detections_fault = None;
        }
        let stamped = sensor.latest_stamp.replace(header.stamp) != Some(Stamp(0)) || header.stamp != Stamp(0);
        sensor.has_zero_stamps = !stamped;
        if let Some(caveat) = sensor.stamp_caveat() {
            self.notices.once(Subject::NoStamps, index, || caveat);
        }
        let (stamp, frame_id) = (header.stamp, header.frame_id.to_owned());
        let image = match (detector, self.options.detector.rectified) {
            (Detector::Isaac, None) => Image::Undistorted,
            _ => Image::new(convention.rectified),
        };

        sensor.queue.push_back(Waiting {
            number,
            arrived: now,
            stamp,
            stamped,
            frame_id,
            convention,
            image,
            detections,
        });
        Ok(())
    }
}
