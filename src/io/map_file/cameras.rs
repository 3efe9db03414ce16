//! A map file's `cameras`, each calibration once, and its `sensor`, which refers to them by their places.

use std::fmt::{self, Formatter};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::format::checked_pose;
use crate::geometry::camera::{Camera, Lens};
use crate::io::yaml::{Number, Numbers};
use crate::mapping::input::Wheels;
use crate::mapping::sensor::{FoundCamera, Print, Sensor};

/// A calibration is looked for among this many of the latest, so one that changes with every frame costs no search.
const RECENT_CAMERAS: usize = 64;
/// No print, and no wheel, is further than this factor from its statement.
const LARGEST_FACTOR: f64 = 1e3;

/// The distinct calibrations of a file that is being written.
#[derive(Default)]
pub(super) struct CameraList<'a>(pub Vec<&'a Camera>);

impl<'a> CameraList<'a> {
    /// Adds the camera if it is new.
    pub fn place_of(&mut self, camera: &'a Camera) -> usize {
        let mut recent = (0..self.0.len()).rev().take(RECENT_CAMERAS);
        recent.find(|&index| self.0[index] == camera).unwrap_or_else(|| {
            self.0.push(camera);
            self.0.len() - 1
        })
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct StoredCamera {
    model: String,
    focal: [f64; 2],
    centre: [f64; 2],
    distortion: Vec<f64>,
    rectification: [f64; 4],
    image_size: Option<[u32; 2]>,
    #[serde(default)]
    edge_bias_px: f64,
    #[serde(default)]
    readout_seconds: f64,
    #[serde(default)]
    guess: bool,
}

impl StoredCamera {
    pub fn checked(self) -> Result<Arc<Camera>> {
        let Self { image_size, edge_bias_px, readout_seconds: readout, guess: is_guess, .. } = self;
        let terms = self.distortion.as_slice();
        let lens = match self.model.as_str() {
            "pinhole" => terms.is_empty().then_some(Lens::Pinhole),
            "rational_polynomial" => terms.try_into().ok().map(Lens::Polynomial),
            "equidistant" => terms.try_into().ok().map(Lens::Equidistant),
            _ => None,
        };
        let lens = lens.with_context(|| format!("there is no model {:?} with {} terms", self.model, terms.len()))?;
        let camera = Camera::new(self.focal, self.centre, lens)?;
        let image_from_optical = checked_pose([0.0; 3], self.rectification)?.rotation;
        ensure!(edge_bias_px.is_finite() && readout.is_finite(), "the edge bias or the readout is not finite");
        Ok(Arc::new(Camera { image_from_optical, image_size, edge_bias_px, readout, is_guess, ..camera }))
    }
}

/// One item of `cameras`, from after its dash.
pub(super) fn write_camera(out: &mut Formatter<'_>, camera: &Camera) -> fmt::Result {
    let model = match camera.lens {
        Lens::Pinhole => "pinhole",
        Lens::Polynomial(_) => "rational_polynomial",
        Lens::Equidistant(_) => "equidistant",
    };
    writeln!(out, "model: {model}")?;
    writeln!(out, "    focal: {}", Numbers(camera.focal.as_slice()))?;
    writeln!(out, "    centre: {}", Numbers(camera.centre.as_slice()))?;
    writeln!(out, "    distortion: {}", Numbers(camera.lens.terms()))?;
    writeln!(out, "    rectification: {}", Numbers(camera.image_from_optical.coords.as_slice()))?;
    camera.image_size.map_or(Ok(()), |size| writeln!(out, "    image_size: {size:?}"))?;
    for (name, value) in [("edge_bias_px", camera.edge_bias_px), ("readout_seconds", camera.readout)] {
        if value != 0.0 {
            writeln!(out, "    {name}: {}", Number(value))?;
        }
    }
    if camera.is_guess { writeln!(out, "    guess: true") } else { Ok(()) }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct StoredSensor {
    print_aspect: f64,
    print_scale: f64,
    wheel_scale: f64,
    sigmas: [f64; 3],
    odometry_noise: [f64; 4],
    #[serde(default)]
    cameras: Vec<StoredFoundCamera>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredFoundCamera {
    sensor: u16,
    stated: usize,
    found: usize,
    mounting: [f64; 6],
    delay_seconds: f64,
    sigmas: [f64; 18],
    misfit_px: Option<f64>,
}

impl StoredSensor {
    pub fn checked(self, cameras: &[Arc<Camera>]) -> Result<Sensor> {
        let Self { print_aspect: aspect, print_scale: scale, wheel_scale, odometry_noise: noise, .. } = self;
        for factor in [aspect, scale, wheel_scale] {
            ensure!((1.0 / LARGEST_FACTOR..LARGEST_FACTOR).contains(&factor), "a scale or aspect cannot be {factor}");
        }
        ensure!(noise.iter().all(|factor| factor.is_normal() && *factor > 0.0), "odometry_noise must be above zero");
        let found = |(index, stored): (usize, StoredFoundCamera)| {
            stored.checked(cameras).with_context(|| format!("cameras[{index}]"))
        };
        Ok(Sensor {
            cameras: self.cameras.into_iter().enumerate().map(found).collect::<Result<_>>()?,
            print: Print { aspect, scale },
            wheels: Wheels { scale: wheel_scale, noise },
            sigmas: checked_sigmas(self.sigmas)?.into(),
        })
    }
}

impl StoredFoundCamera {
    fn checked(self, cameras: &[Arc<Camera>]) -> Result<FoundCamera> {
        let Self { sensor, mounting, delay_seconds: delay, misfit_px, .. } = self;
        let camera = |place: usize| cameras.get(place).cloned().with_context(|| format!("there is no camera {place}"));
        ensure!(
            mounting.iter().chain([&delay]).all(|term| term.is_finite()),
            "the mounting or the delay is not finite"
        );
        let (stated, found, sigmas) = (camera(self.stated)?, camera(self.found)?, checked_sigmas(self.sigmas)?.into());
        Ok(FoundCamera { sensor, stated, found, mounting: mounting.into(), delay, sigmas, misfit_px })
    }
}

fn checked_sigmas<const N: usize>(sigmas: [f64; N]) -> Result<[f64; N]> {
    ensure!(sigmas.iter().all(|&sigma| sigma >= 0.0), "a standard deviation must be zero or more");
    Ok(sigmas)
}

/// The `sensor` section, unless all is as stated. `places` has those of each camera's stated and found calibration.
pub(super) fn write_sensor(out: &mut Formatter<'_>, sensor: &Sensor, places: &[[usize; 2]]) -> fmt::Result {
    if *sensor == Sensor::default() {
        return Ok(());
    }
    // A standard deviation that could not be worked out must not make the file unreadable.
    let known = |sigma: f64| if sigma >= 0.0 { sigma } else { f64::INFINITY };
    let Sensor { cameras, print, wheels, sigmas } = sensor;
    writeln!(out, "sensor:")?;
    writeln!(out, "  print_aspect: {}", Number(print.aspect))?;
    writeln!(out, "  print_scale: {}", Number(print.scale))?;
    writeln!(out, "  wheel_scale: {}", Number(wheels.scale))?;
    writeln!(out, "  sigmas: {}", Numbers(sigmas.map(known).as_slice()))?;
    writeln!(out, "  odometry_noise: {}", Numbers(&wheels.noise))?;
    writeln!(out, "  cameras:{}", if cameras.is_empty() { " []" } else { "" })?;
    for (camera, [stated, found]) in cameras.iter().zip(places) {
        writeln!(out, "    - sensor: {}\n      stated: {stated}\n      found: {found}", camera.sensor)?;
        writeln!(out, "      mounting: {}", Numbers(camera.mounting.as_slice()))?;
        writeln!(out, "      delay_seconds: {}", Number(camera.delay))?;
        writeln!(out, "      sigmas: {}", Numbers(camera.sigmas.map(known).as_slice()))?;
        camera.misfit_px.map_or(Ok(()), |pixels| writeln!(out, "      misfit_px: {}", Number(pixels)))?;
    }
    Ok(())
}
