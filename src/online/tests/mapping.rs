use nalgebra::Vector3;

use super::localisation::{covered, move_marker, percent};
use super::*;
use crate::geometry::camera::Camera;
use crate::io::map_file;
use crate::mapping::settings::{Calibrate, Pin, Settings};
use crate::simulation::{Recipe, Site};

pub(super) fn marker(map: &Map, id: u32) -> &Marker {
    map.marker(MarkerId(id)).unwrap()
}

/// The furthest that any marker, resolved in component 0 of both, lies from where the map before had it.
pub(super) fn largest_jump(maps: &[Arc<Map>]) -> f64 {
    let counts = |marker: &&Marker| marker.component == 0 && marker.status == MarkerStatus::Resolved;
    let jump = |pair: &[Arc<Map>]| {
        let both = pair[0].markers.iter().filter(counts).filter_map(|old| Some((old, pair[1].marker(old.id)?)));
        both.map(|(old, new)| distance_between(&old.map_from_marker, &new.map_from_marker)).fold(0.0, f64::max)
    };
    maps.windows(2).map(jump).fold(0.0, f64::max)
}

pub(super) fn mapped_corner(seed: u64) -> (Studio, Engine) {
    let mut studio = corner(seed, 0.5);
    (0..150).for_each(|step| _ = studio.shoot(swaying(step)));
    let mut engine = mapping(&studio.scene);
    stream_solving_every(25, &mut engine, &studio.scene.frames);
    (studio, engine)
}

pub(super) fn saved(engine: &Engine) -> String {
    let mut bytes = Vec::new();
    map_file::write(&mut bytes, &engine.snapshot()).unwrap();
    String::from_utf8(bytes).unwrap()
}

#[test]
fn streaming_each_site_ends_unflipped_and_near_the_offline_error() {
    for site in [Site::Room, Site::Wall, Site::Ceiling, Site::Stairs, Site::Corridor, Site::Hall, Site::Robot] {
        let scene = Recipe { outlier_rate: 0.005, ..Recipe::new(site, 11) }.simulate();
        let mut engine = mapping(&scene);
        stream_solving_every(40, &mut engine, &scene.frames);
        settle(&mut engine);
        let (live, offline) =
            (scene.score_map(engine.map()), scene.score(&crate::mapping::solve(&scene.frames, &scene.settings())).map);
        assert!(live.markers.flipped == 0 && live.mapped_percent >= offline.mapped_percent, "{site:?} {live:?}");
        assert!(live.markers.mean_cm < 1.5 * offline.markers.mean_cm, "{site:?} {live:?} {offline:?}");
        let warnings = |map: &Map| map.markers.iter().filter_map(Marker::warning).collect::<Vec<_>>();
        assert_eq!([warnings(engine.map()), warnings(&engine.snapshot().map)], [[""; 0]; 2], "{site:?}");
    }
}

#[test]
fn the_work_of_a_re_solve_follows_the_change_and_not_the_map() {
    let scene = Recipe { markers: 200, ..Recipe::new(Site::Corridor, 5) }.simulate();
    let (mut engine, part) = (mapping(&scene), scene.frames.len() * 4 / 5);
    stream_solving_every(part, &mut engine, &scene.frames[..part]);
    let before = engine.health().clone();
    let run = stream(&mut engine, &scene.frames[part..part + 100]);
    let after = engine.health().clone();
    assert!(after.local_solves >= 18, "{after:?}");
    assert!((after.solved_keyframes - before.solved_keyframes) / 20 < before.keyframes as u64 / 4, "{after:?}");
    assert!(run.maps.iter().all(|map| scene.score_map(map).silently_flipped.is_empty()));

    // The loop closes, and that is no local matter.
    let run = stream(&mut engine, &scene.frames[part + 100..]);
    assert!(run.maps.iter().flat_map(|map| &map.markers).all(|marker| marker.suspicion.is_none()));
    let spliced = scene.score_map(engine.map()).markers.mean_cm;
    settle(&mut engine);
    assert!(spliced < 1.5 * scene.score_map(engine.map()).markers.mean_cm);
}

#[test]
fn a_loop_that_closes_with_more_drift_than_noise_explains_reports_no_marker_as_moved() {
    for seed in [1, 4] {
        let mut scene = Recipe { laps: 2, ..Recipe::new(Site::Corridor, seed) }.simulate();
        let mut miscalibrated = Camera::clone(&scene.frames[0].camera);
        miscalibrated.focal *= 1.03;
        let miscalibrated = Arc::new(miscalibrated);
        scene.frames.iter_mut().for_each(|frame| frame.camera = miscalibrated.clone());
        let run = stream_solving_every(30, &mut mapping(&scene), &scene.frames);
        assert_eq!(run.reported_moved, BTreeSet::new(), "seed {seed}");
    }
}

