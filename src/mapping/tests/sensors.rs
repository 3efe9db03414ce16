//! Sensors that are not as stated.

use std::sync::Arc;

use super::*;
use crate::geometry::camera::{Camera, Lens};
use crate::geometry::pose::distance_between;
use crate::mapping::map::Withheld;
use crate::mapping::settings::{Calibrate, Distance, Pin, Settings};
use crate::mapping::{calibration, conclude, refinement, rough};
use crate::simulation::imperfections::{Imperfections, Offset, Statement};
use crate::simulation::recipe::LensKind;
use crate::simulation::{Recipe, Site};

fn filmed(site: Site, markers: usize, imperfections: Imperfections) -> Recipe {
    Recipe { markers, noise_px: 0.3, frame_rate: 15.0, imperfections, ..Recipe::new(site, 1) }
}

fn room(imperfections: Imperfections) -> Scene {
    filmed(Site::Room, 10, imperfections).simulate()
}

fn texts(solution: &Solution) -> String {
    solution.map.sensor.findings().iter().map(|finding| finding.text.as_str()).collect::<Vec<_>>().join("; ")
}

fn focal_error(scene: &Scene, solution: &Solution) -> f64 {
    (solution.map.sensor.cameras[0].found.focal.x / scene.truth.frames[0].camera.focal.x - 1.0).abs()
}

/// Asserts a sound map, to within so many centimetres, and returns it.
fn sound(scene: &Scene, settings: &Settings, cm: f64) -> Solution {
    let solution = solve(&scene.frames, settings);
    let errors = scene.score_map(solution.map()).markers;
    assert!(errors.mean_cm < cm && all_resolved(&solution), "{errors:?}: {}", texts(&solution));
    assert_eq!(suspects(&solution), []);
    solution
}

#[test]
fn a_camera_that_is_as_stated_stays_so_and_loses_nothing() {
    let scene = room(Imperfections::default());
    let (found, trusted) =
        (mapped(&scene), solve(&scene.frames, &Settings { calibrate: Calibrate::Off, ..scene.settings() }));
    assert_eq!(
        (found.map.sensor.findings(), &found.map.sensor.cameras[0].found),
        (Vec::new(), &scene.frames[0].camera)
    );
    let pairs = || found.map.markers.iter().zip(&trusted.map.markers);
    assert!(pairs().all(|(a, b)| distance_between(&a.map_from_marker, &b.map_from_marker) < 1e-4));
    let wider = pairs().filter(|(a, b)| a.covariance.trace() > b.covariance.trace());
    assert_eq!(wider.count(), 9, "what cannot be seen of the camera is counted, except at the anchor");
}

#[test]
fn each_fault_of_a_camera_is_found_and_named_from_slight_to_gross() {
    let ideal = Imperfections::default();
    for (imperfections, words) in [
        (Imperfections { focal: 0.01, ..ideal }, "% longer than stated"),
        (Imperfections { focal: -0.33, ..ideal }, "% shorter than stated"),
        (Imperfections { focal: 0.33, distortion: [-0.25, 0.06, 0.0, 0.0], ..ideal }, "the distortion differs"),
        (Imperfections { centre_px: [25.0, -15.0], ..ideal }, "the principal point is"),
        (Imperfections { edge_bias_px: 0.5, ..ideal }, "px inside the true ones"),
        (Imperfections { readout: 0.03, ..ideal }, "a rolling shutter takes"),
        (Imperfections { print_aspect: -0.05, ..ideal }, "% narrower than high"),
    ] {
        let scene = room(imperfections);
        let solution = sound(&scene, &scene.settings(), 0.5);
        assert!(texts(&solution).contains(words) && focal_error(&scene, &solution) < 0.004, "{}", texts(&solution));
    }
}

#[test]
fn calibrate_off_trusts_what_is_stated() {
    let scene = room(Imperfections { focal: 0.04, ..Imperfections::default() });
    let solution = solve(&scene.frames, &Settings { calibrate: Calibrate::Off, ..scene.settings() });
    assert!(
        solution.map.sensor.cameras.is_empty()
            && scene.score_map(solution.map()).markers.mean_cm > 3.0 * error_cm(&scene)
    );
}

