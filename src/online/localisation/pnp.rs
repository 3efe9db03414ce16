//! One frame's perspective-n-point problem in one component: the camera poses that explain it, with or without a prior.

use nalgebra::{Matrix6, Translation3};

use super::belief::Belief;
use super::landmark::{JITTER, Landmark};
use crate::geometry::pose::{Pose, adjoint, carry_covariance, isotropic, ros_covariance, twist_covariance};
use crate::geometry::sighting::Sighting;
use crate::mapping::adjustment::block;
use crate::mapping::input::{Frame, MarkerId};
use crate::mapping::loss;
use crate::mapping::map::Marker;
use crate::mapping::resection::{self, Correspondence, PosePrior};
use crate::online::survey::is_surveyed;

/// More markers than this add time and hardly any accuracy. They must fit the bits of [`PoseFit::inliers`].
const MOST_MARKERS: usize = 32;
/// Two markers that contradict each other have this many poses between them.
const MOST_SOLUTIONS: usize = 4;
/// Among more markers than this, one that has moved cannot drag the camera to a compromise.
const FEW_MARKERS: usize = 5;
/// The share of a marker's covariance that is added as its own. The tests of coverage set it.
const UNSHARED: f64 = 0.12;

/// Poses here are in a frame with the map's axes and its origin at a marker in view: twists turn about the origin, and
/// a surveyed map's may be thousands of kilometres away.
pub(super) struct Pnp<'a> {
    pub frame: &'a Frame,
    /// The camera's last frame was from the same viewpoint, so this one has the same errors.
    pub repeated: bool,
    landmarks: Vec<Landmark<'a>>,
    map_from_local: Translation3<f64>,
    base_from_camera: Pose,
    /// The corner noise, widened by what the poses of mapped markers add to it.
    pub noise_px: f64,
}

/// One local minimum of the corner error and, if there is one, of the prior's.
#[derive(Clone, Debug)]
pub(super) struct PoseFit {
    pub local_from_camera: Pose,
    /// The capped cost of every marker, and the prior's.
    pub cost: f64,
    /// A bit for each marker that agrees.
    pub inliers: u32,
    inlier_cost: f64,
}

/// A belief in the form that a fit needs.
pub(super) struct Prior {
    pub belief: Belief,
    of_camera: PosePrior,
}

impl<'a> Pnp<'a> {
    /// `seen` must not be empty.
    pub fn new(frame: &'a Frame, seen: &[(&'a Sighting, &'a Marker)], noise_px: f64, repeated: bool) -> Self {
        let map_from_local = seen[0].1.map_from_marker.translation;
        let count = seen.len().min(MOST_MARKERS);
        let spread = (0..count).map(|index| seen[index * seen.len() / count]);
        // A lone marker's error moves the camera with it, and leaves the corners as they are.
        let mapped = spread.clone().filter(|(_, marker)| count > 1 && !is_surveyed(marker));
        let slack = mapped.map(|(_, marker)| 1.0 / f64::from(marker.observations).sqrt()).sum::<f64>() / count as f64;
        let noise_px = noise_px * slack.hypot(1.0);
        let landmark = |(sighting, marker): (&'a Sighting, &'a Marker)| {
            let held = Landmark::held(sighting, marker, map_from_local.inverse() * marker.map_from_marker);
            if count > 1 { held.yielding(noise_px) } else { held }
        };
        let (landmarks, base_from_camera) =
            (spread.map(landmark).collect(), frame.base_from_camera.unwrap_or_default());
        Self { frame, repeated, landmarks, map_from_local, base_from_camera, noise_px }
    }

    /// The minima of the corner error alone, cheapest first.
    pub fn solutions(&self) -> Vec<PoseFit> {
        let solutions = resection::solve_pnp(&self.landmarks, self.noise_px);
        let fits = solutions.iter().map(|solution| self.judged(solution.map_from_camera, 0.0));
        fits.filter(|fit| fit.inliers != 0).take(MOST_SOLUTIONS).collect()
    }

    pub fn prior(&self, belief: Belief) -> Option<Prior> {
        let local_from_base = self.map_from_local.inverse() * belief.map_from_base;
        let mut covariance = twist_covariance(&local_from_base, &belief.covariance);
        // Surveyed markers are each off in their own way, so the last one says that much less about this one.
        if is_surveyed(self.landmarks[0].marker) {
            covariance += self.landmarks[0].marker.covariance;
        }
        let information = block::inverse(&covariance)?;
        Some(Prior {
            belief,
            of_camera: PosePrior { map_from_camera: local_from_base * self.base_from_camera, information },
        })
    }

    /// The minima that the prior leads each solution to, cheapest first.
    pub fn fits(&self, solutions: &[PoseFit], prior: &Prior) -> Vec<PoseFit> {
        let mut fits: Vec<_> = solutions.iter().map(|solution| self.refined(solution, prior)).collect();
        let count = self.landmarks.len();
        if (2..=FEW_MARKERS).contains(&count) && fits.iter().all(|fit| fit.cost > loss::capped(loss::OUTLIER)) {
            let without = |index: usize| self.refined_from(prior.of_camera.map_from_camera, !(1 << index), prior);
            fits.extend((0..count).map(without));
        }
        fits.retain(|fit| fit.inliers != 0);
        fits.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        fits
    }

