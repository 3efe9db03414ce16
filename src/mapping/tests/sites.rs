//! Real sites: markers that move, reflections, a batch of another size, a lift; and that every solve ends.

use std::sync::atomic::Ordering;

use super::*;
use crate::geometry::pose::distance_between;
use crate::mapping::map::{Suspicion, Withheld};
use crate::mapping::settings::{Pin, Settings};
use crate::mapping::solution::Rejection;
use crate::simulation::hazards::Hazards;
use crate::simulation::study::Sensor;
use crate::simulation::study::stress::{Hazard, Stress};
use crate::simulation::{Recipe, Site};

fn assert_mended(hazard: Hazard, sites: &[Site]) {
    for (seed, &site) in (0..).zip(sites) {
        let run = Stress::run(seed, site, hazard, Sensor::Ideal);
        assert!(run.is_clean() && run.named.of > 0 && run.resolved.percent() >= 90.0, "{run:?}");
    }
}

fn assert_seeds_mended(seeds: &[u64], sensor: Sensor) {
    for &seed in seeds {
        let run = Stress::of_seed(seed, sensor);
        assert!(run.is_clean() && run.resolved.percent() >= 90.0, "{run:?}");
    }
}

/// The outcomes of an id's detections.
fn outcomes(scene: &Scene, solution: &Solution, id: MarkerId) -> Vec<Option<Rejection>> {
    let frames = scene.frames.iter().zip(&solution.frames);
    let both = frames.flat_map(|(frame, result)| frame.detections.iter().zip(&result.decisions));
    both.filter(|(detection, _)| detection.id == id).map(|(_, decision)| decision.outcome.err()).collect()
}

#[test]
fn markers_on_a_cart_are_named_with_odometry_and_without() {
    assert_mended(Hazard::Cart, &[Site::Robot, Site::Room, Site::Corridor, Site::Wall]);
}

#[test]
fn a_tumbling_cube_is_not_taken_for_the_site() {
    assert_mended(Hazard::Cube, &[Site::Room, Site::Wall, Site::Robot]);
}

#[test]
fn markers_that_a_mover_seems_to_keep_still_to_are_not_accused_with_it() {
    assert_seeds_mended(&[2005, 2146, 2170, 2226], Sensor::Ideal);
}

#[test]
fn a_copy_that_is_turned_a_little_is_not_taken_for_a_turning_marker() {
    assert_seeds_mended(&[2017, 2132, 2282], Sensor::Ideal);
}

#[test]
fn the_larger_batch_keeps_its_size_and_each_of_its_markers_is_checked() {
    assert_seeds_mended(&[2048, 2083, 2163, 2183], Sensor::Ideal);
}

#[test]
fn false_copies_along_a_drive_are_not_taken_for_wheel_slips() {
    assert_seeds_mended(&[2189, 2224, 4282, 4492], Sensor::Realistic);
}

#[test]
fn one_misread_neighbour_does_not_join_a_marker_to_its_copy() {
    assert_seeds_mended(&[3114, 3154], Sensor::Realistic);
}

#[test]
fn a_chain_that_one_id_holds_against_markers_seen_together_is_not_resolved() {
    for seed in [7052, 9992] {
        let run = Stress::of_seed(seed, Sensor::Realistic);
        assert!(run.wrong.is_empty() && run.resolved.held > 0, "{run:?}");
    }
}

#[test]
fn a_moving_marker_is_tentative_and_none_of_its_detections_is_used() {
    let mut scene = Recipe::new(Site::Room, 3).simulate();
    let id = Hazards::new(&mut scene, 1.0, 3).cart(1)[0];
    let solution = mapped(&scene);
    let found = marker(&solution, id.0);
    assert_eq!((found.status, found.suspicion), (MarkerStatus::Tentative, Some(Suspicion::Moving)));
    let outcomes = outcomes(&scene, &solution, id);
    assert!(outcomes.len() > 10 && outcomes.iter().all(|outcome| *outcome == Some(Rejection::MarkerMoving)));
}

#[test]
fn ignored_ids_are_left_out_and_their_detections_say_so() {
    let scene = walked(wall(1)).scene;
    let solution = solve(&scene.frames, &Settings { ignored: "0,3-9".parse().unwrap(), ..scene.settings() });
    assert_eq!(solution.map().markers().iter().map(|marker| marker.id.0).collect::<Vec<_>>(), [1, 2]);
    assert_eq!(outcomes(&scene, &solution, MarkerId(4)), [Some(Rejection::Ignored); 40]);
}

#[test]
fn three_false_copies_at_once_are_named_and_no_sound_marker_is() {
    assert_mended(Hazard::FalseCopies, &[Site::Room, Site::Room, Site::Wall, Site::Corridor]);
}

