//! A scene on disk: the files that `map` reads, the same input as a bag, and the truth.

mod bag;
mod messages;
mod text;

use std::path::Path;

use anyhow::{Result, ensure};

use super::scene::Scene;
use crate::io::calibration::Calibration;
use crate::io::output::{self, Output};

/// No real recording has this file, so a folder that has it holds a scene and may be written over.
const SIGNATURE: &str = "truth_outliers.csv";

/// Writes every file, a table with nothing to say as its header alone, so that none is left from an earlier scene.
pub(crate) fn write(scene: &Scene, folder: &Path) -> Result<()> {
    let bag = bag::Bag::of(scene);
    let files: [Output; 11] = [
        ("detections.csv", &|out| text::detections(out, scene)),
        ("camera.yaml", &|out| Calibration::of(&scene.frames[0].camera).write_yaml(out)),
        ("markers.yaml", &|out| text::sizes(out, &scene.sizes)),
        ("truth_markers.csv", &|out| text::true_markers(out, &scene.truth)),
        ("truth_cameras.csv", &|out| text::true_cameras(out, scene)),
        ("truth_sensor.yaml", &|out| text::true_sensor(out, scene)),
        ("truth_base.csv", &|out| text::true_base(out, &scene.truth)),
        ("truth_observations.csv", &|out| text::true_choices(out, scene)),
        (SIGNATURE, &|out| text::true_outliers(out, scene)),
        ("bag/bag_0.mcap", &|out| bag.write_mcap(out)),
        ("bag/metadata.yaml", &|out| bag.write_metadata(out, "bag_0.mcap")),
    ];
    for (name, _) in files {
        let path = folder.join(name);
        let free = !path.exists() || folder.join(SIGNATURE).exists();
        ensure!(free, "{} exists and is not from a simulated scene: choose another --out", path.display());
    }
    output::check_folder(&folder.join("bag"))?;
    std::fs::create_dir_all(folder.join("bag"))?;
    output::write_folder(folder, &files)
}
