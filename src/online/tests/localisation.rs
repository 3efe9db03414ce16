use nalgebra::Vector3;

use super::*;
use crate::geometry::pose::Twist;
use crate::mapping::solution::Rejection;
use crate::simulation::{Recipe, Site};

/// Chi-squared with six degrees of freedom stays below this 95% of the time.
const REGION_95: f64 = 12.59;

fn in_true_map(scene: &Scene, noise_px: f64) -> (Engine, Run) {
    let mut engine = frozen(scene, true_map(scene, noise_px));
    let run = stream(&mut engine, &scene.frames);
    (engine, run)
}

fn errors(scene: &Scene, run: &Run) -> Vec<(usize, f64, f64)> {
    camera_errors(scene, run, &Pose::identity())
}

fn true_base(scene: &Scene, index: usize) -> Pose {
    scene.truth.frames[index].world_from_camera * scene.frames[index].base_from_camera.unwrap_or_default().inverse()
}

/// For each localised frame, whether the truth is in the published 95% region, reading it as ROS defines it.
pub(super) fn covered(scene: &Scene, run: &Run, world_from_map: &Pose) -> Vec<bool> {
    let is_covered = |(index, output): (usize, &Processed)| {
        let (found, truth) = (output.localisation?, world_from_map.inv_mul(&true_base(scene, index)));
        let shift = truth.translation.vector - found.map_from_base.translation.vector;
        let turn = (truth.rotation / found.map_from_base.rotation).scaled_axis();
        let error = Twist::from_iterator(shift.iter().chain(&turn).copied());
        Some(error.dot(&(found.covariance.try_inverse()? * error)) < REGION_95)
    };
    run.outputs.iter().enumerate().filter_map(is_covered).collect()
}

pub(super) fn percent(flags: &[bool]) -> f64 {
    100.0 * flags.iter().filter(|flag| **flag).count() as f64 / flags.len() as f64
}

/// One marker, so small and so slightly tilted for [`before_it`] that an image cannot tell its two poses apart.
pub(super) fn lone_marker(seed: u64) -> Studio {
    let mut studio = Studio::new(seed, 0.1, 0.5);
    studio.place(7, facing([0.0, 0.0, 1.0], [0.0, 1.0, 0.0]));
    studio
}

pub(super) fn before_it(sideways: f64, range: f64) -> Pose {
    look_at([sideways * range, range, 1.0], [0.0, 0.0, 1.0])
}

#[test]
fn no_pose_is_flipped_at_any_site_and_most_frames_get_one() {
    for site in [Site::Room, Site::Wall, Site::Ceiling, Site::Stairs, Site::Corridor, Site::Hall, Site::Robot] {
        for (seed, noise_px, unordered, outlier_rate) in
            [(1, 0.5, false, 0.0), (2, 2.0, false, 0.0), (3, 1.0, true, 0.0), (4, 0.7, false, 0.02)]
        {
            let scene = Recipe { noise_px, unordered, outlier_rate, ..Recipe::new(site, seed) }.simulate();
            let (engine, run) = in_true_map(&scene, noise_px);
            let errors = errors(&scene, &run);
            let flipped: Vec<_> = errors.iter().filter(|(_, _, degrees)| *degrees > 20.0).collect();
            let in_view = scene.frames.iter().filter(|frame| !frame.detections.is_empty()).count();
            let least = if unordered && site == Site::Robot { 50 } else { 95 };
            assert!(flipped.is_empty(), "{site:?} {seed}: {flipped:?}");
            assert!(100 * errors.len() > least * in_view, "{site:?} {seed}: {} of {in_view}", errors.len());
            assert!(engine.map().markers.iter().all(|marker| marker.suspicion.is_none()), "{site:?} {seed}");
        }
    }
}

#[test]
fn the_95_percent_region_holds_the_base_as_often_as_it_says() {
    let mut flags = Vec::new();
    for seed in 0..6 {
        let mut scene = Recipe::new(Site::Corridor, seed).simulate();
        let mounting = Pose::new(Vector3::new(0.6, -0.2, 0.9), Vector3::new(-1.2, 1.2, -1.2));
        scene.frames.iter_mut().for_each(|frame| frame.base_from_camera = Some(mounting));
        flags.extend(covered(&scene, &in_true_map(&scene, 1.2).1, &Pose::identity()));
    }
    assert!((90.0..99.0).contains(&percent(&flags)), "{}", percent(&flags));
}

