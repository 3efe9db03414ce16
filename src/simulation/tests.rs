use std::collections::BTreeMap;

use super::recipe::LensKind;
use super::robot::{OdometryFault, Robot};
use super::scene::Fault;
use super::studio::{facing, look_at};
use super::*;
use crate::geometry::pose::{Pose, angle_between, distance_between};
use crate::geometry::sighting::{Sighting, project_marker};
use crate::mapping::input::{Detection, MarkerId};

const WALKED: [Site; 6] = [Site::Room, Site::Wall, Site::Ceiling, Site::Stairs, Site::Corridor, Site::Hall];

fn detections(scene: &Scene) -> Vec<Vec<Detection>> {
    scene.frames.iter().map(|frame| frame.detections.clone()).collect()
}

/// The largest distance of a detected coordinate from where the truth puts it; infinite if it is not in view.
fn miss(scene: &Scene, frame: usize, detection: &Detection) -> f64 {
    let exact = scene.truth.markers.get(&detection.id).and_then(|marker| {
        let camera_from_marker = scene.truth.frames[frame].world_from_camera.inv_mul(&marker.world_from_marker);
        project_marker(&scene.frames[frame].camera, &camera_from_marker, marker.size)
    });
    exact.map_or(f64::INFINITY, |exact| {
        exact
            .as_flattened()
            .iter()
            .zip(detection.corners.as_flattened())
            .map(|(a, b)| (a - b).abs())
            .fold(0.0, f64::max)
    })
}

#[test]
fn a_seed_gives_one_scene_and_a_visit_keeps_the_world() {
    for site in WALKED.into_iter().chain([Site::Robot]) {
        let recipe = Recipe { outlier_rate: 0.1, ..Recipe::new(site, 1) };
        let (scene, again) = (recipe.simulate(), recipe.simulate());
        assert!(scene.truth == again.truth && detections(&scene) == detections(&again), "{site:?}");
        let revisit = Recipe { visit: 1, ..recipe.clone() }.simulate();
        assert!(revisit.truth.markers == scene.truth.markers && revisit.truth.frames != scene.truth.frames, "{site:?}");
        assert!(Recipe { seed: 2, ..recipe }.simulate().truth.markers != scene.truth.markers, "{site:?}");
    }
}

#[test]
fn every_marker_is_seen_several_times_and_joined_to_the_rest() {
    for (site, markers) in WALKED.into_iter().flat_map(|site| [2, 5, 20, 45, 300].map(|markers| (site, markers))) {
        let scene = Recipe { markers, ..Recipe::new(site, 3) }.simulate();
        assert_eq!(scene.truth.markers.len(), markers, "{site:?}");
        let mut graph = petgraph::graph::UnGraph::<(), ()>::default();
        let mut nodes: BTreeMap<_, _> = scene.truth.markers.keys().map(|&id| (id, (graph.add_node(()), 0))).collect();
        for frame in &scene.frames {
            for detection in &frame.detections {
                graph.update_edge(nodes[&frame.detections[0].id].0, nodes[&detection.id].0, ());
                nodes.get_mut(&detection.id).unwrap().1 += 1;
            }
        }
        assert_eq!(petgraph::algo::connected_components(&graph), 1, "{site:?} {markers}");
        assert!(nodes.values().all(|&(_, views)| views >= 3), "{site:?} {markers}");
    }
}

#[test]
fn the_lowest_error_is_often_the_wrong_pose() {
    for (site, bounds) in WALKED.into_iter().zip([70..92, 50..65, 68..82, 76..90, 80..92, 85..95]) {
        let scene = Recipe::new(site, 0).simulate();
        let (mut right, mut all) = (0, 0);
        for (index, frame) in scene.frames.iter().enumerate() {
            for (k, seen) in frame.detections.iter().enumerate() {
                let Some([nearer, _]) = scene.right_and_wrong(index, k) else { continue };
                let sighting = Sighting::new(&frame.camera, &seen.corners, scene.sizes.of(seen.id).unwrap()).unwrap();
                (right, all) = (right + usize::from(sighting.poses[0] == nearer), all + 1);
            }
        }
        assert!(bounds.contains(&(100 * right / all)), "{site:?}: {right} of {all}");
    }
}

#[test]
fn motion_is_smooth_from_lap_to_lap() {
    for site in WALKED.into_iter().chain([Site::Robot]) {
        let scene = Recipe { laps: 2, ..Recipe::new(site, 4) }.simulate();
        assert!(scene.frames.is_sorted_by(|a, b| a.stamp < b.stamp));
        for pair in scene.truth.frames.windows(2) {
            let (a, b) = (&pair[0].world_from_camera, &pair[1].world_from_camera);
            assert!(distance_between(a, b) < 0.25 && angle_between(a, b).to_degrees() < 20.0, "{site:?}");
        }
    }
}

