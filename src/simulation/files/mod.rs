//! A scene on disk: the files that `map` reads, the same input as a bag, and the truth.

mod bag;
mod messages;
mod text;

use std::path::Path;

use anyhow::{Result, ensure};

use super::scene::Scene;
use crate::geometry::camera::{Camera, Lens};
use crate::io::output::{self, Output};

/// No real recording has this file, so a folder that has it holds a scene and may be written over.
const SIGNATURE: &str = "truth_outliers.csv";

/// Writes every file, a table with nothing to say as its header alone, so that none is left from an earlier scene.
pub(crate) fn write(scene: &Scene, folder: &Path) -> Result<()> {
    let bag = bag::Bag::of(scene);
    let files: [Output; 10] = [
        ("detections.csv", &|out| text::detections(out, scene)),
        ("camera.yaml", &|out| text::camera(out, &scene.frames[0].camera)),
        ("markers.yaml", &|out| text::sizes(out, &scene.sizes)),
        ("truth_markers.csv", &|out| text::true_markers(out, &scene.truth)),
        ("truth_cameras.csv", &|out| text::true_cameras(out, scene)),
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

/// A camera in the terms of `sensor_msgs/CameraInfo`.
struct RosCalibration<'a> {
    size: [u32; 2],
    model: &'static str,
    d: &'a [f64],
    k: [f64; 9],
    r: [f64; 9],
    p: [f64; 12],
}

impl<'a> RosCalibration<'a> {
    fn of(camera: &'a Camera) -> Self {
        let (model, d): (_, &[f64]) = match &camera.lens {
            Lens::Pinhole => ("plumb_bob", &[0.0; 5]),
            Lens::Polynomial(terms @ [.., 0.0, 0.0, 0.0]) => ("plumb_bob", &terms[..5]),
            Lens::Polynomial(terms) => ("rational_polynomial", terms),
            Lens::Equidistant(terms) => ("equidistant", terms),
        };
        let ([fx, fy], [cx, cy]) = (camera.focal.into(), camera.centre.into());
        Self {
            size: camera.image_size.unwrap_or_default(),
            model,
            d,
            k: [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0],
            r: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0],
            p: [fx, 0.0, cx, 0.0, 0.0, fy, cy, 0.0, 0.0, 0.0, 1.0, 0.0],
        }
    }
}
