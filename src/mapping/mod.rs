//! From frames of detections to a map: pose graph, bundle adjustment, escaping wrong basins, uncertainty.

pub(crate) mod adjustment;
mod assembly;
pub(crate) mod bodies;
mod budget;
mod calibration;
mod continuity;
pub(crate) mod corners;
mod estimate;
pub(crate) mod id_set;
mod index;
pub(crate) mod input;
pub(crate) mod limit;
pub(crate) mod loss;
pub(crate) mod map;
pub(crate) mod motion;
pub(crate) mod odometry;
mod paper;
mod placement;
mod refinement;
pub(crate) mod resection;
mod scene;
mod screening;
pub(crate) mod sensor;
pub(crate) mod settings;
pub(crate) mod solution;
#[cfg(test)]
mod tests;
pub(crate) mod thresholds;
mod verdict;
mod walls;

use std::collections::BTreeSet;

use self::estimate::Estimate;
use self::input::{Frame, MarkerId};
use self::map::{Map, Withheld};
use self::refinement::{misreads, movers, sizes};
use self::scene::Scene;
pub(crate) use self::scene::noise::quantile;
pub(crate) use self::scene::{noise, viewpoints};
use self::sensor::Sensor;
use self::settings::{Method, Settings};
use self::solution::Solution;
use self::verdict::Verdict;
use self::verdict::association::Association;
use self::verdict::confidence::Confidence;
use self::verdict::uncertainty::Uncertainty;
use crate::disambiguation::baselines;

/// How often the map is built again after a fault is found that has bent it.
const MOST_RESTARTS: usize = 5;

/// Maps the markers in `frames`, and decides every detection against that map.
///
/// Frames may come in any order. Bad detections are rejected one by one, so frames with nothing usable give an empty
/// map. The same input gives the same output, whatever the number of threads.
pub fn solve(frames: &[Frame], settings: &Settings) -> Solution {
    run(frames, settings, None, &|_| {})
}

/// As [`solve`], naming each stage as it starts.
pub(crate) fn solve_with_progress(frames: &[Frame], settings: &Settings, progress: &dyn Fn(&str)) -> Solution {
    run(frames, settings, None, progress)
}

/// As [`solve`], but pairs that `previous` was sure of start from there, and its component 0 and anchor are kept.
pub(crate) fn solve_from(frames: &[Frame], settings: &Settings, previous: &Map) -> Solution {
    run(frames, settings, Some(previous), &|_| {})
}

/// The corner noise that these frames show, from pairs of markers and without building a map.
pub(crate) fn quick_noise_px(frames: &[Frame], settings: &Settings) -> Option<f64> {
    let scene = Scene::new(frames, settings, Sensor::default());
    assembly::pair_noise_px(&scene).or((!scene.views.is_empty()).then_some(scene.noise_px))
}

fn run(frames: &[Frame], settings: &Settings, previous: Option<&Map>, progress: &dyn Fn(&str)) -> Solution {
    let solve_site = |frames: &[Frame], settings: &Settings| run_rigid(frames, settings, previous, progress);
    bodies::solve(frames, settings, previous.unwrap_or(&Map::default()), solve_from, solve_site)
}

