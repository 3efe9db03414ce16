//! Localising in maps that were measured and not solved, and saying why a frame gives no pose.

use nalgebra::Vector3;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::localisation::{before_it, covered, lone_marker, percent};
use super::*;
use crate::geometry::sighting::project_marker;
use crate::mapping::solution::Rejection;
use crate::online::survey::SurveySigma;

/// The truth as another system would state it: with no uncertainty, and off by these standard deviations.
fn layout(scene: &Scene, seed: u64, metres: f64, degrees: f64) -> Map {
    let (mut map, mut random) = (true_map(scene, 0.0), ChaCha8Rng::seed_from_u64(seed));
    let mut error = |sigma: f64| Vector3::from_fn(|_, _| sigma * random.sample::<f64, _>(StandardNormal));
    for marker in &mut map.markers {
        marker.map_from_marker *= Pose::new(error(metres), error(degrees.to_radians()));
        (marker.observations, marker.covariance) = (0, isotropic(0.0, 0.0));
    }
    map
}

/// Photos of two tags side by side, at one end of a competition field.
fn photos_of_a_field(seed: u64) -> Scene {
    let (mut studio, mut random) = (Studio::new(seed, 0.1651, 0.3), ChaCha8Rng::seed_from_u64(seed));
    studio.stamp = None;
    for (id, (x, y)) in (0..).zip([(0.0, 5.0), (0.0, 5.57), (16.5, 5.0), (16.5, 0.9)]) {
        studio.place(id, facing([x, y, 1.45], [8.0 - x, 0.0, 0.0]));
    }
    for _ in 0..20 {
        let (range, bearing): (f64, f64) = (random.random_range(1.5..3.5), random.random_range(-0.8..0.8));
        studio
            .shoot_only(look_at([range * bearing.cos(), 5.3 + range * bearing.sin(), 0.4], [0.0, 5.3, 1.45]), &[0, 1]);
    }
    studio.scene
}

#[test]
fn each_photo_of_two_tags_is_placed_alone_in_an_official_layout() {
    let mut flags = Vec::new();
    for seed in 0..10 {
        let scene = photos_of_a_field(seed);
        let map = layout(&scene, seed, 0.01, 0.7);
        let outputs = scene.frames.iter().map(|frame| frozen(&scene, map.clone()).process(frame)).collect();
        let run = Run { outputs, ..Run::default() };
        let errors = camera_errors(&scene, &run, &Pose::identity());
        assert!(errors.len() >= 18 && errors.iter().all(|error| error.2 < 5.0), "seed {seed}: {errors:?}");
        flags.extend(covered(&scene, &run, &Pose::identity()));
    }
    assert!(percent(&flags) > 90.0, "{}", percent(&flags));
}

#[test]
fn a_layout_is_as_good_at_the_size_of_a_trinket_as_at_that_of_a_room() {
    for (seed, scale) in [(1, 0.04), (2, 0.1), (3, 1.0), (4, 5.0)] {
        let mut studio = Studio::new(seed, 0.16 * scale, 0.4);
        let shrunk = |pose: Pose| Pose::from_parts((pose.translation.vector * scale).into(), pose.rotation);
        corner(0, 0.0).scene.truth.markers.iter().for_each(|(id, at)| studio.place(id.0, shrunk(at.world_from_marker)));
        (0..40).for_each(|step| _ = studio.shoot_only(shrunk(swaying(step)), &[0, 3, 4]));
        let mut engine = frozen(&studio.scene, layout(&studio.scene, seed, 0.003 * scale, 0.5));
        let errors = camera_errors(&studio.scene, &stream(&mut engine, &studio.scene.frames), &Pose::identity());
        assert!(errors.len() == 40 && quantile(0.5, errors.iter().map(|error| error.2)) < 1.5, "{scale}: {errors:?}");
        assert_eq!(engine.health().rejected_detections, 0, "{scale}");
    }
}

#[test]
fn a_rough_layout_is_named_as_the_cause_and_serves_once_its_uncertainty_is_stated() {
    let scene = photos_of_a_field(1);
    let mut map = layout(&scene, 1, 0.0, 0.0);
    map.markers[1].map_from_marker *= Pose::translation(0.4, 0.3, 0.0);
    let run = stream(&mut frozen(&scene, map.clone()), &scene.frames);
    assert!(run.outputs.iter().all(|output| output.no_pose == Some(NoPose::Disagreement)));
    SurveySigma { metres: Some(0.3), radians: None }.apply(&mut map);
    let flags = covered(&scene, &stream(&mut frozen(&scene, map), &scene.frames), &Pose::identity());
    assert!(flags.len() >= 15 && percent(&flags) > 90.0, "{flags:?}");
}

