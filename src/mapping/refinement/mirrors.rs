//! Tries the mirror pose of each marker that its own corners leave in doubt.
//!
//! A marker that is only ever seen nearly square-on has a long, flat valley of poses. Its links then look sure, having
//! one wide mode each, while all views together make two minima of it.

use rayon::prelude::*;

use super::held;
use crate::geometry::pose::{Pose, angle_between};
use crate::mapping::estimate::Estimate;
use crate::mapping::index::{LandmarkIndex, ObservationIndex, ViewIndex};
use crate::mapping::scene::{Scene, spread, viewpoints};
use crate::mapping::thresholds::{ANOTHER_POSE, MOST_SWITCHES, WORTH_SWITCHING};
use crate::mapping::{loss, walls};

/// A marker whose planar poses differ by this much cost over all its views needs no trying.
const CLEAR: f64 = 150.0;
const FITTED_VIEWS: usize = 40;
const STARTING_VIEWS: usize = 3;
const MOST_NEIGHBOURS: usize = 16;

/// The flips that were made, in order.
#[derive(Default)]
pub(super) struct Mirrors {
    flipped: Vec<LandmarkIndex>,
}

impl Mirrors {
    /// Flips the markers whose mirror poses fit better, notes how close the others came, and returns how many it flipped.
    pub fn try_all(&mut self, scene: &Scene, estimate: &mut Estimate) -> usize {
        let rivals: Vec<_> = estimate.landmarks.par_all().map(|landmark| rival(scene, estimate, landmark)).collect();
        let before = self.flipped.len();
        for (landmark, rival) in estimate.landmarks.all().zip(rivals) {
            let Some((margin, pose)) = rival else {
                estimate.doubts[landmark].mirror = f64::INFINITY;
                continue;
            };
            let may_flip = || self.flipped.iter().filter(|&&other| other == landmark).count() < MOST_SWITCHES;
            let flips = margin + oddness(scene, estimate, landmark, pose) < -WORTH_SWITCHING && may_flip();
            estimate.doubts[landmark].mirror = if flips { -margin } else { margin }.max(0.0);
            if flips {
                estimate.markers[landmark] = pose;
                self.flipped.push(landmark);
            }
        }
        self.flipped.len() - before
    }
}

/// How much less like a building the map would be with a marker at another pose.
fn oddness(scene: &Scene, estimate: &Estimate, landmark: LandmarkIndex, pose: Pose) -> f64 {
    let neighbours = estimate.neighbours(scene, landmark);
    let held = neighbours.into_iter().take(MOST_NEIGHBOURS).map(|other| [estimate.markers[other]; 2]);
    walls::oddness(held.chain([[estimate.markers[landmark], pose]]))
}

/// The best other minimum, and its extra cost.
fn rival(scene: &Scene, estimate: &Estimate, landmark: LandmarkIndex) -> Option<(f64, Pose)> {
    let weight = |seen: ObservationIndex| scene.views[scene.observations[seen].view].weight;
    let clarity =
        |&seen: &ObservationIndex| weight(seen) * scene.observations[seen].sighting.clarity() / scene.noise_px.powi(2);
    let views: Vec<ObservationIndex> =
        estimate.used_of(landmark).filter(|&seen| held::in_company(scene, estimate, seen)).collect();
    if views.len() < 2 || views.iter().map(clarity).sum::<f64>() > CLEAR {
        return None;
    }
    let views: Vec<ObservationIndex> = spread(&views, FITTED_VIEWS).copied().collect();
    let kept = viewpoints::thinned(scene, views.iter().map(|&seen| scene.observations[seen].view));
    let seen_in = |view: ViewIndex| views.iter().copied().find(|&seen| scene.observations[seen].view == view);
    let kept: Vec<(ObservationIndex, f64)> =
        kept.into_iter().filter_map(|(view, weight)| Some((seen_in(view)?, weight))).collect();
    let total = |pose: Pose| -> f64 {
        kept.iter().map(|&(seen, weight)| weight * loss::capped(held::cost(scene, estimate, seen, pose))).sum()
    };
    let now = estimate.markers[landmark];
    // The face is reflected about the line of sight, and the marker stays where it is.
    let mirrored = |&seen: &ObservationIndex| {
        let camera = estimate.cameras[scene.observations[seen].view]?.map_from_camera;
        let (face, sight) = (now.rotation * nalgebra::Vector3::z(), camera.translation.vector - now.translation.vector);
        let halfway = nalgebra::UnitQuaternion::rotation_between(&face, &sight)?;
        Some(Pose::from_parts(now.translation, halfway * halfway * now.rotation))
    };
    let minima =
        spread(&views, STARTING_VIEWS).filter_map(mirrored).map(|start| held::fit(scene, estimate, &views, start));
    let (cost, pose) = minima
        .filter(|pose| angle_between(pose, &now) > ANOTHER_POSE)
        .map(|pose| (total(pose), pose))
        .min_by(|a, b| a.0.total_cmp(&b.0))?;
    Some((cost - total(now), pose))
}