#[test]
fn a_move_that_the_solver_does_not_find_is_reported_all_the_same() {
    let (mut studio, mut engine) = mapped_corner(3);
    let from_before_the_move = engine.snapshot().keyframes;
    move_marker(&mut studio, 1);
    let mut is_reported_after = |engine: &mut Engine, steps: std::ops::Range<usize>| {
        steps.for_each(|step| _ = engine.process(studio.shoot(swaying(step))));
        marker(engine.map(), 1).suspicion.is_some()
    };
    assert!(!is_reported_after(&mut engine, 150..160));
    let mut job = engine.take_job().unwrap();
    job.keyframes = from_before_the_move;
    engine.adopt(job.run()).unwrap();
    assert!(is_reported_after(&mut engine, 160..170));
}

#[test]
fn two_misreadings_far_apart_do_not_confirm_each_other() {
    for seed in 0..3 {
        let mut scene = Recipe::new(Site::Corridor, seed).simulate();
        let crowded = |from: usize| (from..).find(|&index| scene.frames[index].detections.len() > 3).unwrap();
        let (first, second) = (crowded(200), crowded(320));
        for index in [first, second] {
            scene.frames[index].detections[0].id = MarkerId(999);
        }
        let mut engine = mapping(&scene);
        stream_solving_every(second, &mut engine, &scene.frames[..second - 5]);
        let run = stream(&mut engine, &scene.frames[second - 5..second + 20]);
        assert!(run.maps.iter().all(|map| marker(map, 999).status == MarkerStatus::Tentative), "seed {seed}");
    }
}

#[test]
fn a_splice_never_claims_more_than_a_full_solve() {
    let scene = Recipe::new(Site::Corridor, 2).simulate();
    let (mut engine, part) = (mapping(&scene), scene.frames.len() / 2);
    stream_solving_every(part, &mut engine, &scene.frames[..part]);
    let before = engine.map().clone();
    stream(&mut engine, &scene.frames[part..part + 40]);
    let spliced = engine.map().clone();
    assert!(
        engine.health().full_solves == 1 && spliced.markers.len() > before.markers.len() + 2,
        "{:?}",
        engine.health()
    );
    settle(&mut engine);
    for (local, full) in spliced.markers.iter().zip(&engine.map().markers) {
        let ratio = local.covariance.trace() / full.covariance.trace().max(1e-12);
        assert!((0.7..4.0).contains(&ratio) || full.covariance.trace() < 1e-9, "marker {}: {ratio}", local.id);
        assert!(local.status == full.status || local.status != MarkerStatus::Resolved);
    }
}

#[test]
fn the_covariance_of_a_pose_includes_that_of_the_map() {
    for (site, markers) in [(Site::Room, 8), (Site::Corridor, 20)] {
        let mut flags = Vec::new();
        for seed in 0..40 {
            let recipe = Recipe { markers, ..Recipe::new(site, seed) };
            let (first, second) = (recipe.simulate(), Recipe { visit: 2, ..recipe }.simulate());
            let id = first.frames.iter().find_map(|frame| frame.detections.first()).unwrap().id;
            let map_from_marker = first.truth.markers[&id].world_from_marker;
            let pins = vec![Pin { id, map_from_marker, sigma_metres: 0.0, sigma_radians: 0.0 }];
            // The camera is ideal, so covariances that allowed for a real one would be too wide.
            let trusting = Settings { calibrate: Calibrate::Off, ..first.settings() };
            let map = crate::mapping::solve(&first.frames, &Settings { pins, ..trusting.clone() }).map;
            let mut engine = Engine::new(trusting, map.into(), Mode::Frozen);
            flags.extend(covered(&second, &stream(&mut engine, &second.frames), &Pose::identity()));
        }
        assert!((90.0..99.0).contains(&percent(&flags)), "{site:?}: {}", percent(&flags));
    }
}

#[test]
fn a_robot_maps_a_level_frame_at_odom_and_navigates_on_it_later() {
    let recipe = Recipe::new(Site::Robot, 1);
    let (first, second) = (recipe.simulate(), Recipe { visit: 1, ..recipe }.simulate());
    let mut engine = mapping(&first);
    let run = stream_solving_every(20, &mut engine, &first.frames);
    settle(&mut engine);
    let score = first.score_map(engine.map());
    let tilt = (score.world_from_map.rotation * Vector3::z()).z.acos().to_degrees();
    assert!(score.mapped_percent == 100.0 && score.markers.mean_cm < 20.0 && tilt < 1.0, "{score:?}, tilt {tilt}");
    assert!(engine.map().origin == Origin::Odometry && run.corrections[0] == Some(Pose::identity()));

    let mut engine = Engine::new(second.settings(), map_file::parse(&saved(&engine)).unwrap(), Mode::Frozen);
    let errors = camera_errors(&second, &stream(&mut engine, &second.frames), &score.world_from_map);
    let in_view = second.frames.iter().filter(|frame| !frame.detections.is_empty()).count();
    assert!(10 * errors.len() > 9 * in_view && errors.iter().all(|(_, _, degrees)| *degrees < 10.0));
    assert!(engine.map().markers.iter().all(|marker| marker.suspicion.is_none()));
}