    pub fn refined(&self, solution: &PoseFit, prior: &Prior) -> PoseFit {
        self.refined_from(solution.local_from_camera, solution.inliers, prior)
    }

    /// The minimum nearest to `start` of the `used` markers and the prior.
    fn refined_from(&self, start: Pose, used: u32, prior: &Prior) -> PoseFit {
        let used: Vec<_> = self.among(used).cloned().collect();
        let pose = resection::refine(&used, Some(&prior.of_camera), start, self.noise_px).map_from_camera;
        self.judged(pose, prior.of_camera.linearise(&pose).0)
    }

    fn judged(&self, local_from_camera: Pose, prior_cost: f64) -> PoseFit {
        let mut fit = PoseFit { local_from_camera, cost: prior_cost, inliers: 0, inlier_cost: 0.0 };
        for (index, landmark) in self.landmarks.iter().enumerate() {
            let cost = landmark.error(&local_from_camera) / self.noise_px.powi(2);
            fit.cost += loss::capped(cost);
            if cost < loss::OUTLIER {
                fit.inliers |= 1 << index;
                fit.inlier_cost += cost;
            }
        }
        fit
    }

    fn among(&self, bits: u32) -> impl Iterator<Item = &Landmark<'a>> {
        let all = self.landmarks.iter().enumerate();
        all.filter(move |(index, _)| bits & (1 << index) != 0).map(|(_, landmark)| landmark)
    }

    /// Whether the markers disagree: one is left out of the fit, or together they cost more than noise explains.
    pub fn is_strained(&self, fit: &PoseFit) -> bool {
        let count = self.landmarks.len();
        count > 1 && ((fit.inliers.count_ones() as usize) < count || fit.excess() > 1.0)
    }

    /// The markers that agree with a fit.
    pub fn inlier_ids(&self, fit: &PoseFit) -> Vec<MarkerId> {
        let mut ids: Vec<_> = self.among(fit.inliers).map(|landmark| landmark.marker.id).collect();
        ids.sort_unstable();
        ids.dedup();
        ids
    }

    /// What the agreeing markers' errors add at the base because they are not quite as alike as [`belief`](Self::belief)
    /// takes them to be, in ROS's order.
    pub fn unshared_map_error(&self, fit: &PoseFit, map_from_base: &Pose) -> Matrix6<f64> {
        let at_base = |&Landmark { marker, .. }: &Landmark| {
            let shift = marker.map_from_marker.translation.vector - map_from_base.translation.vector;
            carry_covariance(&Pose::from(shift), &marker.covariance)
        };
        self.among(fit.inliers).map(at_base).sum::<Matrix6<f64>>() * (UNSHARED / f64::from(fit.inliers.count_ones()))
    }

    /// What a fit says of the base. `prior` is the one that it was fitted with.
    pub fn belief(&self, fit: &PoseFit, prior: Option<&Prior>) -> Option<Belief> {
        let local_from_base = fit.local_from_camera * self.base_from_camera.inverse();
        // The markers' errors are taken as fully correlated, as drift makes those of neighbours.
        let (mut information, mut pull) = (Matrix6::zeros(), Matrix6::zeros());
        for landmark in self.among(fit.inliers) {
            let weighted = landmark.linearise(&fit.local_from_camera).hessian / (self.noise_px.powi(2) * fit.excess());
            information += weighted;
            pull += weighted * about_origin(&landmark.known().map_from_marker) * root(&landmark.marker.covariance);
        }
        if let Some(prior) = prior {
            information += prior.of_camera.information;
            pull += prior.of_camera.information * about_origin(&local_from_base) * prior.belief.map_error;
        }
        let covariance = block::inverse(&information)?;
        Some(Belief {
            map_from_base: self.map_from_local * local_from_base,
            covariance: ros_covariance(&local_from_base, &covariance),
            map_error: adjoint(&Pose::from(-local_from_base.translation.vector)) * covariance * pull,
            stamp: self.frame.stamp,
            odometry: self.frame.odometry,
            counted_at: self.frame.odometry,
        })
    }
}

impl PoseFit {
    /// How many times more the agreeing markers cost than noise can explain; at least 1.
    pub fn excess(&self) -> f64 {
        // Twice the degrees of freedom and some: a good frame seldom reaches it.
        (self.inlier_cost / (16.0 * f64::from(self.inliers.count_ones()))).max(1.0)
    }
}

/// Carries a body's error in ROS's order into a twist about the origin.
fn about_origin(local_from_body: &Pose) -> Matrix6<f64> {
    adjoint(&Pose::from(local_from_body.translation.vector))
}

/// The Cholesky factor with the rotation taken first. In that order, markers that share one rigid error get factors
/// that are the same twists, wherever each of them is.
fn root(covariance: &Matrix6<f64>) -> Matrix6<f64> {
    let swapped = |matrix: &Matrix6<f64>| Matrix6::from_fn(|row, column| matrix[((row + 3) % 6, (column + 3) % 6)]);
    match (swapped(covariance) + isotropic(JITTER, JITTER)).cholesky() {
        Some(factor) => swapped(&factor.l()),
        None => Matrix6::from_diagonal(&covariance.diagonal().map(|variance| variance.max(0.0).sqrt())),
    }
}
