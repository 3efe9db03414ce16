//! Single rules of refinement and of the verdict, each on an estimate that is set up at the truth.

use super::*;
use crate::geometry::pose::distance_between;
use crate::mapping::estimate::Estimate;
use crate::mapping::index::{LandmarkIndex, ObservationIndex, ViewIndex};
use crate::mapping::map::{Suspicion, Withheld};
use crate::mapping::refinement::{cameras, misreads};
use crate::mapping::scene::{self, landmarks::Landmarks};
use crate::mapping::verdict::association::Association;
use crate::mapping::verdict::confidence::Confidence;

/// One landmark for each id, at its true pose, with the cameras localised.
fn at_the_truth(simulated: &Scene) -> (scene::Scene, Estimate) {
    let scene = scene::Scene::new(&simulated.frames, &simulated.settings(), Default::default());
    let landmarks = Landmarks::by_id(&scene);
    let markers = landmarks.ids.iter().map(|id| simulated.truth.markers[id].world_from_marker).collect();
    let mut estimate = Estimate::new(&scene, landmarks, markers);
    cameras::localise_all(&scene, &mut estimate, 1.0);
    (scene, estimate)
}

fn unused(estimate: &Estimate) -> Vec<usize> {
    estimate.used.keys().filter(|&seen| !estimate.used[seen]).map(usize::from).collect()
}

#[test]
fn copies_beside_one_neighbour_are_two_landmarks_even_in_one_image() {
    let mut studio = wall(1);
    studio.place(5, facing([1.0, -0.6, 1.7], [-0.5, -1.0, 0.0]));
    let mut simulated = walked(studio).scene;
    let detections = simulated.frames.iter_mut().flat_map(|frame| &mut frame.detections);
    detections.filter(|detection| detection.id.0 == 5).for_each(|detection| detection.id.0 = 0);
    let landmarks =
        Landmarks::by_surroundings(&scene::Scene::new(&simulated.frames, &simulated.settings(), Default::default()));
    assert_eq!(landmarks.ids.raw, [0, 0, 1, 2, 3, 4].map(MarkerId));
}

#[test]
fn localising_rejects_the_one_detection_that_is_off_and_finds_its_true_id() {
    let mut simulated = walked(wall(2)).scene;
    simulated.frames[3].detections.remove(4);
    simulated.frames[3].detections[3].id = MarkerId(4);
    let (scene, estimate) = at_the_truth(&simulated);
    assert_eq!(unused(&estimate), [18]);
    assert_eq!(misreads::true_id(&scene, &estimate, ObservationIndex(18)), Some(MarkerId(3)));
    assert_eq!(misreads::true_id(&scene, &estimate, ObservationIndex(17)), None);
    let camera = estimate.cameras[ViewIndex(3)].unwrap().map_from_camera;
    assert!(distance_between(&camera, &simulated.truth.frames[3].world_from_camera) < 0.05);
}

#[test]
fn a_second_landmark_is_a_move_if_it_comes_later_and_a_copy_if_it_comes_between() {
    let verdict = |views: std::ops::Range<usize>, metres: f64| {
        let simulated = walked(wall(3)).scene;
        let (scene, mut estimate) = at_the_truth(&simulated);
        let elsewhere = Pose::translation(0.0, 0.0, -metres) * estimate.markers[LandmarkIndex(2)];
        estimate.split_off(estimate.landmarks.members[LandmarkIndex(2)][views].to_vec(), elsewhere);
        Association::new(&scene, &estimate, &simulated.sizes).entries[&MarkerId(2)].suspicion
    };
    assert!(matches!(verdict(30..40, 0.5), Some(Suspicion::Moved { .. })));
    assert!(matches!(verdict(15..25, 0.5), Some(Suspicion::PrintedTwice { .. })));
    // Too few views, and too near for two markers.
    assert_eq!([verdict(15..17, 0.5), verdict(15..25, 0.1)], [None, None]);
}

#[test]
fn a_rival_or_contradicting_detections_keep_a_marker_from_being_resolved() {
    let simulated = walked(wall(4)).scene;
    let (scene, mut estimate) = at_the_truth(&simulated);
    estimate.doubts[LandmarkIndex(0)].question_pose(18.0);
    estimate.doubts[LandmarkIndex(1)].question_pose(19.0);
    estimate.markers[LandmarkIndex(4)].translation.x += 0.1;
    let confidence = Confidence::new(&scene, &estimate, &Association::new(&scene, &estimate, &simulated.sizes));
    assert_eq!(
        [0, 1, 2, 3, 4].map(LandmarkIndex).map(|landmark| confidence.is_resolved(landmark)),
        [false, true, true, true, false]
    );
    assert_eq!(
        [confidence.withheld[LandmarkIndex(0)], confidence.withheld[LandmarkIndex(4)]],
        [None, Some(Withheld::Contradicted)]
    );
}
