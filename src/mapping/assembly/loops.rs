//! Chooses a mode for each link, or rejects it, so that every loop closes.
//!
//! Links are taken in order of support. One that closes a loop is compared with the surest path between its ends, for
//! each plausible combination of the modes along that path; what this shows is passed back to all of them. A loop
//! that one weak joint twists is undone this way, however long it is.

use petgraph::algo::astar;
use petgraph::graph::{NodeIndex, UnGraph};
use petgraph::unionfind::UnionFind;
use petgraph::visit::{Dfs, EdgeFiltered, Walker};

use super::link::{Link, Mode, SURE};
use crate::geometry::pose::{Pose, distance_between};

/// How many combinations of modes along a path are followed, the cheapest first.
const COMBINATIONS: usize = 192;

/// The accepted links, and what is believed about their modes.
pub(super) struct Network {
    graph: UnGraph<(), usize>,
    /// For each link, its modes' costs given the loops, or `None` if it is rejected.
    beliefs: Vec<Option<Vec<f64>>>,
    /// The rejected links whose loops stay open by more than an average step of theirs, whichever modes are taken.
    pub far_off: Vec<usize>,
}

/// A link on a path, and whether it is walked from its second node to its first.
type Step = (usize, bool);

/// A path's relative pose under one combination of modes.
pub(super) struct Route {
    pub whole: Mode,
    /// The mode taken at each step that had a choice.
    picks: Vec<(usize, usize)>,
}

impl Network {
    pub fn close_loops(links: &[Link], nodes: usize) -> Self {
        let mut network = Self { graph: UnGraph::default(), beliefs: vec![None; links.len()], far_off: Vec::new() };
        for _ in 0..nodes {
            network.graph.add_node(());
        }
        let mut order: Vec<usize> = (0..links.len()).collect();
        order.sort_by(|&a, &b| {
            links[b].support.total_cmp(&links[a].support).then(links[b].margin.total_cmp(&links[a].margin))
        });
        let mut joined = UnionFind::new(nodes);
        for index in order {
            let [a, b] = links[index].nodes;
            network.beliefs[index] = Some(links[index].modes.iter().map(|mode| mode.cost).collect());
            if joined.union(a, b) || network.close(links, index) {
                network.graph.add_edge(NodeIndex::new(a), NodeIndex::new(b), index);
            } else {
                network.beliefs[index] = None;
            }
        }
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
    ) -> Option<(Vec<Route>, f64)> {
        let path = self.path(links, ends, avoided)?;
        let support = path.iter().map(|&(link, _)| links[link].support).fold(f64::INFINITY, f64::min);
        Some((routes(links, &path, |link, mode| links[link].modes[mode].cost), support))
    }

    /// Tests a link against the loop that it closes. If they can agree, updates the beliefs all round the loop.
    fn close(&mut self, links: &[Link], closing: usize) -> bool {
        let link = &links[closing];
        let Some(path) = self.path(links, link.nodes, |_| false) else { return true };
        let belief = |link: usize, mode: usize| self.beliefs[link].as_ref().map_or(0.0, |costs| costs[mode]);
        // For each link of the loop and each of its modes, the cheapest explanation that has it.
        let mut cheapest: Vec<(usize, usize, f64)> = Vec::new();
        let mut narrowest = f64::INFINITY;
        for route in routes(links, &path, belief) {
            for (index, mode) in link.modes.iter().enumerate() {
                narrowest = narrowest.min(distance_between(&route.whole.first_from_second, &mode.first_from_second));
                let total = route.whole.cost + mode.cost + route.whole.misfit(mode);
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
            let step = |&(link, _): &Step| links[link].modes[0].first_from_second.translation.vector.norm();
            if narrowest * path.len() as f64 > path.iter().map(step).sum() {
                self.far_off.push(closing);
            }
            return false;
        }
        for (on_loop, mode, total) in cheapest {
            if let Some(costs) = &mut self.beliefs[on_loop] {
                // Any mode can also be explained by the closing link being false.
                costs[mode] = total.min(costs[mode] + link.support) - best;
            }
        }
        true
    }

    /// The path whose rotation is least uncertain.
    fn path(&self, links: &[Link], [from, to]: [usize; 2], avoided: impl Fn(usize) -> bool) -> Option<Vec<Step>> {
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

/// The cheapest combinations of modes along a path.
fn routes(links: &[Link], path: &[Step], cost: impl Fn(usize, usize) -> f64) -> Vec<Route> {
    /// A combination that is this unlikely before the loop is heard stays out of reach.
    const OUT_OF_REACH: f64 = 3.0 * SURE;
    let start = || Mode::rigid(Pose::identity());
    let mut routes = vec![Route { whole: start(), picks: Vec::new() }];
    // Steps with no choice are gathered here, so that they are composed once and not once for each route.
    let mut settled = start();
    for &(link, backwards) in path {
        let options = (0..links[link].modes.len()).filter(|&mode| cost(link, mode) < OUT_OF_REACH).map(|index| {
            let mode = Mode { cost: cost(link, index), ..links[link].modes[index].clone() };
            (index, settled.then(&if backwards { mode.reversed() } else { mode }))
        });
        let options: Vec<(usize, Mode)> = options.collect();
        if let [(_, only)] = &options[..] {
            settled = only.clone();
            continue;
        }
        settled = start();
        let mut next: Vec<_> =
            routes.iter().flat_map(|route| options.iter().map(move |option| (route, option))).collect();
        let total = |(route, (_, mode)): &(&Route, &(usize, Mode))| route.whole.cost + mode.cost;
        next.retain(|candidate| total(candidate) < OUT_OF_REACH);
        next.sort_by(|a, b| total(a).total_cmp(&total(b)));
        let extend = |&(route, (index, mode)): &(&Route, &(usize, Mode))| Route {
            whole: route.whole.then(mode),
            picks: route.picks.iter().copied().chain([(link, *index)]).collect(),
        };
        routes = next.iter().take(COMBINATIONS).map(extend).collect();
    }
    routes.iter_mut().for_each(|route| route.whole = route.whole.then(&settled));
    routes
}