#[test]
fn a_frame_with_no_pose_names_its_cause() {
    let cause = |range: f64, spoil: fn(&mut Map, &mut Frame)| {
        let mut studio = lone_marker(1);
        let mut frame = studio.shoot(before_it(0.4, range)).clone();
        let mut map = true_map(&studio.scene, 0.5);
        spoil(&mut map, &mut frame);
        frozen(&studio.scene, map).process(&frame).no_pose
    };
    assert_eq!(cause(0.5, |_, _| {}), None);
    assert_eq!(cause(4.0, |_, _| {}), Some(NoPose::Mirror));
    assert_eq!(cause(0.5, |_, frame| frame.detections.clear()), Some(NoPose::NoMarker));
    assert_eq!(cause(0.5, |_, frame| frame.detections[0].id.0 = 8), Some(NoPose::NotMapped));
    assert_eq!(cause(0.5, |_, frame| frame.detections[0].corners.reverse()), Some(NoPose::Unusable));
    assert_eq!(cause(0.5, |map, _| map.markers[0].status = MarkerStatus::Ambiguous), Some(NoPose::Unresolved));
    assert_eq!(cause(0.5, |map, _| map.markers[0].component = 1), Some(NoPose::OtherComponent));
}

#[test]
fn a_marker_cut_by_the_border_is_rejected_offline_and_live() {
    for (seed, towards) in [[1.0, 0.0], [-1.0, 0.0], [0.0, 0.6], [0.0, -0.6]].into_iter().enumerate() {
        let mut studio = lone_marker(seed as u64);
        let mut is_cut = Vec::new();
        for step in 0..150 {
            let pan = Pose::rotation(Vector3::new(towards[1], towards[0], 0.0) * (0.4 + 0.0015 * f64::from(step)));
            let pose = before_it(0.6, 0.5) * pan;
            let seen = pose.inv_mul(&studio.scene.truth.markers[&MarkerId(7)].world_from_marker);
            let exact = project_marker(&studio.camera, &seen, 0.1).unwrap();
            // The detector follows the border where the marker runs over it.
            let found = exact.map(|[x, y]| [x.clamp(0.0, 1279.0), y.clamp(0.0, 719.0)]);
            studio.shoot_only(pose, &[]).add_detection(MarkerId(7), found);
            // One corner that is a few pixels short does little harm, and may pass.
            let short = |k: usize| (found[k][0] - exact[k][0]).hypot(found[k][1] - exact[k][1]);
            is_cut.push((0..4).filter(|&k| short(k) > 0.0).count() > 1 || (0..4).any(|k| short(k) > 5.0));
        }
        let scene = &studio.scene;
        let run = stream(&mut frozen(scene, true_map(scene, 0.5)), &scene.frames);
        let errors = camera_errors(scene, &run, &Pose::identity());
        assert!(errors.len() > 20 && errors.iter().all(|error| error.1 < 0.01), "{towards:?}: {errors:?}");
        let offline = crate::mapping::solve(&scene.frames, &scene.settings()).frames;
        let cut = || (0..150).filter(|&index| is_cut[index]);
        let outcomes =
            cut().flat_map(|index| [&run.outputs[index].result, &offline[index]]).map(|each| each.decisions[0]);
        assert!(cut().count() > 20 && outcomes.clone().all(|each| each.outcome == Err(Rejection::CutByBorder)));
    }
}

#[test]
fn a_lone_corner_on_the_border_stands_if_it_is_where_the_sides_meet() {
    let studio = lone_marker(0);
    let (map, marker) = (true_map(&studio.scene, 0.5), studio.scene.truth.markers[&MarkerId(7)].world_from_marker);
    let rolled = marker * Pose::rotation(Vector3::z() * 0.7);
    let at = |pan: f64| (before_it(0.6, 0.5) * Pose::rotation(Vector3::y() * pan)).inv_mul(&rolled);
    let mut outlines = (0..800).map(|step| project_marker(&studio.camera, &at(0.001 * f64::from(step)), 0.1).unwrap());
    let extended = outlines.find(|corners| corners.iter().any(|corner| corner[0] < -10.0)).unwrap();
    let rejections = [extended, extended.map(|[x, y]| [x.max(0.0), y])].map(|corners| {
        let mut frame = Frame::new(studio.camera.clone());
        frame.add_detection(MarkerId(7), corners);
        frozen(&studio.scene, map.clone()).process(&frame).result.decisions[0].outcome.err()
    });
    assert_eq!(rejections, [None, Some(Rejection::CutByBorder)]);
}
