//! What real sites add to a scene: things that move, reflections, a batch of prints of another size, a lift.

use std::collections::BTreeSet;
use std::ops::Range;

use nalgebra::Vector3;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::exposure::Exposure;
use super::scene::{Fault, Scene, TrueDetection, TrueMarker};
use super::studio::{detect, facing, normal};
use crate::geometry::pose::{Pose, Twist, distance_between, exp, log};
use crate::mapping::input::MarkerId;

/// What is wrong with a marker can show from this many frames.
const WELL_SEEN: usize = 12;

/// Adds hazards to a finished scene, one after another. Each returns the ids that it concerns.
pub(crate) struct Hazards<'a> {
    scene: &'a mut Scene,
    noise_px: f64,
    random: ChaCha8Rng,
    /// The next id that no marker has.
    spare_id: u32,
}

impl<'a> Hazards<'a> {
    pub fn new(scene: &'a mut Scene, noise_px: f64, seed: u64) -> Self {
        Self { scene, noise_px, random: ChaCha8Rng::seed_from_u64(seed), spare_id: 100_000 }
    }

    /// A cart with markers side by side keeps about 2 m ahead of the camera, for a third of the frames.
    pub fn cart(&mut self, markers: usize) -> Vec<MarkerId> {
        let size = self.usual_size();
        let on_cart = |place: usize| Pose::translation(1.3 * size * place as f64, 0.0, 0.0);
        self.carry(size, &(0..markers).map(on_cart).collect::<Vec<_>>(), |step| {
            let (sway, lead) = ((0.11 * step).sin(), (0.05 * step).cos());
            Pose::new(Vector3::new(0.3 * sway, 0.2, 2.0 + 0.4 * lead), Vector3::x() * 2.8)
                * Pose::rotation(Vector3::y() * 0.3 * sway)
        })
    }

    /// A cube with a marker on each face is turned in front of the camera, for a third of the frames.
    pub fn tumbling_cube(&mut self) -> Vec<MarkerId> {
        let size = self.usual_size() / 2.0;
        let axes = [Vector3::x(), Vector3::y(), Vector3::z()];
        let faces: Vec<Pose> =
            axes.iter().flat_map(|&axis| [axis, -axis]).map(|out| facing(out * 0.7 * size, out)).collect();
        self.carry(size, &faces, |step| {
            Pose::new(Vector3::new(-0.15, 0.1, 0.9), Vector3::y() * 0.13 * step)
                * Pose::rotation(Vector3::x() * 0.05 * step)
        })
    }

    /// Each of some ids also shows in a second place, behind a distant marker as if in a pane of glass. Returns those
    /// whose copy comes into view.
    pub fn false_copies(&mut self, count: usize) -> Vec<MarkerId> {
        let ids: Vec<MarkerId> = self.well_seen().sample(&mut self.random, count).copied().collect();
        let (hosts, mut shown) = (self.well_seen(), Vec::new());
        for &id in &ids {
            let markers = &self.scene.truth.markers;
            let away =
                |host: &MarkerId| distance_between(&markers[host].world_from_marker, &markers[&id].world_from_marker);
            let furthest = hosts.iter().map(away).fold(0.0, f64::max);
            let far: Vec<MarkerId> = hosts.iter().copied().filter(|host| away(host) > furthest / 2.0).collect();
            let Some(&host) = far.choose(&mut self.random) else { continue };
            let size = markers[&id].size;
            let behind = Vector3::new(2.0, 1.5, -3.0) * size * self.random.random_range(1.0..2.0);
            let pose = markers[&host].world_from_marker * Pose::new(behind, Vector3::y() * 0.2);
            // The copy is seen less than the marker, so that the map holds the marker.
            let frames: Vec<usize> = self.frames_with(host).take(self.frames_with(id).count() * 2 / 3).collect();
            let before = self.detections();
            frames.into_iter().for_each(|frame| self.show(frame, id, &pose, size, Some(Fault::OtherCopy)));
            shown.extend((self.detections() - before >= WELL_SEEN / 2).then_some(id));
        }
        shown
    }

    /// Just under half of the markers are in truth this many times their stated size.
    pub fn other_batch(&mut self, factor: f64) -> Vec<MarkerId> {
        let seen = self.well_seen();
        let ids: Vec<MarkerId> = seen.sample(&mut self.random, seen.len().saturating_sub(1) / 2).copied().collect();
        for id in &ids {
            let stated = self.scene.truth.markers[id].size / factor;
            self.scene.sizes.set(*id, stated).expect("a simulated size is valid");
        }
        ids
    }

