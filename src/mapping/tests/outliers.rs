//! Bad detections: each is named, and none bends the map.

use rand::{RngExt, SeedableRng};

use super::*;
use crate::geometry::pose::{angle_between, distance_between};
use crate::mapping::input::Detection;
use crate::mapping::settings::{Method, Settings};
use crate::mapping::solution::Rejection;
use crate::simulation::scene::Fault;
use crate::simulation::{Recipe, Site};

#[test]
fn field_report_07_of_one_id_twice_in_a_frame_the_one_that_fits_is_used() {
    let mut scene = walked(wall(2)).scene;
    for frame in scene.frames.iter_mut().step_by(5) {
        let real = frame.detections[1];
        frame.detections.insert(0, Detection { corners: real.corners.map(|[x, y]| [x + 70.0, y + 160.0]), ..real });
    }
    let solution = mapped(&scene);
    for frame in solution.frames.iter().step_by(5) {
        assert!(
            frame.decisions[0].outcome.is_err() && frame.decisions[1..].iter().all(|decision| decision.outcome.is_ok())
        );
        assert_eq!(frame.decisions[0].outcome, Err(Rejection::RepeatedInFrame));
    }
    assert_eq!(solution.map().markers().len(), 5);
    assert!(scene.score_map(solution.map()).markers.mean_cm < 0.2);
}

#[test]
fn field_report_10_two_laps_close_and_the_misread_ids_are_rejected() {
    let clean = Recipe { laps: 2, ..Recipe::new(Site::Corridor, 3) };
    let scene = Recipe { outlier_rate: 0.01, outlier_kinds: vec![Fault::MisreadId], ..clean.clone() }.simulate();
    let solution = mapped(&scene);
    let both = solution
        .frames
        .iter()
        .zip(&scene.truth.frames)
        .flat_map(|(found, truth)| found.decisions.iter().zip(&truth.detections));
    let misread: Vec<_> =
        both.filter(|(_, truth)| truth.fault.is_some()).map(|(decision, _)| decision.outcome).collect();
    assert!(misread.len() > 20 && misread.iter().all(Result::is_err));
    assert!(
        misread.iter().filter(|outcome| matches!(outcome, Err(Rejection::MisreadId(_)))).count() * 10
            > misread.len() * 8
    );
    assert!(error_cm(&scene) < 1.2 * error_cm(&clean.simulate()) && suspects(&solution).is_empty());
}

#[test]
fn a_misread_id_does_not_join_two_groups() {
    let mut studio = walked(wall(4));
    (10..13).for_each(|id| studio.place(id, facing([f64::from(id) * 0.5 + 14.5, 0.0, 1.3], [0.0, -1.0, 0.0])));
    walk().for_each(|pose| _ = studio.shoot_only(Pose::translation(20.0, 0.0, 0.0) * pose, &[10, 11, 12]));
    studio.scene.frames[20].detections[2].id = MarkerId(11);
    let solution = mapped(&studio.scene);
    assert_eq!([0, 11].map(|id| marker(&solution, id).component), [0, 1]);
    assert_eq!(solution.frames[20].decisions[2].outcome, Err(Rejection::MisreadId(MarkerId(2))));
}

#[test]
fn a_bad_corner_and_turned_corners_are_told_apart() {
    let mut scene = walked(wall(5)).scene;
    scene.frames[7].detections[0].corners[2][0] += 12.0;
    scene.frames[9].detections[4].corners.rotate_left(1);
    let solution = mapped(&scene);
    assert_eq!(solution.frames[7].decisions[0].outcome, Err(Rejection::BadCorner));
    assert_eq!(solution.frames[9].decisions[4].outcome, Err(Rejection::TurnedCorners));
    assert_eq!(
        solution.frames.iter().flat_map(|frame| &frame.decisions).filter(|decision| decision.outcome.is_err()).count(),
        2
    );
}

#[test]
fn a_few_turned_detections_that_agree_are_no_second_marker() {
    let mut scene = walked(wall(9)).scene;
    scene.frames.iter_mut().skip(5).step_by(7).for_each(|frame| frame.detections[2].corners.rotate_left(1));
    let solution = mapped(&scene);
    assert_eq!(suspects(&solution), []);
    assert_eq!(solution.frames[12].decisions[2].outcome, Err(Rejection::TurnedCorners));
}

#[test]
fn field_report_18_a_phantom_beside_one_marker_changes_nothing() {
    let mut scene = walked(wall(6)).scene;
    scene.frames[20].detections.truncate(2);
    let mut alone = scene.clone();
    alone.frames[20].detections.truncate(1);
    scene.frames[20].detections[1].id = MarkerId(99);
    let (with, without) = (mapped(&scene), mapped(&alone));
    assert_eq!(marker(&with, 99).status, MarkerStatus::Tentative);
    assert_eq!(with.frames[20].decisions[1].outcome, Err(Rejection::PhantomId));
    let [a, b] = [&with, &without].map(|found| {
        let camera = found.frames[20].camera.clone().unwrap();
        (marker(found, 0).map_from_marker.inv_mul(&camera.map_from_camera), camera.covariance.trace())
    });
    assert!(
        distance_between(&a.0, &b.0) < 0.005 && angle_between(&a.0, &b.0) < 0.002 && (a.1 / b.1 - 1.0).abs() < 0.05
    );
}

#[test]
fn an_id_that_is_misread_the_same_way_again_and_again_is_no_marker() {
    let mut scene = walked(wall(8)).scene;
    scene.frames[10..18].iter_mut().for_each(|frame| frame.detections[2].id = MarkerId(99));
    let solution = mapped(&scene);
    assert_eq!([2, 99].map(|id| marker(&solution, id).status), [MarkerStatus::Resolved, MarkerStatus::Tentative]);
}

#[test]
fn nonsense_gives_finite_numbers_and_a_decision_for_every_detection() {
    for seed in 0..24 {
        let site = [Site::Room, Site::Robot][seed as usize % 2];
        let mut scene = Recipe { markers: 6, laps: 1, outlier_rate: 0.3, ..Recipe::new(site, seed) }.simulate();
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
        scene.frames.retain(|frame| !frame.detections.is_empty());
        scene.frames.truncate(random.random_range(1..40));
        for frame in &mut scene.frames {
            frame.stamp = frame.stamp.filter(|_| random.random_bool(0.9));
            for detection in &mut frame.detections {
                let (scale, shift) =
                    (10f64.powf(random.random_range(-1.0..1.0) * (seed % 4) as f64), random.random_range(0.0..200.0));
                (detection.id, detection.corners) =
                    (MarkerId(detection.id.0 % 4), detection.corners.map(|[x, y]| [x * scale + shift, y * scale]));
            }
        }
        for method in [Method::Full, Method::Lifted, Method::Irls] {
            let solution = solve(&scene.frames, &Settings { method, ..scene.settings() });
            let finite = |pose: &Pose| pose.to_matrix().iter().all(|value| value.is_finite());
            for found in solution.map().markers() {
                assert!(
                    finite(&found.map_from_marker) && found.covariance.sum().is_finite(),
                    "seed {seed}, {method:?}"
                );
                assert!(
                    (0.0..=1.0).contains(&found.probability) && found.residual_px.is_finite(),
                    "seed {seed}, {method:?}"
                );
            }
            for (frame, result) in scene.frames.iter().zip(&solution.frames) {
                assert_eq!(frame.detections.len(), result.decisions.len());
                assert!(result.camera.iter().all(|camera| finite(&camera.map_from_camera)), "seed {seed}, {method:?}");
            }
        }
    }
}
