//! One frame's view of one component: the camera poses that explain it, with or without a prior.

use nalgebra::{Matrix6, Translation3};

use super::belief::Belief;
use crate::geometry::pose::{
    Pose, Twist, adjoint, carry_covariance, isotropic, log, moved, ros_covariance, twist_covariance,
};
use crate::geometry::sighting::Sighting;
use crate::mapping::adjustment::block;
use crate::mapping::input::{Frame, MarkerId};
use crate::mapping::loss;
use crate::mapping::map::Marker;
use crate::mapping::resection::{self, KnownMarker};
use crate::online::survey::{is_surveyed, stated_covariance};

/// More markers than this add time and hardly any accuracy. They must fit the bits of [`Fit::inliers`].
const MOST_MARKERS: usize = 32;
/// Two markers that contradict each other have this many poses between them.
const MOST_SEATS: usize = 4;
/// Among more markers than this, one that has moved cannot drag the camera to a compromise.
const FEW_MARKERS: usize = 5;
/// The share of a marker's covariance that is added as its own. The tests of coverage set it.
const UNSHARED: f64 = 0.12;
const STEPS: usize = 10;
/// A step that promises less than this, in cost, is not worth taking.
const SETTLED: f64 = 1e-2;

/// Poses here are in a frame with the map's axes and its origin at a marker in view: twists turn about the origin, and
/// a surveyed map's may be thousands of kilometres away.
pub(super) struct View<'a> {
    pub frame: &'a Frame,
    known: Vec<KnownMarker<'a>>,
    markers: Vec<&'a Marker>,
    map_from_local: Translation3<f64>,
    base_from_camera: Pose,
    /// The corner noise, widened by what the markers' poses add to it.
    pub noise_px: f64,
}

/// One local minimum of the corner error and, if there is one, of the prior's.
#[derive(Clone, Debug)]
pub(super) struct Fit {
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
    local_from_camera: Pose,
    information: Matrix6<f64>,
}

impl<'a> View<'a> {
    /// `seen` must not be empty.
    pub fn new(frame: &'a Frame, seen: &[(&'a Sighting, &'a Marker)], noise_px: f64) -> Self {
        let map_from_local = seen[0].1.map_from_marker.translation;
        let count = seen.len().min(MOST_MARKERS);
        let spread = (0..count).map(|index| seen[index * seen.len() / count]);
        let known = spread
            .clone()
            .map(|(sighting, marker)| KnownMarker {
                sighting,
                map_from_marker: map_from_local.inverse() * marker.map_from_marker,
            })
            .collect();
        // A lone marker's error moves the camera with it, and leaves the corners as they are.
        let slack = spread.clone().filter(|_| count > 1).map(|(sighting, marker)| slack_px(sighting, marker, noise_px));
        Self {
            frame,
            known,
            noise_px: noise_px.hypot(slack.sum::<f64>() / count as f64),
            markers: spread.map(|(_, marker)| marker).collect(),
            map_from_local,
            base_from_camera: frame.base_from_camera.unwrap_or_default(),
        }
    }

    /// The minima of the corner error alone, cheapest first.
    pub fn seats(&self) -> Vec<Fit> {
        let seats = resection::seats(&self.known, self.noise_px);
        let fits = seats.iter().map(|seat| self.judged(seat.map_from_camera, 0.0));
        fits.filter(|fit| fit.inliers != 0).take(MOST_SEATS).collect()
    }

    pub fn prior(&self, belief: Belief) -> Option<Prior> {
        let local_from_base = self.map_from_local.inverse() * belief.map_from_base;
        let mut covariance = twist_covariance(&local_from_base, &belief.covariance);
        // Surveyed markers are each off in their own way, so the last one says that much less about this one.
        if is_surveyed(self.markers[0]) {
            covariance += stated_covariance(self.markers[0]);
        }
        let information = block::inverse(&covariance)?;
        Some(Prior { belief, local_from_camera: local_from_base * self.base_from_camera, information })
    }

    /// The minima that the prior leads each seat to, cheapest first.
    pub fn fits(&self, seats: &[Fit], prior: &Prior) -> Vec<Fit> {
        let mut fits: Vec<_> = seats.iter().map(|seat| self.refined(seat, prior)).collect();
        let count = self.known.len();
        if (2..=FEW_MARKERS).contains(&count) && fits.iter().all(|fit| fit.cost > loss::capped(loss::OUTLIER)) {
            let without = |index: usize| self.descend(prior.local_from_camera, !(1 << index), prior);
            fits.extend((0..count).map(without));
        }
        fits.retain(|fit| fit.inliers != 0);
        fits.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        fits
    }

    pub fn refined(&self, seat: &Fit, prior: &Prior) -> Fit {
        self.descend(seat.local_from_camera, seat.inliers, prior)
    }

