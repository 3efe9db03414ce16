//! What is decided, and how sure the mapper says it is.

use super::*;
use crate::geometry::pose::{angle_between, distance_between};
use crate::geometry::sighting::project_marker;
use crate::mapping::settings::{Method, Settings};
use crate::simulation::{Recipe, Site};

/// A camera at rest before a marker 30 px wide and tilted by 17°.
fn parked(seed: u64, frames: usize, bias_px: f64) -> Scene {
    let mut studio = Studio::new(seed, 0.1, 0.4);
    studio.place(1, facing([0.0, 0.0, 1.0], [0.3, -1.0, 0.0]));
    for _ in 0..frames {
        studio.shoot(look_at([0.0, -3.0, 1.0], [0.0, 0.0, 1.0])).detections[0].corners[0][1] += bias_px;
    }
    studio.scene
}

#[test]
fn field_report_01_a_still_camera_reports_ambiguity_without_toggling() {
    for seed in 0..5 {
        let solution = mapped(&parked(seed, 300, 0.0));
        assert_eq!(marker(&solution, 1).status, MarkerStatus::Ambiguous, "seed {seed}");
        let decisions = || solution.frames.iter().map(|frame| frame.decisions[0]);
        assert!(decisions().all(|decision| decision.status() == "ambiguous"), "seed {seed}");
        let turns_left = |pose: Pose| (pose.rotation * nalgebra::Vector3::z()).x > 0.0;
        let left = decisions().filter(|decision| turns_left(decision.outcome.unwrap().camera_from_marker)).count();
        assert!(left == 0 || left == 300, "seed {seed}: {left} of 300");
    }
}

#[test]
fn field_report_02_a_view_that_favours_the_mirror_pose_is_overruled() {
    let mut studio = walked(wall(1));
    let before = mapped(&studio.scene);
    let camera = studio.camera.clone();
    studio.shoot(look_at([1.7, -5.0, 1.5], [0.0, 0.0, 1.3]));
    let [right, wrong] = studio.scene.right_and_wrong(40, 2).unwrap();
    studio.scene.frames[40].detections[2].corners = project_marker(&camera, &wrong, 0.16).unwrap();
    let after = mapped(&studio.scene);
    let chosen = after.frames[40].decisions[2].outcome.unwrap().camera_from_marker;
    assert!(angle_between(&chosen, &right) < 0.1 && angle_between(&chosen, &wrong) > 0.4);
    let [before, after] =
        [&before, &after].map(|found| marker(found, 0).map_from_marker.inv_mul(&marker(found, 2).map_from_marker));
    assert!(distance_between(&before, &after) < 0.002 && angle_between(&before, &after) < 0.005);
}

#[test]
fn field_report_11_ambiguous_views_from_varied_places_are_resolved() {
    let mut studio = wall(2);
    (studio.noise_px, studio.stamp) = (1.0, None);
    for step in (0..40).map(f64::from) {
        studio.shoot(look_at([(step * 2.4).sin() * 4.0, -8.0, 1.3 + (step * 1.7).cos() * 2.5], [0.0, 0.0, 1.3]));
    }
    let scene = studio.scene;
    let lowest = solve(&scene.frames, &Settings { method: Method::LowestError, ..scene.settings() });
    assert!(scene.score(&lowest).precision < 70.0, "the views are not ambiguous");
    let solution = mapped(&scene);
    assert!(all_resolved(&solution) && scene.score(&solution).precision > 90.0, "{:?}", scene.score(&solution));
    assert!(scene.score(&solution).map.markers.worst_deg < 5.0);
}

#[test]
fn field_report_16_a_long_rest_adds_no_confidence() {
    let [short, long] = [30, 5000].map(|frames| marker(&mapped(&parked(3, frames, 0.3)), 1).clone());
    assert_eq!(long.status, MarkerStatus::Ambiguous);
    assert!(long.probability < short.probability + 0.05, "{} then {}", short.probability, long.probability);

    let [once, often] = [1, 2000].map(|repeats| {
        let mut studio = walked(wall(4));
        (0..repeats).for_each(|_| _ = studio.shoot(look_at([0.5, -1.8, 1.0], [0.0, 0.0, 1.3])));
        mapped(&studio.scene).map().markers().iter().map(|marker| marker.covariance.trace()).sum::<f64>()
    });
    assert!(often > 0.8 * once, "{once} then {often}");
}

#[test]
fn a_group_on_one_far_view_is_ambiguous_though_sure_within_itself() {
    let mut studio = walked(wall(5));
    studio.place(10, facing([6.0, 0.0, 1.2], [0.0, -1.0, 0.0]));
    studio.place(11, facing([6.5, 0.0, 1.5], [0.0, -1.0, 0.0]));
    studio.stamp = None;
    walk().for_each(|pose| _ = studio.shoot_only(Pose::translation(6.2, 0.0, 0.0) * pose, &[10, 11]));
    studio.shoot_only(look_at([3.4, -11.0, 1.3], [3.4, 0.0, 1.3]), &[4, 10]);
    let solution = mapped(&studio.scene);
    assert!(solution.map().markers().iter().all(|marker| marker.component == 0));
    let statuses = [0, 4, 10, 11].map(|id| marker(&solution, id).status.name());
    assert_eq!(statuses, ["resolved", "resolved", "ambiguous", "ambiguous"]);
}

#[test]
fn neighbours_in_time_settle_frames_with_one_marker() {
    let mut studio = wall(6);
    studio.noise_px = 1.0;
    for (step, pose) in walk().enumerate() {
        studio
            .shoot_only(Pose::translation(0.0, -2.0, 0.0) * pose, if step % 4 == 2 { &[1] } else { &[0, 1, 2, 3, 4] });
    }
    let mut scene = studio.scene;
    assert_eq!(scene.score(&mapped(&scene)).cameras.flipped, 0);
    scene.frames.iter_mut().for_each(|frame| frame.stamp = None);
    assert!(scene.score(&mapped(&scene)).cameras.flipped > 0, "without stamps some view must mislead");
}

#[test]
fn the_noise_is_estimated_across_its_range() {
    for noise_px in [0.05, 0.5, 3.0] {
        let found = mapped(&Recipe { noise_px, ..Recipe::new(Site::Room, 7) }.simulate()).map().noise_px;
        assert!((found / noise_px - 1.0).abs() < 0.1, "{found} for {noise_px}");
    }
}

#[test]
fn the_lifted_method_beats_the_lowest_error_in_rooms() {
    let precision = |method: Method| {
        let of_seed = |seed: u64| {
            let scene = Recipe::new(Site::Room, seed).simulate();
            scene.score(&solve(&scene.frames, &Settings { method, ..scene.settings() })).precision
        };
        (0..5).map(of_seed).sum::<f64>() / 5.0
    };
    let [lifted, lowest] = [Method::Lifted, Method::LowestError].map(precision);
    assert!(lifted > 98.0 && lowest < 95.0, "{lifted} against {lowest}");
}

#[test]
fn the_result_does_not_depend_on_the_thread_count() {
    let scene = Recipe { outlier_rate: 0.02, ..Recipe::new(Site::Hall, 8) }.simulate();
    let [one, three] = [1, 3].map(|threads| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| mapped(&scene))
    });
    assert!(one.map == three.map && one.frames == three.frames);
}