#[test]
fn a_camera_with_no_calibration_is_found_with_its_kind_of_lens() {
    for lens in [LensKind::Pinhole, LensKind::PlumbBob, LensKind::Fisheye] {
        let imperfections = Imperfections { statement: Statement::None, readout: 0.02, ..Imperfections::default() };
        let scene = Recipe { lens, ..filmed(Site::Room, 10, imperfections) }.simulate();
        let solution = sound(&scene, &scene.settings(), 1.0);
        let is_fisheye = matches!(solution.map.sensor.cameras[0].found.lens, Lens::Equidistant(_));
        assert!(
            focal_error(&scene, &solution) < 0.01 && is_fisheye == (lens == LensKind::Fisheye),
            "{}",
            texts(&solution)
        );
    }
}

#[test]
fn a_fisheye_that_is_stated_as_a_pinhole_is_found() {
    let imperfections = Imperfections { statement: Statement::Pinhole, ..Imperfections::default() };
    let scene = Recipe { lens: LensKind::Fisheye, ..filmed(Site::Corridor, 30, imperfections) }.simulate();
    let text = texts(&sound(&scene, &scene.settings(), 3.0));
    assert!(text.contains("the lens is a fisheye"), "{text}");
}

#[test]
fn an_adjustment_that_does_not_converge_resolves_nothing() {
    let simulated = room(Imperfections::default());
    let settings = simulated.settings();
    for (is_singular, withheld) in [(false, None), (true, Some(Withheld::NotConverged))] {
        let mut scene = calibration::scene(&simulated.frames, &settings, None);
        let mut estimate = rough(&mut scene);
        // With no noise every cost is infinite, so no step can be found.
        let noise_px = scene.noise_px;
        scene.noise_px = if is_singular { 0.0 } else { noise_px };
        refinement::adjust_with_sensor(&mut scene, &mut estimate);
        scene.noise_px = noise_px;
        let markers = conclude(&mut scene, estimate, &settings, None).map.markers;
        let is_right =
            |marker: &Marker| marker.withheld == withheld && (marker.status == MarkerStatus::Resolved) != is_singular;
        assert!(markers.len() == 10 && markers.iter().all(is_right));
    }
}

#[test]
fn under_a_ceiling_a_strong_distortion_is_found_though_the_focal_length_is_not() {
    for statement in [Statement::Full, Statement::None] {
        let imperfections =
            Imperfections { distortion: [-0.12, 0.04, 0.0, 0.0], statement, ..Imperfections::default() };
        let scene = Recipe { frame_rate: 5.0, ..filmed(Site::Ceiling, 24, imperfections) }.simulate();
        let solution = mapped(&scene);
        let errors = scene.score_map(solution.map()).markers;
        let converged = solution.map.markers.iter().all(|marker| marker.withheld != Some(Withheld::NotConverged));
        assert!(errors.mean_cm < 5.0 && converged && solution.map.noise_px < 0.32, "{errors:?} {}", texts(&solution));
    }
}

#[test]
fn views_that_cannot_tell_the_focal_length_say_what_would() {
    let mut studio = wall(1);
    for step in 0..30 {
        let x = 0.02 * f64::from(step) - 0.3;
        studio.shoot(look_at([x, -3.0, 1.3], [x, 0.0, 1.3]));
    }
    let camera = Arc::new(Camera::unknown(studio.scene.frames[0].camera.image_size.unwrap()));
    studio.scene.frames.iter_mut().for_each(|frame| frame.camera = camera.clone());
    let findings = mapped(&studio.scene).map.sensor.findings();
    assert!(findings[0].is_problem && findings[0].text.contains("from the side"), "{findings:?}");
}

