//! rosbag2 recordings, read with no ROS.
//!
//! One pass over the files sets aside the few small messages that matter. Only then is it known which topics there
//! are, since the metadata may be lost. The chosen ones are played into the intake in the order of their arrival.

mod files;
mod mcap;
mod spool;
mod sqlite;
mod storage;
#[cfg(test)]
pub(super) mod tests;
mod topics;

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use self::spool::{Kind, Spool};
pub(super) use self::storage::is_bag;
use self::topics::Plan;
use super::calibration::Calibration;
use super::intake::{Arrival, Intake, IntakeOptions};
use super::messages;
use super::reading::{ReadOptions, Reading, Recording, Source};
use crate::mapping::input::Stamp;

/// A bag's messages of interest, and which of them to use.
pub(super) struct Bag {
    spool: Spool,
    plan: Plan,
}

impl Bag {
    /// Scans a bag's folder, or one of its files.
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self> {
        let mut spool = Spool::new(&options.topics.detections);
        let mut faults = Vec::new();
        for file in files::list(path)? {
            let name = file.display();
            if let Some(damage) = storage::scan(&file, &mut spool).with_context(|| name.to_string())? {
                faults.push(format!("{name} is cut short or damaged ({damage:#})"));
            }
        }
        ensure!(spool.messages() > 0 || faults.is_empty(), "{}, and no message could be read", faults.join("; "));
        faults.iter().for_each(|fault| tracing::warn!("{fault}: using the messages that could be read"));
        spool.sort();
        let plan = Plan::choose(&mut spool, path, options).with_context(|| path.display().to_string())?;
        Ok(Self { spool, plan })
    }

    /// The bag's frames, named by their place among the detections messages.
    pub fn read(&mut self, options: &ReadOptions) -> Result<Reading> {
        let (detector, frames) = (options.detector.clone(), options.frames.clone());
        let settings = IntakeOptions {
            detector,
            frames,
            odometry: options.odometry,
            live: false,
            upward: options.upward.clone(),
            ..IntakeOptions::default()
        };
        let mut intake = Intake::new(settings, self.plan.topic_names(&self.spool));
        for (sensor, calibration) in options.calibrations.iter().enumerate() {
            intake.calibrate(sensor, calibration.clone(), Stamp::default())?;
        }
        self.read_ahead(&mut intake)?;
        let sources = self.sources(options)?;
        let mut arrivals = self.play(&mut intake)?;
        intake.settle_axes(&mut arrivals);
        arrivals.sort_by_key(|arrival| arrival.number);
        let (names, frames) = arrivals.into_iter().map(|arrival| (arrival.number.to_string(), arrival.frame)).unzip();

        let (counts, mut warnings, mut obstacles) = (intake.counts(), intake.take_notices(), intake.obstacles());
        if counts.uncalibrated > 0 {
            obstacles.push("give a calibration with --camera, or else the images' size with --image-size".to_owned());
        }
        if counts.unreadable + counts.uncalibrated > 0 {
            let skipped = counts.unreadable + counts.uncalibrated;
            warnings.push(format!("{skipped} of {} detections messages were skipped", counts.received));
        }
        let (families, checks) = intake.into_checks();
        let recording = Recording { frames, names, sources, ..Recording::default() };
        Ok(Reading { recording, families, checks, warnings, obstacles })
    }

    /// What holds for the whole recording may have been recorded late: the static transforms, the first calibration.
    fn read_ahead(&mut self, intake: &mut Intake) -> Result<()> {
        // In reverse, so that where a transform changes, its first value is the one left.
        for entry in (0..self.spool.len()).rev() {
            let topic = self.spool.entry(entry).topic;
            if self.spool.topics[topic].kind == Kind::TfStatic && self.plan.transforms.contains(&topic) {
                intake.tf_static(self.spool.message(entry)?);
            }
        }
        for sensor in 0..self.plan.cameras.len() {
            if let Some((entry, _)) = self.best_camera_info(sensor, 0..self.spool.len())? {
                intake.camera_info(sensor, self.spool.message(entry)?);
            }
        }
        Ok(())
    }

    /// The first of these entries that states a camera's calibration; failing that, the first with its image's size.
    fn best_camera_info(
        &mut self,
        sensor: usize,
        entries: impl Iterator<Item = usize>,
    ) -> Result<Option<(usize, Calibration)>> {
        let mut best = None;
        for entry in entries {
            if Some(self.spool.entry(entry).topic) == self.plan.cameras[sensor].camera_info
                && let Ok((_, calibration)) = messages::camera_info(self.spool.message(entry)?)
                && calibration.check().is_ok()
            {
                if calibration.is_stated() {
                    return Ok(Some((entry, calibration)));
                }
                best = best.or(Some((entry, calibration)));
            }
        }
        Ok(best)
    }

    fn sources(&mut self, options: &ReadOptions) -> Result<Vec<Source>> {
        let count = self.plan.cameras.len();
        let source = |sensor: usize| {
            let latest = self.best_camera_info(sensor, (0..self.spool.len()).rev())?.map(|(_, latest)| latest);
            let calibration = latest.or_else(|| options.calibrations.get(sensor).cloned()).unwrap_or_default();
            let rectified = matches!(self.spool.topics[self.plan.cameras[sensor].detections].kind,
                Kind::Detections(detector) if detector.convention().overridden_by(&options.detector).rectified);
            Ok(Source { calibration, rectified })
        };
        (0..count).map(source).collect()
    }

    fn play(&mut self, intake: &mut Intake) -> Result<Vec<Arrival>> {
        let mut arrivals = Vec::new();
        for index in 0..self.spool.len() {
            let entry = self.spool.entry(index);
            let now = Duration::from_nanos(entry.received.abs_diff(self.spool.entry(0).received));
            let (kind, is_transform) =
                (self.spool.topics[entry.topic].kind, self.plan.transforms.contains(&entry.topic));
            let message = self.spool.message(index)?;
            match kind {
                Kind::Tf if is_transform => intake.tf(message),
                Kind::TfStatic if is_transform => intake.tf_static(message),
                _ => {}
            }
            for (sensor, camera) in self.plan.cameras.iter().enumerate() {
                match kind {
                    Kind::CameraInfo if camera.camera_info == Some(entry.topic) => intake.camera_info(sensor, message),
                    Kind::Detections(detector) if camera.detections == entry.topic => {
                        intake.detections_within_limits(sensor, detector, message, now)?;
                    }
                    _ => {}
                }
            }
            arrivals.extend(std::iter::from_fn(|| intake.next(now)));
        }
        arrivals.extend(std::iter::from_fn(|| intake.next(Duration::MAX)));
        Ok(arrivals)
    }
}
