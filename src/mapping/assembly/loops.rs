//! Chooses a mode for each link, or rejects it, so that every loop closes.
//!
//! Links are taken in order of support. One that closes a loop is compared with the surest path between its ends, for
//! each plausible combination of the modes along that path; what this shows is passed back to all of them. A loop
//! that one weak joint twists is undone this way, however long it is.

use petgraph::algo::astar;
use petgraph::graph::{NodeIndex, UnGraph};
use petgraph::unionfind::UnionFind;
use petgraph::visit::{Dfs, EdgeFiltered, Walker};

use super::link::{Link, LinkMode};
use crate::geometry::pose::{Pose, distance_between};
use crate::mapping::budget::Budget;
use crate::mapping::thresholds::RULED_OUT;

/// How many combinations of modes along a path are followed, the cheapest first.
const COMBINATIONS: usize = 192;
/// Loops that disagree could overturn each other's links for ever, so each is reviewed at most this often.
const MOST_REVIEWS: usize = 3;

/// The accepted links, and what is believed about their modes.
pub(super) struct Network {
    graph: UnGraph<(), usize>,
    /// For each link, its modes' costs given the loops, or `None` if it is rejected.
    beliefs: Vec<Option<Vec<f64>>>,
    /// The rejected links whose loops stay open by more than an average step of theirs, whichever modes are taken.
    pub far_off: Vec<usize>,
}

/// A link on a path, and whether it is walked from its second node to its first.
type PathStep = (usize, bool);

/// A loop that was closed, and the modes that were chosen round it when it was last weighed.
struct Loop {
    closing: usize,
    path: Vec<PathStep>,
    chosen: Vec<usize>,
    verdict: CostUpdate,
}

/// What a loop adds to the costs of its links' modes: a link, a mode and the amount.
type CostUpdate = Vec<(usize, usize, f64)>;

/// A path's relative pose under one combination of modes.
pub(super) struct PathHypothesis {
    pub whole: LinkMode,
    /// The mode taken at each step that had a choice.
    picks: Vec<(usize, usize)>,
}

impl Network {
    pub fn close_loops(links: &[Link], nodes: usize, budget: &Budget) -> Self {
        let mut network = Self { graph: UnGraph::default(), beliefs: vec![None; links.len()], far_off: Vec::new() };
        for _ in 0..nodes {
            network.graph.add_node(());
        }
        let mut order: Vec<usize> = (0..links.len()).collect();
        order.sort_by(|&a, &b| {
            links[b].support.total_cmp(&links[a].support).then(links[b].margin.total_cmp(&links[a].margin))
        });
        let (mut joined, mut loops) = (UnionFind::new(nodes), Vec::new());
        for index in order {
            let [a, b] = links[index].nodes;
            network.beliefs[index] = Some(links[index].modes.iter().map(|mode| mode.cost).collect());
            if !joined.union(a, b)
                && let Some(path) = network.path(links, [a, b], |_| false)
            {
                match network.weigh(links, index, &path, budget) {
                    Ok(verdict) => {
                        network.hear(&verdict, 1.0);
                        loops.push(Loop { closing: index, chosen: network.chosen(index, &path), path, verdict });
                    }
                    Err(gap) => {
                        network.beliefs[index] = None;
                        network.far_off.extend((gap > mean_step(links, &path)).then_some(index));
                        continue;
                    }
                }
            }
            network.graph.add_edge(NodeIndex::new(a), NodeIndex::new(b), index);
        }
        network.review(links, &mut loops, budget);
        network
    }

    /// The best mode of an accepted link, and its lead over the next.
    pub fn choice(&self, link: usize) -> Option<(usize, f64)> {
        let costs = self.beliefs[link].as_ref()?;
        let best = (0..costs.len()).min_by(|&a, &b| costs[a].total_cmp(&costs[b]))?;
        let next = (0..costs.len()).filter(|&mode| mode != best).map(|mode| costs[mode]).fold(f64::INFINITY, f64::min);
        Some((best, next - costs[best]))
    }