#[test]
fn odometry_is_fused_so_that_map_to_odom_places_the_base_to_five_centimetres() {
    for seed in 0..4 {
        let scene = Recipe { visit: 1, ..Recipe::new(Site::Robot, seed) }.simulate();
        let (_, run) = in_true_map(&scene, 0.7);
        let error = |index: usize| {
            let composed = run.corrections[index]? * scene.frames[index].odometry?.odom_from_base;
            (!scene.frames[index].detections.is_empty()).then(|| distance_between(&composed, &true_base(&scene, index)))
        };
        let errors: Vec<_> = (0..scene.frames.len()).filter_map(error).collect();
        let (median, worst) = (quantile(0.5, errors.clone()), quantile(1.0, errors));
        assert!(median < 0.05 && worst < 1.0, "seed {seed}: median {median}, worst {worst}");
    }
}

#[test]
fn a_lone_ambiguous_marker_gives_no_pose_until_odometry_settles_it() {
    let mut studio = lone_marker(1);
    for step in 0..250 {
        // Parked, and then driving past, never near enough for one image to decide.
        let pose = Pose::translation(0.03 * (f64::from(step) - 200.0).max(0.0), 0.0, 0.0) * before_it(0.3, 3.5);
        let pose = look_at(pose.translation.vector, [0.0, 0.0, 1.0]);
        studio.shoot(pose);
        add_odometry(&mut studio, Pose::translation(5.0, 1.0, 0.0) * pose);
    }
    let errors = errors(&studio.scene, &in_true_map(&studio.scene, 0.5).1);
    assert!(errors.iter().all(|&(index, _, degrees)| index > 200 && degrees < 10.0) && errors.len() > 10, "{errors:?}");
    studio.scene.frames.iter_mut().for_each(|frame| frame.odometry = None);
    assert_eq!(in_true_map(&studio.scene, 0.5).0.health().localised_frames, 0);
}

#[test]
fn field_report_14_map_to_odom_goes_on_while_no_marker_is_in_view() {
    let (mut studio, odom_from_world) = (corner(1, 0.5), Pose::new([3.0, -1.0, 0.0].into(), Vector3::z()));
    for step in 0..230 {
        studio.shoot_only(swaying(step), if step < 30 { &[0, 1, 3, 4] } else { &[] });
        add_odometry(&mut studio, odom_from_world * swaying(step));
    }
    let (_, run) = in_true_map(&studio.scene, 0.5);
    assert!(run.corrections[29..].iter().all(|correction| *correction == run.corrections[29]));
    assert!(run.outputs[30..].iter().all(|output| output.localisation.is_none()));
    assert!(distance_between(&run.corrections[229].unwrap(), &odom_from_world.inverse()) < 0.03);
}

#[test]
fn a_reset_of_the_odometry_out_of_sight_does_not_move_the_robot() {
    let mut studio = corner(1, 0.5);
    for step in 0..40 {
        studio.shoot_only(swaying(step), if step < 20 { &[0, 1, 3, 4] } else { &[] });
        add_odometry(&mut studio, if step < 30 { swaying(step) } else { swaying(30).inv_mul(&swaying(step)) });
        studio.scene.frames[step].odometry.as_mut().unwrap().run = u32::from(step >= 30);
    }
    let correction = in_true_map(&studio.scene, 0.5).1.corrections[39].unwrap();
    let composed = correction * studio.scene.frames[39].odometry.unwrap().odom_from_base;
    assert!(distance_between(&composed, &swaying(39)) < 0.15);
}