/// The pipeline, for markers that do not move against each other.
fn run_rigid(frames: &[Frame], settings: &Settings, previous: Option<&Map>, progress: &dyn Fn(&str)) -> Solution {
    progress("solving planar poses");
    let scene = calibration::scene(frames, settings, previous);
    progress("checking the markers and the camera");
    let calibrate = |scene: &mut Scene| calibration::early::calibrate(scene, &rough);
    let (mut scene, mut moving) = screening::screen_and_calibrate(scene, frames, settings, calibrate);
    if settings.method != Method::Full {
        scene.sensor_prior = None;
    }
    scene.multigraph.clone_from(&settings.multigraph);
    progress("choosing between them");
    let mut estimate = match settings.method {
        Method::Full => full(&mut scene, settings, &mut moving, previous, progress),
        Method::Lifted => paper::estimate(&mut scene, paper::lifted),
        Method::LowestError | Method::RatioTest(_) => {
            paper::estimate(&mut scene, |_, graph| baselines::lowest_error(graph))
        }
        Method::Irls => paper::estimate(&mut scene, |_, graph| baselines::robust_averaging(graph)),
    };
    if calibration::scale_to_measurements(&mut scene, &mut estimate, settings) {
        refinement::calibrate(&mut scene, &mut estimate);
    }
    calibration::judge_cameras(&mut scene, &mut estimate, &settings.sizes);
    progress("measuring uncertainty");
    let mut solution = conclude(&mut scene, estimate, settings, previous);
    verdict::moving::name(&mut solution, &scene.frames, &settings.sizes.scaled(scene.sensor.print.scale), &moving);
    solution
}

/// Gives the map its frame, and says how sure each marker and each choice is.
fn conclude(scene: &mut Scene, mut estimate: Estimate, settings: &Settings, previous: Option<&Map>) -> Solution {
    if scene.budget.ran_out() {
        estimate.withhold(Withheld::OutOfWork, estimate.landmarks.all());
    }
    let mut association = Association::new(scene, &estimate, &settings.sizes.scaled(scene.sensor.print.scale));
    let (placement, confidence) = placement::place(scene, &mut estimate, &mut association, &settings.pins, previous);
    if estimate.pins.len() > 1 && scene.sensor_prior.is_some() {
        refinement::calibrate(scene, &mut estimate);
    }
    let (scene, estimate, association, placement) = (&*scene, &estimate, &association, &placement);
    let uncertainty = &Uncertainty::new(scene, estimate, &placement.gauges);
    let confidence = &confidence
        .unwrap_or_else(|| Confidence::reusing(scene, estimate, association, (uncertainty, &placement.gauges)));
    Verdict { frames: &scene.frames, settings, scene, estimate, association, confidence, placement, uncertainty }
        .solution()
}

/// Poses that are good enough to calibrate from.
fn rough(scene: &mut Scene) -> Estimate {
    let mut estimate = assembly::assemble(scene, &[], None);
    refinement::settle(scene, &mut estimate);
    estimate
}

/// Assembles and refines the map, and does so again if the sensor or a faulty marker has bent it. Adds to the
/// `moving` markers.
fn full(
    scene: &mut Scene,
    settings: &Settings,
    moving: &mut BTreeSet<MarkerId>,
    previous: Option<&Map>,
    progress: &dyn Fn(&str),
) -> Estimate {
    let (mut misread, mut restarts) = (Vec::new(), 0);
    loop {
        let mut estimate = assembly::assemble(scene, &misread, previous);
        progress("adjusting the bundle");
        let may_restart = restarts < MOST_RESTARTS && !scene.budget.ran_out();
        if !refinement::refine(scene, &mut estimate, may_restart) {
            progress("starting again with the sensor that was found");
            restarts += 1;
            scene.measure_noise();
            continue;
        }
        let resized = sizes::review(scene, &mut estimate, &settings.sizes);
        // A map that was assembled with a wrong size is given one more try before it may accuse a marker of moving.
        let movers = if resized && restarts == 0 { BTreeSet::new() } else { movers::find(scene, &estimate) };
        let wrong_ids = misreads::believed(scene, &estimate);
        if !may_restart || (!resized && movers.is_empty() && wrong_ids.is_empty()) || !scene.budget.allows_more() {
            tracing::debug!(share = scene.budget.share_spent(), "spent of the budget");
            return estimate;
        }
        progress("starting again without the faults that were found");
        restarts += 1;
        misread.extend(wrong_ids);
        sizes::take_commonest_as_stated(scene, &estimate, &settings.sizes);
        if !movers.is_empty() {
            tracing::debug!(?movers, "markers move against the map");
            scene.leave_out(&movers);
            misread.clear();
            moving.extend(movers);
        }
    }
}