    pub fn nodes(&self) -> usize {
        self.graph.node_count()
    }

    /// The links on the surest path between two nodes.
    pub fn between(&self, links: &[Link], ends: [usize; 2]) -> Vec<usize> {
        self.path(links, ends, |_| false).into_iter().flatten().map(|(link, _)| link).collect()
    }

    /// The nodes that are joined to one without some links.
    pub fn reached_from(&self, node: usize, avoided: impl Fn(usize) -> bool) -> Vec<usize> {
        let open = EdgeFiltered::from_fn(&self.graph, |edge| !avoided(*edge.weight()));
        Dfs::new(&open, NodeIndex::new(node)).iter(&open).map(NodeIndex::index).collect()
    }

    /// The ways from one node to another that avoid some links, and the cost of disbelieving them all.
    pub fn detour(
        &self,
        links: &[Link],
        ends: [usize; 2],
        avoided: impl Fn(usize) -> bool,
    ) -> Option<(Vec<PathHypothesis>, f64)> {
        let path = self.path(links, ends, avoided)?;
        let support = path.iter().map(|&(link, _)| links[link].support).fold(f64::INFINITY, f64::min);
        Some((routes(links, &path, |link, mode| links[link].modes[mode].cost), support))
    }

    /// Weighs each loop again if a later one has overturned one of its links. Beliefs are kept link by link, so they
    /// forget that two modes go together, and one that changes alone twists the loop.
    fn review(&mut self, links: &[Link], loops: &mut [Loop], budget: &Budget) {
        for _ in 0..MOST_REVIEWS {
            for Loop { closing, path, chosen, verdict } in loops.iter_mut() {
                if *chosen == self.chosen(*closing, path) {
                    continue;
                }
                // Its earlier verdict must not count as evidence for the new one.
                self.hear(verdict, -1.0);
                if let Ok(revised) = self.weigh(links, *closing, path, budget) {
                    *verdict = revised;
                }
                self.hear(verdict, 1.0);
                *chosen = self.chosen(*closing, path);
            }
        }
    }

    /// Adds a verdict to the beliefs, or with a sign of -1 takes it back. Each link's best mode is left at zero.
    fn hear(&mut self, verdict: &CostUpdate, sign: f64) {
        for &(link, mode, amount) in verdict {
            if let Some(costs) = &mut self.beliefs[link] {
                costs[mode] += sign * amount;
            }
        }
        for &(link, ..) in verdict {
            if let Some(costs) = &mut self.beliefs[link] {
                let least = costs.iter().copied().fold(f64::INFINITY, f64::min);
                costs.iter_mut().for_each(|cost| *cost -= least);
            }
        }
    }

    fn chosen(&self, closing: usize, path: &[PathStep]) -> Vec<usize> {
        let round_the_loop = path.iter().map(|&(link, _)| link).chain([closing]);
        round_the_loop.filter_map(|link| Some(self.choice(link)?.0)).collect()
    }

    /// Tests a link against a path between its ends. If they cannot agree, the error is the narrowest gap in metres
    /// that any of their modes leave.
    fn weigh(&self, links: &[Link], closing: usize, path: &[PathStep], budget: &Budget) -> Result<CostUpdate, f64> {
        let link = &links[closing];
        let belief = |link: usize, mode: usize| self.beliefs[link].as_ref().map_or(0.0, |costs| costs[mode]);
        // For each link of the loop and each of its modes, the cheapest explanation that has it.
        let mut cheapest: Vec<(usize, usize, f64)> = Vec::new();
        let mut narrowest = f64::INFINITY;
        let routes = routes(links, path, belief);
        budget.spend(path.len() + routes.iter().map(|route| 1 + route.picks.len()).sum::<usize>());
        for route in routes {
            for (index, mode) in link.modes.iter().enumerate() {
                narrowest = narrowest.min(distance_between(&route.whole.first_from_second, &mode.first_from_second));
                let total = route.whole.cost + belief(closing, index) + route.whole.misfit(mode);
                for &(link, mode) in route.picks.iter().chain([&(closing, index)]) {
                    match cheapest.iter_mut().find(|entry| (entry.0, entry.1) == (link, mode)) {
                        Some(entry) => entry.2 = entry.2.min(total),
                        None => cheapest.push((link, mode, total)),
                    }
                }
            }
        }
        let best = cheapest.iter().map(|entry| entry.2).fold(f64::INFINITY, f64::min);
        if best > link.support {
            return Err(narrowest);
        }
        // Any mode can also be explained by the closing link being false.
        let amount = |(on_loop, mode, total): (usize, usize, f64)| {
            (on_loop, mode, (total - belief(on_loop, mode)).min(link.support) - best)
        };
        Ok(cheapest.into_iter().map(amount).collect())
    }

