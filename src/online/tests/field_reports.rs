//! What goes wrong for users of other marker systems, while mapping live.

use nalgebra::Vector3;

use super::localisation::{before_it, lone_marker, move_marker};
use super::mapping::{largest_jump, mapped_corner, marker, saved};
use super::*;
use crate::geometry::sighting::{Sighting, project_marker};
use crate::io::map_file;

#[test]
fn field_report_01_a_still_camera_reports_its_marker_ambiguous_without_toggling() {
    let mut studio = lone_marker(1);
    (0..300).for_each(|_| _ = studio.shoot(before_it(0.3, 3.5)));
    let mut engine = mapping(&studio.scene);
    let run = stream(&mut engine, &studio.scene.frames);
    assert_eq!(run.maps.iter().map(|map| marker(map, 7).status).collect::<Vec<_>>(), [MarkerStatus::Ambiguous]);
    assert!(run.outputs.iter().all(|output| output.result.decisions[0].status() == "ambiguous"));
    assert_eq!(engine.health().localised_frames, 0);
    let tilt =
        |output: &Processed| (output.result.decisions[0].outcome.unwrap().camera_from_marker * Vector3::z()).xy();
    assert_eq!(run.outputs.iter().filter(|output| tilt(output).dot(&tilt(&run.outputs[0])) < -0.01).count(), 0);
}

#[test]
fn field_report_16_a_marker_watched_overnight_gains_no_confidence() {
    let mut studio = lone_marker(16);
    (0..20_000).for_each(|_| studio.shoot(before_it(0.3, 3.5)).detections[0].corners[0][1] += 0.2);
    let mut engine = mapping(&studio.scene);
    let run = stream(&mut engine, &studio.scene.frames);
    let (first, last) = (marker(&run.maps[0], 7), marker(engine.map(), 7));
    assert!(last.status == MarkerStatus::Ambiguous && last.probability < first.probability + 0.1);
    assert!(engine.health().keyframes < 5, "{:?}", engine.health());
}

/// Replaces the latest shot's last detection with the exact corners of its mirror pose, and returns the true pose.
fn mirror_last(studio: &mut Studio) -> Pose {
    let truth = studio.scene.truth.frames.last().unwrap().detections.last().unwrap().camera_from_marker;
    let (frame, size) = (studio.scene.frames.last_mut().unwrap(), studio.scene.sizes.default_size().unwrap());
    let exact = Sighting::new(&frame.camera, &project_marker(&frame.camera, &truth, size).unwrap(), size).unwrap();
    frame.detections.last_mut().unwrap().corners = project_marker(&frame.camera, &exact.poses[1], size).unwrap();
    truth
}

#[test]
fn field_report_02_one_view_that_favours_the_mirror_pose_changes_nothing() {
    let mut studio = lone_marker(2);
    (0..120).for_each(|step| _ = studio.shoot(before_it(0.6, 0.6 + 0.015 * f64::from(step))));
    let truth = mirror_last(&mut studio);
    let mut engine = mapping(&studio.scene);
    let run = stream(&mut engine, &studio.scene.frames);
    let chosen = run.outputs[119].result.decisions[0].outcome.unwrap();
    assert!(angle_between(&chosen.camera_from_marker, &truth) < 0.15 && chosen.probability > 0.99, "{chosen:?}");
    let [first, last] = [&run.maps[0], engine.map()].map(|map| marker(map, 7).clone());
    assert!(
        last.status == MarkerStatus::Resolved && angle_between(&first.map_from_marker, &last.map_from_marker) < 1e-3
    );
}

