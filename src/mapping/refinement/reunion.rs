//! Merges the sites of one id that are one marker after all.

use crate::geometry::pose::{Pose, angle_between, distance_between, isotropic};
use crate::mapping::adjustment::{Effort, Tie};
use crate::mapping::estimate::Estimate;
use crate::mapping::scene::Scene;
use crate::mapping::thresholds::POSE_CONTRADICTED;

/// Two sites are in one place within this share of the marker's size, and this many radians.
const ONE_PLACE: f64 = 0.2;
/// Drift does not turn a map by more radians than this.
const MOST_DRIFT: f64 = 0.7;
/// Each trial adjusts the whole map, so only this many of the narrowest gaps get one.
const MOST_TRIALS: usize = 4;
/// A trial pulls two sites together to within this many metres and radians.
const PULLED_TO: f64 = 3e-3;
const EFFORT: Effort = Effort { steps: 10, settled: 1.0 };

/// Merges the sites that have come to lie in one place. Returns how many went.
pub(super) fn merge_coinciding(scene: &Scene, estimate: &mut Estimate) -> usize {
    let mut homes: Vec<usize> = (0..estimate.sites.len()).collect();
    let mut gone = 0;
    for [main, site] in namesakes(scene, estimate) {
        let (here, there) = (&estimate.markers[site], &estimate.markers[main]);
        let size = estimate.size(scene, site);
        if distance_between(here, there) < ONE_PLACE * size && angle_between(here, there) < ONE_PLACE {
            homes[site] = main;
            gone += 1;
        }
    }
    if gone > 0 {
        estimate.sites = estimate.sites.merged(&homes);
    }
    gone
}

/// Pulls together the sites that only drift keeps apart, if the corners allow it.
///
/// Assembly judges a loop by one path of links, each taken as Gaussian. That can be too strict, where the whole
/// adjustment is not.
pub(super) fn close_gaps(scene: &Scene, estimate: &mut Estimate) {
    let poses = |estimate: &Estimate, sites: &[usize; 2]| sites.map(|site| estimate.markers[site]);
    let width = |sites: &[usize; 2]| {
        let [here, there] = poses(estimate, sites);
        distance_between(&here, &there)
    };
    let mut gaps = namesakes(scene, estimate);
    gaps.retain(|sites| {
        let [here, there] = poses(estimate, sites);
        estimate.is_well_seen(sites[1]) && angle_between(&here, &there) < MOST_DRIFT
    });
    gaps.sort_by(|a, b| width(a).total_cmp(&width(b)));
    let mut closed = Vec::new();
    for sites in gaps.into_iter().take(MOST_TRIALS).take_while(|_| scene.budget.allows_more()) {
        let (mut bundle, nodes) = estimate.bundle(scene);
        bundle.trusts_ties = true;
        bundle.ties.extend(&closed);
        let open = bundle.cost();
        let information = isotropic(PULLED_TO.powi(-2), PULLED_TO.powi(-2));
        let pull = Tie { nodes: sites, first_from_second: Pose::identity(), information };
        bundle.ties.push(pull);
        bundle.adjust(EFFORT);
        let cost = bundle.cost() - open;
        tracing::debug!(id = %estimate.sites.ids[sites[0]], cost, "tried to close a gap");
        if cost < POSE_CONTRADICTED {
            estimate.adopt(&bundle.poses, &nodes);
            closed.push(pull);
        }
    }
}

/// Each site beside the main one of its id, where both are in one part of the map.
fn namesakes(scene: &Scene, estimate: &Estimate) -> Vec<[usize; 2]> {
    let (sites, parts, mains) = (&estimate.sites, estimate.parts(scene), estimate.main_sites());
    let with_main = |site: usize| Some([*mains.get(&sites.ids[site])?, site]);
    let pairs = (0..sites.len()).filter(|&site| !sites.members[site].is_empty()).filter_map(with_main);
    pairs.filter(|&[main, site]| main != site && parts[main] == parts[site]).collect()
}
