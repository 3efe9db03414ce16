//! Covariances of markers and cameras, and the probability of each choice.

use nalgebra::Matrix3;

use crate::geometry::pose::{Pose, angle_between, isotropic};
use crate::mapping::adjustment::Covariances;
use crate::mapping::adjustment::block::{self, Block};
use crate::mapping::estimate::Estimate;
use crate::mapping::index::{LandmarkIndex, ObservationIndex, PerLandmark, PerView, ViewIndex};
use crate::mapping::scene::Scene;
use crate::mapping::thresholds::FLIPPED;
use crate::mapping::{calibration, loss};

/// A camera's covariance takes this many of its markers into account; the work grows with the square.
const MOST_MARKERS: usize = 24;

/// The uncertainty of an estimate, with some of its nodes held. Covariances are of map-frame twists.
pub(crate) struct Uncertainty<'a> {
    scene: &'a Scene,
    estimate: &'a Estimate,
    covariances: Option<Covariances>,
    /// Each view's node.
    nodes: PerView<Option<usize>>,
    confirmed: PerLandmark<bool>,
}

/// What is held still to fix a part's frame.
#[derive(Clone, Copy)]
pub(crate) enum Gauge {
    Landmark(LandmarkIndex),
    View(ViewIndex),
}

/// A camera's covariance, and for each detection that places it, the covariance of the marker's rotation against it.
pub(super) struct ViewUncertainty {
    pub camera: Block,
    relative: Vec<(ObservationIndex, Matrix3<f64>)>,
}

/// Stands in where the system is singular: a metre and a radian.
fn unknown() -> Block {
    isotropic(1.0, 1.0)
}

pub(super) fn rotation_part(covariance: &Block) -> Matrix3<f64> {
    covariance.fixed_view::<3, 3>(3, 3).into()
}

/// The probability that a rotation with this covariance is not off by as much as a flip, along its worst axis.
pub(super) fn not_flipped(covariance: &Matrix3<f64>) -> f64 {
    let negligible = covariance.trace() < (FLIPPED / 10.0).powi(2);
    let worst = || covariance.try_symmetric_eigen(1e-9, 100).map_or(f64::INFINITY, |eigen| eigen.eigenvalues.max());
    if negligible { 1.0 } else { libm::erf(FLIPPED / (2.0 * worst()).sqrt()) }
}

impl<'a> Uncertainty<'a> {
    pub fn new(scene: &'a Scene, estimate: &'a Estimate, gauges: &[Gauge]) -> Self {
        let (mut bundle, layout) = estimate.laid_out(scene, true);
        let nodes = layout.nodes.clone();
        bundle.held.extend(gauges.iter().filter_map(|&gauge| match gauge {
            Gauge::Landmark(landmark) => Some(landmark.0),
            Gauge::View(view) => nodes[view],
        }));
        let covariances = calibration::covariances(scene, estimate, bundle, layout);
        Self { scene, estimate, covariances, nodes, confirmed: estimate.confirmed() }
    }

    pub fn of_marker(&self, landmark: LandmarkIndex) -> Block {
        if self.confirmed[landmark] {
            return self.covariances.as_ref().map_or_else(unknown, |covariances| covariances.of(landmark.0));
        }
        let from_its_view =
            self.estimate.used_of(landmark).next().and_then(|seen| {
                Some(self.of_view(self.scene.observations[seen].view)?.camera + self.of_detection(seen)?)
            });
        from_its_view.unwrap_or_else(unknown)
    }

