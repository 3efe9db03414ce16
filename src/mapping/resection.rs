//! Every pose of a camera that explains its view of markers whose poses are known.

use nalgebra::Matrix6;

use super::loss;
use crate::geometry::pose::{Pose, Twist, log, moved};
use crate::geometry::sighting::Sighting;

/// A detection, and where its marker is taken to be.
#[derive(Clone, Copy)]
pub(crate) struct KnownMarker<'a> {
    pub sighting: &'a Sighting,
    pub map_from_marker: Pose,
}

/// One local minimum of a camera's corner error.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Seat {
    pub map_from_camera: Pose,
    /// The sum of the detections' capped costs.
    pub cost: f64,
    /// The inverse covariance of a map-frame twist, with the markers taken as exact.
    pub information: Matrix6<f64>,
}

/// Poses are started from this many of a frame's markers; one good marker among them is enough.
const STARTING_MARKERS: usize = 4;
const STEPS: usize = 12;
/// A step that promises less than this, in cost, is not worth taking.
const SETTLED: f64 = 1e-3;
/// Poses closer than this squared Mahalanobis distance are one minimum.
const SAME_SEAT: f64 = 1.0;

impl KnownMarker<'_> {
    /// The detection's squared corner error in units of the noise.
    pub fn cost(&self, map_from_camera: &Pose, noise_px: f64) -> f64 {
        self.sighting.error(&map_from_camera.inv_mul(&self.map_from_marker)) / (noise_px * noise_px)
    }
}

/// The distinct minima reached from both planar poses of the markers, cheapest first.
pub(crate) fn seats(markers: &[KnownMarker], noise_px: f64) -> Vec<Seat> {
    let mut found: Vec<Seat> = Vec::with_capacity(2);
    for marker in markers.iter().step_by(markers.len().div_ceil(STARTING_MARKERS).max(1)) {
        for camera_from_marker in &marker.sighting.poses {
            let start = marker.map_from_marker * camera_from_marker.inverse();
            let seat = settle(markers, start, noise_px);
            match found.iter_mut().find(|other| other.distance(&seat.map_from_camera) < SAME_SEAT) {
                Some(other) if seat.cost < other.cost => *other = seat,
                Some(_) => {}
                None => found.push(seat),
            }
        }
        found.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        // Once all the markers agree, further starts would only find the same minima again.
        if markers.iter().all(|marker| marker.cost(&found[0].map_from_camera, noise_px) < loss::OUTLIER) {
            break;
        }
    }
    found
}

/// The minimum nearest to `start`. Markers that still disagree once the others have settled are left out.
pub(crate) fn settle(markers: &[KnownMarker], start: Pose, noise_px: f64) -> Seat {
    let seat = descend(markers, start, noise_px);
    let agrees = |marker: &&KnownMarker| marker.cost(&seat.map_from_camera, noise_px) < loss::OUTLIER;
    let agreeing = markers.iter().filter(agrees).count();
    if agreeing == markers.len() || agreeing == 0 {
        return seat;
    }
    let seat = descend(&markers.iter().filter(agrees).copied().collect::<Vec<_>>(), seat.map_from_camera, noise_px);
    Seat { cost: markers.iter().map(|marker| loss::capped(marker.cost(&seat.map_from_camera, noise_px))).sum(), ..seat }
}

/// Gauss-Newton on the robust cost, shortening any step that does not lower it.
fn descend(markers: &[KnownMarker], start: Pose, noise_px: f64) -> Seat {
    let (mut seat, mut robust_cost, mut gradient) = linearise(markers, start, noise_px);
    let mut length = 1.0;
    for _ in 0..STEPS {
        let Some(step) = super::adjustment::block::solve(&seat.information, &gradient) else { break };
        if step.dot(&gradient) * length < SETTLED {
            break;
        }
        let trial = linearise(markers, moved(&seat.map_from_camera, &(step * length)), noise_px);
        if trial.1 < robust_cost {
            (seat, robust_cost, gradient) = trial;
            length = (2.0 * length).min(1.0);
        } else {
            length /= 4.0;
        }
    }
    seat
}

fn linearise(markers: &[KnownMarker], map_from_camera: Pose, noise_px: f64) -> (Seat, f64, Twist) {
    let precision = 1.0 / (noise_px * noise_px);
    let mut seat = Seat { map_from_camera, cost: 0.0, information: Matrix6::zeros() };
    let (mut robust_cost, mut gradient) = (0.0, Twist::zeros());
    for marker in markers {
        let quadratic = marker.sighting.linearise(&map_from_camera, &marker.map_from_marker);
        let cost = quadratic.error * precision;
        let weight = loss::weight(cost) * precision;
        robust_cost += loss::robust(cost);
        seat.cost += loss::capped(cost);
        seat.information += quadratic.hessian * weight;
        gradient += quadratic.gradient * weight;
    }
    (seat, robust_cost, gradient)
}

impl Seat {
    /// The squared Mahalanobis distance of a pose from this one.
    pub fn distance(&self, map_from_camera: &Pose) -> f64 {
        let offset = log(&(map_from_camera * self.map_from_camera.inverse()));
        offset.dot(&(self.information * offset))
    }
}
