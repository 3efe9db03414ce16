//! Components, and the frames that they are given.

use nalgebra::Vector3;

use super::*;
use crate::geometry::pose::{angle_between, distance_between};
use crate::mapping::map::{Origin, Suspicion};
use crate::mapping::settings::{Method, Pin, Settings};
use crate::simulation::{Recipe, Site};

/// The wall, and two more markers to its right that are never seen with it.
fn two_groups() -> Studio {
    let mut studio = walked(wall(1));
    studio.place(10, facing([2.2, 0.0, 1.2], [0.0, -1.0, 0.0]));
    studio.place(11, facing([2.7, 0.0, 1.5], [0.0, -1.0, 0.0]));
    walk().for_each(|pose| _ = studio.shoot_only(Pose::translation(2.4, 0.0, 0.0) * pose, &[10, 11]));
    studio
}

fn pin(scene: &Scene, id: u32, sigma: f64) -> Pin {
    let map_from_marker =
        Pose::translation(500_000.0, 4_000_000.0, 0.0) * scene.truth.markers[&MarkerId(id)].world_from_marker;
    Pin { id: MarkerId(id), map_from_marker, sigma_metres: sigma, sigma_radians: sigma }
}

#[test]
fn field_report_12_two_groups_are_two_components_until_a_view_joins_them() {
    let mut studio = two_groups();
    let components = |solution: &Solution| [0, 4, 10, 11].map(|id| marker(solution, id).component);
    assert_eq!(components(&mapped(&studio.scene)), [0, 0, 1, 1]);
    studio.shoot_only(look_at([0.8, -1.7, 1.8], [1.4, 0.0, 1.2]), &[4, 10]);
    let joined = mapped(&studio.scene);
    assert_eq!(components(&joined), [0; 4]);
    assert!(studio.scene.score_map(joined.map()).markers.mean_cm < 1.5 && all_resolved(&joined));
}

#[test]
fn nothing_and_almost_nothing_are_ordinary_input() {
    let mut scene = walked(wall(2)).scene;
    for method in [Method::Full, Method::Lifted, Method::LowestError, Method::RatioTest(0.0), Method::Irls] {
        let settings = Settings { method, ..scene.settings() };
        assert!(solve(&[], &settings).map().markers().is_empty());
        let one = solve(&scene.frames[..1], &settings);
        assert!(one.map().markers().iter().all(|marker| marker.status == MarkerStatus::Tentative));
        assert_eq!(one.frames[0].camera.is_some(), method != Method::RatioTest(0.0));
    }
    scene.frames.iter_mut().enumerate().for_each(|(index, frame)| frame.detections = vec![frame.detections[index % 2]]);
    let apart = mapped(&scene);
    assert_eq!([0, 1].map(|id| marker(&apart, id).component), [0, 1]);
    assert!(apart.frames.iter().all(|frame| frame.camera.is_some()));
}

#[test]
fn frames_of_150_markers_are_mapped_by_every_method() {
    let mut studio = Studio::new(3, 0.06, 0.3);
    (0..150).for_each(|id| {
        studio
            .place(id, facing([f64::from(id % 15) * 0.1 - 0.7, 0.0, f64::from(id / 15) * 0.1 + 0.85], [0.0, -1.0, 0.0]))
    });
    walk().step_by(5).for_each(|pose| assert_eq!(studio.shoot(pose).detections.len(), 150));
    for method in [Method::Full, Method::Lifted, Method::Irls] {
        let score = studio.scene.score(&solve(&studio.scene.frames, &Settings { method, ..studio.scene.settings() }));
        assert!(score.map.mapped_percent == 100.0 && score.decided_percent == 100.0, "{method:?}");
        assert!(method != Method::Full || (score.map.markers.mean_cm < 0.2 && score.map.markers.flipped == 0));
    }
}

#[test]
fn without_odometry_or_pins_the_map_is_level() {
    for site in [Site::Room, Site::Wall, Site::Corridor, Site::Stairs] {
        let scene = Recipe { noise_px: 0.5, ..Recipe::new(site, 4) }.simulate();
        let solution = mapped(&scene);
        let tilt = (scene.score_map(solution.map()).world_from_map.rotation * Vector3::z()).z.acos().to_degrees();
        assert!(tilt < 2.5, "{site:?} is tilted by {tilt}°");
        let Origin::Levelled(anchor) = solution.map().origin else { panic!("no anchor") };
        assert!(marker(&solution, anchor.0).map_from_marker.translation.vector.norm() < 1e-9);
    }
}

#[test]
fn an_anchor_holds_its_pose_and_makes_its_group_component_0() {
    let scene = two_groups().scene;
    let anchor = pin(&scene, 11, 0.0);
    let solution = solve(&scene.frames, &Settings { pins: vec![anchor], ..scene.settings() });
    let found = marker(&solution, 11);
    assert!(distance_between(&found.map_from_marker, &anchor.map_from_marker) < 1e-6);
    assert!(angle_between(&found.map_from_marker, &anchor.map_from_marker) < 1e-6 && found.covariance.trace() < 1e-7);
    assert_eq!((solution.map().origin, found.component, marker(&solution, 0).component), (Origin::Pins, 0, 1));
}

#[test]
fn pins_join_groups_and_one_that_is_off_is_named() {
    let scene = two_groups().scene;
    let mut pins = [0, 1, 2, 4, 10].map(|id| pin(&scene, id, 0.003));
    pins[0].map_from_marker.translation.z += 0.15;
    let solution = solve(&scene.frames, &Settings { pins: pins.to_vec(), ..scene.settings() });
    for found in solution.map().markers() {
        assert!(
            found.component == 0
                && distance_between(&found.map_from_marker, &pin(&scene, found.id.0, 0.0).map_from_marker) < 0.01
        );
        let off =
            |suspicion| matches!(suspicion, Suspicion::OffItsPin { metres, .. } if (metres - 0.15f64).abs() < 0.01);
        assert_eq!(found.suspicion.map(off), (found.id.0 == 0).then_some(true));
    }
}
