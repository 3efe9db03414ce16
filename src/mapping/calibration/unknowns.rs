//! Which of the sensor's terms are unknowns of an adjustment, and what is expected of each.

use nalgebra::DVector;

use crate::geometry::camera::Camera;
use crate::geometry::optics::{CENTRE, EDGE_BIAS, FOCAL, PIXEL_ASPECT, RADIAL, READOUT, TANGENTIAL};
use crate::mapping::estimate::Estimate;
use crate::mapping::input::MarkerId;
use crate::mapping::scene::Scene;
use crate::mapping::sensor::{
    CAMERA_TERMS, CameraTerms, DELAY, FoundCamera, MOUNTING, PRINT_ASPECT, PRINT_SCALE, SHARED_TERMS, Sensor,
    WHEEL_SCALE,
};

// How far off each stated value usually is. The priors have long tails, so a gross error is found all the same.
const FOCAL_SHARE: f64 = 0.02;
const PIXEL_ASPECT_SHARE: f64 = 0.002;
/// Of the image's longer side.
const CENTRE_SHARE: f64 = 0.01;
/// The share of its radius by which each radial term moves the image's corner.
const RADIAL_SHARES: [f64; 3] = [0.03, 0.02, 0.005];
const TANGENTIAL_TERM: f64 = 0.0005;
const EDGE_BIAS_PX: f64 = 0.25;
const READOUT_SECONDS: f64 = 0.02;
const MOUNTING_METRES: f64 = 0.01;
const MOUNTING_RADIANS: f64 = 0.02;
const DELAY_SECONDS: f64 = 0.05;
const PRINT_ASPECT_SHARE: f64 = 0.005;
const PRINT_SCALE_SHARE: f64 = 0.02;
const WHEEL_SCALE_SHARE: f64 = 0.03;
/// With no calibration, the logarithm of the focal length is this uncertain, and the centre and the distortion are so
/// many times more than usual.
const GUESSED_FOCAL: f64 = 0.7;
const GUESSED_TIMES: f64 = 3.0;
/// The logarithm of a suspect marker's size.
const SUSPECT_SIZE: f64 = 0.3;

/// The border of one adjustment. An unknown's *deviation* is from its prior's mean, in its standard deviations.
pub(super) struct Unknowns {
    slots: Vec<Slot>,
    means: Vec<f64>,
    sigmas: Vec<f64>,
    pub groups: Vec<TermGroup>,
    /// For each frame, its camera's place in the sensor.
    pub camera_of: Vec<Option<usize>>,
    /// For each camera and term, its unknown.
    pub of_cameras: Vec<[Option<usize>; CAMERA_TERMS]>,
    pub of_shared: [Option<usize>; SHARED_TERMS],
    pub of_sizes: Vec<(MarkerId, usize)>,
}

#[derive(Clone, Copy)]
enum Slot {
    Camera { camera: usize, term: usize },
    Shared(usize),
    Size(usize),
}

/// Unknowns that stay as stated, or are set free, together.
pub(super) struct TermGroup {
    pub members: Vec<usize>,
    /// Parts of it that are tested on their own as well, since one faulty term is lost among ten sound ones.
    pub probes: Vec<Vec<usize>>,
    /// It has no stated value worth keeping.
    pub always_free: bool,
}

/// Values for all unknowns.
#[derive(Clone)]
pub(super) struct BorderValues {
    pub sensor: Sensor,
    /// The logarithm of the factor on each suspect's size.
    pub sizes: Vec<f64>,
}

/// What the measurements of an estimate depend on, for one camera.
#[derive(Clone, Copy, Default)]
struct CameraUse {
    sees: bool,
    moves: bool,
    is_rigged: bool,
    is_driven: bool,
    has_trail: bool,
}

