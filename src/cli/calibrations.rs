//! `calibration_N.yaml`: each camera as it was found, written with the other results.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::io::calibration::Calibration;
use crate::io::output::{self, Output};
use crate::io::recording::{Recording, Source};
use crate::mapping::sensor::Sensor;

/// The files' names and contents.
pub(super) struct Calibrations(Vec<(String, Calibration)>);

impl Calibrations {
    /// A camera that is still unknown gets zeros, so that no guess passes for a calibration.
    pub fn of(recording: &Recording, sensor: &Sensor) -> Self {
        let file = |(source, number): (&Source, u16)| {
            let latest = recording.frames.iter().rfind(|frame| frame.sensor == number)?;
            let found = match sensor.camera_of(latest) {
                Some(camera) => Some(&camera.found).filter(|_| !camera.is_unknown()),
                None => Some(&latest.camera).filter(|stated| !stated.is_guess),
            };
            let refined = found.map(|found| source.calibration.refined(found, source.rectified));
            Some((format!("calibration_{number}.yaml"), refined.unwrap_or_else(|| Calibration::of(&latest.camera))))
        };
        Self(recording.sources.iter().zip(0..).filter_map(file).collect())
    }

    /// Writes these and the `others` to a folder, all or none. A file that was one of the `inputs` stays as it is.
    pub fn write_with(&self, others: &[Output], folder: &Path, inputs: &[PathBuf]) -> Result<()> {
        let is_free = |name: &str| {
            let is_free = inputs.iter().all(|input| output::check_spared(input, folder, &[name]).is_ok());
            if !is_free {
                tracing::warn!("{} was an input, so it is not replaced", folder.join(name).display());
            }
            is_free
        };
        let free = self.0.iter().filter(|(name, _)| is_free(name));
        let writers: Vec<_> =
            free.map(|(name, calibration)| (name, |out: &mut dyn Write| calibration.write_yaml(out))).collect();
        let files = writers.iter().map(|(name, write)| -> Output { (name, write) });
        output::write_folder(folder, &others.iter().copied().chain(files).collect::<Vec<_>>())
    }
}
