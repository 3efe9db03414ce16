//! What a detection says of its marker whichever of its planar poses is true: where its centre is.
//!
//! So two markers in one view give their distance apart, with no map and no choice between poses.

use nalgebra::{UnitQuaternion, Vector3};

use super::Scene;
use crate::geometry::pose::Pose;
use crate::mapping::index::ObservationIndex;
use crate::mapping::loss;
use crate::mapping::thresholds::ANOTHER_POSE;

/// Two measurements agree within this many standard deviations.
const AGREEING_SIGMAS: f64 = 3.0;
/// Even a poor calibration seldom puts a range off by more than three times this share of it.
pub(crate) const POOR_LENS: f64 = 0.03;

/// A detection's line of sight, and its two orientations: the same one twice, if the other is an outlier's.
#[derive(Clone, Copy)]
pub(crate) struct RangeBearing {
    pub eye: Vector3<f64>,
    /// From the eye to the marker's centre.
    pub sight: Vector3<f64>,
    rotations: [UnitQuaternion<f64>; 2],
    /// The standard deviation of the range, as a share of it.
    sigma: f64,
    tilt_variance: f64,
}

/// Where one marker is from another, or from the odometry's origin, as far as that does not depend on a flip.
#[derive(Clone, Copy)]
pub(crate) struct Separation {
    /// Between two markers only the length is known, which is put along x.
    pub offset: Vector3<f64>,
    pub variance: f64,
    /// One for each combination of planar poses.
    rotations: [UnitQuaternion<f64>; 4],
    rotation_variance: f64,
}

impl RangeBearing {
    /// In the frame of its view. The lens is taken to put ranges off by the share `lens`.
    pub fn of(scene: &Scene, seen: ObservationIndex, lens: f64) -> Self {
        let sighting = &scene.observations[seen].sighting;
        let by_noise = scene.noise_px / sighting.width_px();
        let sigma = (by_noise * by_noise + lens * lens).sqrt();
        let [best, other] = sighting.poses.map(|pose| pose.rotation);
        // A tilt shows by its cosine. So its error is that of a range over its sine, and near square-on the root of that.
        let sine_squared = (1.0 - best.coords.dot(&other.coords).powi(2)).abs();
        let is_clear = sighting.errors[1] > loss::OUTLIER * (scene.noise_px.powi(2) + sighting.errors[0] / 4.0);
        Self {
            eye: sighting.origin,
            sight: sighting.poses[0].translation.vector - sighting.origin,
            rotations: [best, if is_clear { best } else { other }],
            sigma,
            tilt_variance: (sigma / 2.0).min(4.0 * sigma * sigma / sine_squared),
        }
    }

    pub fn carried(&self, new_from_old: &Pose) -> Self {
        Self {
            eye: new_from_old.transform_point(&self.eye.into()).coords,
            sight: new_from_old.rotation * self.sight,
            rotations: self.rotations.map(|rotation| new_from_old.rotation * rotation),
            ..*self
        }
    }

    /// The same, were the marker larger by this factor.
    pub fn scaled(&self, factor: f64) -> Self {
        Self { sight: self.sight * factor, ..*self }
    }

    /// The distance between the two centres, and its variance.
    pub fn distance(&self, other: &Self) -> (f64, f64) {
        /// The share of a range's error that shows across the line of sight too.
        const ACROSS: f64 = 0.2;
        let between = other.eye + other.sight - self.eye - self.sight;
        let squared = between.norm_squared().max(f64::MIN_POSITIVE);
        let variance = |end: &Self| {
            let along = end.sight.dot(&between).powi(2) / squared;
            (along + ACROSS * ACROSS * end.sight.norm_squared()) * end.sigma * end.sigma
        };
        (squared.sqrt(), variance(self) + variance(other))
    }

    /// Whether two views of one marker have it turned less than half of a quarter turn apart.
    pub fn is_turned_like(&self, other: &Self) -> bool {
        are_within(&self.rotations, &other.rotations, std::f64::consts::FRAC_PI_4)
    }

    pub fn separation(&self, other: &Self) -> Separation {
        let (distance, variance) = self.distance(other);
        Separation {
            offset: Vector3::x() * distance,
            variance,
            rotations: std::array::from_fn(|which| self.rotations[which / 2].inverse() * other.rotations[which % 2]),
            rotation_variance: self.tilt_variance + other.tilt_variance,
        }
    }

    pub fn separation_from_origin(&self) -> Separation {
        Separation {
            offset: self.eye + self.sight,
            variance: self.sight.norm_squared() * self.sigma * self.sigma,
            rotations: std::array::from_fn(|which| self.rotations[which % 2]),
            rotation_variance: self.tilt_variance,
        }
    }
}

impl Separation {
    /// Whether both could be measurements of one relative pose.
    pub fn agrees_with(&self, other: &Self) -> bool {
        if (self.offset - other.offset).norm_squared() > AGREEING_SIGMAS.powi(2) * (self.variance + other.variance) {
            return false;
        }
        self.is_turned_like(other, 1.0)
    }

    /// Whether the two rotations agree, to this many times what two measurements of one may differ by.
    pub fn is_turned_like(&self, other: &Self, times: f64) -> bool {
        let angle = ANOTHER_POSE + AGREEING_SIGMAS * (self.rotation_variance + other.rotation_variance).sqrt();
        are_within(&self.rotations, &other.rotations, times * angle)
    }

    /// The squared angle between the two rotations over its variance, for the planar poses that agree best.
    pub fn turn_cost(&self, other: &Self) -> f64 {
        let cosines = self.rotations.iter().flat_map(|own| other.rotations.map(|other| own.coords.dot(&other.coords)));
        8.0 * (1.0 - cosines.map(f64::abs).fold(0.0, f64::max)) / (self.rotation_variance + other.rotation_variance)
    }
}

/// Whether any of the first rotations is within an angle of any of the second.
fn are_within(first: &[UnitQuaternion<f64>], second: &[UnitQuaternion<f64>], angle: f64) -> bool {
    // Their dot product is the cosine of half the angle between them; this is that to second order.
    let least = 1.0 - angle * angle / 8.0;
    first.iter().any(|own| second.iter().any(|other| own.coords.dot(&other.coords).abs() >= least))
}
