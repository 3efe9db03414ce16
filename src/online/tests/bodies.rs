//! Markers that are declared to move together, offline and live.

use nalgebra::Vector3;

use super::localisation::percent;
use super::mapping::{marker, saved};
use super::*;
use crate::geometry::pose::Twist;
use crate::io::map_file;
use crate::mapping::settings::{Pin, Settings};
use crate::mapping::solution::FrameResult;
use crate::mapping::solve;

const BLOCK: [u32; 5] = [101, 100, 102, 103, 104];

/// Where a marker is on a block: four round its sides, and one on top.
fn on_block(id: u32) -> Pose {
    let (sin, cos) = (f64::from(id - 100) * std::f64::consts::FRAC_PI_2).sin_cos();
    let normal = if id == 104 { Vector3::z() } else { Vector3::new(cos, sin, 0.0) };
    facing(normal * 0.11, normal)
}

/// A block that is carried about and turned in the [`corner`].
struct Tumbled {
    scene: Scene,
    settings: Settings,
    world_from_block: Vec<Pose>,
}

fn tumbled(seed: u64, frames: usize, mut shoot: impl FnMut(&mut Studio, usize)) -> Tumbled {
    let (mut studio, mut world_from_block) = (corner(seed, 0.4), Vec::new());
    for step in 0..frames {
        let time = step as f64 / 10.0;
        let position = Vector3::new(1.2 + 0.2 * time.sin(), 1.2 + 0.2 * (0.7 * time).cos(), 0.9);
        let pose = Pose::new(position, Vector3::x() * 0.3 * time.sin()) * Pose::rotation(Vector3::z() * 0.6 * time);
        BLOCK.iter().for_each(|&id| studio.place(id, pose * on_block(id)));
        shoot(&mut studio, step);
        world_from_block.push(pose);
    }
    studio.scene.truth.markers.retain(|id, _| id.0 < 100);
    let mut settings = studio.scene.settings();
    settings.bodies.add("block", BLOCK.map(MarkerId)).unwrap();
    Tumbled { scene: studio.scene, settings, world_from_block }
}

fn from_a_hand(studio: &mut Studio, step: usize) {
    studio.shoot(swaying(step));
}

/// The marker whose frame is the block's.
fn origin(map: &Map) -> u32 {
    let is_origin =
        |id: &u32| map.marker(MarkerId(*id)).is_some_and(|at| at.map_from_marker.translation.vector.norm() < 1e-4);
    BLOCK.into_iter().find(is_origin).expect("one marker holds the frame")
}

impl Tumbled {
    /// Checks the shape against the truth, and that the site is unharmed.
    fn check_map(&self, map: &Map) {
        let body_from_block = on_block(origin(map)).inverse();
        for (found, truth) in BLOCK.map(|id| (marker(map, id), body_from_block * on_block(id))) {
            assert!(found.component == 1 && found.status == MarkerStatus::Resolved, "{found:?}");
            assert!(distance_between(&found.map_from_marker, &truth) < 0.003, "{found:?}");
        }
        assert!(map.markers.iter().all(|marker| marker.suspicion.is_none()));
        assert!(self.scene.score_map(map).markers.mean_cm < 0.5);
    }

    /// For each frame that poses the block, whether its 95% region holds the truth. No pose may be far off.
    fn covered<'a>(&self, map: &Map, results: impl IntoIterator<Item = &'a FrameResult>) -> Vec<bool> {
        let map_from_world = self.scene.score_map(map).world_from_map.inverse();
        let covers = |(result, block): (&FrameResult, &Pose)| {
            let (found, truth) = (result.bodies.first()?, map_from_world * block * on_block(origin(map)));
            let shift = truth.translation.vector - found.map_from_body.translation.vector;
            let turn = (truth.rotation / found.map_from_body.rotation).scaled_axis();
            assert!(shift.norm() < 0.15 && turn.norm() < 0.15, "{shift:?} {turn:?}");
            let error = Twist::from_iterator(shift.iter().chain(&turn).copied());
            Some(error.dot(&(found.covariance.try_inverse()? * error)) < 12.59)
        };
        results.into_iter().zip(&self.world_from_block).filter_map(covers).collect()
    }
}

#[test]
fn a_block_is_mapped_in_the_frame_of_its_first_marker_and_posed_in_most_frames() {
    for seed in 0..4 {
        let tumbled = tumbled(seed, 150, from_a_hand);
        let solution = solve(&tumbled.scene.frames, &tumbled.settings);
        tumbled.check_map(&solution.map);
        assert_eq!(origin(&solution.map), BLOCK[0]);
        // Now and then the block shows one face only, and that square on.
        let flags = tumbled.covered(&solution.map, &solution.frames);
        assert!(flags.len() > 120 && percent(&flags) > 85.0, "seed {seed}: {} {}", flags.len(), percent(&flags));
        assert!(tumbled.scene.score(&solution).precision > 98.0, "seed {seed}");
    }
}