#[test]
fn two_cameras_that_share_no_view_make_one_map() {
    let mut recipe = Recipe { laps: 1, markers: 14, ..Recipe::new(Site::Robot, 2) };
    recipe.robot.rear_camera = true;
    let scene = recipe.simulate();
    let mut engine = mapping(&scene);
    stream_solving_every(40, &mut engine, &scene.frames);
    let score = scene.score_map(engine.map());
    assert!(score.mapped_percent == 100.0 && score.markers.flipped == 0, "{score:?}");
}

#[test]
fn the_frame_holds_from_solve_to_solve_and_the_anchor_stays_at_the_origin() {
    let scene = Recipe::new(Site::Room, 3).simulate();
    let run = stream(&mut mapping(&scene), &scene.frames);
    let settled = run.maps.iter().position(|map| map.markers.iter().any(|each| each.status == MarkerStatus::Resolved));
    let maps = &run.maps[settled.unwrap()..];
    let Origin::Levelled(anchor) = maps[0].origin else { panic!("{:?}", maps[0].origin) };
    assert!(maps.len() > 5 && largest_jump(maps) < 0.04, "{}", largest_jump(maps));
    for map in maps {
        assert!(map.origin == maps[0].origin && marker(map, anchor.0).map_from_marker.translation.vector.norm() < 1e-9);
    }
}

#[test]
fn a_saved_map_is_extended_in_its_own_frame_and_with_its_own_sizes() {
    let (mut studio, engine) = mapped_corner(5);
    let stored = map_file::parse(&saved(&engine)).unwrap();
    let before = stored.map.clone();
    studio.scene.sizes = crate::mapping::settings::MarkerSizes::uniform(0.1).unwrap();
    studio.place(30, facing([1.0, 0.0, 0.6], [0.0, 1.0, 0.0]));
    let mut engine = Engine::new(studio.scene.settings(), stored, Mode::Mapping);
    assert!(engine.take_full_job().is_none());
    studio.stamp = studio.scene.frames[0].stamp;
    (200..260).for_each(|step| _ = studio.shoot_only(swaying(step), &[0, 1, 30]));
    stream(&mut engine, &studio.scene.frames[150..]);
    let score = studio.scene.score_map(engine.map());
    assert!(score.mapped_percent == 100.0 && score.markers.mean_cm < 0.3, "{score:?}");
    let jump = largest_jump(&[before, engine.map().clone()]);
    assert!(jump < 0.005, "{jump}");
}

#[test]
fn a_layout_with_no_evidence_is_extended_and_loses_no_marker() {
    let mut studio = corner(6, 0.5);
    let mut layout = true_map(&studio.scene, 0.0);
    layout.markers.retain(|marker| marker.id.0 != 2);
    layout.markers.iter_mut().for_each(|marker| (marker.observations, marker.covariance) = (0, isotropic(0.0, 0.0)));
    let mut engine = Engine::new(studio.scene.settings(), layout.into(), Mode::Mapping);
    (0..80).for_each(|step| _ = studio.shoot_only(swaying(step), if step < 20 { &[2] } else { &[0, 1, 2, 3] }));
    stream(&mut engine, &studio.scene.frames[..20]);
    assert_eq!(engine.map().markers.iter().map(|each| each.component).collect::<Vec<_>>(), [0, 0, 1, 0, 0, 0]);
    let mut engine = Engine::new(studio.scene.settings(), map_file::parse(&saved(&engine)).unwrap(), Mode::Mapping);
    stream(&mut engine, &studio.scene.frames[20..]);
    for (id, truth) in &studio.scene.truth.markers {
        assert!(distance_between(&marker(engine.map(), id.0).map_from_marker, &truth.world_from_marker) < 0.01, "{id}");
    }
}

#[test]
fn a_panicking_solve_keeps_the_map_is_reported_and_is_followed_by_another() {
    let (mut studio, mut engine) = mapped_corner(7);
    let before = engine.map().clone();
    studio.place(30, facing([1.0, 0.0, 0.6], [0.0, 1.0, 0.0]));
    (150..160).for_each(|step| _ = engine.process(studio.shoot(swaying(step))));
    let job = engine.take_job().unwrap();
    assert!(engine.take_full_job().is_none(), "one job at a time");
    let error = engine.adopt(job.run_with(|_, _, _| panic!("out of luck"))).unwrap_err();
    assert!(error.contains("out of luck") && *engine.map() == before && engine.health().failed_solves == 1);
    assert!(engine.take_job().is_none(), "with nothing new, it must not fail over and over at full speed");
    settle(&mut engine);
    assert!(engine.map().markers.len() == 7 && engine.health().last_failure.is_none() && engine.take_job().is_none());
}

#[test]
fn a_job_from_before_a_reset_is_ignored() {
    let mut studio = corner(8, 0.5);
    let mut engine = mapping(&studio.scene);
    (0..10).for_each(|step| _ = engine.process(studio.shoot(swaying(step))));
    let stale = engine.take_job().unwrap();
    engine.reset();
    (10..20).for_each(|step| _ = engine.process(studio.shoot_only(swaying(step), &[0, 3])));
    let fresh = engine.take_job().unwrap();
    engine.adopt(stale.run()).unwrap();
    assert!(engine.map().markers.is_empty());
    engine.adopt(fresh.run()).unwrap();
    assert_eq!(engine.map().markers.len(), 2);
}
