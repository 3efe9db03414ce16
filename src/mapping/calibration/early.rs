//! Calibration before the map is assembled, so that loops, sizes and outliers are judged with the right camera.

use std::sync::Arc;

use super::patches::Patches;
use crate::geometry::camera::{Camera, Lens};
use crate::geometry::optics::{FOCAL, RADIAL};
use crate::mapping::estimate::Estimate;
use crate::mapping::index::ObservationIndex;
use crate::mapping::input::Frame;
use crate::mapping::loss;
use crate::mapping::scene::Scene;
use crate::mapping::sensor::{FoundCamera, MOST_CAMERAS, Sensor};

/// A calibration that changes with every frame is taken as stated, and is not followed beyond this many.
const MOST_COUNTED: usize = 256;
/// The patches are assembled again after each calibration that was worth taking, at most this often.
const MOST_ROUNDS: usize = 5;
/// An earlier solve's cameras are taken over unchecked if it had this many detections, and their focal lengths to
/// within this share.
const SETTLED: (usize, f64) = (5000, 0.01);
/// What the patches find is taken up if it saves this cost for each detection. One faulty marker can save less.
const WORTH_TAKING: f64 = 0.2;
/// Other starts for a camera that nothing states: a focal length in units of the image's longer side, and a lens.
const FISHEYE: (f64, Lens) = (0.4, Lens::Equidistant([0.0; 4]));
const TELEPHOTO: (f64, Lens) = (2.5, Lens::Pinhole);
/// A pinhole whose focal length is less than this, in the same units, may be a fisheye in truth.
const WIDE: f64 = 0.65;
/// So may one with a calibration, if its `k1` is this much lower than stated. That of a fisheye is about -1/3.
const FISHEYE_BARREL: f64 = 0.12;
/// A fit whose noise is this many times that of single markers may have ended in a wrong basin.
const POOR_FIT: f64 = 1.5;
/// Of two lenses whose costs are closer than this, the one that needs less distortion holds further out in the image.
const CLEARLY_BETTER: f64 = 20.0;

/// Gives rough poses to a scene's markers and cameras.
pub(crate) type Assemble<'a> = &'a dyn Fn(&mut Scene) -> Estimate;

/// The sensor to start from: the cameras of these frames, each as it is `known` or else as stated.
pub(super) fn first_sensor(frames: &[Frame], known: &Sensor) -> Sensor {
    let mut counts: Vec<(FoundCamera, usize)> = Vec::new();
    for frame in frames.iter().filter(|frame| !frame.detections.is_empty()) {
        if let Some((_, count)) = counts.iter_mut().rev().find(|(camera, _)| camera.took(frame)) {
            *count += frame.detections.len();
        } else if counts.len() < MOST_COUNTED {
            let camera = known.camera_of(frame).cloned().unwrap_or_else(|| FoundCamera::as_stated(frame));
            counts.push((
                FoundCamera { stated: frame.camera.clone(), misfit_px: None, ..camera },
                frame.detections.len(),
            ));
        }
    }
    let mut ranked: Vec<usize> = (0..counts.len()).collect();
    ranked.sort_by_key(|&camera| std::cmp::Reverse(counts[camera].1));
    ranked.truncate(MOST_CAMERAS);
    ranked.sort_by_key(|&camera| (counts[camera].0.sensor, camera));
    Sensor { cameras: ranked.into_iter().map(|camera| counts[camera].0.clone()).collect(), ..known.clone() }
}

/// Finds the cameras that nothing states, and corrects the others if they are far off.
pub(crate) fn calibrate(scene: &mut Scene, assemble: Assemble) {
    let is_settled = |camera: &FoundCamera| {
        scene.observations.len() > SETTLED.0 && camera.sigmas[FOCAL] > 0.0 && camera.sigmas[FOCAL] < SETTLED.1
    };
    let Some(prior) = scene.sensor_prior.as_ref().filter(|_| !scene.sensor.cameras.iter().all(is_settled)) else {
        return;
    };
    let is_open = |camera: &FoundCamera| prior.knows_nothing_of(camera) && !is_settled(camera);
    let (mut sensor, count) = (scene.sensor.clone(), scene.sensor.cameras.len());
    let unknown: Vec<usize> = (0..count).filter(|&index| is_open(&sensor.cameras[index])).collect();
    for &index in &unknown {
        sensor.cameras[index] = from_nothing(scene, &sensor, index, assemble);
    }
    if count > 1 || unknown.is_empty() {
        let patches = Patches::new(scene, count, |_| true);
        let fit = PatchFit::from(scene, &patches, sensor.clone(), assemble, None);
        sensor = fit.filter(|fit| fit.saving > WORTH_TAKING).map_or(sensor, |fit| fit.scene.sensor);
    }
    for index in (0..count).filter(|index| !unknown.contains(index)) {
        let FoundCamera { stated, found, .. } = &sensor.cameras[index];
        let barrel = stated.terms()[RADIAL[0]] - found.terms()[RADIAL[0]];
        if !found.is_fisheye() && barrel > FISHEYE_BARREL && found.focal.x < WIDE * found.extent().max() {
            let afresh = from_nothing(scene, &sensor, index, assemble);
            if afresh.found.is_fisheye() {
                sensor.cameras[index] = afresh;
            }
        }
    }
    if sensor != scene.sensor {
        scene.set_sensor(sensor);
        scene.measure_noise();
    }
}