impl Unknowns {
    /// The sensor's terms, unless it is held, and the sizes of the `suspects`. Distances may have been `measured`.
    pub fn new(scene: &Scene, estimate: &Estimate, measured: bool, suspects: &[MarkerId]) -> Self {
        let cameras = &scene.sensor.cameras;
        let mut unknowns = Self {
            slots: Vec::new(),
            means: Vec::new(),
            sigmas: Vec::new(),
            groups: Vec::new(),
            camera_of: scene.stated.iter().map(|frame| cameras.iter().position(|camera| camera.took(frame))).collect(),
            of_cameras: vec![[None; CAMERA_TERMS]; cameras.len()],
            of_shared: [None; SHARED_TERMS],
            of_sizes: Vec::new(),
        };
        if let Some(prior) = &scene.sensor_prior {
            for (index, used) in unknowns.uses(scene, estimate).into_iter().enumerate() {
                unknowns.add_camera(index, &cameras[index], prior, used);
            }
            let means = prior.shared_terms();
            let mut share = |term: usize, sigma: f64, always_free: bool| {
                unknowns.of_shared[term] =
                    Some(unknowns.add_alone(Slot::Shared(term), means[term], sigma, always_free));
            };
            share(PRINT_ASPECT, PRINT_ASPECT_SHARE, false);
            if measured || estimate.pins.len() > 1 {
                share(PRINT_SCALE, PRINT_SCALE_SHARE, measured);
            }
            if !estimate.motions.is_empty() {
                share(WHEEL_SCALE, WHEEL_SCALE_SHARE, true);
            }
        }
        for (index, &id) in suspects.iter().enumerate() {
            let unknown = unknowns.add_alone(Slot::Size(index), 0.0, SUSPECT_SIZE, true);
            unknowns.of_sizes.push((id, unknown));
        }
        unknowns
    }

    fn uses(&self, scene: &Scene, estimate: &Estimate) -> Vec<CameraUse> {
        let mut uses = vec![CameraUse::default(); self.of_cameras.len()];
        let mut note = |frame: usize, change: &dyn Fn(&mut CameraUse)| {
            self.camera_of[frame].iter().for_each(|&camera| change(&mut uses[camera]));
        };
        for seen in &scene.observations {
            let (first, moves) =
                (scene.views[seen.view].frame, scene.frames[seen.frame].detections[seen.slot].flow[0] != [0.0; 2]);
            note(seen.frame, &|used| (used.sees, used.moves) = (true, used.moves || moves));
            if first != seen.frame {
                [first, seen.frame].into_iter().for_each(|frame| note(frame, &|used| used.is_rigged = true));
            }
        }
        for frame in estimate.motions.as_flattened().iter().map(|&view| scene.views[view].frame) {
            let has_trail = scene.stated[frame].trail.is_some();
            note(frame, &|used| (used.is_driven, used.has_trail) = (true, used.has_trail || has_trail));
        }
        uses
    }

    fn add_camera(&mut self, index: usize, camera: &FoundCamera, prior: &Sensor, used: CameraUse) {
        let is_guess = prior.knows_nothing_of(camera);
        let known = prior.counterpart(camera).filter(|_| !is_guess);
        let stated = CameraTerms::from_fn(|term, _| camera.stated.terms().get(term).copied().unwrap_or(0.0));
        let (means, sigmas) = (known.map_or(stated, FoundCamera::terms), sigmas(&camera.found, is_guess));
        let mut add_group = |parts: Vec<Vec<usize>>, always_free: bool| {
            let mut add = |&term: &usize| {
                let unknown = self.add(Slot::Camera { camera: index, term }, means[term], sigmas[term]);
                *self.of_cameras[index][term].insert(unknown)
            };
            let probes: Vec<Vec<usize>> = parts.iter().map(|part| part.iter().map(&mut add).collect()).collect();
            self.groups.push(TermGroup { members: probes.concat(), probes, always_free });
        };
        if used.sees {
            let mut parts = vec![vec![FOCAL], vec![PIXEL_ASPECT], CENTRE.into(), RADIAL.into(), vec![EDGE_BIAS]];
            parts.extend((!camera.found.is_fisheye()).then(|| TANGENTIAL.into()));
            parts.extend(used.moves.then(|| vec![READOUT]));
            let expected = known.map_or(&camera.stated, |known| &known.found);
            add_group(parts, is_guess || camera.found.is_fisheye() != expected.is_fisheye());
        }
        if used.is_rigged || used.is_driven {
            add_group(vec![(MOUNTING..MOUNTING + 3).collect(), (MOUNTING + 3..DELAY).collect()], false);
        }
        if used.has_trail {
            add_group(vec![vec![DELAY]], false);
        }
    }

    fn add_alone(&mut self, slot: Slot, mean: f64, sigma: f64, always_free: bool) -> usize {
        let unknown = self.add(slot, mean, sigma);
        self.groups.push(TermGroup { members: vec![unknown], probes: Vec::new(), always_free });
        unknown
    }

    fn add(&mut self, slot: Slot, mean: f64, sigma: f64) -> usize {
        self.slots.push(slot);
        self.means.push(mean);
        self.sigmas.push(sigma);
        self.slots.len() - 1
    }

    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn sigmas(&self) -> DVector<f64> {
        DVector::from_column_slice(&self.sigmas)
    }

