//! Checks on the scenes in `../shared`, where that folder is present.

use std::path::{Path, PathBuf};

use nalgebra::{Quaternion, UnitQuaternion};

use super::*;
use crate::io::recording::{self, ReadOptions};
use crate::io::{calibration, sizes};
use crate::simulation::scene::TrueMarker;
use crate::simulation::score::MapScore;

/// In order of name; none where the folder is absent.
pub(super) fn folders() -> Vec<PathBuf> {
    let scenes = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/scenes");
    let mut folders: Vec<_> = scenes.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    folders.sort();
    folders
}

/// A scene's frames and its true markers.
pub(super) fn load(folder: &Path) -> Scene {
    let mut options = ReadOptions { odometry: true, ..ReadOptions::default() };
    let mut input = folder.join("bag");
    if !input.exists() {
        input = folder.join("detections.csv");
        options.calibrations.push(calibration::file::load(&folder.join("camera.yaml"), None).unwrap());
    }
    let frames = recording::read(&input, &options).unwrap().frames;
    let mut scene =
        Scene { frames, sizes: sizes::load(&folder.join("markers.yaml")).unwrap().sizes, ..Scene::default() };
    for row in csv::Reader::from_path(folder.join("truth_markers.csv")).unwrap().deserialize() {
        let (id, position, orientation): (MarkerId, [f64; 3], [f64; 4]) = row.unwrap();
        let world_from_marker =
            Pose::from_parts(position.into(), UnitQuaternion::new_normalize(Quaternion::from(orientation)));
        scene.truth.markers.insert(id, TrueMarker { world_from_marker, size: scene.sizes.of(id).unwrap() });
    }
    scene
}

/// The scores of the streamed map and of the offline one.
pub(super) fn live_and_offline(scene: &Scene) -> [MapScore; 2] {
    /// Few enough to be quick on a large scene. A small one is solved as often as the node would.
    const SOLVES: usize = 100;
    let mut engine = mapping(scene);
    stream_solving_every(SOLVE_PERIOD.max(scene.frames.len() / SOLVES), &mut engine, &scene.frames);
    settle(&mut engine);
    [scene.score_map(engine.map()), scene.score_map(&crate::mapping::solve(&scene.frames, &scene.settings()).map)]
}

#[test]
#[ignore = "needs the scenes in ../shared"]
fn streaming_each_shared_scene_ends_unflipped_and_near_the_offline_error() {
    // The warehouse is a larger hall, and is left to `make bench`.
    let folders: Vec<_> = folders().into_iter().filter(|folder| !folder.ends_with("warehouse")).collect();
    assert!(!folders.is_empty(), "there are no scenes in ../shared/scenes");
    for folder in &folders {
        let [live, offline] = live_and_offline(&load(folder));
        assert!(live.markers.flipped == 0 && live.phantoms == 0, "{folder:?} {live:?}");
        assert!(live.mapped_percent >= offline.mapped_percent, "{folder:?} {live:?} {offline:?}");
        assert!(live.markers.mean_cm <= 1.5 * offline.markers.mean_cm, "{folder:?} {live:?} {offline:?}");
    }
}
