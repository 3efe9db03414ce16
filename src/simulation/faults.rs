//! What goes wrong between the markers on the wall and the detections in a file.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::scene::{Fault, Scene};
use crate::geometry::pose::distance_between;
use crate::mapping::input::MarkerId;

/// Which detections go wrong at random.
pub(super) struct Outliers<'a> {
    pub rate: f64,
    pub kinds: &'a [Fault],
    /// The size of a bad corner's error follows this.
    pub noise_px: f64,
    /// Ids that no marker has.
    pub spare_ids: &'a [u32],
}

/// Corrupts detections at the given rate. A fault that a frame has no room for, such as a repeated id in a frame
/// with one marker, is skipped.
pub(super) fn corrupt(scene: &mut Scene, outliers: &Outliers, random: &mut ChaCha8Rng) {
    let ids: Vec<MarkerId> = scene.truth.markers.keys().copied().collect();
    for (frame, truth) in scene.frames.iter_mut().zip(&mut scene.truth.frames) {
        let shown: Vec<MarkerId> = frame.detections.iter().map(|detection| detection.id).collect();
        for (index, detection) in frame.detections.iter_mut().enumerate() {
            if !random.random_bool(outliers.rate) || truth.detections[index].fault.is_some() {
                continue;
            }
            let Some(&fault) = outliers.kinds.choose(random) else { return };
            let id = match fault {
                Fault::MisreadId => ids.choose(random).copied().filter(|id| !shown.contains(id)),
                Fault::PhantomId => outliers.spare_ids.choose(random).map(|&id| MarkerId(id)),
                Fault::RepeatedId => Some(shown[(index + 1) % shown.len()]).filter(|&id| id != detection.id),
                Fault::BadCorner => {
                    let length = random.random_range(10.0..20.0) * outliers.noise_px.max(0.8);
                    let (sin, cos) = random.random_range(0.0..TAU).sin_cos();
                    let corner = &mut detection.corners[random.random_range(0..4)];
                    *corner = [corner[0] + length * cos, corner[1] + length * sin];
                    Some(detection.id)
                }
                Fault::TurnedCorners => {
                    detection.corners.rotate_left(random.random_range(1..4));
                    Some(detection.id)
                }
                Fault::OtherCopy => None,
            };
            if let Some(id) = id {
                (detection.id, truth.detections[index].fault) = (id, Some(fault));
            }
        }
    }
}

/// The ids that were seen, the least seen first.
fn by_views(scene: &Scene) -> Vec<MarkerId> {
    let mut views = BTreeMap::<MarkerId, usize>::new();
    for detection in scene.frames.iter().flat_map(|frame| &frame.detections) {
        *views.entry(detection.id).or_default() += 1;
    }
    let mut ids: Vec<MarkerId> = views.keys().copied().collect();
    ids.sort_by_key(|id| views[id]);
    ids
}

/// Gives the id of the most seen marker to the furthest of those that were seen less than most.
pub(super) fn print_twice(scene: &mut Scene) {
    let (ids, markers) = (by_views(scene), &mut scene.truth.markers);
    let Some(&original) = ids.last() else { return };
    let distance =
        |id: &MarkerId| distance_between(&markers[id].world_from_marker, &markers[&original].world_from_marker);
    let Some(&copy) = ids[..ids.len() / 2].iter().max_by(|a, b| distance(a).total_cmp(&distance(b))) else { return };
    markers.remove(&copy);
    scene.truth.printed_twice = Some(original);
    for (frame, truth) in scene.frames.iter_mut().zip(&mut scene.truth.frames) {
        for (detection, truth) in frame.detections.iter_mut().zip(&mut truth.detections) {
            if detection.id == copy {
                (detection.id, truth.fault) = (original, Some(Fault::OtherCopy));
            }
        }
    }
}

/// States the size of a marker that was seen about as often as most a fifth too small, as if its border were missed.
pub(super) fn misstate_size(scene: &mut Scene) {
    let ids = by_views(scene);
    let Some(&id) = ids.get(ids.len().saturating_sub(1) / 2) else { return };
    let stated = (scene.truth.markers[&id].size * 800.0).round() / 1e3;
    scene.sizes.set(id, stated).expect("a simulated size is valid");
    scene.truth.wrong_size = Some(id);
}

/// Turns a recording into a heap of photos.
pub(super) fn shuffle(scene: &mut Scene, random: &mut ChaCha8Rng) {
    let mut pairs: Vec<_> = scene.frames.drain(..).zip(scene.truth.frames.drain(..)).collect();
    pairs.shuffle(random);
    (scene.frames, scene.truth.frames) = pairs.into_iter().unzip();
    for frame in &mut scene.frames {
        (frame.stamp, frame.odometry, frame.base_from_camera) = (None, None, None);
    }
    scene.odometry.clear();
    scene.truth.base.clear();
}