    pub fn deviations(&self, trial: &BorderValues) -> DVector<f64> {
        /// Terms go through logarithms, so one that is as stated comes back only to within rounding.
        const ROUNDING: f64 = 1e-9;
        let value = |slot: Slot| match slot {
            Slot::Camera { camera, term } => trial.sensor.cameras[camera].terms()[term],
            Slot::Shared(term) => trial.sensor.shared_terms()[term],
            Slot::Size(suspect) => trial.sizes[suspect],
        };
        let deviations =
            DVector::from_fn(self.len(), |at, _| (value(self.slots[at]) - self.means[at]) / self.sigmas[at]);
        deviations.map(|deviation| if deviation.abs() < ROUNDING { 0.0 } else { deviation })
    }

    /// Where a linear `step` of the deviations leads.
    ///
    /// Lengths grow in proportion with the poses' translations, though it is their logarithms that are estimated. And
    /// the same distortion in pixels takes radial terms that grow with a power of the focal length.
    pub fn stepped(&self, from: &DVector<f64>, step: &DVector<f64>) -> DVector<f64> {
        const MOST_SHRINKING: f64 = -0.8;
        let share = |at: usize| (step[at] * self.sigmas[at]).max(MOST_SHRINKING);
        DVector::from_fn(self.len(), |at, _| match self.slots[at] {
            Slot::Camera { camera, term } if RADIAL.contains(&term) => {
                let (longer, power) =
                    (self.of_cameras[camera][FOCAL].map_or(0.0, share), 2 * (term - RADIAL[0]) as i32 + 2);
                let value = from[at] + self.means[at] / self.sigmas[at];
                from[at] + (value + step[at] - f64::from(power) * longer * value) * (1.0 + longer).powi(power) - value
            }
            Slot::Camera { term, .. } if term != FOCAL => from[at] + step[at],
            _ => from[at] + share(at).ln_1p() / self.sigmas[at],
        })
    }

    /// `base` with these deviations.
    pub fn trial(&self, base: &BorderValues, deviations: &DVector<f64>) -> BorderValues {
        let mut trial = base.clone();
        let mut cameras: Vec<CameraTerms> = base.sensor.cameras.iter().map(FoundCamera::terms).collect();
        let mut shared = base.sensor.shared_terms();
        for (at, &slot) in self.slots.iter().enumerate() {
            *match slot {
                Slot::Camera { camera, term } => &mut cameras[camera][term],
                Slot::Shared(term) => &mut shared[term],
                Slot::Size(suspect) => &mut trial.sizes[suspect],
            } = self.means[at] + deviations[at] * self.sigmas[at];
        }
        trial.sensor.cameras.iter_mut().zip(&cameras).for_each(|(camera, terms)| camera.set_terms(terms));
        trial.sensor.set_shared_terms(&shared);
        trial
    }

    /// Notes in `sensor` how well each unknown is known, given the variances of the deviations.
    pub fn note_sigmas(&self, sensor: &mut Sensor, variances: &DVector<f64>) {
        for (at, &slot) in self.slots.iter().enumerate() {
            let sigma = self.sigmas[at] * variances[at].sqrt();
            match slot {
                Slot::Camera { camera, term } => sensor.cameras[camera].sigmas[term] = sigma,
                Slot::Shared(term) => sensor.sigmas[term] = sigma,
                Slot::Size(_) => {}
            }
        }
    }
}

fn sigmas(camera: &Camera, is_guess: bool) -> CameraTerms {
    /// A narrow lens has no more distortion for being narrow, and a fisheye's image ends about here.
    const CORNER_RADII: [f64; 2] = [0.5, 1.5];
    let (extent, times) = (camera.extent(), if is_guess { GUESSED_TIMES } else { 1.0 });
    let radius = (extent.norm() / 2.0 / camera.focal.mean()).clamp(CORNER_RADII[0], CORNER_RADII[1]);
    CameraTerms::from_fn(|term, _| match term {
        FOCAL if is_guess => GUESSED_FOCAL,
        FOCAL => FOCAL_SHARE,
        PIXEL_ASPECT => PIXEL_ASPECT_SHARE,
        _ if CENTRE.contains(&term) => times * CENTRE_SHARE * extent.max(),
        _ if RADIAL.contains(&term) => {
            times * RADIAL_SHARES[term - RADIAL[0]] / radius.powi(2 * (term - RADIAL[0]) as i32 + 2)
        }
        _ if TANGENTIAL.contains(&term) => TANGENTIAL_TERM,
        EDGE_BIAS => EDGE_BIAS_PX,
        READOUT => READOUT_SECONDS,
        _ if term < MOUNTING + 3 => MOUNTING_METRES,
        _ if term < DELAY => MOUNTING_RADIANS,
        _ => DELAY_SECONDS,
    })
}