#[test]
fn a_camera_that_zooms_is_named_and_its_markers_are_not_resolved() {
    let mut scene = room(Imperfections::default());
    for (index, frame) in scene.frames.iter_mut().enumerate() {
        let (zoom, centre) = (1.0 + 0.3 * (index as f64 / 9.0).sin(), frame.camera.centre);
        for corner in frame.detections.iter_mut().flat_map(|detection| &mut detection.corners) {
            *corner = (centre + (nalgebra::Vector2::from(*corner) - centre) * zoom).into();
        }
    }
    let solution = mapped(&scene);
    assert!(texts(&solution).contains("no camera model fits"), "{} at {}", texts(&solution), solution.map.noise_px);
    let is_withheld = |marker: &Marker| {
        marker.status != MarkerStatus::Resolved && marker.withheld == Some(Withheld::CameraMisfit { camera: 0 })
    };
    assert!(
        solution.map.markers.iter().all(is_withheld) && suspects(&solution).is_empty(),
        "{:?}",
        solution.map.markers
    );
}

#[test]
fn measured_distances_or_pins_give_the_scale_of_the_print() {
    for print_scale in [-0.015, 0.16] {
        let scene = room(Imperfections { print_scale, ..Imperfections::default() });
        let truth: Vec<_> = scene.truth.markers.iter().map(|(&id, marker)| (id, marker.world_from_marker)).collect();
        let distance = |[a, b]: [usize; 2]| Distance {
            ids: [truth[a].0, truth[b].0],
            corners: [None; 2],
            metres: distance_between(&truth[a].1, &truth[b].1),
        };
        let pin = |&(id, map_from_marker): &(MarkerId, Pose)| Pin {
            id,
            map_from_marker,
            sigma_metres: 0.001,
            sigma_radians: 0.01,
        };
        let measured = Settings { distances: [[0, 9], [1, 6], [3, 8]].map(distance).into(), ..scene.settings() };
        let pinned = Settings { pins: truth.iter().step_by(3).map(pin).collect(), ..scene.settings() };
        for settings in [measured, pinned] {
            let solution = sound(&scene, &settings, 0.3);
            let marker = &solution.map.markers[0];
            assert!((marker.size / scene.truth.markers[&marker.id].size - 1.0).abs() < 0.003, "{}", texts(&solution));
        }
        assert!(error_cm(&scene) > 1.0);
    }
}

#[test]
fn a_robots_mounting_delay_and_odometry_are_found() {
    let tilt = Offset { degrees: [2.0, 0.0, 0.0], ..Offset::default() };
    let imperfections =
        Imperfections { mounting: tilt, stamp_delay: 0.15, wheel_scale: 0.08, ..Imperfections::default() };
    let scene = filmed(Site::Robot, 12, imperfections).simulate();
    let solution = sound(&scene, &scene.settings(), 8.0);
    let (sensor, text) = (&solution.map.sensor, texts(&solution));
    let camera = &sensor.cameras[0];
    assert!((camera.delay - 0.15).abs() < 0.015 && (camera.mounting[3].to_degrees() - 2.0).abs() < 0.3, "{text}");
    assert!((sensor.wheels.scale - 1.0 / 1.08).abs() < 0.03 && sensor.wheels.noise == [1.0; 4], "{text}");
    assert!(text.contains("ms late") && text.contains("° from its TF") && text.contains("less far than"), "{text}");

    let scene =
        filmed(Site::Robot, 12, Imperfections { odometry_roughness: 9.0, ..Imperfections::default() }).simulate();
    let solution = mapped(&scene);
    assert!(solution.map.sensor.wheels.noise[0] > 2.0 && suspects(&solution).is_empty(), "{}", texts(&solution));
    assert!(scene.score(&solution).decided_percent > 99.0);
}

#[test]
fn a_camera_that_is_turned_within_its_rig_is_found() {
    let rig = Offset { degrees: [0.0, 4.0, 0.0], ..Offset::default() };
    let mut recipe = filmed(Site::Robot, 12, Imperfections { rig, ..Imperfections::default() });
    recipe.robot.rear_camera = true;
    let scene = recipe.simulate();
    let solution = sound(&scene, &scene.settings(), 5.0);
    let turn =
        |sensor: u16| solution.map.sensor.cameras.iter().find(|camera| camera.sensor == sensor).unwrap().mounting[4];
    assert!(((turn(1) - turn(0)).to_degrees() - 4.0).abs() < 0.2, "{}", texts(&solution));
}