    /// Gauss-Newton on the `used` markers and the prior, shortening any step that does not lower their cost.
    fn descend(&self, start: Pose, used: u32, prior: &Prior) -> Fit {
        let precision = self.noise_px.powi(-2);
        let linearise = |pose: Pose| {
            let offset = log(&(prior.local_from_camera * pose.inverse()));
            let mut gradient: Twist = prior.information * offset;
            let prior_cost = offset.dot(&gradient);
            let (mut cost, mut information) = (prior_cost, Matrix6::zeros());
            for (known, _) in self.among(used) {
                let quadratic = known.sighting.linearise(&pose, &known.map_from_marker);
                let weight = loss::weight(quadratic.error * precision) * precision;
                cost += loss::robust(quadratic.error * precision);
                information += quadratic.hessian * weight;
                gradient += quadratic.gradient * weight;
            }
            Linearised { pose, cost, prior_cost, information, gradient }
        };
        let (mut at, mut length) = (linearise(start), 1.0);
        for _ in 0..STEPS {
            let Some(step) = block::solve(&(at.information + prior.information), &at.gradient) else { break };
            if step.dot(&at.gradient) * length < SETTLED {
                break;
            }
            let trial = linearise(moved(&at.pose, &(step * length)));
            (at, length) = if trial.cost < at.cost { (trial, 1.0) } else { (at, length / 4.0) };
        }
        self.judged(at.pose, at.prior_cost)
    }

    fn judged(&self, local_from_camera: Pose, prior_cost: f64) -> Fit {
        let mut fit = Fit { local_from_camera, cost: prior_cost, inliers: 0, inlier_cost: 0.0 };
        for (index, known) in self.known.iter().enumerate() {
            let cost = known.cost(&local_from_camera, self.noise_px);
            fit.cost += loss::capped(cost);
            if cost < loss::OUTLIER {
                fit.inliers |= 1 << index;
                fit.inlier_cost += cost;
            }
        }
        fit
    }

    fn among(&self, bits: u32) -> impl Iterator<Item = (&KnownMarker<'a>, &'a Marker)> {
        let all = self.known.iter().zip(self.markers.iter().copied()).enumerate();
        all.filter(move |(index, _)| bits & (1 << index) != 0).map(|(_, pair)| pair)
    }

    /// The markers that agree with a fit.
    pub fn witnesses(&self, fit: &Fit) -> Vec<MarkerId> {
        let mut ids: Vec<_> = self.among(fit.inliers).map(|(_, marker)| marker.id).collect();
        ids.sort_unstable();
        ids.dedup();
        ids
    }

    /// What the agreeing markers' errors add at the base because they are not quite as alike as [`belief`](Self::belief)
    /// takes them to be, in ROS's order.
    pub fn unshared_map_error(&self, fit: &Fit, map_from_base: &Pose) -> Matrix6<f64> {
        let at_base = |(_, marker): (_, &Marker)| {
            let shift = marker.map_from_marker.translation.vector - map_from_base.translation.vector;
            carry_covariance(&Pose::from(shift), &stated_covariance(marker))
        };
        self.among(fit.inliers).map(at_base).sum::<Matrix6<f64>>() * (UNSHARED / f64::from(fit.inliers.count_ones()))
    }

    /// What a fit says of the base. `prior` is the one that it was fitted with.
    pub fn belief(&self, fit: &Fit, prior: Option<&Prior>) -> Option<Belief> {
        let local_from_base = fit.local_from_camera * self.base_from_camera.inverse();
        // The markers' errors are taken as fully correlated, as drift makes those of neighbours.
        let (mut information, mut pull) = (Matrix6::zeros(), Matrix6::zeros());
        for (known, marker) in self.among(fit.inliers) {
            let hessian = known.sighting.linearise(&fit.local_from_camera, &known.map_from_marker).hessian;
            let weighted = hessian / (self.noise_px.powi(2) * fit.excess());
            information += weighted;
            pull += weighted * about_origin(&known.map_from_marker) * root(&stated_covariance(marker));
        }
        if let Some(prior) = prior {
            information += prior.information;
            pull += prior.information * about_origin(&local_from_base) * prior.belief.map_error;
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

struct Linearised {
    pose: Pose,
    cost: f64,
    prior_cost: f64,
    information: Matrix6<f64>,
    gradient: Twist,
}

impl Fit {
    /// How many times more the agreeing markers cost than noise can explain; at least 1.
    pub fn excess(&self) -> f64 {
        // Twice the degrees of freedom and some: a good frame seldom reaches it.
        (self.inlier_cost / (16.0 * f64::from(self.inliers.count_ones()))).max(1.0)
    }
}

/// The pixels by which a marker's error in the map, relative to its neighbours, shifts its corners.
fn slack_px(sighting: &Sighting, marker: &Marker, noise_px: f64) -> f64 {
    if !is_surveyed(marker) {
        return noise_px / f64::from(marker.observations).sqrt();
    }
    let pixels_per_metre = sighting.width_px() / sighting.size;
    pixels_per_metre * (stated_covariance(marker).fixed_view::<3, 3>(0, 0).trace() / 3.0).sqrt()
}

/// Carries a body's error in ROS's order into a twist about the origin.
fn about_origin(local_from_body: &Pose) -> Matrix6<f64> {
    adjoint(&Pose::from(local_from_body.translation.vector))
}

/// The Cholesky factor with the rotation taken first. In that order, markers that share one rigid error get factors
/// that are the same twists, wherever each of them is.
fn root(covariance: &Matrix6<f64>) -> Matrix6<f64> {
    /// An anchor's covariance is zero, and has no factor without this.
    const JITTER: f64 = 1e-12;
    let swapped = |matrix: &Matrix6<f64>| Matrix6::from_fn(|row, column| matrix[((row + 3) % 6, (column + 3) % 6)]);
    match (swapped(covariance) + isotropic(JITTER, JITTER)).cholesky() {
        Some(factor) => swapped(&factor.l()),
        None => Matrix6::from_diagonal(&covariance.diagonal().map(|variance| variance.max(0.0).sqrt())),
    }
}
