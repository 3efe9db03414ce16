//! Finds, before there is a map, the markers that no rigid map could hold: those that move, and those of quite another
//! size than stated.
//!
//! Two fixed markers keep their distance and their angle, and a fixed marker keeps its place in the odometry's frame.
//! If they seem not to, either one ratio of sizes mends that, or one of them moves.

mod relations;
mod rigidity;
mod size_groups;

use std::collections::{BTreeMap, BTreeSet};

use super::index::LandmarkIndex;
use super::input::{Frame, MarkerId};
use super::scene::Scene;
use super::scene::landmarks::Landmarks;
use super::settings::{Method, Settings};

/// What the screening found.
#[derive(Debug, Default)]
struct Screening {
    moving: BTreeSet<MarkerId>,
    /// The factor by which each of these markers is larger than stated.
    resized: BTreeMap<MarkerId, f64>,
}

/// The scene of these frames without its moving markers and with its sizes mended, calibrated; and the moving markers.
///
/// Faulty markers would mislead the calibration, and a poor lens the screening. So if the sensor turns out otherwise,
/// the markers are screened once more; and if more of them then prove to move, the calibration starts again.
pub(super) fn screen_and_calibrate(
    mut scene: Scene,
    frames: &[Frame],
    settings: &Settings,
    calibrate: impl Fn(&mut Scene),
) -> (Scene, BTreeSet<MarkerId>) {
    let before = scene.sensor.clone();
    let first = mend(&mut scene, settings);
    calibrate(&mut scene);
    if scene.sensor == before {
        return (scene, first.moving);
    }
    if !(first.moving.is_empty() && first.resized.is_empty()) {
        scene = Scene { sensor_prior: scene.sensor_prior, ..Scene::new(frames, settings, scene.sensor) };
    }
    let second = mend(&mut scene, settings);
    if !second.moving.is_subset(&first.moving) {
        scene.set_sensor(before);
        scene.measure_noise();
        calibrate(&mut scene);
    }
    (scene, second.moving)
}

fn mend(scene: &mut Scene, settings: &Settings) -> Screening {
    let found = if settings.method == Method::Full { screen(scene) } else { Screening::default() };
    if !found.moving.is_empty() {
        scene.leave_out(&found.moving);
    }
    scene.resize(|id| found.resized.get(&id).copied());
    found
}

fn screen(scene: &Scene) -> Screening {
    let markers = Landmarks::by_id(scene);
    let mut relations = relations::measure(scene, &markers);
    let sizes: Vec<f64> = markers.members.iter().map(|seen| scene.observations[seen[0]].sighting.size).collect();
    let moving = rigidity::moving(&relations, &sizes);
    relations.retain(|relation| relation.nodes.iter().all(|node| !moving.contains(node)));
    let batches = size_groups::wrong(&relations, markers.len());
    let resized = batches
        .iter()
        .flat_map(|(batch, factor)| batch.iter().map(|&node| (markers.ids[LandmarkIndex(node)], *factor)));
    let screening = Screening {
        moving: moving.iter().map(|&node| markers.ids[LandmarkIndex(node)]).collect(),
        resized: resized.collect(),
    };
    tracing::debug!(?screening, "screened the markers");
    screening
}
