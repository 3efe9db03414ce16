//! A camera in the terms of `sensor_msgs/CameraInfo`, and as ROS's camera YAML.

use std::io::Write;

use anyhow::Result;

use super::Calibration;
use crate::geometry::camera::{Camera, Lens};

impl Calibration {
    /// What a driver would say of this camera: zeros, if it has no calibration.
    pub fn of(camera: &Camera) -> Self {
        if camera.is_guess {
            let size = camera.image_size.unwrap_or_default();
            return Self { size, model: "plumb_bob".to_owned(), d: vec![0.0; 5], ..Self::default() };
        }
        let (model, d): (_, &[f64]) = match &camera.lens {
            Lens::Pinhole => ("plumb_bob", &[0.0; 5]),
            Lens::Polynomial(terms @ [.., 0.0, 0.0, 0.0]) => ("plumb_bob", &terms[..5]),
            Lens::Polynomial(terms) => ("rational_polynomial", terms),
            Lens::Equidistant(terms) => ("equidistant", terms),
        };
        let ([fx, fy], [cx, cy]) = (camera.focal.into(), camera.centre.into());
        Self {
            size: camera.image_size.unwrap_or_default(),
            model: model.to_owned(),
            d: d.to_vec(),
            k: [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0],
            r: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0],
            p: [fx, 0.0, cx, 0.0, 0.0, fy, cy, 0.0, 0.0, 0.0, 1.0, 0.0],
            ..Self::default()
        }
    }

    pub fn write_yaml(&self, out: &mut dyn Write) -> Result<()> {
        let Self { size: [width, height], model, d, k, r, p, .. } = self;
        writeln!(out, "image_width: {width}\nimage_height: {height}\ncamera_name: camera\ndistortion_model: {model}")?;
        let matrices: [(_, _, &[f64]); 4] = [
            ("camera_matrix", 3, k),
            ("distortion_coefficients", 1, d),
            ("rectification_matrix", 3, r),
            ("projection_matrix", 3, p),
        ];
        for (name, rows, data) in matrices {
            writeln!(out, "{name}:\n  rows: {rows}\n  cols: {}\n  data: {data:?}", data.len() / rows)?;
        }
        Ok(())
    }
}
