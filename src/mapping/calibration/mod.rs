//! Estimates the sensor together with the map. docs/calibration.md explains the method.

pub(super) mod early;
mod joint;
mod misfit;
mod odometry_noise;
mod patches;
mod residuals;
mod scale;
mod selection;
#[cfg(test)]
mod tests;
mod unknowns;

use nalgebra::{DMatrix, DVector};

use self::joint::Joint;
pub(super) use self::misfit::judge_cameras;
use super::adjustment::{Bundle, Covariances, Effort, Outcome};
use super::estimate::{BundleLayout, Estimate};
use super::input::{Frame, MarkerId};
use super::map::Map;
use super::scene::Scene;
use super::settings::{Calibrate, Settings};
use super::thresholds::{SIZE_SIGNIFICANT, WRONG_SIZE};

/// A change of the sensor that saves this cost for each detection, an eighth of what noise costs, could have changed
/// what was decided before it.
const MUCH: f64 = 1.0;
/// The same, for the factor by which the odometry's noise grows.
const MUCH_ROUGHER: f64 = 2.0;
/// The odometry's noise and the other terms are found in turn, at most this often.
const MOST_TURNS: usize = 6;
/// Blur and an uneven motion displace corners by this much, however little they scatter. A few views from nearby places
/// can take that up as a size, so a size is never judged by a smaller noise.
const UNMODELLED_PX: f64 = 0.25;

/// With the sensor held the poses are adjusted already, and this only shows whether they have settled.
const HELD_EFFORT: Effort = Effort { steps: 40, settled: 1.0 };

/// How an adjustment with the sensor ended.
pub(super) struct Adjusted {
    pub outcome: Outcome,
    /// What was decided with the sensor as it was should be decided again.
    pub changed_much: bool,
    /// The cost that a change of the sensor saved, for each detection.
    saving: f64,
}

/// The scene under the sensor to start from: the `previous` map's, or else what the settings know.
pub(super) fn scene(frames: &[Frame], settings: &Settings, previous: Option<&Map>) -> Scene {
    if settings.calibrate == Calibrate::Off {
        return Scene::new(frames, settings, settings.sensor.clone());
    }
    let known = previous.map(|map| &map.sensor).filter(|sensor| !sensor.cameras.is_empty()).unwrap_or(&settings.sensor);
    Scene {
        sensor_prior: Some(settings.sensor.clone()),
        ..Scene::new(frames, settings, early::first_sensor(frames, known))
    }
}

/// Adjusts the map together with those of the sensor's terms that the data speaks against.
pub(super) fn adjust(scene: &mut Scene, estimate: &mut Estimate) -> Adjusted {
    let (mut adjusted, noise_before) = (adjust_terms(scene, estimate), scene.sensor.wheels.noise);
    for _ in 0..if scene.sensor_prior.is_some() && !estimate.motions.is_empty() { MOST_TURNS } else { 0 } {
        let Some(noise) = odometry_noise::measure(scene, estimate) else { break };
        tracing::debug!(?noise, "measured the odometry's noise");
        let mut sensor = scene.sensor.clone();
        sensor.wheels.noise = noise;
        scene.set_sensor(sensor);
        let again = adjust_terms(scene, estimate);
        let is_rougher = noise.iter().zip(noise_before).any(|(now, before)| *now > MUCH_ROUGHER * before);
        adjusted = Adjusted { changed_much: adjusted.changed_much || again.changed_much || is_rougher, ..again };
    }
    adjusted
}

fn adjust_terms(scene: &mut Scene, estimate: &mut Estimate) -> Adjusted {
    let joint =
        scene.sensor_prior.as_ref().and_then(|_| Joint::new(scene, estimate, estimate.laid_out(scene, false), &[]));
    let Some(mut joint) = joint else {
        let (mut bundle, nodes) = estimate.bundle(scene);
        let outcome = bundle.adjust(HELD_EFFORT);
        estimate.adopt(&bundle.poses, &nodes);
        return Adjusted { outcome, changed_much: false, saving: 0.0 };
    };
    let before = joint.cost;
    let (outcome, covariance) = joint.adjust();
    let Joint { bundle, layout, unknowns, trial, cost, .. } = joint;
    let (mut sensor, saving) = (trial.sensor, before - cost);
    tracing::debug!(?outcome, saving, detections = layout.detections.len(), "adjusted with the sensor");
    estimate.adopt(&bundle.poses, &layout.nodes);
    let has_changed = sensor != scene.sensor;
    covariance.iter().for_each(|covariance| unknowns.note_sigmas(&mut sensor, &covariance.diagonal()));
    if has_changed {
        scene.set_sensor(sensor);
    } else {
        scene.sensor = sensor;
    }
    let weight: f64 = layout.detections.iter().map(|&seen| scene.views[scene.observations[seen].view].weight).sum();
    let saving = if has_changed { saving / weight.max(1.0) } else { 0.0 };
    Adjusted { outcome, changed_much: saving > MUCH, saving }
}

/// Scales the print to the measured distances, or to the pins. Returns whether there was a scale to take.
pub(super) fn scale_to_measurements(scene: &mut Scene, estimate: &mut Estimate, settings: &Settings) -> bool {
    let factor =
        scene.sensor_prior.as_ref().and_then(|_| scale::factor(scene, estimate, &settings.distances, &settings.pins));
    let Some(factor) = factor else { return false };
    scale::apply(scene, estimate, factor);
    scene.distances.clone_from(&settings.distances);
    true
}

/// The covariances of one of the estimate's bundles, with what the sensor's uncertainty adds.
pub(super) fn covariances(
    scene: &Scene,
    estimate: &Estimate,
    bundle: Bundle,
    layout: BundleLayout,
) -> Option<Covariances> {
    match scene.sensor_prior {
        Some(_) => Joint::new(scene, estimate, (bundle, layout), &[])?.covariances(),
        None => bundle.covariances(),
    }
}

/// A suspect marker's size, as the whole adjustment has it.
pub(super) struct FittedSize {
    /// The logarithm of the factor on its present size, and the standard deviation of that.
    pub log_factor: f64,
    pub sigma: f64,
}

/// Adjusts a copy of the map with the sensor and these markers' sizes free.
pub(super) fn fit_sizes(scene: &Scene, estimate: &Estimate, suspects: &[MarkerId]) -> Option<Vec<FittedSize>> {
    let mut joint = Joint::new(scene, estimate, estimate.laid_out(scene, false), suspects)?;
    let (columns, sigmas) = (joint.unknowns.of_sizes.clone(), joint.unknowns.sigmas());
    let widening = (UNMODELLED_PX / scene.noise_px).max(1.0);
    let sizes = |deviations: &DVector<f64>, covariance: &DMatrix<f64>| -> Vec<FittedSize> {
        let size = |&(_, at): &(MarkerId, usize)| FittedSize {
            log_factor: sigmas[at] * deviations[at],
            sigma: widening * sigmas[at] * covariance[(at, at)].sqrt(),
        };
        columns.iter().map(size).collect()
    };
    // Most suspects are sound. A small change is linear, and one that is well short of significant decides nothing.
    let chance = 0.75 * SIZE_SIGNIFICANT.sqrt();
    let (deviations, covariance) = joint.foresee()?;
    let foreseen = sizes(&deviations, &covariance);
    if foreseen.iter().all(|size| size.log_factor.abs() < (chance * size.sigma).max(WRONG_SIZE / 2.0)) {
        return Some(foreseen);
    }
    joint.linearise();
    let covariance = joint.adjust().1?;
    Some(sizes(&joint.unknowns.deviations(&joint.trial), &covariance))
}
