//! Checks odometry against the markers, and decides between which views it is believed.

use std::collections::BTreeMap;

use crate::geometry::pose::{Pose, carry_covariance};
use crate::mapping::adjustment::{BetweenFactor, Effort, block};
use crate::mapping::estimate::Estimate;
use crate::mapping::index::{LandmarkIndex, ObservationIndex, ViewIndex};
use crate::mapping::scene::Scene;
use crate::mapping::thresholds::chi_squared;

/// A factor is contradicted from this cost. Wheels slip more often than a pin or a loop is wrong.
const CONTRADICTED: f64 = chi_squared(6, 4e-5);
/// From this cost a factor is cut with no further thought.
const ABSURD: f64 = 5000.0;
/// A marker can be blamed only if it alone was in view for no more than this many metres.
const LONGEST_DISPLACED: f64 = 12.0;
/// Slips are cut one at a time, each after an adjustment. Past this many, all strained factors go at once.
const MOST_SLIPS: usize = 24;
/// A factor that is checked by less than this share of its own strength cannot be blamed. Of the factors along one stretch
/// this also prefers the long ones, where a slip has more room.
const LEAST_REDUNDANCY: f64 = 1e-3;
const EFFORT: Effort = Effort { steps: 20, settled: 0.01 };

/// Joins each view to the one before it in its run, by a between-factor.
pub(super) fn join_views(scene: &Scene, estimate: &mut Estimate) {
    let run = |view: ViewIndex| scene.views[view].odometry.map(|reading| reading.odometry.run);
    let mut views: Vec<ViewIndex> = scene.views.keys().filter(|&view| run(view).is_some()).collect();
    views.sort_by_key(|&view| run(view));
    estimate.motions =
        views.windows(2).filter(|pair| run(pair[0]) == run(pair[1])).map(|pair| [pair[0], pair[1]]).collect();
    for &view in estimate.motions.as_flattened() {
        if let Some(camera) = &mut estimate.cameras[view] {
            (camera.margin, camera.at_rest) = (f64::INFINITY, None);
        }
    }
}

/// Resolves every quarrel between odometry and markers, and returns how many there were.
pub(super) fn review(scene: &Scene, estimate: &mut Estimate) -> usize {
    let before = estimate.motions.len();
    if before == 0 {
        return 0;
    }
    let displaced = blame_markers(scene, estimate);
    cut_above(scene, estimate, ABSURD);
    if (0..MOST_SLIPS).all(|_| scene.budget.allows_more() && cut_worst(scene, estimate).is_some()) {
        super::adjust(scene, estimate);
        cut_above(scene, estimate, CONTRADICTED);
    }
    displaced + before - estimate.motions.len()
}

fn factor(scene: &Scene, [a, b]: [ViewIndex; 2], nodes: [usize; 2]) -> Option<BetweenFactor> {
    scene.views[a].odometry?.factor_to(&scene.views[b].odometry?, nodes)
}

fn cost(scene: &Scene, estimate: &Estimate, views: [ViewIndex; 2]) -> f64 {
    let [a, b] = views.map(|view| estimate.cameras[view].map(|camera| camera.map_from_camera));
    factor(scene, views, [0, 1])
        .zip(a.zip(b))
        .map_or(f64::INFINITY, |(factor, poses)| factor.cost(&<[Pose; 2]>::from(poses)))
}

fn cut_above(scene: &Scene, estimate: &mut Estimate, limit: f64) {
    estimate.motions =
        estimate.motions.iter().copied().filter(|&motion| cost(scene, estimate, motion) < limit).collect();
}

/// Adjusts with every factor believed, and cuts the one without which the cost would fall most (Baarda's data snooping).
///
/// A robust loss would only side with whichever of two passes it started nearer to. This hears every loop at once.
fn cut_worst(scene: &Scene, estimate: &mut Estimate) -> Option<()> {
    let (mut bundle, nodes) = estimate.bundle(scene);
    bundle.trusts_factors = true;
    bundle.adjust(EFFORT);
    estimate.adopt(&bundle.poses, &nodes);
    let covariances = bundle.covariances()?;
    let saving = |&[a, b]: &[ViewIndex; 2]| {
        let factor = factor(scene, [a, b], [nodes[a]?, nodes[b]?])?;
        let fitted = carry_covariance(
            &bundle.poses[factor.nodes[1]].inverse(),
            &covariances.relative(factor.nodes[0], factor.nodes[1]),
        );
        let pull = factor.information * factor.residual(&bundle.poses);
        let spread = factor.information * (1.0 + LEAST_REDUNDANCY) - factor.information * fitted * factor.information;
        Some(block::solve(&spread, &pull)?.dot(&pull))
    };
    let savings = estimate.motions.iter().map(|motion| saving(motion).unwrap_or(0.0)).enumerate();
    let (worst, _) = savings.filter(|(_, saving)| *saving > CONTRADICTED).max_by(|a, b| a.1.total_cmp(&b.1))?;
    estimate.motions.remove(worst);
    Some(())
}

/// Two contradicted factors close together, with odometry that fits from before the first to after the second, blame the
/// markers between them instead: those have moved, or were misread. Returns how often that was so.
fn blame_markers(scene: &Scene, estimate: &mut Estimate) -> usize {
    let is_broken = |&motion: &usize| cost(scene, estimate, estimate.motions[motion]) > CONTRADICTED;
    let broken: Vec<usize> = (0..estimate.motions.len()).filter(is_broken).collect();
    let driven = |view: ViewIndex| scene.views[view].odometry.map_or(0.0, |reading| reading.odometry.driven);
    let (mut blamed, mut pending) = (0, &broken[..]);
    while let [first, second, ..] = *pending {
        let ([before, from], [to, after]) = (estimate.motions[first], estimate.motions[second]);
        let bridged = (driven(to) - driven(from)).abs() < LONGEST_DISPLACED
            && cost(scene, estimate, [before, after]) < CONTRADICTED;
        if bridged {
            let views: Vec<ViewIndex> = estimate.motions[first..second].iter().map(|motion| motion[1]).collect();
            blamed += usize::from(displace(scene, estimate, before, &views).is_some());
        }
        pending = &pending[1 + usize::from(bridged)..];
    }
    blamed
}

/// Moves these views to where odometry puts them from the view before, with new landmarks for what they saw.
fn displace(scene: &Scene, estimate: &mut Estimate, before: ViewIndex, views: &[ViewIndex]) -> Option<()> {
    let expected =
        estimate.cameras[before]?.map_from_camera * factor(scene, [before, views[0]], [0, 1])?.first_from_second;
    let correction = expected * estimate.cameras[views[0]]?.map_from_camera.inverse();
    let mut by_landmark: BTreeMap<LandmarkIndex, Vec<ObservationIndex>> = BTreeMap::new();
    for &view in views {
        estimate
            .used_in(scene, view)
            .for_each(|seen| by_landmark.entry(estimate.landmarks.of[seen]).or_default().push(seen));
        if let Some(camera) = &mut estimate.cameras[view] {
            camera.map_from_camera = correction * camera.map_from_camera;
        }
    }
    for (landmark, observations) in by_landmark {
        estimate.split_off(observations, correction * estimate.markers[landmark]);
    }
    Some(())
}
