//! Markers of the wrong size, printed twice or moved: each is named, and none bends the map.

use super::*;
use crate::mapping::map::{Suspicion, Withheld};
use crate::simulation::{Recipe, Site};

#[test]
fn field_report_06_a_marker_of_the_wrong_size_is_named_with_its_likely_size() {
    for size in [0.08, 0.13, 0.15, 0.17, 0.2, 0.29] {
        let mut studio = wall(1);
        studio.scene.truth.markers.get_mut(&MarkerId(3)).unwrap().size = size;
        let scene = walked(studio).scene;
        let solution = mapped(&scene);
        assert_eq!(suspects(&solution), [MarkerId(3)], "size {size}");
        assert_eq!(marker(&solution, 3).suspicion, Some(Suspicion::WrongSize { stated: 0.16 }));
        assert!((marker(&solution, 3).size / size - 1.0).abs() < 0.01, "{} for {size}", marker(&solution, 3).size);
        assert!(scene.score_map(solution.map()).markers.mean_cm < 0.3 && all_resolved(&solution), "size {size}");
    }
}

#[test]
fn a_wrong_size_does_not_bend_a_building() {
    for (site, seed) in [(Site::Corridor, 1), (Site::Corridor, 2), (Site::Hall, 3), (Site::Ceiling, 4)] {
        let clean = Recipe::new(site, seed);
        let scene = Recipe { wrong_size: true, ..clean.clone() }.simulate();
        assert_eq!(suspects(&mapped(&scene)), Vec::from_iter(scene.truth.wrong_size), "{site:?} {seed}");
        assert!(error_cm(&scene) < 1.3 * error_cm(&clean.simulate()), "{site:?} {seed}");
    }
}

#[test]
fn odometry_shows_the_wrong_size_of_a_marker_that_is_seen_alone() {
    for seed in 0..3 {
        let scene = Recipe { wrong_size: true, ..Recipe::new(Site::Robot, seed) }.simulate();
        assert_eq!(suspects(&mapped(&scene)), Vec::from_iter(scene.truth.wrong_size), "seed {seed}");
    }
}

#[test]
fn field_report_08_an_id_printed_twice_is_named_and_folds_nothing() {
    for (site, seed) in [(Site::Corridor, 1), (Site::Stairs, 2), (Site::Hall, 3), (Site::Wall, 4), (Site::Robot, 5)] {
        let clean = Recipe { noise_px: 0.6, ..Recipe::new(site, seed) };
        let scene = Recipe { printed_twice: true, ..clean.clone() }.simulate();
        let (solution, id) = (mapped(&scene), scene.truth.printed_twice.unwrap());
        assert_eq!(suspects(&solution), [id], "{site:?}");
        assert!(matches!(marker(&solution, id.0).suspicion, Some(Suspicion::PrintedTwice { .. })), "{site:?}");
        let score = scene.score_map(solution.map());
        assert!(score.mapped_percent == 100.0 && score.markers.mean_cm < 1.3 * error_cm(&clean.simulate()), "{site:?}");
    }
}

#[test]
fn copies_that_pass_for_one_marker_are_blamed_and_not_the_ids_that_they_tear() {
    let twice = |site, seed| Recipe { printed_twice: true, noise_px: 0.6, ..Recipe::new(site, seed) };
    let sharing_a_neighbour = twice(Site::Wall, 4003);
    let joined_by_a_misread_id = Recipe { outlier_rate: 0.03, ..twice(Site::Hall, 4085) };
    let in_photos = Recipe { unordered: true, ..twice(Site::Corridor, 4090) };
    for recipe in [sharing_a_neighbour, joined_by_a_misread_id, in_photos] {
        let scene = recipe.simulate();
        let solution = mapped(&scene);
        assert!(suspects(&solution).contains(&scene.truth.printed_twice.unwrap()), "{:?}", recipe.site);
        let markers = scene.score_map(solution.map()).markers;
        assert!(markers.mean_cm < 5.0 && markers.flipped == 0, "{:?}: {markers:?}", recipe.site);
    }
}

#[test]
fn a_group_that_either_of_two_ids_could_join_is_ambiguous() {
    // Photos of two groups. Marker 4 is one marker, seen with each in turn; marker 12 is a copy of 0.
    let mut studio = wall(3);
    for (id, [x, z]) in [(10, [1.2, 1.6]), (11, [1.6, 1.1]), (12, [2.0, 1.5])] {
        studio.place(id, facing([x, 0.0, z], [0.0, -1.0, 0.0]));
    }
    for (x, ids) in [(0.0, &[0, 1, 2, 3][..]), (0.0, &[2, 3, 4]), (1.4, &[4, 10, 11]), (1.4, &[10, 11, 12])] {
        walk().for_each(|pose| _ = studio.shoot_only(Pose::translation(x, 0.0, 0.0) * pose, ids));
    }
    studio.scene.frames.iter_mut().for_each(|frame| frame.stamp = None);
    assert!(all_resolved(&mapped(&studio.scene)));
    let detections = studio.scene.frames.iter_mut().flat_map(|frame| &mut frame.detections);
    detections.filter(|detection| detection.id == MarkerId(12)).for_each(|detection| detection.id = MarkerId(0));
    let solution = mapped(&studio.scene);
    assert_eq!([2, 11].map(|id| marker(&solution, id).status), [MarkerStatus::Resolved, MarkerStatus::Ambiguous]);
    assert!(matches!(marker(&solution, 11).withheld, Some(Withheld::Contested { by: MarkerId(0 | 4) })));
}

#[test]
fn a_moved_marker_is_mapped_in_its_latest_place_whichever_was_seen_more() {
    for views_after in [12, 80] {
        let mut studio = walked(wall(7));
        studio.place(2, facing([0.0, 0.0, 0.9], [0.27, -1.0, 0.0]));
        let again = walk().chain(walk()).zip(0..views_after);
        again.for_each(|(pose, step)| _ = studio.shoot(Pose::translation(0.0, -0.01 * f64::from(step), 0.1) * pose));
        let solution = mapped(&studio.scene);
        assert_eq!(suspects(&solution), [MarkerId(2)]);
        let Some(Suspicion::Moved { metres, degrees }) = marker(&solution, 2).suspicion else { panic!("not moved") };
        assert!((metres - 0.2).abs() < 0.01 && (degrees - 15.0).abs() < 2.0);
        assert!(studio.scene.score_map(solution.map()).markers.mean_cm < 0.3);
    }
}
