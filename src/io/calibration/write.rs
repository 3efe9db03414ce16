//! A camera in the terms of `sensor_msgs/CameraInfo`, and as ROS's camera YAML.

use std::io::Write;

use anyhow::Result;

use super::Calibration;
use crate::geometry::camera::{Camera, Lens};
use crate::io::yaml::{Number, Numbers};

impl Calibration {
    /// What a driver would say of this camera: zeros, if it has no calibration.
    pub fn of(camera: &Camera) -> Self {
        if camera.is_guess {
            return Self::unknown(camera.image_size.unwrap_or_default());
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
            edge_bias_px: camera.edge_bias_px,
            readout: camera.readout,
            ..Self::default()
        }
    }

    /// The calibration that gives `found` for the corners that this one was used for.
    pub fn refined(&self, found: &Camera, rectified: bool) -> Self {
        let mut refined = Self::of(&Camera { is_guess: false, ..found.clone() });
        // Raw corners say nothing of the rectified image, which a stereo pair has agreed on.
        let describes_detections = rectified || self.describes_detections;
        let stated = self.camera(true).ok().filter(|_| self.p[0] != 0.0);
        let image = stated.as_ref().filter(|_| !describes_detections).unwrap_or(found);
        let rotation = image.image_from_optical.to_rotation_matrix();
        refined.r = std::array::from_fn(|cell| rotation[(cell / 3, cell % 3)]);
        refined.p = Self::of(&Camera { is_guess: false, ..image.clone() }).p;
        for (shift, focal) in [(3, 0), (7, 5)].into_iter().filter(|&(_, focal)| self.p[focal] != 0.0) {
            refined.p[shift] = self.p[shift] / self.p[focal] * refined.p[focal];
        }
        Self { describes_detections, ..refined }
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
            writeln!(out, "{name}:\n  rows: {rows}\n  cols: {}\n  data: {}", data.len() / rows, Numbers(data))?;
        }
        for (name, value) in [("edge_bias_px", self.edge_bias_px), ("readout_seconds", self.readout)] {
            if value != 0.0 {
                writeln!(out, "{name}: {}", Number(value))?;
            }
        }
        if self.describes_detections {
            writeln!(out, "# The above is for the images that the detector was given, whatever --rectified says.")?;
            writeln!(out, "# If those were rectified, do not give this file to the camera's driver.")?;
            writeln!(out, "describes_detections: true")?;
        }
        Ok(())
    }
}
