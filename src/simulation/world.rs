//! Markers among walls, and which of them a camera sees.

use std::collections::BTreeMap;

use nalgebra::Vector3;
use petgraph::unionfind::UnionFind;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::aisles::Aisles;
use super::scene::TrueMarker;
use super::studio::detect;
use crate::geometry::camera::Camera;
use crate::geometry::pose::{Pose, distance_between};

/// Blur and lighting end detection at this range in metres, whatever the marker's size.
const RANGE: f64 = 8.0;
/// The list of nearby markers is drawn up anew after the camera has moved this far.
const STRIDE: f64 = 2.0;
/// Two markers count as joined once they share this many images.
const JOINING_VIEWS: usize = 3;
/// A marker that is hung anew goes this far from another, which leaves room for the largest two.
const BESIDE: f64 = 0.4;
/// Two or three rounds of hanging anew are the rule.
const MOST_ROUNDS: usize = 30;

#[derive(Clone, Debug)]
pub(super) struct World {
    pub markers: Vec<TrueMarker>,
    /// What hides markers, if anything does.
    pub aisles: Option<Aisles>,
}

impl World {
    /// For each pose of a moving camera, the indices of the markers that a detector finds.
    pub fn views(&self, camera: &Camera, path: &[Pose]) -> Vec<Vec<usize>> {
        let x_of = |index: usize| self.markers[index].world_from_marker.translation.x;
        let mut by_x: Vec<usize> = (0..self.markers.len()).collect();
        by_x.sort_by(|&a, &b| x_of(a).total_cmp(&x_of(b)));
        let (mut listed_at, mut nearby) = (None, Vec::new());
        let view = |world_from_camera: &Pose| {
            if listed_at.is_none_or(|pose| distance_between(&pose, world_from_camera) > STRIDE) {
                let bound =
                    |offset: f64| by_x.partition_point(|&index| x_of(index) < world_from_camera.translation.x + offset);
                let near = |index: &usize| {
                    distance_between(&self.markers[*index].world_from_marker, world_from_camera) < RANGE + STRIDE
                };
                nearby = by_x[bound(-RANGE - STRIDE)..bound(RANGE + STRIDE)].iter().copied().filter(near).collect();
                listed_at = Some(*world_from_camera);
            }
            nearby.iter().copied().filter(|&index| self.sees(camera, world_from_camera, &self.markers[index])).collect()
        };
        path.iter().map(view).collect()
    }

    fn sees(&self, camera: &Camera, world_from_camera: &Pose, marker: &TrueMarker) -> bool {
        let (eye, centre) = (world_from_camera.translation.vector, marker.world_from_marker.translation.vector);
        let hidden = |aisles: &Aisles| {
            let half_width = marker.world_from_marker.rotation * Vector3::x() * marker.size / 2.0;
            [centre - half_width, centre + half_width].iter().any(|edge| aisles.hides(eye.xy(), edge.xy()))
        };
        (centre - eye).norm() < RANGE
            && (centre - eye).dot(&(world_from_camera.rotation * Vector3::z())) > 0.0
            && detect(camera, &world_from_camera.inv_mul(&marker.world_from_marker), marker.size).is_some()
            && !self.aisles.as_ref().is_some_and(hidden)
    }

    /// Hangs each marker that the path does not join to the rest above or below one that it does, until all are joined.
    /// Any that still is not is taken down.
    pub fn join_all(&mut self, camera: &Camera, path: &[Pose], random: &mut ChaCha8Rng) {
        for round in 1.. {
            let joined = self.main_group(&self.views(camera, path));
            let (hosts, strays): (Vec<usize>, Vec<usize>) = (0..joined.len()).partition(|&index| joined[index]);
            if strays.is_empty() || round == MOST_ROUNDS {
                self.markers = hosts.iter().map(|&index| self.markers[index]).collect();
                return;
            }
            for stray in strays {
                let rise = if random.random() { BESIDE } else { -BESIDE };
                let host = self.markers[hosts[random.random_range(0..hosts.len())]];
                let spot = host.world_from_marker * Pose::translation(0.0, rise, 0.0);
                if self.markers.iter().all(|other| distance_between(&other.world_from_marker, &spot) > 0.9 * BESIDE) {
                    self.markers[stray].world_from_marker = spot;
                }
            }
        }
    }

    /// For each marker, whether it is in the most seen group that these views join.
    fn main_group(&self, views: &[Vec<usize>]) -> Vec<bool> {
        let mut shared: Vec<BTreeMap<usize, usize>> = vec![BTreeMap::new(); self.markers.len()];
        let mut groups = UnionFind::<usize>::new(self.markers.len());
        for view in views {
            for (position, &a) in view.iter().enumerate() {
                for &b in &view[..position] {
                    if !groups.equiv(a, b) {
                        let count = shared[a.min(b)].entry(a.max(b)).or_default();
                        *count += 1;
                        if *count == JOINING_VIEWS {
                            groups.union(a, b);
                        }
                    }
                }
            }
        }
        let labels = groups.into_labeling();
        let mut sizes = vec![0; labels.len()];
        views.iter().flatten().for_each(|&index| sizes[labels[index]] += 1);
        let largest = (0..sizes.len()).max_by_key(|&label| sizes[label]);
        labels.iter().map(|&label| Some(label) == largest).collect()
    }
}