#[test]
fn a_robot_that_is_carried_elsewhere_recovers_and_a_misread_id_does_not_carry_it() {
    let mut studio = corner(2, 0.3);
    studio.place(9, facing([20.0, 0.0, 1.0], [0.0, 1.0, 0.0]));
    let elsewhere = look_at([20.6, 0.7, 1.3], [20.0, 0.0, 1.0]);
    for step in 0..40 {
        match step {
            10 | 20.. => studio.shoot_only(elsewhere, &[9]),
            _ => studio.shoot_only(swaying(step), &[0, 1, 3, 4]),
        };
        add_odometry(&mut studio, swaying(step.min(19)));
    }
    let (engine, run) = in_true_map(&studio.scene, 0.3);
    let errors = errors(&studio.scene, &run);
    let missing: Vec<_> = (0..40).filter(|index| errors.iter().all(|error| error.0 != *index)).collect();
    assert_eq!(missing, [10, 20, 21]);
    assert!(errors.iter().all(|(_, metres, _)| *metres < 0.05), "{errors:?}");
    assert!(engine.map().markers.iter().all(|marker| marker.suspicion.is_none()));
}

#[test]
fn field_report_07_of_one_id_twice_in_a_frame_the_one_that_fits_is_used() {
    let mut studio = corner(7, 0.5);
    for step in 0..30 {
        studio.shoot(swaying(step)).detections[if step % 2 == 0 { 0 } else { 5 }].id = MarkerId(2);
    }
    let (engine, run) = in_true_map(&studio.scene, 0.5);
    for (step, output) in run.outputs.iter().enumerate() {
        let outcomes = [if step % 2 == 0 { 0 } else { 5 }, 2].map(|index| output.result.decisions[index].outcome.err());
        assert_eq!(outcomes, [Some(Rejection::RepeatedInFrame), None]);
    }
    assert!(errors(&studio.scene, &run).iter().filter(|(_, metres, _)| *metres < 0.05).count() == 30);
    assert!(engine.map().markers.iter().all(|marker| marker.suspicion.is_none()));
}

#[test]
fn field_report_18_a_phantom_beside_a_mapped_marker_changes_nothing() {
    let mut studio = lone_marker(18);
    studio.place(8, facing([0.3, 0.0, 1.1], [0.0, 1.0, 0.0]));
    (0..60).for_each(|step| _ = studio.shoot(before_it(0.4, 3.5 - 0.045 * f64::from(step))));
    let mut scene = studio.scene;
    scene.truth.markers.remove(&MarkerId(8));
    let with = in_true_map(&scene, 0.5).1;
    scene.frames.iter_mut().for_each(|frame| frame.detections.retain(|detection| detection.id == MarkerId(7)));
    let without = in_true_map(&scene, 0.5).1;
    assert!(with.outputs[0].localisation.is_none() && with.outputs[0].result.decisions[1].outcome.is_ok());
    let (with, without) = (with.outputs[59].localisation.unwrap(), without.outputs[59].localisation.unwrap());
    assert!(distance_between(&with.map_from_base, &without.map_from_base) < 1e-3);
    assert!((with.covariance.trace() / without.covariance.trace() - 1.0).abs() < 0.2);
}

#[test]
fn field_report_16_a_parked_robot_gains_no_confidence() {
    let mut studio = lone_marker(16);
    for _ in 0..5000 {
        studio.shoot(before_it(0.6, 0.8)).detections[0].corners[0][0] += 0.3;
        add_odometry(&mut studio, Pose::identity());
    }
    let spread = |output: &Processed| output.localisation.unwrap().covariance.trace();
    let outputs = in_true_map(&studio.scene, 0.5).1.outputs;
    assert!(spread(&outputs[4999]) > 0.8 * spread(&outputs[0]));
}

pub(super) fn move_marker(studio: &mut Studio, id: u32) {
    let old = studio.scene.truth.markers[&MarkerId(id)].world_from_marker;
    studio.place(id, old * Pose::new([0.2, 0.0, 0.0].into(), Vector3::y() * 15f64.to_radians()));
}