#[test]
fn live_a_block_keeps_its_frame_from_solve_to_solve_and_across_a_restart() {
    for seed in 0..3 {
        let tumbled = tumbled(seed, 200, from_a_hand);
        let (early, late) = tumbled.scene.frames.split_at(60);
        let mut engine = Engine::new(tumbled.settings.clone(), Snapshot::default(), Mode::Mapping);
        let mut maps = stream_solving_every(30, &mut engine, early).maps;
        // The file brings the body along.
        engine = Engine::new(tumbled.scene.settings(), map_file::parse(&saved(&engine)).unwrap(), Mode::Mapping);
        let run = stream_solving_every(30, &mut engine, late);
        maps.extend(run.maps);
        tumbled.check_map(engine.map());
        assert!(maps.iter().all(|map| origin(map) == origin(engine.map())), "seed {seed}");
        assert!(run.outputs.iter().filter(|output| !output.result.bodies.is_empty()).count() > 100, "seed {seed}");

        let mut frozen = Engine::new(tumbled.scene.settings(), engine.snapshot(), Mode::Frozen);
        let run = stream(&mut frozen, &tumbled.scene.frames);
        let flags = tumbled.covered(engine.map(), run.outputs.iter().map(|output| &output.result));
        assert!(flags.len() > 160 && percent(&flags) > 85.0, "seed {seed}: {} {}", flags.len(), percent(&flags));
    }
}

#[test]
fn odometry_places_a_body_while_no_fixed_marker_is_in_view() {
    let tumbled = tumbled(5, 150, |studio, step| {
        if step % 30 < 20 {
            studio.shoot(swaying(step))
        } else {
            studio.shoot_only(swaying(step), &BLOCK)
        };
        add_odometry(studio, swaying(step));
    });
    let solution = solve(&tumbled.scene.frames, &tumbled.settings);
    assert!(tumbled.covered(&solution.map, &solution.frames).len() > 140);
    let run = stream(&mut frozen(&tumbled.scene, solution.map.clone()), &tumbled.scene.frames);
    assert!(tumbled.covered(&solution.map, run.outputs.iter().map(|output| &output.result)).len() > 140);
}

#[test]
fn a_body_that_no_view_settles_is_ambiguous_and_gets_no_pose() {
    let mut studio = corner(6, 0.5);
    studio.scene.sizes.set(MarkerId(100), 0.05).unwrap();
    studio.place(100, facing([0.6, 0.6, 0.7], [1.0, 0.8, 0.4]));
    (0..50).for_each(|_| _ = studio.shoot(swaying(0)));
    let mut settings = studio.scene.settings();
    settings.bodies.add("tool", [MarkerId(100)]).unwrap();
    let solution = solve(&studio.scene.frames, &settings);
    assert_eq!(marker(&solution.map, 100).status, MarkerStatus::Ambiguous);
    assert!(solution.frames.iter().all(|frame| frame.camera.is_some() && frame.bodies.is_empty()));
}

#[test]
fn a_pin_states_a_markers_pose_on_its_body_and_extending_a_map_keeps_that_frame() {
    let mut tumbled = tumbled(7, 150, from_a_hand);
    let pin = Pin { id: MarkerId(102), map_from_marker: on_block(102), sigma_metres: 0.0, sigma_radians: 0.0 };
    tumbled.settings.pins.push(pin);
    let (early, late) = tumbled.scene.frames.split_at(100);
    let first = solve(early, &tumbled.settings);
    assert!(matches!(first.map.origin, Origin::Levelled(_)));
    let (second, _) = Snapshot::of_solution(early, &tumbled.settings, &first).extended(late, &tumbled.scene.settings());
    for map in [&first.map, &second.map] {
        assert!(BLOCK.iter().all(|&id| distance_between(&marker(map, id).map_from_marker, &on_block(id)) < 0.003));
    }
    assert!(second.frames.iter().filter(|frame| !frame.bodies.is_empty()).count() > 35);
}

#[test]
fn a_dock_that_was_mapped_as_part_of_the_site_is_tracked_once_it_is_declared() {
    let mut studio = corner(8, 0.3);
    let (map, home) = (true_map(&studio.scene, 0.3), studio.scene.truth.markers.clone());
    let shove = Pose::new([0.2, 0.1, 0.0].into(), Vector3::z() * 0.2);
    [0, 1].map(MarkerId).iter().for_each(|id| studio.place(id.0, shove * home[id].world_from_marker));
    (0..20).for_each(|step| _ = studio.shoot(swaying(step)));
    let mut settings = studio.scene.settings();
    settings.bodies.add("dock", [1, 0].map(MarkerId)).unwrap();
    let mut engine = Engine::new(settings, map.into(), Mode::Frozen);
    for output in stream(&mut engine, &studio.scene.frames).outputs {
        let truth = shove * home[&MarkerId(1)].world_from_marker;
        assert!(distance_between(&output.result.bodies[0].map_from_body, &truth) < 0.03);
    }
    assert_eq!(engine.health().rejected_detections, 0);
}
