//! Finds false loop closures: an id that is printed twice and has been believed.
//!
//! Taken for one marker, its two copies pull two places together, and every other loop between them stays open.
//! So the links that are rejected there are not the fault but its sign, and the explanation that blames the fewest
//! ids wins.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use super::link::{Link, LinkKind, SUPPORT_PER_VIEW};
use super::loops::Network;
use crate::mapping::budget::Budget;
use crate::mapping::index::LandmarkIndex;
use crate::mapping::input::MarkerId;
use crate::mapping::scene::landmarks::Landmarks;
use crate::mapping::thresholds::RESOLVED_LEAD;

/// A link with no more support than this rests on one view, and a misread id explains it.
const ONE_VIEW: f64 = SUPPORT_PER_VIEW;
/// A distrusted link's further support shrinks by this factor, which puts it behind every trusted one.
const DISTRUST: f64 = 15.0;
/// Each trial closes all loops again.
const MOST_TRIALS: usize = 48;
const MOST_CULPRITS: usize = 4;

/// Landmarks that would lie elsewhere if this id were the one that is printed twice.
pub(super) struct Contest {
    pub by: MarkerId,
    pub landmarks: Vec<LandmarkIndex>,
}

/// Distrusts the ids without which fewer loops stay open, and gives the network that results.
///
/// Several copies can each cut the odometry, so that no single id mends it. So one trial trusts that above all.
pub(super) fn undo(landmarks: &Landmarks, links: &mut Vec<Link>, mut network: Network, budget: &Budget) -> Network {
    for _ in 0..MOST_CULPRITS {
        let now = faults(landmarks, links, &network);
        if now < 2 || !budget.allows_more() {
            break;
        }
        let trial = |(rank, id): (usize, Option<MarkerId>)| {
            let links = id.map_or_else(|| trusting_odometry(landmarks, links), |id| distrusting(landmarks, links, id));
            let network = Network::close_loops(&links, network.nodes(), budget);
            (faults(landmarks, &links, &network), rank, id, links, network)
        };
        let mut trials: Vec<_> = suspects(landmarks, links, &network).into_iter().map(Some).collect();
        trials.extend(unclosed(links, &network).any(|open| is_drive(landmarks, &links[open])).then_some(None));
        let trials = trials.into_par_iter().enumerate().map(trial);
        let Some((_, _, id, distrusted, better)) =
            trials.filter(|trial| trial.0 < now).min_by_key(|trial| (trial.0, trial.1))
        else {
            break;
        };
        tracing::debug!(?id, "an id has closed a false loop");
        (*links, network) = (distrusted, better);
    }
    network
}

/// Where a rejected link between markers could as well be sound, and an id that alone joins two groups be printed twice,
/// the smaller group's place is in doubt.
pub(super) fn contests(landmarks: &Landmarks, links: &[Link], network: &Network) -> Vec<Contest> {
    let shared_id =
        |link: usize| (links[link].kind == LinkKind::SameId).then(|| landmarks.id_of_node(links[link].nodes[0]))?;
    let mut contests = Vec::new();
    for open in unclosed(links, network).filter(|&open| links[open].kind != LinkKind::Odometry) {
        for joint in network.between(links, links[open].nodes) {
            let Some(id) = shared_id(joint).filter(|&id| ids_of(landmarks, &links[open]).all(|own| own != id)) else {
                continue;
            };
            if links[joint].support - links[open].support >= RESOLVED_LEAD {
                continue;
            }
            let sides = links[joint].nodes.map(|end| network.reached_from(end, |link| shared_id(link) == Some(id)));
            if !sides[0].contains(&links[joint].nodes[1]) {
                let smaller = sides.into_iter().min_by_key(Vec::len).unwrap_or_default();
                contests.push(Contest {
                    by: id,
                    landmarks: smaller.into_iter().filter(|&node| node < landmarks.len()).map(LandmarkIndex).collect(),
                });
            }
        }
    }
    contests
}

/// The well supported links that were rejected because their loops stay wide open.
pub(super) fn unclosed<'a>(links: &'a [Link], network: &'a Network) -> impl Iterator<Item = usize> + 'a {
    network.far_off.iter().copied().filter(|&link| links[link].support > ONE_VIEW)
}

fn ids_of<'a>(landmarks: &'a Landmarks, link: &'a Link) -> impl Iterator<Item = MarkerId> + 'a {
    link.nodes.iter().filter_map(|&node| landmarks.id_of_node(node))
}

/// The ids of these sets, those in most of them first.
fn by_frequency(sets: &[BTreeSet<MarkerId>]) -> Vec<MarkerId> {
    let mut counts = BTreeMap::<MarkerId, usize>::new();
    sets.iter().flatten().for_each(|&id| *counts.entry(id).or_default() += 1);
    let mut ids: Vec<MarkerId> = counts.keys().copied().collect();
    ids.sort_by_key(|id| Reverse(counts[id]));
    ids
}

/// How many ids and wheel slips it takes to explain the open loops.
fn faults(landmarks: &Landmarks, links: &[Link], network: &Network) -> usize {
    let mut left: Vec<BTreeSet<MarkerId>> =
        unclosed(links, network).map(|link| ids_of(landmarks, &links[link]).collect()).collect();
    let mut blamed = 0;
    while let Some(id) = by_frequency(&left).first() {
        left.retain(|ids| !ids.contains(id));
        blamed += 1;
    }
    blamed + left.len()
}

/// The ids on the loops that the rejected links fail to close.
fn suspects(landmarks: &Landmarks, links: &[Link], network: &Network) -> Vec<MarkerId> {
    let on_loop = |open: usize| {
        network.between(links, links[open].nodes).into_iter().flat_map(|link| ids_of(landmarks, &links[link])).collect()
    };
    let loops: Vec<_> = unclosed(links, network).map(on_loop).collect();
    by_frequency(&loops).into_iter().take(MOST_TRIALS).collect()
}

/// Whether a link joins two stations.
fn is_drive(landmarks: &Landmarks, link: &Link) -> bool {
    ids_of(landmarks, link).next().is_none()
}

fn trusting_odometry(landmarks: &Landmarks, links: &[Link]) -> Vec<Link> {
    let most = links.iter().map(|link| link.support).fold(0.0, f64::max) + ONE_VIEW;
    let support = |link: &Link| if is_drive(landmarks, link) { most } else { link.support };
    links.iter().map(|link| Link { support: support(link), ..link.clone() }).collect()
}

fn distrusting(landmarks: &Landmarks, links: &[Link], id: MarkerId) -> Vec<Link> {
    let mut links = links.to_vec();
    for link in links.iter_mut().filter(|link| link.support > ONE_VIEW && ids_of(landmarks, link).any(|end| end == id))
    {
        link.support = ONE_VIEW + (link.support - ONE_VIEW) / DISTRUST;
    }
    links
}
