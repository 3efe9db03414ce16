//! A camera that does not move sees the same corner errors in every frame, offline and live.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::*;
use crate::mapping::solve;

const JITTER_PX: f64 = 0.03;
/// The part of the error that belongs to the viewpoint.
const REPEATED_PX: f64 = 0.16;

/// Five boards of six markers, 25 to 45 px wide, of which only the last is turned well away. Passers-by hide some
/// markers and spoil the corners of others, and the whole image shakes by `shake_px`.
fn watched_boards(seed: u64, frames: usize, shake_px: f64) -> Scene {
    let (mut studio, mut random) = (Studio::new(seed, 0.12, JITTER_PX), ChaCha8Rng::seed_from_u64(seed));
    for (board, [x, z]) in (0..).zip([[-1.2, 0.6], [0.1, 0.5], [1.1, 0.7], [-0.7, -0.5], [0.8, -0.6]]) {
        let range = random.random_range(2.5..4.0);
        let normal = [random.random_range(-0.5..0.5), -1.0, random.random_range(-0.3..0.3)];
        let normal = if board == 4 { [0.8, -1.0, 0.0] } else { normal };
        for index in 0..6 {
            let on_board = Pose::translation(0.15 * f64::from(index % 3), 0.15 * f64::from(index / 3), 0.0);
            studio.place(6 * board + index, facing([x, range, z], normal) * on_board);
        }
    }
    let mut normal = |sigma: f64| sigma * random.sample::<f64, _>(StandardNormal);
    let repeated: Vec<[f64; 8]> = (0..30).map(|_| std::array::from_fn(|_| normal(REPEATED_PX))).collect();
    for _ in 0..frames {
        let shown: Vec<u32> = (0..30).filter(|_| normal(1.0) < 1.3).collect();
        let shake = [normal(shake_px), normal(shake_px)];
        for detection in &mut studio.shoot_only(look_at([0.0; 3], [0.0, 1.0, 0.0]), &shown).detections {
            let spoilt_px = if normal(1.0) > 2.3 { 1.0 } else { 0.0 };
            for (index, value) in detection.corners.as_flattened_mut().iter_mut().enumerate() {
                *value += repeated[detection.id.0 as usize][index] + shake[index % 2] + normal(spoilt_px);
            }
        }
    }
    studio.scene
}

fn resolved(map: &Map) -> usize {
    map.markers.iter().filter(|marker| marker.status == MarkerStatus::Resolved).count()
}

#[test]
fn waiting_resolves_no_more_markers_and_flips_none() {
    let mut totals = [0, 0];
    for seed in 0..4 {
        let scene = watched_boards(seed, 200, if seed % 2 == 0 { 0.0 } else { 0.4 });
        for (frames, total) in [8, 200].into_iter().zip(&mut totals) {
            let map = solve(&scene.frames[..frames], &scene.settings()).map;
            assert_eq!(scene.score_map(&map).silently_flipped, [], "seed {seed}, {frames} frames");
            assert!((0.75..1.6).contains(&(map.noise_px / REPEATED_PX)), "seed {seed}: {} px", map.noise_px);
            *total += resolved(&map);
        }
    }
    let [soon, late] = totals;
    assert!(soon > 30 && late.abs_diff(soon) <= soon / 8, "{soon} resolved, and later {late}");
}

#[test]
fn live_a_fixed_camera_flips_no_marker_and_no_detection() {
    for seed in 0..4 {
        let scene = watched_boards(seed, 200, if seed % 2 == 0 { 0.0 } else { 0.4 });
        let mut engine = mapping(&scene);
        let run = stream_solving_every(50, &mut engine, &scene.frames);
        assert!(run.maps.iter().all(|map| scene.score_map(map).silently_flipped.is_empty()), "seed {seed}");
        let (resolved, localised) = (resolved(engine.map()), engine.health().localised_frames);
        assert!(resolved > 0 && localised >= 95, "seed {seed}: {resolved} markers, {localised} frames");
        let decisions = run.outputs.iter().flat_map(|output| &output.result.decisions);
        let truths = scene.truth.frames.iter().flat_map(|frame| &frame.detections);
        let sure: Vec<_> = decisions.zip(truths).filter(|(decision, _)| decision.status() == "resolved").collect();
        let flipped = sure.iter().filter(|(decision, truth)| {
            angle_between(&decision.outcome.unwrap().camera_from_marker, &truth.camera_from_marker).to_degrees() > 20.0
        });
        // A probability of 0.99 allows one in a hundred, and the spoilt corners take some of that.
        assert!(sure.len() > 500 && flipped.count() <= sure.len() / 100, "seed {seed}");
    }
}

#[test]
fn a_marker_that_is_uncovered_late_does_not_fade_as_the_camera_waits() {
    let mut studio = corner(1, 0.3);
    let eye = look_at([1.7, 1.7, 1.2], [0.3, 0.3, 1.2]);
    (0..1000).for_each(|step| _ = studio.shoot_only(eye, if step < 995 { &[0, 1, 3, 4] } else { &[0, 1, 2, 3, 4] }));
    let spread = |frames: &[Frame]| solve(frames, &studio.scene.settings()).map.markers[2].covariance.trace();
    let (short, long) = (spread(&studio.scene.frames[990..]), spread(&studio.scene.frames));
    assert!((0.5..2.0).contains(&(long / short)), "{short} then {long}");
}

#[test]
fn a_parked_robot_whose_odometry_creeps_gains_no_confidence() {
    let mut studio = localisation::lone_marker(4);
    for step in 0..400 {
        studio.shoot(localisation::before_it(0.3, 3.5)).detections[0].corners[0][1] += 0.4;
        add_odometry(&mut studio, Pose::translation(0.01 * f64::from(step % 2), 0.0, 0.0));
    }
    let mut engine = frozen(&studio.scene, true_map(&studio.scene, 0.5));
    let run = stream(&mut engine, &studio.scene.frames);
    let causes: BTreeSet<_> = run.outputs.iter().map(|output| output.no_pose).collect();
    assert_eq!(causes, [Some(NoPose::Mirror)].into());
}
