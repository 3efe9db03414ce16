//! From where to look at a marker that may be flipped.
//!
//! The two poses of a square differ most from close by and at a slant, and a new direction adds most. Such a view
//! settles the marker whichever pose is true, so the advice holds even if the map has it mirrored.

use std::collections::BTreeMap;

use nalgebra::Vector3;
use petgraph::unionfind::UnionFind;

use super::Advice;
use crate::mapping::input::MarkerId;
use crate::mapping::map::{Map, Marker, MarkerStatus};
use crate::report::{Report, words};

/// A marker whose normal has a larger vertical part than this is on a floor, a table or a ceiling.
const LYING_FLAT: f64 = 0.7;
/// Stepping sideways is easier than climbing or crouching, which must offer this many times the new angle.
const CLIMBING_COST: f64 = 2.5;
/// At 45°, a square of side `s` at range `d` differs from its mirror pose by about `f s² / 4 d²` pixels at each corner.
/// This many times the noise settles it in one view.
const CLEAR_DIFFERENCE: f64 = 3.0;
/// In marker sides. Nearer, no neighbour fits in the image; further, the detector's small biases outweigh its noise.
const RANGES: [f64; 2] = [4.0, 12.0];

/// Ambiguous markers that were seen together, and so may be flipped together.
struct Cluster<'a> {
    ids: Vec<MarkerId>,
    /// The one to look at: where the cluster hangs on a resolved marker, if it does.
    key: &'a Marker,
    /// That resolved marker, and how many views the two share.
    weak_link: Option<(MarkerId, u32)>,
    /// Where the key was seen from, as offsets from it in the map.
    seen_from: Vec<Vector3<f64>>,
    focal: f64,
}

/// One piece of advice for each cluster, the largest first.
pub(super) fn advice(report: &Report) -> Vec<Advice> {
    let mut clusters = clusters(&report.solution.map);
    for (frame, detection, decision) in report.decisions() {
        if let (Some(cluster), Ok(choice)) = (clusters.get_mut(&detection.id), &decision.outcome) {
            let marker_from_camera = choice.camera_from_marker.inverse();
            cluster.seen_from.push(cluster.key.map_from_marker.rotation * marker_from_camera.translation.vector);
            cluster.focal = report.recording.frames[frame].camera.focal.x;
        }
    }
    let mut clusters: Vec<Cluster> = clusters.into_values().collect();
    clusters.sort_by_key(|cluster| std::cmp::Reverse(cluster.ids.len()));
    clusters.iter().map(|cluster| cluster.advice(report.solution.map.noise_px)).collect()
}

/// The clusters, by the id of their key.
fn clusters(map: &Map) -> BTreeMap<MarkerId, Cluster<'_>> {
    let index = |id: MarkerId| map.markers.binary_search_by_key(&id, |marker| marker.id).ok();
    let mut together = UnionFind::<usize>::new(map.markers.len());
    let mut weak_links: Vec<Option<(MarkerId, u32)>> = vec![None; map.markers.len()];
    let may_be_flipped =
        |own: usize| map.markers[own].status == MarkerStatus::Ambiguous && map.markers[own].withheld.is_none();
    for link in &map.covisibility {
        let [Some(a), Some(b)] = link.ids.map(index) else { continue };
        for (own, other) in [(a, b), (b, a)] {
            match (may_be_flipped(own), map.markers[other].status) {
                (true, _) if may_be_flipped(other) => drop(together.union(own, other)),
                (true, MarkerStatus::Resolved) if weak_links[own].is_none_or(|best| link.views > best.1) => {
                    weak_links[own] = Some((map.markers[other].id, link.views));
                }
                _ => {}
            }
        }
    }
    let mut members = BTreeMap::<usize, Vec<usize>>::new();
    for own in (0..map.markers.len()).filter(|&own| may_be_flipped(own)) {
        members.entry(together.find_mut(own)).or_default().push(own);
    }
    let cluster = |members: Vec<usize>| {
        let strength = |own: &&usize| (weak_links[**own].map(|(_, views)| views), map.markers[**own].observations);
        let key = *members.iter().max_by_key(strength)?;
        let ids = members.iter().map(|&own| map.markers[own].id).collect();
        Some(Cluster { ids, key: &map.markers[key], weak_link: weak_links[key], seen_from: Vec::new(), focal: 0.0 })
    };
    members.into_values().filter_map(cluster).map(|cluster| (cluster.key.id, cluster)).collect()
}

impl Cluster<'_> {
    fn advice(&self, noise_px: f64) -> Advice {
        let (id, (side, direction)) = (self.key.id, self.least_seen_side());
        let sides = (self.focal / (4.0 * CLEAR_DIFFERENCE * noise_px.max(f64::EPSILON))).sqrt();
        let range = self.key.size * sides.clamp(RANGES[0], RANGES[1]);
        let mut text =
            format!("Film marker {id} from {side}, at about 45° and from {} or nearer.", words::length(range));
        let neighbour =
            self.weak_link.map(|(neighbour, _)| neighbour).or(self.ids.iter().copied().find(|&other| other != id));
        if let Some(neighbour) = neighbour {
            text += &format!(" Then step back and film it together with marker {neighbour}, from several places.");
        }
        if let Some(nearest) = self.seen_from.iter().map(|offset| offset.norm()).reduce(f64::min) {
            let images = words::counted(self.seen_from.len(), "image");
            text += &format!(" So far it is in {images}, from {} at the nearest.", words::length(nearest));
        }
        let title = format!("{} may be flipped", words::markers(&self.ids));
        let others = self.ids.iter().copied().filter(|&other| other != id);
        let viewpoint = self.key.map_from_marker.translation.vector + direction * range;
        Advice { title, text, markers: [id].into_iter().chain(others).collect(), viewpoint: Some(viewpoint.into()) }
    }

    /// Of four directions at 45° to the key's face, the one furthest from every view so far, and its name.
    fn least_seen_side(&self) -> (&'static str, Vector3<f64>) {
        let rotation = self.key.map_from_marker.rotation;
        let normal = rotation * Vector3::z();
        let (right, names, climbing) = if normal.z.abs() > LYING_FLAT {
            let edges =
                ["beyond its left edge", "beyond its right edge", "beyond its top edge", "beyond its bottom edge"];
            (rotation * Vector3::x(), edges, 1.0)
        } else {
            let sides = ["the left as you face it", "the right as you face it", "above", "below"];
            (Vector3::z().cross(&normal).normalize(), sides, CLIMBING_COST)
        };
        let up = normal.cross(&right);
        let novelty = |direction: &Vector3<f64>| {
            self.seen_from.iter().map(|offset| offset.angle(direction)).fold(std::f64::consts::PI, f64::min)
        };
        let sides = [(-right, 1.0), (right, 1.0), (up, climbing), (-up, climbing)].map(|(side, cost)| {
            let direction = (normal + side).normalize();
            (novelty(&direction) / cost, direction)
        });
        let best = (1..sides.len()).fold(0, |best, side| if sides[side].0 > sides[best].0 { side } else { best });
        (names[best], sides[best].1)
    }
}