    pub(super) fn of_view(&self, view: ViewIndex) -> Option<ViewUncertainty> {
        let landmark = |seen: ObservationIndex| self.estimate.landmarks.of[seen].0;
        let placing =
            self.estimate.used_in(self.scene, view).filter(|&seen| self.confirmed[self.estimate.landmarks.of[seen]]);
        let (covariances, mut relative) = (self.covariances.as_ref()?, Vec::new());
        let node = self.nodes[view];
        let by_sensor = |seen: ObservationIndex| {
            node.map_or(Matrix3::zeros(), |node| covariances.turn_by_border(node, landmark(seen)))
        };
        if let Some(node) = node.filter(|&node| covariances.has(node)) {
            let against_camera =
                |seen: ObservationIndex| rotation_part(&covariances.relative(node, landmark(seen))) + by_sensor(seen);
            relative.extend(placing.map(|seen| (seen, against_camera(seen))));
            return Some(ViewUncertainty { camera: covariances.of(node), relative });
        }
        let Some(first) = placing.clone().next() else {
            return Some(ViewUncertainty {
                camera: self.of_detection(self.estimate.used_in(self.scene, view).next()?)?,
                relative,
            });
        };
        let stride = placing.clone().count().div_ceil(MOST_MARKERS);
        let hessians: Option<Vec<_>> =
            placing.clone().step_by(stride).map(|seen| Some((landmark(seen), self.hessian(seen)?))).collect();
        let (camera, crosses) = covariances.fitted(&hessians?)?;
        let against_camera = |seen: ObservationIndex, cross: &Block| {
            let cross = rotation_part(cross);
            let marker = covariances.between(landmark(seen), landmark(seen)).unwrap_or_else(unknown);
            rotation_part(&camera) + rotation_part(&marker) - cross - cross.transpose()
        };
        relative.extend(placing.enumerate().map(|(index, seen)| {
            // A marker that was passed over is taken against the first marker, and that against the camera.
            let indirect = || {
                against_camera(first, &crosses[0])
                    + rotation_part(&covariances.relative(landmark(first), landmark(seen)))
            };
            let own = if index % stride == 0 { against_camera(seen, &crosses[index / stride]) } else { indirect() };
            (seen, own + by_sensor(seen))
        }));
        Some(ViewUncertainty {
            camera: camera + node.map_or(Block::zeros(), |node| covariances.by_border(node)),
            relative,
        })
    }

    /// The covariance of a marker's rotation against the camera that sees it.
    pub(super) fn relative_rotation(&self, view: Option<&ViewUncertainty>, seen: ObservationIndex) -> Matrix3<f64> {
        let known = view
            .and_then(|view| Some(view.relative[view.relative.binary_search_by_key(&seen, |entry| entry.0).ok()?].1));
        known.unwrap_or_else(|| rotation_part(&self.of_detection(seen).unwrap_or_else(unknown)))
    }

    /// The probability that no other basin changes this detection's choice.
    pub(super) fn basin_probability(&self, seen: ObservationIndex) -> f64 {
        let (observation, landmark) = (&self.scene.observations[seen], self.estimate.landmarks.of[seen]);
        let camera = self.estimate.cameras[observation.view].map_or(0.0, |camera| camera.margin);
        let own = if self.confirmed[landmark] || self.scene.companions(seen).next().is_none() {
            self.estimate.doubts[landmark].choices()
        } else {
            observation.sighting.clarity() / self.scene.noise_px.powi(2)
        };
        loss::probability(camera.min(own))
    }

    fn hessian(&self, seen: ObservationIndex) -> Option<Block> {
        let (known, view) = (self.estimate.known(self.scene, seen), self.scene.observations[seen].view);
        let quadratic = known.sighting.linearise(&self.estimate.cameras[view]?.map_from_camera, &known.map_from_marker);
        Some(quadratic.hessian / self.scene.noise_px.powi(2))
    }

    /// What one detection alone says of its marker against its camera.
    fn of_detection(&self, seen: ObservationIndex) -> Option<Block> {
        block::inverse(&self.hessian(seen)?)
    }
}

/// The probability that the truth is on the chosen pose's side of the plane halfway between the two.
///
/// `estimated` and the planar poses are in the camera's frame, and `covariance` is of the rotation, in the map's.
pub(super) fn nearer_probability(
    camera: &Pose,
    estimated: &Pose,
    [chosen, other]: [&Pose; 2],
    covariance: &Matrix3<f64>,
) -> f64 {
    let across = camera.rotation * (other.rotation * chosen.rotation.inverse()).scaled_axis();
    let lead = (angle_between(estimated, other).powi(2) - angle_between(estimated, chosen).powi(2)) / 2.0;
    let spread = across.dot(&(covariance * across)).sqrt();
    // Two poses that coincide leave nothing to get wrong.
    if across.norm() < 1e-3 { 1.0 } else { (0.5 * libm::erfc(-lead / spread / std::f64::consts::SQRT_2)).max(0.5) }
}
