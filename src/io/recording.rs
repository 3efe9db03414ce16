//! A whole input, read into frames.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail};

use super::calibration::Calibration;
use super::convention::{Convention, DetectorOptions};
use super::family::FamilyFilter;
use super::{detections_csv, text};
use crate::mapping::input::Frame;

/// The frames of a CSV or a bag.
#[derive(Debug, Default)]
pub(crate) struct Recording {
    pub frames: Vec<Frame>,
    /// What the input calls each frame: a number or a file name.
    pub names: Vec<String>,
}

/// What a user says about an input.
#[derive(Clone, Debug, Default)]
pub(crate) struct ReadOptions {
    /// One for each camera. They replace a bag's CameraInfo.
    pub calibrations: Vec<Calibration>,
    pub detector: DetectorOptions,
}

/// Reads a detections CSV.
pub(crate) fn read(path: &Path, options: &ReadOptions) -> Result<Recording> {
    let text = text::read(path)?;
    let [calibration] = options.calibrations.as_slice() else {
        bail!("a CSV needs the calibration of its one camera: give it with --camera camera.yaml");
    };
    let convention = Convention::STANDARD.overridden_by(&options.detector);
    let camera = Arc::new(calibration.camera(convention.rectified).context("--camera")?);
    let mut families = FamilyFilter::new(options.detector.family.as_deref());
    let frames = detections_csv::parse(&text, &camera, convention, &mut families);
    let (names, frames) = frames.with_context(|| path.display().to_string())?.into_iter().unzip();
    Ok(Recording { frames, names })
}
