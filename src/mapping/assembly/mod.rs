//! Finds the right basin: marker poses good enough for bundle adjustment to finish, and how sure each one is.

pub(crate) mod evidence;
mod folds;
mod hinges;
mod link;
mod loops;
pub(crate) mod pairs;
mod passes;
pub(crate) mod pose_graph;
#[cfg(test)]
mod tests;
mod window;

use petgraph::unionfind::UnionFind;

use self::folds::Contest;
use self::hinges::Rival;
use self::link::{Kind, Link};
use self::loops::Network;
use super::estimate::{Doubt, Estimate};
use super::map::{Map, Withheld};
use super::scene::sites::Sites;
use super::scene::{Scene, noise};
use super::walls;
use crate::geometry::pose::Pose;

/// Rounds of swinging hinges over. Each round mends every place that is not next to another.
const MOST_ROUNDS: usize = 8;
/// A hinge that has been swung this often and still has a better rival is left, and counts as ambiguous.
const MOST_SWINGS: usize = 2;
/// Fitting a link takes about this much of the budget.
const WORK_PER_LINK: usize = 100;
/// A rival must be better by this much to replace the draft, or two equal ones could take turns for ever.
const WORTH_SWINGING: f64 = 1.0;

/// Poses from one choice of modes.
struct Draft {
    network: Network,
    /// Of the sites, and then the stations.
    poses: Vec<Pose>,
    /// For each site, the one that it has been found to be the same marker as.
    homes: Vec<usize>,
    /// The sites, so merged.
    sites: Sites,
}

/// Places the markers. `misread` observations are kept from joining the others of their id.
pub(super) fn assemble(scene: &mut Scene, misread: &[usize], previous: Option<&Map>) -> Estimate {
    let sites = Sites::by_surroundings(scene);
    let pairs = evidence::pairs(scene, &sites);
    tracing::debug!(sites = sites.len(), pairs = pairs.len(), scene.noise_px, "averaged rotations");
    if let Some(noise_px) = evidence::noise_between_markers(scene, &pairs) {
        scene.noise_px = noise::with_prior(scene, noise_px).max(scene.noise_px);
    }
    let (mut links, stations) = passes::links(scene, &sites);
    links.extend(evidence::covisible_links(scene, &sites, &pairs, previous));
    links.extend(evidence::same_id_links(scene, &sites, misread));
    scene.budget.spend(WORK_PER_LINK * links.len());
    tracing::debug!(links = links.len(), stations, scene.noise_px, "fitted links");
    let network = Network::close_loops(&links, sites.len() + stations, &scene.budget);
    let network = folds::undo(&sites, &mut links, network, &scene.budget);
    let mut draft = Draft::new(&sites, &links, network);
    let mut swings = vec![0; sites.len()];
    let mut round = 0;
    loop {
        round += 1;
        let rivals = hinges::rivals(scene, &links, &draft);
        tracing::debug!(margins = ?rivals.iter().take(8).map(|rival| rival.margin.round()).collect::<Vec<_>>(), "swung hinges");
        if round == MOST_ROUNDS || !adopt(&rivals, &draft, &mut links, &mut swings) || !scene.budget.allows_more() {
            let contests = folds::contests(&sites, &links, &draft.network);
            return draft.into_estimate(scene, &sites, &rivals, &contests);
        }
        draft = Draft::new(&sites, &links, Network::close_loops(&links, draft.network.nodes(), &scene.budget));
    }
}

/// The noise of two-marker adjustments alone.
pub(super) fn pair_noise_px(scene: &Scene) -> Option<f64> {
    evidence::noise_between_markers(scene, &evidence::pairs(scene, &Sites::by_surroundings(scene)))
}

/// Makes the links prefer each rival that beats the draft. False if there is none.
fn adopt(rivals: &[Rival], draft: &Draft, links: &mut [Link], swings: &mut [usize]) -> bool {
    let mut taken = vec![false; draft.homes.len()];
    let extra_cost = |rival: &Rival| rival.margin + walls::oddness(rival.poses.iter().map(|(_, poses)| *poses));
    let mut better: Vec<(f64, &Rival)> = rivals.iter().map(|rival| (extra_cost(rival), rival)).collect();
    better.retain(|(cost, _)| *cost < -WORTH_SWINGING);
    better.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut starting_at = vec![Vec::new(); draft.homes.len()];
    for (index, link) in links.iter().enumerate().filter(|(_, link)| link.kind == Kind::Covisible) {
        starting_at[draft.homes[link.nodes[0]]].push(index);
    }
    for (_, rival) in better {
        let [(parent, _), (child, _), ..] = rival.poses[..] else { continue };
        if taken[parent] || taken[child] || swings[child] == MOST_SWINGS {
            continue;
        }
        swings[child] += 1;
        for &index in rival.poses.iter().flat_map(|&(site, _)| &starting_at[site]) {
            let link = &mut links[index];
            if let Some(first_from_second) = rival.changes(link.nodes.map(|site| draft.homes[site])) {
                link.prefer(first_from_second);
            }
        }
        rival.poses.iter().for_each(|&(site, _)| taken[site] = true);
    }
    taken.contains(&true)
}

impl Draft {
    fn new(sites: &Sites, links: &[Link], network: Network) -> Self {
        let rejected = links.iter().enumerate().filter(|(index, _)| network.choice(*index).is_none());
        let rejected =
            rejected.map(|(_, link)| (link.nodes.map(|node| sites.ids.get(node).map(|id| id.0)), link.support as u32));
        tracing::debug!(rejected = ?rejected.take(20).collect::<Vec<_>>(), "closed loops");
        let poses = pose_graph::solve(links, &network);
        let mut same = UnionFind::new(sites.len());
        for (index, link) in links.iter().enumerate() {
            if link.kind == Kind::SameId && network.choice(index).is_some() {
                same.union(link.nodes[0], link.nodes[1]);
            }
        }
        let homes = same.into_labeling();
        Self { network, poses, sites: sites.merged(&homes), homes }
    }

    fn into_estimate(mut self, scene: &Scene, apart: &Sites, rivals: &[Rival], contests: &[Contest]) -> Estimate {
        self.poses.truncate(self.sites.len());
        let mut doubts = vec![Doubt::NONE; self.sites.len()];
        for rival in rivals {
            for doubt in rival.moved.iter().map(|&site| self.homes[site]) {
                doubts[doubt].question_pose(rival.margin);
            }
            for &site in rival.disputed.iter().filter_map(|&site| self.homes.get(site)) {
                doubts[site].question_choices(rival.margin);
            }
        }
        let strays = apart.members.iter().filter(|members| members.len() <= Estimate::STRAY_VIEWS).flatten().copied();
        let mut estimate =
            Estimate { doubts, strays: strays.collect(), ..Estimate::new(scene, self.sites, self.poses) };
        for Contest { by, sites } in contests {
            estimate.withhold(Withheld::Contested { by: *by }, sites.iter().map(|&site| self.homes[site]));
        }
        estimate
    }
}