    /// The path whose rotation is least uncertain.
    fn path(&self, links: &[Link], [from, to]: [usize; 2], avoided: impl Fn(usize) -> bool) -> Option<Vec<PathStep>> {
        let length = |link: usize| links[link].modes[0].covariance.fixed_view::<3, 3>(3, 3).trace();
        let open = EdgeFiltered::from_fn(&self.graph, |edge| !avoided(*edge.weight()));
        let (_, nodes) =
            astar(&open, NodeIndex::new(from), |node| node.index() == to, |edge| length(*edge.weight()), |_| 0.0)?;
        let step = |pair: &[NodeIndex]| {
            let link = *self.graph.edges_connecting(pair[0], pair[1]).find(|edge| !avoided(*edge.weight()))?.weight();
            Some((link, links[link].nodes[0] != pair[0].index()))
        };
        nodes.windows(2).map(step).collect()
    }
}

fn mean_step(links: &[Link], path: &[PathStep]) -> f64 {
    let metres = |&(link, _): &PathStep| links[link].modes[0].first_from_second.translation.vector.norm();
    path.iter().map(metres).sum::<f64>() / path.len() as f64
}

/// The cheapest combinations of modes along a path.
fn routes(links: &[Link], path: &[PathStep], cost: impl Fn(usize, usize) -> f64) -> Vec<PathHypothesis> {
    /// A combination that is this unlikely before the loop is heard stays out of reach.
    const OUT_OF_REACH: f64 = 3.0 * RULED_OUT;
    let start = || LinkMode::rigid(Pose::identity());
    let mut routes = vec![PathHypothesis { whole: start(), picks: Vec::new() }];
    // Steps with no choice are gathered here, so that they are composed once and not once for each route.
    let mut settled = start();
    for &(link, backwards) in path {
        let options = (0..links[link].modes.len()).filter(|&mode| cost(link, mode) < OUT_OF_REACH).map(|index| {
            let mode = LinkMode { cost: cost(link, index), ..links[link].modes[index].clone() };
            (index, settled.then(&if backwards { mode.reversed() } else { mode }))
        });
        let options: Vec<(usize, LinkMode)> = options.collect();
        if let [(_, only)] = &options[..] {
            settled = only.clone();
            continue;
        }
        settled = start();
        let mut next: Vec<_> =
            routes.iter().flat_map(|route| options.iter().map(move |option| (route, option))).collect();
        let total = |(route, (_, mode)): &(&PathHypothesis, &(usize, LinkMode))| route.whole.cost + mode.cost;
        next.retain(|candidate| total(candidate) < OUT_OF_REACH);
        next.sort_by(|a, b| total(a).total_cmp(&total(b)));
        let extend = |&(route, (index, mode)): &(&PathHypothesis, &(usize, LinkMode))| PathHypothesis {
            whole: route.whole.then(mode),
            picks: route.picks.iter().copied().chain([(link, *index)]).collect(),
        };
        routes = next.iter().take(COMBINATIONS).map(extend).collect();
    }
    routes.iter_mut().for_each(|route| route.whole = route.whole.then(&settled));
    routes
}
