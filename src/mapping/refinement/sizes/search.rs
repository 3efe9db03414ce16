//! The size of a marker that is so far off that the map rejects many of its detections.

use super::{Correction, SIGNIFICANT};
use crate::geometry::sighting::Sighting;
use crate::mapping::assembly::pairs::{self, PairView};
use crate::mapping::estimate::Estimate;
use crate::mapping::scene::{Scene, spread};

/// A marker is searched if at least this many of its detections are in doubt, and more than this share of them.
const MANY_IN_DOUBT: (usize, f64) = (3, 0.2);
/// The search multiplies the size by this, up to the second number of times either way: from a third to three times.
const SEARCH: (f64, i32) = (1.1, 12);
const SEARCHED_NEIGHBOURS: usize = 3;

/// Whether so many of the `members` are rejected, or placed at another site, that a search is worth its time.
fn is_called_for(scene: &Scene, estimate: &Estimate, site: usize, members: &[usize]) -> bool {
    let is_lost = |seen: usize| !estimate.used[seen] && estimate.misses_widely(scene, seen);
    // Between two markers it is a toss-up which one is rejected.
    let in_doubt = |&&seen: &&usize| {
        estimate.sites.of[seen] != site
            || is_lost(seen)
            || (scene.companions(seen).count() == 1 && scene.companions(seen).any(is_lost))
    };
    let troubled = members.iter().filter(in_doubt).count();
    troubled >= MANY_IN_DOUBT.0 && troubled as f64 > MANY_IN_DOUBT.1 * members.len() as f64
}

/// Fits the marker to each of its commonest neighbours afresh, at one size after another. This does not rely on the
/// map, which a marker of quite the wrong size may have bent.
pub(super) fn best_size(scene: &Scene, estimate: &Estimate, site: usize, members: &[usize]) -> Option<Correction> {
    /// The sizes tried are coarse, so the noise is taken as this much larger.
    const ALLOWANCE: f64 = 2.0;
    if !is_called_for(scene, estimate, site, members) {
        return None;
    }
    let meetings = members.iter().flat_map(|&seen| scene.companions(seen).map(move |other| [seen, other]));
    let neighbour = |meeting: &[usize; 2]| estimate.sites.of[meeting[1]];
    let mut meetings: Vec<[usize; 2]> = meetings.filter(|meeting| neighbour(meeting) != site).collect();
    meetings.sort_by_key(neighbour);
    let mut neighbours: Vec<&[[usize; 2]]> = meetings.chunk_by(|a, b| neighbour(a) == neighbour(b)).collect();
    neighbours.sort_by_key(|meetings| std::cmp::Reverse(meetings.len()));
    neighbours.retain(|meetings| meetings.len() >= 3);
    neighbours.truncate(SEARCHED_NEIGHBOURS);
    let costs = |factor: f64| -> Vec<f64> {
        let cost = |meetings: &&[[usize; 2]]| {
            let sighting = |seen: usize| &scene.observations[seen].sighting;
            let resized: Vec<(Sighting, [usize; 2])> = spread(meetings, 5)
                .map(|&pair| (sighting(pair[0]).resized(sighting(pair[0]).size * factor), pair))
                .collect();
            let views = resized.iter().map(|(own, pair)| PairView {
                sightings: [own, sighting(pair[1])],
                choices: [0; 2],
                weight: 1.0,
            });
            pairs::best_fit(&views.collect::<Vec<_>>(), scene.noise_px * ALLOWANCE)
                .map_or(f64::INFINITY, |fit| fit.view_costs.iter().sum())
        };
        neighbours.iter().map(cost).collect()
    };
    // With one neighbour there is no telling which of the two is wrong; and if most fit well, this one is not.
    let now = costs(1.0);
    if now.len() < 2 || 2 * now.iter().filter(|&&cost| cost > SIGNIFICANT / 2.0).count() <= now.len() {
        return None;
    }
    let total = |factor: f64| (costs(factor).iter().sum::<f64>(), factor);
    let coarse = (-SEARCH.1..=SEARCH.1).map(|power| total(SEARCH.0.powi(power))).min_by(|a, b| a.0.total_cmp(&b.0))?;
    let (cost, factor) = (-3..=3)
        .map(|step| total(coarse.1 * SEARCH.0.powf(f64::from(step) / 4.0)))
        .min_by(|a, b| a.0.total_cmp(&b.0))?;
    let before: f64 = now.iter().sum();
    (cost < before / 2.0).then_some(Correction { site, factor, saving: (before - cost) * ALLOWANCE * ALLOWANCE })
}