#[test]
fn an_early_wrong_choice_is_undone_and_the_anchor_does_not_drag_the_map_with_it() {
    let mut studio = lone_marker(3);
    studio.place(8, facing([0.5, 0.0, 1.2], [0.0, 1.0, 0.0]));
    for _ in 0..2 {
        studio.shoot_only(before_it(0.4, 3.5), &[7]);
        mirror_last(&mut studio);
    }
    let mut engine = mapping(&studio.scene);
    stream(&mut engine, &studio.scene.frames);
    assert_eq!(marker(engine.map(), 7).status, MarkerStatus::Ambiguous);
    (0..60).for_each(|step| _ = studio.shoot(before_it(0.4 - 0.015 * f64::from(step), 3.5 - 0.03 * f64::from(step))));
    let run = stream(&mut engine, &studio.scene.frames[2..]);
    let score = studio.scene.score_map(engine.map());
    assert!(score.markers.worst_deg < 2.0 && marker(engine.map(), 7).status == MarkerStatus::Resolved, "{score:?}");
    assert!((score.world_from_map.rotation * Vector3::z()).z > 0.98 && largest_jump(&run.maps) < 0.1);
}

#[test]
fn field_report_12_two_groups_become_one_and_the_smaller_keeps_the_anchor() {
    let mut studio = corner(12, 0.5);
    for step in 0..180 {
        studio.shoot_only(swaying(step), [&[0, 1][..], &[2, 3, 4, 5], &[0, 1, 2, 3]][step / 60]);
    }
    let mut engine = mapping(&studio.scene);
    let components = |engine: &Engine| engine.map().markers.iter().map(|each| each.component).collect::<Vec<_>>();
    let mut maps = stream(&mut engine, &studio.scene.frames[..60]).maps.split_off(5);
    let apart = stream(&mut engine, &studio.scene.frames[60..120]);
    assert_eq!(components(&engine), [0, 0, 1, 1, 1, 1]);
    assert!(apart.outputs.iter().all(|output| output.localisation.is_none()));
    assert_eq!(apart.outputs[59].result.camera.as_ref().unwrap().component, 1);
    maps.extend(apart.maps.into_iter().chain(stream(&mut engine, &studio.scene.frames[120..]).maps));
    assert_eq!(components(&engine), [0; 6]);
    assert!(largest_jump(&maps) < 0.01 && studio.scene.score_map(engine.map()).markers.mean_cm < 0.5);
}

#[test]
fn field_report_13_a_frozen_map_fed_biased_views_stays_identical() {
    let (mut studio, engine) = mapped_corner(13);
    let file = saved(&engine);
    let mut engine = Engine::new(studio.scene.settings(), map_file::parse(&file).unwrap(), Mode::Frozen);
    let before = engine.map().clone();
    studio.place(30, facing([1.0, 0.0, 0.6], [0.0, 1.0, 0.0]));
    for step in 150..400 {
        studio.shoot(swaying(step)).detections[0].corners.iter_mut().for_each(|corner| corner[0] += 1.0);
    }
    let run = stream(&mut engine, &studio.scene.frames[150..]);
    assert!(
        run.maps.iter().all(|map| *map == before) && engine.revision() == 0 && engine.health().localised_frames == 250
    );
    engine.reset();
    assert!(*engine.map() == before && saved(&engine) == file);
}

#[test]
fn field_report_19_a_moved_marker_is_mapped_anew_even_if_it_is_the_anchor() {
    for is_anchor in [false, true] {
        let (mut studio, mut engine) = mapped_corner(19);
        let before = engine.map().clone();
        let Origin::Levelled(MarkerId(anchor)) = before.origin else { panic!("{:?}", before.origin) };
        let (id, world_from_map) =
            (if is_anchor { anchor } else { (anchor + 1) % 6 }, studio.scene.score_map(&before).world_from_map);
        move_marker(&mut studio, id);
        (150..220).for_each(|step| _ = studio.shoot(swaying(step)));
        let run = stream(&mut engine, &studio.scene.frames[150..]);
        for output in (150..).zip(&run.outputs) {
            assert!(
                distance_between(&(world_from_map * output.1.localisation.unwrap().map_from_base), &swaying(output.0))
                    < 0.05
            );
        }
        for found in &engine.map().markers {
            let truth = &studio.scene.truth.markers[&found.id].world_from_marker;
            assert!(distance_between(&(world_from_map * found.map_from_marker), truth) < 0.01, "{found:?}");
            assert_eq!(matches!(found.suspicion, Some(Suspicion::Moved { .. })), found.id.0 == id);
        }
        assert!(run.outputs[69].result.decisions.iter().all(|decision| decision.outcome.is_ok()));
    }
}
