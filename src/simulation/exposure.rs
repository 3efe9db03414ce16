//! One image as it really forms: row after row from a camera in motion, read by a detector that misplaces edges.
//!
//! Nothing here is linearised, and nothing is shared with the mapper's model of the same effects.

use std::f64::consts::TAU;

use nalgebra::{Matrix2, Point3, Vector2, Vector3};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::imperfections::Imperfections;
use super::scene::TrueMarker;
use crate::geometry::camera::Camera;
use crate::geometry::pose::Pose;
use crate::geometry::sighting::Corners;

/// A point's row and the time of that row depend on each other. Each round gains a digit or more.
const SHUTTER_ROUNDS: usize = 10;
/// A side's direction at a corner is taken over this share of its length, since a lens bends it.
const ALONG_SIDE: f64 = 0.05;

pub(super) struct Exposure<'a> {
    pub camera: &'a Camera,
    pub imperfections: &'a Imperfections,
    /// `world_from_camera`, by the seconds since the middle row was exposed.
    pub motion: &'a dyn Fn(f64) -> Pose,
}

impl Exposure<'_> {
    /// Where the detector finds a marker's corners, before noise.
    pub fn corners(&self, marker: &TrueMarker) -> Option<Corners> {
        let half = Vector2::new(1.0 + self.imperfections.print_aspect, 1.0) * marker.size / 2.0;
        let outline = [[-1.0, 1.0], [1.0, 1.0], [1.0, -1.0], [-1.0, -1.0]]
            .map(|[x, y]| marker.world_from_marker * Point3::new(x * half.x, y * half.y, 0.0));
        let corner = |k: usize| {
            let pixel = self.pixel(&outline[k])?;
            let bias = self.imperfections.edge_bias_px;
            if bias == 0.0 {
                return Some(pixel.into());
            }
            let towards = |other: usize| {
                (self.pixel(&outline[k].lerp(&outline[other % 4], ALONG_SIDE))? - pixel).try_normalize(0.0)
            };
            // The corner is where the two sides meet, after each has moved inward. The outline runs clockwise.
            let (next, previous) = (towards(k + 1)?, towards(k + 3)?);
            let inward = Matrix2::new(-next.y, next.x, previous.y, -previous.x);
            Some((pixel + inward.try_inverse()? * Vector2::repeat(bias)).into())
        };
        Some([corner(0)?, corner(1)?, corner(2)?, corner(3)?])
    }

    /// The pixel whose row is exposed just when the point is seen there.
    fn pixel(&self, point: &Point3<f64>) -> Option<Vector2<f64>> {
        let seen_at = |seconds: f64| (self.motion)(seconds).inverse_transform_point(point).coords;
        let mut seen = seen_at(0.0);
        if let Some([_, rows]) = self.camera.image_size.filter(|_| self.imperfections.readout != 0.0) {
            for _ in 0..SHUTTER_ROUNDS {
                let share = (self.camera.project(&seen)?[1] + 0.5) / f64::from(rows);
                seen = seen_at(self.imperfections.readout * (share.clamp(0.0, 1.0) - 0.5));
            }
        }
        // Far outside the field of view a polynomial can fold a point back into the image. No real lens does.
        let pixel = self.camera.project(&seen)?;
        (self.camera.ray(pixel)?.bearing.angle(&seen) < 1e-4).then(|| pixel.into())
    }
}

/// A camera's shaking: three tones about each axis, too quick for any frame rate to follow.
#[derive(Debug)]
pub(super) struct Vibration([[Tone; 3]; 3]);

#[derive(Debug)]
struct Tone {
    hertz: f64,
    phase: f64,
}

impl Vibration {
    pub fn new(seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(1);
        let mut tone = |()| Tone { hertz: random.random_range(15.0..60.0), phase: random.random_range(0.0..TAU) };
        Self([(); 3].map(|()| [(); 3].map(&mut tone)))
    }

    /// The shaken camera in the frame of the steady one.
    pub fn at(&self, seconds: f64, rms_deg: f64) -> Pose {
        let angle = |tones: &[Tone; 3]| {
            let sum: f64 = tones.iter().map(|tone| (TAU * tone.hertz * seconds + tone.phase).sin()).sum();
            rms_deg.to_radians() * sum / 1.5f64.sqrt()
        };
        Pose::rotation(Vector3::from(self.0.each_ref().map(angle)))
    }
}
