//! How far a result is from the truth.
//!
//! The map is laid on the truth by one rigid motion, with no scale. Only component 0 counts, less tentative markers.

use super::scene::Scene;
use crate::geometry::pose::{Pose, align, angle_between, distance_between};
use crate::geometry::sighting::Sighting;
use crate::mapping::input::MarkerId;
use crate::mapping::map::{Map, Marker, MarkerStatus};
use crate::mapping::solution::Solution;

/// A pose that is turned further than this from the truth counts as flipped.
pub(crate) const FLIPPED_DEG: f64 = 20.0;
/// In the alignment, each marker counts as six points this many metres from its centre.
pub(super) const LEVER: f64 = 0.1;

/// The errors of a set of poses. Means are NaN for an empty set, so that no bound holds for one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct PoseErrors {
    pub count: usize,
    pub mean_cm: f64,
    pub mean_deg: f64,
    pub worst_deg: f64,
    pub flipped: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct MapScore {
    pub world_from_map: Pose,
    pub markers: PoseErrors,
    pub mapped_percent: f64,
    /// Markers that are mapped and do not exist.
    pub phantoms: usize,
    /// Markers that are flipped although their status is `resolved`.
    pub silently_flipped: Vec<MarkerId>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Score {
    pub map: MapScore,
    pub cameras: PoseErrors,
    /// Of the frames that have a detection.
    pub localised_percent: f64,
    /// The percentage of chosen poses that are the nearer to the truth, among uncorrupted detections.
    pub precision: f64,
    /// The percentage of uncorrupted detections that got a pose.
    pub decided_percent: f64,
}

impl PoseErrors {
    /// Compares each pair's second pose, carried into the world, with its first.
    pub fn of(pairs: &[(Pose, Pose)], world_from_map: &Pose) -> Self {
        let degrees =
            || pairs.iter().map(|(truth, found)| angle_between(truth, &(world_from_map * found)).to_degrees());
        let metres: f64 = pairs.iter().map(|(truth, found)| distance_between(truth, &(world_from_map * found))).sum();
        Self {
            count: pairs.len(),
            mean_cm: 100.0 * metres / pairs.len() as f64,
            mean_deg: degrees().sum::<f64>() / pairs.len() as f64,
            worst_deg: degrees().reduce(f64::max).unwrap_or(f64::NAN),
            flipped: degrees().filter(|&angle| angle > FLIPPED_DEG).count(),
        }
    }
}

fn percent(part: usize, whole: usize) -> f64 {
    100.0 * part as f64 / whole as f64
}

impl Scene {
    pub fn score_map(&self, map: &Map) -> MapScore {
        let counts = |marker: &&Marker| marker.component == 0 && marker.status != MarkerStatus::Tentative;
        let (real, phantoms): (Vec<&Marker>, Vec<&Marker>) =
            map.markers.iter().filter(counts).partition(|marker| self.truth.markers.contains_key(&marker.id));
        let pair = |marker: &&Marker| (self.truth.markers[&marker.id].world_from_marker, marker.map_from_marker);
        let pairs: Vec<(Pose, Pose)> = real.iter().map(pair).collect();
        let world_from_map = align(&pairs, LEVER).unwrap_or_else(Pose::identity);
        let silent = |marker: &&&Marker| {
            marker.status == MarkerStatus::Resolved && PoseErrors::of(&[pair(marker)], &world_from_map).flipped > 0
        };
        MapScore {
            world_from_map,
            markers: PoseErrors::of(&pairs, &world_from_map),
            mapped_percent: percent(real.len(), self.truth.markers.len()),
            phantoms: phantoms.len(),
            silently_flipped: real.iter().filter(silent).map(|marker| marker.id).collect(),
        }
    }

    /// Scores a solution of this scene's frames.
    pub fn score(&self, solution: &Solution) -> Score {
        let map = self.score_map(&solution.map);
        let (mut cameras, mut sound, mut decided, mut right) = (Vec::new(), 0, 0, 0);
        for (frame, (result, truth)) in solution.frames.iter().zip(&self.truth.frames).enumerate() {
            let camera = result.camera.as_ref().filter(|camera| camera.component == 0 && !truth.detections.is_empty());
            cameras.extend(camera.map(|camera| (truth.world_from_camera, camera.map_from_camera)));
            for (detection, decision) in result.decisions.iter().enumerate() {
                let Some([nearer, further]) = self.right_and_wrong(frame, detection) else { continue };
                sound += 1;
                if let Ok(choice) = decision.outcome {
                    let off = |pose: &Pose| angle_between(pose, &choice.camera_from_marker);
                    decided += 1;
                    right += usize::from(off(&nearer) <= off(&further));
                }
            }
        }
        let with_detections = self.frames.iter().filter(|frame| !frame.detections.is_empty()).count();
        Score {
            cameras: PoseErrors::of(&cameras, &map.world_from_map),
            map,
            localised_percent: percent(cameras.len(), with_detections),
            precision: percent(right, decided),
            decided_percent: percent(decided, sound),
        }
    }

    /// A detection's two planar poses, the one nearer to the truth first; `None` if it is corrupted or has none.
    pub fn right_and_wrong(&self, frame: usize, detection: usize) -> Option<[Pose; 2]> {
        let truth = self.truth.frames[frame].detections.get(detection).filter(|truth| truth.fault.is_none())?;
        let (camera, seen) = (&self.truth.frames[frame].camera, &self.frames[frame].detections[detection]);
        let sighting = Sighting::new(camera, &truth.undisplaced(&seen.corners), self.sizes.of(seen.id)?).ok()?;
        let nearer = sighting.nearer_pose(&truth.camera_from_marker);
        Some([sighting.poses[nearer], sighting.poses[1 - nearer]])
    }
}