#[test]
fn exactly_the_detections_marked_as_corrupted_disagree_with_the_truth() {
    for lens in [LensKind::Pinhole, LensKind::PlumbBob, LensKind::Fisheye] {
        let recipe = Recipe { lens, noise_px: 0.0, mixed_sizes: true, ..Recipe::new(Site::Corridor, 5) };
        let scene = Recipe { outlier_rate: 0.1, printed_twice: true, unordered: true, ..recipe }.simulate();
        let mut counts = BTreeMap::<Option<Fault>, usize>::new();
        for (index, (frame, truth)) in scene.frames.iter().zip(&scene.truth.frames).enumerate() {
            assert!(frame.stamp.is_none());
            for (detection, truth) in frame.detections.iter().zip(&truth.detections) {
                let miss = miss(&scene, index, detection);
                assert!(if truth.fault.is_some() { miss > 5.0 } else { miss < 1e-9 }, "{:?}: {miss}", truth.fault);
                *counts.entry(truth.fault).or_default() += 1;
            }
        }
        assert_eq!(counts.len(), 7, "{counts:?}");
        assert!((85..93).contains(&(100 * counts[&None] / counts.values().sum::<usize>())), "{counts:?}");
    }
}

#[test]
fn only_the_named_marker_has_a_wrong_size() {
    let scene = Recipe { wrong_size: true, mixed_sizes: true, ..Recipe::new(Site::Wall, 6) }.simulate();
    let wrong = scene.truth.markers.iter().filter(|(id, marker)| scene.sizes.of(**id) != Some(marker.size));
    assert_eq!(wrong.map(|(&id, _)| Some(id)).collect::<Vec<_>>(), [scene.truth.wrong_size]);
}

#[test]
fn a_block_hides_what_is_round_the_corner() {
    let aisles = aisles::Aisles::ring(128.4);
    assert!(
        !aisles.hides([0.0, 0.0].into(), [8.0, 0.0].into()) && !aisles.hides([2.0, -1.0].into(), [-1.0, 2.0].into())
    );
    assert!(aisles.hides([4.0, 0.0].into(), [0.0, 4.0].into()) && aisles.hides([5.0, 0.0].into(), [5.0, 12.0].into()));
}

#[test]
fn a_studio_sees_only_faces_that_are_in_view() {
    let mut studio = Studio::new(0, 0.2, 0.0);
    studio.place(1, facing([3.0, 0.0, 1.0], [-1.0, 0.0, 0.0]));
    studio.place(2, facing([3.0, 0.5, 1.0], [1.0, 0.0, 0.0]));
    studio.place(3, facing([3.0, 3.0, 1.0], [-1.0, 0.0, 0.0]));
    let seen = studio.shoot(look_at([0.0, 0.0, 1.0], [3.0, 0.0, 1.0])).detections.clone();
    assert_eq!(seen.iter().map(|detection| detection.id).collect::<Vec<_>>(), [MarkerId(1)]);
    let upright = [609.5, 329.5, 669.5, 329.5, 669.5, 389.5, 609.5, 389.5];
    assert!(seen[0].corners.as_flattened().iter().zip(upright).all(|(a, b)| (a - b).abs() < 1e-9), "{seen:?}");
}

#[test]
fn odometry_drifts_slowly_and_each_fault_shows_once() {
    let drive = |faults: &[OdometryFault]| {
        Recipe { robot: Robot { rear_camera: false, faults: faults.to_vec() }, ..Recipe::new(Site::Robot, 7) }
            .simulate()
    };
    // The largest error of a step between two images of one run, the number of runs, and the images without odometry.
    let symptoms = |scene: &Scene| {
        let camera = |k: usize| {
            scene.frames[k].odometry.map(|o| (o.run, o.odom_from_base * scene.frames[k].base_from_camera.unwrap()))
        };
        let truth = |k: usize| scene.truth.frames[k].world_from_camera;
        let steps = (1..scene.frames.len()).filter_map(|k| {
            let ((_, a), (_, b)) = camera(k - 1).zip(camera(k)).filter(|(a, b)| a.0 == b.0)?;
            Some(distance_between(&a.inv_mul(&b), &truth(k - 1).inv_mul(&truth(k))))
        });
        let silent = scene.frames.iter().filter(|frame| frame.odometry.is_none()).count();
        (steps.fold(0.0, f64::max) > 0.05, scene.frames.last().unwrap().odometry.unwrap().run, silent >= 40)
    };
    let sound = drive(&[]);
    let end_error = |k: usize| distance_between(&sound.odometry[k].1, &sound.truth.base[k].1);
    assert!(end_error(0) < 1e-9 && (0.1..5.0).contains(&end_error(sound.odometry.len() - 1)));
    assert_eq!(symptoms(&sound), (false, 0, false));
    assert_eq!(symptoms(&drive(&[OdometryFault::Slip])), (true, 0, false));
    assert_eq!(symptoms(&drive(&[OdometryFault::Reset])), (false, 1, false));
    assert_eq!(symptoms(&drive(&[OdometryFault::Gap])), (false, 1, true));
}

#[test]
fn two_cameras_fire_together_and_share_no_marker() {
    let scene = Recipe { robot: Robot { rear_camera: true, faults: vec![] }, ..Recipe::new(Site::Robot, 8) }.simulate();
    for (pair, truth) in scene.frames.chunks(2).zip(scene.truth.frames.chunks(2)) {
        assert_eq!((pair[0].sensor, pair[1].sensor, pair[0].stamp), (0, 1, pair[1].stamp));
        assert!(pair[0].detections.iter().all(|front| pair[1].detections.iter().all(|rear| rear.id != front.id)));
        let base = |k: usize| -> Pose { truth[k].world_from_camera * pair[k].base_from_camera.unwrap().inverse() };
        assert!(distance_between(&base(0), &base(1)) < 1e-9 && base(0).translation.z.abs() < 1e-9);
    }
    assert!(scene.frames.iter().any(|frame| frame.sensor == 1 && !frame.detections.is_empty()));
}
