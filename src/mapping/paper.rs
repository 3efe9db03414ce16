//! The paper's pipeline, for its method and its baselines: choose poses, pose graph, camera poses, bundle adjustment.

use nalgebra::{UnitQuaternion, Vector3};

use super::adjustment::{BetweenFactor, Bundle, block};
use super::assembly::{evidence, pose_graph};
use super::estimate::{Estimate, ViewPose};
use super::index::{ObservationIndex, PerLandmark, PerObservation};
use super::refinement;
use super::scene::Scene;
use super::scene::landmarks::Landmarks;
use crate::disambiguation::Selection;
use crate::disambiguation::lifted::TO_CONVERGENCE;
use crate::disambiguation::multigraph::Multigraph;
use crate::geometry::pose::{Pose, carry_covariance};

const AVERAGING_STEPS: usize = 20;

/// The paper's own choice.
pub(super) fn lifted(scene: &Scene, graph: &Multigraph) -> Selection {
    evidence::average(scene, graph, TO_CONVERGENCE)
}

/// Maps from the poses that `select` chooses. Nothing revisits those choices, and no detection is rejected.
pub(super) fn estimate(scene: &mut Scene, select: impl Fn(&Scene, &Multigraph) -> Selection) -> Estimate {
    let landmarks = Landmarks::by_id(scene);
    let graph = evidence::multigraph(scene, &landmarks);
    let selection = select(scene, &graph);
    let chosen: PerObservation<Pose> =
        scene.observations.iter().zip(&selection.choices).map(|(seen, &choice)| seen.sighting.poses[choice]).collect();
    let markers = marker_poses(scene, &landmarks, &graph, &selection, &chosen);
    let mut estimate = Estimate { dictated: Some(selection), ..Estimate::new(scene, landmarks, markers) };
    for (camera, view) in estimate.cameras.iter_mut().zip(&scene.views) {
        let seen: Vec<_> = view
            .observations
            .clone()
            .map(|seen| (estimate.markers[estimate.landmarks.of[seen]], chosen[seen]))
            .collect();
        *camera = Some(ViewPose { map_from_camera: average_camera(&seen), margin: f64::INFINITY, at_rest: None });
    }
    refinement::adjust(scene, &mut estimate);
    // The adjustment leaves out views of one marker, so they follow their marker to where it went.
    for (camera, view) in estimate.cameras.iter_mut().zip(&scene.views).filter(|(_, view)| view.observations.len() == 1)
    {
        let seen = view.observations.at(0);
        let map_from_camera = estimate.markers[estimate.landmarks.of[seen]] * chosen[seen].inverse();
        *camera = camera.map(|camera| ViewPose { map_from_camera, ..camera });
    }
    estimate
}

/// The robust pose graph over the chosen edges, started from the averaged rotations.
fn marker_poses(
    scene: &Scene,
    landmarks: &Landmarks,
    graph: &Multigraph,
    selection: &Selection,
    chosen: &PerObservation<Pose>,
) -> PerLandmark<Pose> {
    let turned = |rotation: &UnitQuaternion<f64>| Pose::from_parts(Vector3::zeros().into(), rotation.inverse());
    let mut bundle = Bundle::new(selection.rotations.iter().map(turned).collect(), scene.noise_px);
    for [known, new] in graph.spanning_forest(&selection.choices).into_iter().map(|edge| edge.map(ObservationIndex)) {
        let placed = bundle.poses[landmarks.of[known].0] * chosen[known].inv_mul(&chosen[new]);
        bundle.poses[landmarks.of[new].0].translation = placed.translation;
    }
    let in_camera = |seen: ObservationIndex| {
        let hessian = scene.observations[seen].sighting.linearise(&Pose::identity(), &chosen[seen]).hessian;
        block::inverse(&(hessian / scene.noise_px.powi(2)))
    };
    let covariances: PerObservation<_> = chosen.keys().map(in_camera).collect();
    bundle.factors.extend(graph.edges().map(|edge| edge.map(ObservationIndex)).filter_map(|[a, b]| {
        let information =
            block::inverse(&carry_covariance(&chosen[b].inverse(), &(covariances[a]? + covariances[b]?)))?;
        Some(BetweenFactor {
            nodes: [landmarks.of[a].0, landmarks.of[b].0],
            first_from_second: chosen[a].inv_mul(&chosen[b]),
            information,
        })
    }));
    bundle.adjust(pose_graph::EFFORT);
    bundle.poses.into()
}

/// Single pose averaging over `(map_from_marker, camera_from_marker)` pairs: the geodesic median of the rotations that
/// they imply (Weiszfeld's iteration), then the mean position under that rotation.
fn average_camera(seen: &[(Pose, Pose)]) -> Pose {
    /// Keeps a rotation that the median has landed on from taking infinite weight.
    const NEAREST_RADIANS: f64 = 0.01;
    let implied: Vec<_> = seen.iter().map(|(marker, relative)| marker.rotation * relative.rotation.inverse()).collect();
    let mut rotation = implied[0];
    for _ in 0..AVERAGING_STEPS {
        let offsets = implied.iter().map(|other| (other * rotation.inverse()).scaled_axis());
        let weighted = offsets.map(|offset| offset.push(1.0) / offset.norm().max(NEAREST_RADIANS));
        let sum: nalgebra::Vector4<f64> = weighted.sum();
        rotation = UnitQuaternion::new(sum.xyz() / sum.w) * rotation;
    }
    let positions =
        seen.iter().map(|(marker, relative)| marker.translation.vector - rotation * relative.translation.vector);
    Pose::from_parts((positions.sum::<Vector3<f64>>() / seen.len() as f64).into(), rotation)
}
