//! Takes pictures of markers: what a detector would find, with noise on the corners.

use std::sync::Arc;

use nalgebra::Vector3;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::exposure::{Exposure, Vibration};
use super::imperfections::Imperfections;
use super::scene::{Scene, TrueDetection, TrueFrame, TrueMarker};
use crate::geometry::camera::{Camera, Lens};
use crate::geometry::pose::{Pose, rotation_from_axes};
use crate::geometry::sighting::{Corners, project_marker};
use crate::mapping::input::{Frame, MarkerId, Stamp};
use crate::mapping::settings::MarkerSizes;

/// Detectors lose a marker that is turned more than 75° away; this is the cosine.
const LEAST_FACING: f64 = 0.2588;
/// Detectors cannot read a marker with a side shorter than this.
const SHORTEST_SIDE_PX: f64 = 10.0;
/// A marker needs its white border inside the image too.
const BORDER_PX: f64 = 4.0;
/// Not zero, which ROS takes for "the latest".
pub(super) const START: Stamp = Stamp(100_000_000_000);
const FRAME_PERIOD_NS: i64 = 100_000_000;

/// Builds a scene shot by shot. Its fields may be changed between shots.
#[derive(Debug)]
pub(crate) struct Studio {
    /// The camera as designed. `imperfections` make the true one and the stated one from it.
    pub camera: Arc<Camera>,
    pub imperfections: Imperfections,
    /// The standard deviation of each corner coordinate.
    pub noise_px: f64,
    /// The stamp of the next shot. Each shot adds 0.1 s; `None` takes unordered photos.
    pub stamp: Option<Stamp>,
    pub scene: Scene,
    random: ChaCha8Rng,
    vibration: Vibration,
}

impl Studio {
    /// An empty world and a 1280 by 720 pinhole camera of focal length 900. Markers are said to be `size` wide.
    pub fn new(seed: u64, size: f64, noise_px: f64) -> Self {
        let sizes = MarkerSizes::uniform(size).expect("a simulated size is valid");
        Self {
            camera: camera([1280, 720], 900.0, Lens::Pinhole),
            imperfections: Imperfections::default(),
            noise_px,
            stamp: Some(START),
            scene: Scene { sizes, ..Scene::default() },
            random: ChaCha8Rng::seed_from_u64(seed),
            vibration: Vibration::new(seed),
        }
    }

    /// Puts up a marker as it was printed, or moves one. Change `scene.truth.markers` to make its size wrong.
    pub fn place(&mut self, id: u32, world_from_marker: Pose) {
        let size = self.scene.sizes.of(MarkerId(id)).expect("a studio has a default size");
        let size = size * (1.0 + self.imperfections.print_scale);
        self.scene.truth.markers.insert(MarkerId(id), TrueMarker { world_from_marker, size });
    }

    /// Adds a frame with every marker that a detector would find, and returns it.
    #[cfg(test)]
    pub fn shoot(&mut self, world_from_camera: Pose) -> &mut Frame {
        let ids: Vec<u32> = self.scene.truth.markers.keys().map(|id| id.0).collect();
        self.shoot_only(world_from_camera, &ids)
    }

    /// Adds a frame in which all markers but these are hidden, and returns it.
    #[cfg(test)]
    pub fn shoot_only(&mut self, world_from_camera: Pose, ids: &[u32]) -> &mut Frame {
        self.shoot_moving(&|_| world_from_camera, ids)
    }