#[test]
fn field_report_19_a_moved_marker_is_flagged_and_the_camera_holds() {
    for (in_view, with_odometry) in
        [(&[0, 1, 2, 3, 4, 5][..], false), (&[1, 2, 3], false), (&[1, 3], true), (&[1, 3], false)]
    {
        let mut studio = corner(19, 0.5);
        let (mut engine, home) =
            (frozen(&studio.scene, true_map(&studio.scene, 0.5)), studio.scene.truth.markers.clone());
        for step in 0..80 {
            match step {
                20 => move_marker(&mut studio, 1),
                60 => studio.scene.truth.markers = home.clone(),
                _ => {}
            }
            studio.shoot_only(swaying(step), in_view);
            if with_odometry {
                add_odometry(&mut studio, swaying(step));
            }
        }
        let run = stream(&mut engine, &studio.scene.frames[..60]);
        let errors = errors(&studio.scene, &run);
        assert!(errors.len() > 55 && errors.iter().all(|(_, metres, _)| *metres < 0.25), "{in_view:?} {errors:?}");
        let flagged: Vec<_> =
            engine.map().markers.iter().filter_map(|marker| Some((marker.id.0, marker.suspicion?))).collect();
        assert!(
            matches!(flagged[..], [(1, Suspicion::Moved { metres, .. })] if (metres - 0.2).abs() < 0.05),
            "{in_view:?} {flagged:?}"
        );
        assert!(run.outputs[59].result.decisions.iter().any(|each| each.outcome == Err(Rejection::MarkerMoved)));
        stream(&mut engine, &studio.scene.frames[60..]);
        assert!(engine.map().markers.iter().all(|marker| marker.suspicion.is_none()), "{in_view:?}: it was put back");
    }
}

#[test]
fn a_moved_marker_that_is_only_ever_seen_alone_is_caught_by_odometry_and_its_neighbours() {
    let mut studio = Studio::new(5, 0.2, 0.5);
    (0..3).for_each(|id| studio.place(id, facing([2.0 * f64::from(id), 0.0, 1.0], [0.0, 1.0, 0.0])));
    let mut engine = frozen(&studio.scene, true_map(&studio.scene, 0.5));
    move_marker(&mut studio, 1);
    for step in 0..110 {
        let along = -1.0 + 0.05 * f64::from(step);
        let pose = look_at([along, 1.0, 1.2], [along + 0.5, 0.0, 1.0]);
        studio.shoot(pose).detections.truncate(1);
        add_odometry(&mut studio, pose);
    }
    let run = stream(&mut engine, &studio.scene.frames);
    assert!(run.corrections.iter().flatten().all(|correction| correction.rotation.angle() < 0.05));
    let flagged: Vec<_> = engine.map().markers.iter().map(|marker| marker.suspicion.is_some()).collect();
    assert_eq!(flagged, [false, true, false]);
}

#[test]
fn a_layout_measured_with_a_tape_far_from_its_origin_is_enough() {
    let mut studio = corner(6, 0.2);
    (0..50).for_each(|step| _ = studio.shoot(swaying(step)));
    let (mut map, map_from_world) = (true_map(&studio.scene, 0.0), Pose::translation(4.5e5, 5.2e6, 300.0));
    for marker in &mut map.markers {
        let slip = 0.01 * Vector3::new(1.0, 2.0, 3.0).map(|each| (each * f64::from(marker.id.0 + 1)).sin());
        marker.map_from_marker = map_from_world * Pose::from(slip) * marker.map_from_marker;
        (marker.observations, marker.covariance) = (0, isotropic(0.0, 0.0));
    }
    let mut engine = frozen(&studio.scene, map);
    let errors = camera_errors(&studio.scene, &stream(&mut engine, &studio.scene.frames), &map_from_world.inverse());
    assert!(errors.len() == 50 && errors.iter().all(|(_, metres, _)| *metres < 0.15), "{errors:?}");
    assert_eq!(engine.health().rejected_detections, 0);
}

#[test]
fn late_frames_and_a_looping_bag_are_survived() {
    let mut studio = corner(17, 0.5);
    for step in (0..40).chain(0..40).map(|step| step ^ 1) {
        studio.shoot(swaying(step)).stamp = Some(Stamp::from_seconds(step as f64 / 10.0));
        add_odometry(&mut studio, swaying(step));
    }
    let (engine, run) = in_true_map(&studio.scene, 0.5);
    assert_eq!((engine.health().time_jumps, engine.health().localised_frames), (1, 80));
    assert!(errors(&studio.scene, &run).iter().all(|(_, metres, _)| *metres < 0.05));
}