/// One camera with no calibration worth the name: from a usual pinhole and, where that leaves a doubt, from other starts too.
fn from_nothing(scene: &Scene, sensor: &Sensor, index: usize, assemble: Assemble) -> FoundCamera {
    let stated = &sensor.cameras[index].stated;
    let patches = Patches::new(scene, 1, |frame| sensor.cameras[index].took(&scene.stated[frame]));
    let start = |focal: f64, lens: Lens| {
        let mut sensor = sensor.clone();
        let focal = nalgebra::Vector2::repeat(focal);
        sensor.cameras[index].found = Arc::new(Camera { focal, lens, is_guess: false, ..Camera::clone(stated) });
        sensor
    };
    let (usual, side) = (start(stated.focal.x, Lens::Pinhole), stated.extent().max());
    let Some(mut best) = PatchFit::from(scene, &patches, usual.clone(), assemble, None) else {
        return usual.cameras[index].clone();
    };
    for (focal, lens) in [FISHEYE, TELEPHOTO] {
        let is_wide = best.scene.sensor.cameras[index].found.focal.x < WIDE * side;
        if best.scene.noise_px < POOR_FIT * best.single_noise_px && !(is_wide && lens != Lens::Pinhole) {
            continue;
        }
        if let Some(other) = PatchFit::from(scene, &patches, start(focal * side, lens), assemble, Some(&best)) {
            let noise_px = best.scene.noise_px.min(other.scene.noise_px);
            let costs = [&best, &other].map(|fit| fit.cost(&patches, noise_px));
            tracing::debug!(?costs, ?lens, "tried another lens");
            let distortions = [&best, &other].map(|fit| fit.scene.sensor.cameras[index].found.terms()[RADIAL[0]].abs());
            let lead = if distortions[1] < distortions[0] { CLEARLY_BETTER } else { -CLEARLY_BETTER };
            best = if costs[1] < costs[0] + lead { other } else { best };
        }
    }
    best.scene.sensor.cameras.swap_remove(index)
}

/// The patches, adjusted together with the sensor.
struct PatchFit {
    scene: Scene,
    estimate: Estimate,
    /// What single markers show, which hardly depends on the camera.
    single_noise_px: f64,
    /// What the sensor has saved for each detection.
    saving: f64,
}

impl PatchFit {
    /// A fit that is to beat a `rival` ends early if a round does not halve its distance behind that.
    fn from(
        whole: &Scene,
        patches: &Patches,
        mut sensor: Sensor,
        assemble: Assemble,
        rival: Option<&Self>,
    ) -> Option<Self> {
        let (mut last, mut saving, mut behind) = (None, 0.0, f64::INFINITY);
        for round in 0..if patches.is_empty() { 0 } else { MOST_ROUNDS } {
            let mut scene = patches.scene(sensor, whole.sensor_prior.as_ref());
            let single_noise_px = scene.noise_px;
            let mut estimate = assemble(&mut scene);
            let adjusted = super::adjust(&mut scene, &mut estimate);
            let again = adjusted.saving > WORTH_TAKING;
            saving += adjusted.saving;
            tracing::debug!(round, again, single_noise_px, scene.noise_px, findings = ?scene.sensor.findings(), "calibrated on patches");
            sensor = scene.sensor.clone();
            let fit = last.insert(Self { scene, estimate, single_noise_px, saving });
            let lag =
                |rival: &Self| fit.cost(patches, rival.scene.noise_px) - rival.cost(patches, rival.scene.noise_px);
            let before = std::mem::replace(&mut behind, rival.map_or(0.0, lag));
            if !again || behind > (before / 2.0).max(CLEARLY_BETTER) {
                break;
            }
        }
        last
    }

    /// Of all the patches' detections. One that this lens cannot see counts as an outlier.
    fn cost(&self, patches: &Patches, noise_px: f64) -> f64 {
        let saving = |seen: ObservationIndex| {
            let camera = self.estimate.cameras[self.scene.observations[seen].view]?.map_from_camera;
            Some(
                loss::capped(f64::INFINITY)
                    - loss::capped(self.estimate.known(&self.scene, seen).cost(&camera, noise_px)),
            )
        };
        let detections = patches.detections() as f64;
        detections * loss::capped(f64::INFINITY) - self.scene.observations.keys().filter_map(saving).sum::<f64>()
    }
}