    /// These frames of a drive are of a like floor 3.5 m higher, with ids of its own. The rides up and down take 8 s
    /// in which nothing is seen and the odometry feels nothing. Returns the upper floor's ids.
    #[cfg(test)]
    pub fn upper_floor(&mut self, frames: Range<usize>) -> Vec<MarkerId> {
        const RIDE_NS: i64 = 8_000_000_000;
        let (up, mut ids) = (Pose::translation(0.0, 0.0, 3.5), BTreeSet::new());
        let Scene { frames: all, truth, .. } = &mut *self.scene;
        for (index, frame) in all.iter_mut().enumerate().skip(frames.start) {
            frame.stamp.iter_mut().for_each(|stamp| stamp.0 += RIDE_NS * if frames.contains(&index) { 1 } else { 2 });
        }
        for index in frames {
            truth.frames[index].world_from_camera = up * truth.frames[index].world_from_camera;
            for detection in &mut all[index].detections {
                let mut marker = truth.markers[&detection.id];
                marker.world_from_marker = up * marker.world_from_marker;
                detection.id.0 += self.spare_id;
                truth.markers.insert(detection.id, marker);
                ids.insert(detection.id);
            }
        }
        self.spare_id *= 3;
        ids.into_iter().collect()
    }

    /// Shows new markers on a body, whose pose in the first camera's frame is a function of the frame's number.
    /// Returns those that are well seen.
    fn carry(
        &mut self,
        size: f64,
        body_from_markers: &[Pose],
        camera_from_body: impl Fn(f64) -> Pose,
    ) -> Vec<MarkerId> {
        let count = self.scene.frames.len();
        let first = self.random.random_range(0..=count * 2 / 3);
        let frames: Range<usize> = first..first + count / 3;
        let mut seen = BTreeSet::new();
        for body_from_marker in body_from_markers {
            let id = MarkerId(self.spare_id);
            self.spare_id += 1;
            self.scene.sizes.set(id, size).expect("a simulated size is valid");
            for frame in frames.clone() {
                let world_from_body = self.scene.truth.frames[frame].world_from_camera * camera_from_body(frame as f64);
                if self.scene.frames[frame].sensor == 0 {
                    self.show(frame, id, &(world_from_body * body_from_marker), size, None);
                }
            }
            seen.extend(self.frames_with(id).nth(WELL_SEEN - 1).map(|_| id));
        }
        seen.into_iter().collect()
    }

    fn show(&mut self, frame: usize, id: MarkerId, world_from_marker: &Pose, size: f64, fault: Option<Fault>) {
        // What is carried along hardly moves in the image.
        let velocity = if fault == Some(Fault::OtherCopy) { self.velocity(frame) } else { Twist::zeros() };
        let imperfections = self.scene.truth.imperfections;
        let truth = &mut self.scene.truth.frames[frame];
        let camera_from_marker = truth.world_from_camera.inv_mul(world_from_marker);
        let Some(ideal) = detect(&truth.camera, &camera_from_marker, size) else { return };
        let motion = |seconds: f64| truth.world_from_camera * exp(&(velocity * seconds));
        let exposure = Exposure { camera: &truth.camera, imperfections: &imperfections, motion: &motion };
        let exact = exposure.corners(&TrueMarker { world_from_marker: *world_from_marker, size }).unwrap_or(ideal);
        let noisy = exact.map(|corner| corner.map(|value| value + self.noise_px * normal(&mut self.random)));
        self.scene.frames[frame].add_detection(id, noisy);
        truth.detections.push(TrueDetection { camera_from_marker, fault, displacement: Default::default() });
    }

    /// The camera's velocity in its own frame, from the frames before and after. Zero where they are of another.
    fn velocity(&self, frame: usize) -> Twist {
        let Scene { frames, truth, .. } = &*self.scene;
        let ends = [frame.saturating_sub(1), (frame + 1).min(frames.len() - 1)];
        let [from, to] = ends.map(|end| frames[end].stamp.filter(|_| frames[end].sensor == frames[frame].sensor));
        let [before, after] = ends.map(|end| truth.frames[end].world_from_camera);
        let seconds = from.zip(to).map(|(from, to)| to.since(from)).filter(|&seconds| seconds > 0.0);
        seconds.map_or(Twist::zeros(), |seconds| log(&before.inv_mul(&after)) / seconds)
    }

    fn detections(&self) -> usize {
        self.scene.frames.iter().map(|frame| frame.detections.len()).sum()
    }

    fn usual_size(&self) -> f64 {
        self.scene.sizes.default_size().expect("a studio has a default size")
    }

    fn frames_with(&self, id: MarkerId) -> impl Iterator<Item = usize> {
        let shows =
            move |&frame: &usize| self.scene.frames[frame].detections.iter().any(|detection| detection.id == id);
        (0..self.scene.frames.len()).filter(shows)
    }

    /// The fixed markers that are well seen.
    fn well_seen(&self) -> Vec<MarkerId> {
        self.scene
            .truth
            .markers
            .keys()
            .copied()
            .filter(|&id| self.frames_with(id).nth(WELL_SEEN - 1).is_some())
            .collect()
    }
}