#[test]
fn half_of_the_markers_may_have_another_size() {
    assert_mended(Hazard::OtherBatch, &[Site::Room, Site::Wall, Site::Robot, Site::Corridor]);
    let mut scene = Recipe::new(Site::Room, 4).simulate();
    let mut batch = Hazards::new(&mut scene, 1.0, 4).other_batch(0.75);
    let (sentence, ids) = mapped(&scene).map().other_size().unwrap();
    batch.sort();
    assert!(ids == batch && sentence.starts_with("3 of 8 markers are 0.75 times"), "{sentence}");
}

#[test]
fn every_hazard_at_once_takes_bounded_work_and_resolves_nothing_wrongly() {
    for (seed, site) in (0..).zip([Site::Room, Site::Robot, Site::Stairs]) {
        let run = Stress::run(seed, site, Hazard::Everything, Sensor::Ideal);
        // A search may finish the sweep in which the budget runs out.
        assert!(run.wrong.is_empty() && run.work < 1.25, "{run:?}");
        assert!(if run.work < 1.0 { run.resolved.percent() >= 90.0 } else { run.resolved.held == 0 }, "{run:?}");
    }
}

#[test]
fn a_solve_that_may_not_search_says_so_and_resolves_nothing() {
    let mut scene = Recipe::new(Site::Room, 1).simulate();
    Hazards::new(&mut scene, 1.0, 1).other_batch(0.6);
    let settings = scene.settings();
    settings.cancel.store(true, Ordering::Relaxed);
    let solution = solve(&scene.frames, &settings);
    assert_eq!(solution.map().withheld()[&Withheld::OutOfWork].len(), 8);
    assert!(solution.map().markers().iter().all(|marker| marker.status == MarkerStatus::Ambiguous));
    assert!(solution.frames.iter().flat_map(|frame| &frame.decisions).all(|decision| decision.status() != "resolved"));
}

#[test]
fn pins_on_two_floors_outvote_odometry_that_missed_the_lift() {
    for seed in 0..2 {
        let mut scene = Recipe { markers: 12, laps: 4, ..Recipe::new(Site::Robot, seed) }.simulate();
        let (lower, count) = (Vec::from_iter(scene.truth.markers.keys().copied()), scene.frames.len());
        let blind = |from: usize| (from..count).find(|&frame| scene.frames[frame].detections.is_empty()).unwrap();
        let frames = blind(count / 4)..blind(3 * count / 4);
        let upper = Hazards::new(&mut scene, 0.7, seed).upper_floor(frames);
        let truth = |id: MarkerId| scene.truth.markers[&id].world_from_marker;
        let pin = |id| Pin { id, map_from_marker: truth(id), sigma_metres: 0.005, sigma_radians: 0.005 };
        let pins = [lower[0], lower[5], upper[1], upper[6]].map(pin).to_vec();
        let solution = solve(&scene.frames, &Settings { pins, ..scene.settings() });
        assert!(all_resolved(&solution) && suspects(&solution).is_empty(), "seed {seed}");
        for found in solution.map().markers() {
            assert!(found.component == 0 && distance_between(&found.map_from_marker, &truth(found.id)) < 0.3);
        }
    }
}

#[test]
fn copies_that_would_overlap_are_not_alleged() {
    let mut studio = wall(3);
    for (step, pose) in walk().chain(walk()).enumerate() {
        studio.place(2, facing([if step / 10 % 2 == 0 { 0.0 } else { 0.09 }, 0.0, 1.1], [0.0, -1.0, 0.0]));
        studio.shoot(pose);
    }
    assert!(!matches!(marker(&mapped(&studio.scene), 2).suspicion, Some(Suspicion::PrintedTwice { .. })));
}

#[test]
fn an_id_that_is_in_every_frame_is_no_phantom() {
    let mut scene = walked(wall(4)).scene;
    for (step, frame) in scene.frames.iter_mut().enumerate() {
        frame.detections[2].corners[step % 4][step / 4 % 2] += 14.0;
    }
    let outcomes = outcomes(&scene, &mapped(&scene), MarkerId(2));
    assert!(outcomes.iter().any(Option::is_some) && !outcomes.contains(&Some(Rejection::PhantomId)), "{outcomes:?}");
}

#[test]
fn a_small_markers_wrong_size_reads_differently_from_the_stated_one() {
    let found = marker(&mapped(&walked(wall(5)).scene), 0).clone();
    let small = Marker { size: 0.01449, suspicion: Some(Suspicion::WrongSize { stated: 0.013995 }), ..found };
    assert_eq!(small.warning().unwrap(), "marker 0 is likely 0.0145 m wide, not 0.013995 m");
}
