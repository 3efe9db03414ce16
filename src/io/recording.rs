//! A whole input, read into frames and checked.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};

use super::bag::{self, Bag, TopicChoice};
use super::calibration::Calibration;
use super::checks::{Audience, LensCheck, SourceChecks};
use super::convention::{Convention, DetectorOptions};
use super::family::FamilyFilter;
use super::intake::FrameNames;
use super::{detections_csv, text};
use crate::mapping::input::{Frame, MarkerSizes};

/// The frames of a CSV or a bag.
#[derive(Debug, Default)]
pub(crate) struct Recording {
    pub frames: Vec<Frame>,
    /// What the input calls each frame: a number or a file name.
    pub names: Vec<String>,
    pub lens_checks: Vec<LensCheck>,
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

/// Reads a detections CSV, a bag's folder or one of its files. It is an error if there is no detection.
pub(crate) fn read(path: &Path, options: &ReadOptions) -> Result<Recording> {
    let reading = if bag::is_bag(path) {
        let mut bag = Bag::open(path, options)?;
        with_commonest_family(options, |options| bag.read(options).with_context(|| path.display().to_string()))?
    } else {
        let text = text::read(path)?;
        with_commonest_family(options, |options| read_csv(&text, path, options))?
    };
    reading.judge().with_context(|| path.display().to_string())
}

/// A reading keeps the first family that it meets, which may be a stray one. Then the input is read again.
fn with_commonest_family(
    options: &ReadOptions,
    mut read: impl FnMut(&ReadOptions) -> Result<Reading>,
) -> Result<Reading> {
    let reading = read(options)?;
    let Some(family) = reading.families.commoner().filter(|_| options.detector.family.is_none()) else {
        return Ok(reading);
    };
    let detector = DetectorOptions { family: Some(family.to_owned()), ..options.detector.clone() };
    drop(reading);
    read(&ReadOptions { detector, ..options.clone() })
}

fn read_csv(text: &str, path: &Path, options: &ReadOptions) -> Result<Reading> {
    let [calibration] = options.calibrations.as_slice() else {
        bail!("a CSV needs the calibration of its one camera: give it with --camera camera.yaml");
    };
    ensure!(
        options.topics.detections.is_empty(),
        "--detections names a bag's topic, and {} is not a bag",
        path.display()
    );
    let convention = Convention::STANDARD.overridden_by(&options.detector);
    let camera = Arc::new(calibration.camera(convention.rectified).context("--camera")?);
    let mut families = FamilyFilter::new(options.detector.family.as_deref());
    let mut checks = SourceChecks { source: path.display().to_string(), ..SourceChecks::default() };
    let named = detections_csv::parse(text, &camera, convention, &mut families).context(checks.source.clone())?;
    let (names, frames): (_, Vec<_>) = named.into_iter().unzip();
    let other = calibration.camera(!convention.rectified).map(Arc::new);
    for frame in &frames {
        checks.corners.observe(frame, convention.order);
        other.iter().for_each(|other| checks.lens.observe(frame, other, convention.rectified));
    }
    let warnings = Vec::from_iter(families.advice(Audience::Command));
    let recording = Recording { frames, names, ..Recording::default() };
    Ok(Reading { recording, families, checks: vec![checks], warnings, obstacles: Vec::new() })
}

impl Reading {
    /// Gives the warnings, and refuses an input that cannot give a map.
    fn judge(self) -> Result<Recording> {
        let Self { mut recording, checks, warnings, obstacles, .. } = self;
        warnings.iter().filter(|warning| !obstacles.contains(warning)).for_each(|warning| tracing::warn!("{warning}"));
        let several = checks.len() > 1;
        for SourceChecks { source, corners, lens } in checks {
            if let Some(advice) = corners.winding(Audience::Command) {
                bail!("{}{advice}", if several { source + ": " } else { String::new() });
            }
            corners.outside_image().iter().for_each(|advice| tracing::warn!("{source}: {advice}"));
            recording.lens_checks.push(lens.about(&source, Audience::Command));
        }
        if recording.frames.iter().all(|frame| frame.detections.is_empty()) {
            bail!(if obstacles.is_empty() { "it holds no detections".to_owned() } else { obstacles.join("; ") });
        }
        obstacles.iter().for_each(|obstacle| tracing::warn!("{obstacle}"));
        Ok(recording)
    }
}
