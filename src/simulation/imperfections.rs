//! How a real sensor differs from what is stated about it.

use nalgebra::{UnitQuaternion, Vector2, Vector3};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::geometry::camera::{Camera, Lens};
use crate::geometry::pose::Pose;

/// The default is a sensor that is exactly as stated.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize)]
pub(crate) struct Imperfections {
    /// The true focal length over the stated one, less 1.
    pub focal: f64,
    /// The true principal point less the stated one.
    pub centre_px: [f64; 2],
    /// The true `k1 k2 p1 p2` less the stated ones. A fisheye has only the first two.
    pub distortion: [f64; 4],
    pub statement: Statement,
    /// How far inside its true place the detector finds each side of a marker.
    pub edge_bias_px: f64,
    /// Seconds from the top row's exposure to the bottom row's. An image's time is that of its middle row.
    pub readout: f64,
    /// The root mean square of the camera's shaking about each of its axes, at 15 to 60 Hz.
    pub vibration_deg: f64,
    /// A marker's true width over its true height, less 1.
    pub print_aspect: f64,
    /// A marker's true height over its stated size, less 1.
    pub print_scale: f64,
    /// Where the front camera really is, in its stated optical frame. The rest of a rig moves with it.
    pub mounting: Offset,
    /// Where the rear camera really is, in the optical frame that the rig's statement gives it.
    pub rig: Offset,
    /// Seconds from an image's exposure to its stamp, on the odometry's clock.
    pub stamp_delay: f64,
    /// The distance that the wheels count over the true one, less 1, on top of each drive's own error.
    pub wheel_scale: f64,
    /// The odometry's random walk over that of good wheels, less 1.
    pub odometry_roughness: f64,
}

/// What the user is told about the lens.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Statement {
    /// The lens's own model
    #[default]
    Full,
    /// A focal length and a centre, and no distortion whatever the lens
    Pinhole,
    /// Only the size of the image
    None,
}

/// A small rigid motion along and about an optical frame's x (right), y (down) and z (forward).
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize)]
pub(crate) struct Offset {
    pub metres: [f64; 3],
    /// A rotation vector: tilt upward, pan to the right, roll clockwise.
    pub degrees: [f64; 3],
}

impl Offset {
    pub fn pose(&self) -> Pose {
        let turn = UnitQuaternion::from_scaled_axis(Vector3::from(self.degrees.map(f64::to_radians)));
        Pose::from_parts(self.metres.into(), turn)
    }
}

impl Imperfections {
    /// Some of each, as an ordinary calibration, camera, printer and robot have. The print's scale stays true, since
    /// nothing in a recording tells it.
    pub fn realistic(seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(u64::MAX);
        let [readout, vibration_deg, stamp_delay, odometry_roughness] =
            [-0.01..0.03, 0.0..0.01, 0.0..0.08, 0.0..1.0].map(|range| random.random_range(range));
        let mut normal = |sigma: f64| sigma * random.sample::<f64, _>(StandardNormal);
        Self {
            focal: normal(0.015),
            centre_px: [6.0; 2].map(&mut normal),
            distortion: [0.03, 0.02, 0.0005, 0.0005].map(&mut normal),
            statement: Statement::Full,
            edge_bias_px: normal(0.2),
            // A quarter of the cameras have a global shutter.
            readout: f64::max(readout, 0.0),
            vibration_deg,
            print_aspect: normal(0.002),
            print_scale: 0.0,
            mounting: Offset { metres: [0.01; 3].map(&mut normal), degrees: [1.0; 3].map(&mut normal) },
            rig: Offset { metres: [0.005; 3].map(&mut normal), degrees: [0.5; 3].map(&mut normal) },
            stamp_delay,
            wheel_scale: normal(0.01),
            odometry_roughness,
        }
    }

    /// Those of a rig's second camera, whose focal length and centre are off the other way.
    pub fn of_rear_camera(&self) -> Self {
        Self { focal: 1.0 / (1.0 + self.focal) - 1.0, centre_px: self.centre_px.map(|pixels| -pixels), ..*self }
    }

    /// The camera that takes the images. It keeps the design's focal length, and so sees what the design would.
    pub fn true_camera(&self, design: &Camera) -> Camera {
        let extra = self.distortion;
        let lens = match design.lens {
            lens if extra == [0.0; 4] => lens,
            Lens::Pinhole => Lens::Polynomial(plus([0.0; 8], &extra)),
            Lens::Polynomial(terms) => Lens::Polynomial(plus(terms, &extra)),
            Lens::Equidistant(terms) => Lens::Equidistant(plus(terms, &extra[..2])),
        };
        Camera { centre: design.centre + Vector2::from(self.centre_px), lens, ..design.clone() }
    }

    /// The camera that the mapper is given.
    pub fn stated_camera(&self, design: &Camera) -> Camera {
        let stated = Camera { focal: design.focal / (1.0 + self.focal), ..design.clone() };
        match (self.statement, design.image_size) {
            (Statement::Full, _) => stated,
            (Statement::Pinhole, _) | (Statement::None, None) => Camera { lens: Lens::Pinhole, ..stated },
            (Statement::None, Some(size)) => Camera::unknown(size),
        }
    }
}

fn plus<const N: usize>(mut terms: [f64; N], extra: &[f64]) -> [f64; N] {
    terms.iter_mut().zip(extra).for_each(|(term, extra)| *term += extra);
    terms
}
