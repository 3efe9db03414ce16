//! What a reader of detections is told, and what it gives back.

use super::calibration::Calibration;
use super::checks::{LensCheck, SourceChecks};
use super::convention::DetectorOptions;
use super::family::FamilyFilter;
use super::intake::{FrameNames, Upward};
use crate::mapping::input::Frame;
use crate::mapping::settings::MarkerSizes;

/// The frames of a CSV or a bag.
#[derive(Debug, Default)]
pub(crate) struct Recording {
    pub frames: Vec<Frame>,
    /// What the input calls each frame: a number or a file name.
    pub names: Vec<String>,
    /// One for each [`Frame::sensor`].
    pub sources: Vec<Source>,
    pub lens_checks: Vec<LensCheck>,
}

/// What was stated about one camera's corners.
#[derive(Clone, Debug, Default)]
pub(crate) struct Source {
    /// The latest, if it changed.
    pub calibration: Calibration,
    pub rectified: bool,
}

impl Recording {
    /// Warns if the other `rectified` setting fits clearly better.
    pub fn check_lenses(&self, sizes: &MarkerSizes) {
        self.lens_checks.iter().filter_map(|check| check.run(sizes)).for_each(|warning| tracing::warn!("{warning}"));
    }
}

/// What a user says about an input.
#[derive(Clone, Debug, Default)]
pub(crate) struct ReadOptions {
    /// None, or one for each camera. They replace a bag's CameraInfo.
    pub calibrations: Vec<Calibration>,
    pub detector: DetectorOptions,
    pub topics: TopicChoice,
    pub frames: FrameNames,
    /// Whether to use a bag's odometry.
    pub odometry: bool,
    /// From the map that the input will be localised in.
    pub upward: Upward,
}

/// The topics that a user names. With none, they are found.
#[derive(Clone, Debug, Default)]
pub(crate) struct TopicChoice {
    /// One for each camera.
    pub detections: Vec<String>,
    /// In the same order.
    pub camera_info: Vec<String>,
}

/// One pass over an input, before it is judged.
pub(super) struct Reading {
    pub recording: Recording,
    pub families: FamilyFilter,
    pub checks: Vec<SourceChecks>,
    pub warnings: Vec<String>,
    /// Why cameras gave nothing.
    pub obstacles: Vec<String>,
}
