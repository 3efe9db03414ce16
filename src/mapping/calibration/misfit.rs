//! Finds the cameras that no model fits, and keeps their markers from being resolved.
//!
//! A single marker fits almost any camera, so its residual shows the detector's noise alone. A map that leaves far more
//! than that, over most of a camera's detections, is not explained by noise or by a few faulty markers.

use std::collections::BTreeMap;

use crate::mapping::estimate::Estimate;
use crate::mapping::index::{LandmarkIndex, ObservationIndex};
use crate::mapping::input::MarkerId;
use crate::mapping::map::Withheld;
use crate::mapping::scene::noise::quantile;
use crate::mapping::scene::{Scene, spread};
use crate::mapping::settings::MarkerSizes;

/// A misfit leaves this many times the detector's noise, and this share of the image's longer side.
const MISFIT: (f64, f64) = (4.0, 0.0007);
/// Medians are taken over at most the first number of detections, and at least the second.
const SAMPLES: [usize; 2] = [1000, 20];
/// The median of chi-squared with two degrees of freedom, and about that with the five or six that a map leaves.
const MEDIAN_COSTS: [f64; 2] = [1.386, 4.9];

/// Notes each misfit in the sensor, and withholds the markers that rest mostly on a camera that is not understood.
pub(crate) fn judge_cameras(scene: &mut Scene, estimate: &mut Estimate, stated: &MarkerSizes) {
    let cameras = &scene.sensor.cameras;
    let camera_of: Vec<_> =
        scene.stated.iter().map(|frame| cameras.iter().position(|camera| camera.took(frame))).collect();
    for index in 0..scene.sensor.cameras.len() {
        let is_own = |seen: ObservationIndex| camera_of[scene.observations[seen].frame] == Some(index);
        let misfit_px = scene.sensor_prior.as_ref().map(|_| misfit_px(scene, estimate, is_own));
        let rests_on_it = |landmark: &LandmarkIndex| {
            2 * estimate.used_of(*landmark).filter(|&seen| is_own(seen)).count() > estimate.used_of(*landmark).count()
        };
        let mut camera = scene.sensor.cameras[index].clone();
        camera.misfit_px = misfit_px.unwrap_or(camera.misfit_px);
        if !camera.is_understood() {
            let landmarks: Vec<LandmarkIndex> = estimate.landmarks.all().filter(rests_on_it).collect();
            // What passed for a wrong size is the camera's doing.
            let factor = |&landmark: &LandmarkIndex| {
                let id = estimate.used_of(landmark).next().map(|_| estimate.landmarks.ids[landmark])?;
                Some((id, stated.of(id)? * scene.sensor.print.scale / estimate.size(scene, landmark)))
            };
            let factors: BTreeMap<MarkerId, f64> = landmarks.iter().filter_map(factor).collect();
            scene.resize(|id| factors.get(&id).copied());
            estimate.withhold(Withheld::CameraMisfit { camera: camera.sensor }, landmarks);
        }
        scene.sensor.cameras[index] = camera;
    }
}

/// The error of a corner coordinate against the map, if it is a misfit's.
fn misfit_px(scene: &Scene, estimate: &Estimate, is_own: impl Fn(ObservationIndex) -> bool) -> Option<f64> {
    let in_company = |&seen: &ObservationIndex| is_own(seen) && estimate.used_beside(scene, seen).next().is_some();
    let seen: Vec<ObservationIndex> = scene.observations.keys().filter(in_company).collect();
    let errors = spread(&seen, SAMPLES[0]).filter_map(|&seen| {
        let (known, camera) = (estimate.known(scene, seen), estimate.cameras[scene.observations[seen].view]?);
        Some((known.sighting.errors[0], known.cost(&camera.map_from_camera, 1.0)))
    });
    let (alone, mapped): (Vec<f64>, Vec<f64>) = errors.unzip();
    let side = scene.frames[scene.observations[*seen.get(SAMPLES[1])?].frame].camera.extent().max();
    let [alone, mapped] =
        [quantile(alone, 0.5)? / MEDIAN_COSTS[0], quantile(mapped, 0.5)? / MEDIAN_COSTS[1]].map(f64::sqrt);
    tracing::debug!(alone, mapped, "checked a camera's fit");
    (mapped > MISFIT.0 * alone && mapped > MISFIT.1 * side).then_some(mapped)
}
