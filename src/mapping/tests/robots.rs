//! Odometry and rigs as evidence.

use nalgebra::Vector3;

use super::*;
use crate::geometry::sighting::project_marker;
use crate::mapping::map::{Origin, Suspicion};
use crate::simulation::robot::{OdometryFault, Robot};
use crate::simulation::{Recipe, Site};

/// A drive may well miss a marker.
fn seen_markers(scene: &Scene) -> usize {
    let mut ids: Vec<_> =
        scene.frames.iter().flat_map(|frame| &frame.detections).map(|detection| detection.id).collect();
    ids.sort();
    ids.chunk_by(|a, b| a == b).filter(|views| views.len() > 1).count()
}

#[test]
fn odometry_joins_markers_that_are_never_seen_together_into_a_level_map() {
    for seed in 0..4 {
        let mut scene = Recipe::new(Site::Robot, seed).simulate();
        let solution = mapped(&scene);
        let score = scene.score(&solution);
        assert!(
            score.map.markers.count == seen_markers(&scene)
                && score.map.markers.mean_cm < 10.0
                && all_resolved(&solution),
            "{score:?}"
        );
        assert_eq!((solution.map().origin, score.cameras.flipped), (Origin::Odometry, 0));
        assert!((score.map.world_from_map.rotation * Vector3::z()).z.acos().to_degrees() < 1.0);
        scene.frames.iter_mut().for_each(|frame| frame.odometry = None);
        assert!(scene.score_map(mapped(&scene).map()).mapped_percent < 60.0, "the markers must be far apart");
    }
}

#[test]
fn a_slip_a_reset_or_a_gap_does_not_bend_the_map() {
    for seed in 0..8 {
        for fault in [OdometryFault::Slip, OdometryFault::Reset, OdometryFault::Gap] {
            let scene =
                Recipe { robot: Robot { faults: vec![fault], ..Robot::default() }, ..Recipe::new(Site::Robot, seed) }
                    .simulate();
            let solution = mapped(&scene);
            let score = scene.score_map(solution.map());
            assert!(
                score.markers.count == seen_markers(&scene) && score.markers.mean_cm < 10.0,
                "{fault:?}, seed {seed}: {score:?}"
            );
            assert!(solution.map().markers().iter().all(|marker| marker.suspicion.is_none()), "{fault:?}, seed {seed}");
        }
    }
}

#[test]
fn odometry_shows_that_a_marker_seen_alone_has_moved() {
    let mut scene = Recipe::new(Site::Robot, 1).simulate();
    let (half, mut alone) = (scene.frames.len() / 2, scene.truth.markers.clone());
    for frame in scene.frames.iter().filter(|frame| frame.detections.len() > 1) {
        frame.detections.iter().for_each(|detection| _ = alone.remove(&detection.id));
    }
    let seen_at =
        |frame: usize, id: &MarkerId| scene.frames[frame].detections.iter().any(|detection| detection.id == *id);
    let (&id, &truth) = alone.iter().find(|(id, _)| !(half - 30..half + 30).any(|frame| seen_at(frame, id))).unwrap();
    let moved = Pose::translation(0.0, 0.0, -0.2) * truth.world_from_marker * Pose::rotation(Vector3::z() * 0.26);
    for (frame, true_frame) in scene.frames.iter_mut().zip(&scene.truth.frames).skip(half) {
        let exact = |pose: &Pose| {
            project_marker(&frame.camera, &true_frame.world_from_camera.inv_mul(pose), truth.size).unwrap()
        };
        for detection in frame.detections.iter_mut().filter(|detection| detection.id == id) {
            let (from, to) = (exact(&truth.world_from_marker), exact(&moved));
            detection.corners =
                std::array::from_fn(|k| [0, 1].map(|axis| detection.corners[k][axis] + to[k][axis] - from[k][axis]));
        }
    }
    scene.truth.markers.get_mut(&id).unwrap().world_from_marker = moved;
    let solution = mapped(&scene);
    assert!(matches!(marker(&solution, id.0).suspicion, Some(Suspicion::Moved { .. })));
    let score = scene.score(&solution);
    assert!(score.map.markers.worst_deg < 3.0 && score.cameras.worst_deg < 3.0, "{score:?}");
}

#[test]
fn a_rig_joins_what_its_cameras_see_apart_without_odometry() {
    let mut studio = wall(2);
    studio.place(10, facing([-0.3, -5.0, 1.6], [0.0, 1.0, 0.0]));
    studio.place(11, facing([0.4, -5.0, 1.9], [0.0, 1.0, 0.0]));
    let mounts = [Pose::translation(0.1, 0.0, 0.2), Pose::new(Vector3::new(0.0, 0.1, -0.3), Vector3::y() * 3.1)];
    for world_from_base in walk() {
        let stamp = studio.stamp;
        for (sensor, mount) in (0..).zip(mounts) {
            studio.stamp = stamp;
            let frame = studio.shoot(world_from_base * mount);
            (frame.sensor, frame.base_from_camera) = (sensor, Some(mount));
        }
    }
    let score = studio.scene.score(&mapped(&studio.scene));
    assert!(score.map.mapped_percent == 100.0 && score.map.markers.mean_cm < 0.5, "{score:?}");
    assert!(score.localised_percent == 100.0 && score.cameras.mean_cm < 2.0 && score.precision > 98.0, "{score:?}");
}