    /// The same from a camera in motion: `motion` gives its pose by the seconds since the middle row's exposure.
    pub fn shoot_moving(&mut self, motion: &dyn Fn(f64) -> Pose, ids: &[u32]) -> &mut Frame {
        let imperfections = self.imperfections;
        let now = self.stamp.unwrap_or(Stamp(self.scene.frames.len() as i64 * FRAME_PERIOD_NS)).since(START);
        let shaken = |seconds: f64| motion(seconds) * self.vibration.at(now + seconds, imperfections.vibration_deg);
        let stated = self.shared(imperfections.stated_camera(&self.camera));
        let (camera, world_from_camera) = (self.shared(imperfections.true_camera(&self.camera)), shaken(0.0));
        let exposure = Exposure { camera: &camera, imperfections: &imperfections, motion: &shaken };
        let mut frame = Frame { stamp: self.stamp, ..Frame::new(stated) };
        let mut detections = Vec::with_capacity(ids.len());
        for id in ids.iter().map(|&id| MarkerId(id)) {
            let marker = &self.scene.truth.markers[&id];
            let camera_from_marker = world_from_camera.inv_mul(&marker.world_from_marker);
            let Some(ideal) = detect(&camera, &camera_from_marker, marker.size) else { continue };
            let exact = if imperfections == Imperfections::default() { Some(ideal) } else { exposure.corners(marker) };
            if let Some(exact) = exact.filter(|exact| is_readable(&camera, exact)) {
                let noisy = exact.map(|corner| corner.map(|value| value + self.noise_px * normal(&mut self.random)));
                frame.add_detection(id, noisy);
                let displacement = std::array::from_fn(|k| std::array::from_fn(|axis| exact[k][axis] - ideal[k][axis]));
                detections.push(TrueDetection { camera_from_marker, fault: None, displacement });
            }
        }
        let truth = TrueFrame { world_from_camera, camera, detections };
        self.stamp = self.stamp.map(|stamp| Stamp(stamp.0 + FRAME_PERIOD_NS));
        self.scene.truth.frames.push(truth);
        self.scene.frames.push(frame);
        self.scene.frames.last_mut().expect("a frame was just added")
    }

    /// The frames of one camera share it, as those of a recording do.
    fn shared(&self, camera: Camera) -> Arc<Camera> {
        let recent = self.scene.frames.iter().rev().zip(self.scene.truth.frames.iter().rev()).take(2);
        let mut known =
            [&self.camera].into_iter().chain(recent.flat_map(|(frame, truth)| [&frame.camera, &truth.camera]));
        known.find(|known| ***known == camera).cloned().unwrap_or_else(|| Arc::new(camera))
    }
}

/// The exact corners of a marker, if a detector would find it.
pub(super) fn detect(camera: &Camera, camera_from_marker: &Pose, size: f64) -> Option<Corners> {
    let centre = camera_from_marker.translation.vector;
    if -(camera_from_marker.rotation * Vector3::z()).dot(&centre) < LEAST_FACING * centre.norm() {
        return None;
    }
    project_marker(camera, camera_from_marker, size).filter(|corners| is_readable(camera, corners))
}

fn is_readable(camera: &Camera, corners: &Corners) -> bool {
    let limits = camera.image_size.map_or([f64::INFINITY; 2], |size| size.map(|side| f64::from(side) - 1.0));
    let readable = |k: usize| {
        let (corner, next) = (corners[k], corners[(k + 1) % 4]);
        (0..2).all(|axis| (BORDER_PX..limits[axis] - BORDER_PX).contains(&corner[axis]))
            && (corner[0] - next[0]).hypot(corner[1] - next[1]) >= SHORTEST_SIDE_PX
    };
    (0..4).all(readable)
}

/// A camera with square pixels, and its principal point in the middle of the image.
pub(crate) fn camera(image_size: [u32; 2], focal: f64, lens: Lens) -> Arc<Camera> {
    let centre = image_size.map(|side| (f64::from(side) - 1.0) / 2.0);
    let camera = Camera::new([focal; 2], centre, lens).expect("a simulated camera is calibrated");
    Arc::new(Camera { image_size: Some(image_size), ..camera })
}

/// `world_from_marker` of an upright marker whose face points along `normal`. Lying flat, its top is towards +y.
pub(crate) fn facing(position: impl Into<Vector3<f64>>, normal: impl Into<Vector3<f64>>) -> Pose {
    let z = normal.into().normalize();
    let x = Vector3::z().cross(&z).try_normalize(1e-9).unwrap_or_else(|| Vector3::y().cross(&z));
    Pose::from_parts(position.into().into(), rotation_from_axes(x, z.cross(&x)))
}

/// `world_from_camera` of an upright camera at `eye` that has `target` in the middle of its image.
pub(crate) fn look_at(eye: impl Into<Vector3<f64>>, target: impl Into<Vector3<f64>>) -> Pose {
    let eye = eye.into();
    facing(eye, eye - target.into()) * Pose::rotation(Vector3::x() * std::f64::consts::PI)
}

/// A draw from the standard normal distribution.
pub(super) fn normal(random: &mut ChaCha8Rng) -> f64 {
    random.sample(StandardNormal)
}
