//! Decides between which views odometry is believed.

use crate::mapping::estimate::Estimate;
use crate::mapping::loss;
use crate::mapping::scene::Scene;

/// A marker is taken to have moved only if the odometry past it fits this well, as a cost with six degrees of freedom.
const CONSISTENT: f64 = 20.0;
/// And only if it alone was in view for no more than this many metres.
const LONGEST_DISPLACED: f64 = 12.0;

/// Ties each view to the one before it in its run.
pub(super) fn tie_views(scene: &Scene, estimate: &mut Estimate) {
    let run = |view: usize| scene.views[view].odometry.map(|reading| reading.odometry.run);
    let mut views: Vec<usize> = (0..scene.views.len()).filter(|&view| run(view).is_some()).collect();
    views.sort_by_key(|&view| run(view));
    estimate.motions =
        views.windows(2).filter(|pair| run(pair[0]) == run(pair[1])).map(|pair| [pair[0], pair[1]]).collect();
    for &view in estimate.motions.as_flattened() {
        if let Some(camera) = &mut estimate.cameras[view] {
            (camera.margin, camera.at_rest) = (f64::INFINITY, None);
        }
    }
}

/// Cuts the ties that the markers contradict, and returns how many there were.
///
/// Two such ties close together, with odometry that fits from before the first to after the second, blame the markers
/// between them instead. Those cameras go where odometry puts them, which leaves their detections as outliers.
pub(super) fn cut(scene: &Scene, estimate: &mut Estimate) -> usize {
    let cost = |estimate: &Estimate, [a, b]: [usize; 2]| {
        let tie = scene.views[a].odometry?.tie_to(&scene.views[b].odometry?, [0, 1])?;
        Some(tie.cost(&[estimate.cameras[a]?.map_from_camera, estimate.cameras[b]?.map_from_camera]))
    };
    let is_broken =
        |&motion: &usize| cost(estimate, estimate.motions[motion]).is_none_or(|cost| cost > loss::OUTLIER / 2.0);
    let broken: Vec<usize> = (0..estimate.motions.len()).filter(is_broken).collect();
    let (mut slipped, mut pending) = (Vec::new(), &broken[..]);
    while let [first, rest @ ..] = pending {
        let before = estimate.motions[*first][0];
        let bridges = |&second: &usize| {
            let after = estimate.motions[second][1];
            let driven = |view: usize| scene.views[view].odometry.map_or(0.0, |reading| reading.odometry.driven);
            let inner = [estimate.motions[*first][1], estimate.motions[second][0]];
            (driven(inner[1]) - driven(inner[0])).abs() < LONGEST_DISPLACED
                && cost(estimate, [before, after]).is_some_and(|cost| cost < CONSISTENT)
        };
        if let Some(&second) = rest.first().filter(|second| bridges(second)) {
            follow_odometry(scene, estimate, *first..second);
            pending = &rest[1..];
        } else {
            slipped.push(estimate.motions[*first]);
            pending = rest;
        }
    }
    estimate.motions.retain(|motion| !slipped.contains(motion));
    broken.len()
}

/// Moves the later camera of each of these ties to where odometry puts it.
fn follow_odometry(scene: &Scene, estimate: &mut Estimate, motions: std::ops::Range<usize>) {
    for &[a, b] in &estimate.motions[motions] {
        let motion = scene.views[a].odometry.zip(scene.views[b].odometry).and_then(|(a, b)| a.motion_to(&b));
        if let (Some((motion, _)), Some(from), Some(to)) = (motion, estimate.cameras[a], &mut estimate.cameras[b]) {
            to.map_from_camera = from.map_from_camera * motion;
        }
    }
}
