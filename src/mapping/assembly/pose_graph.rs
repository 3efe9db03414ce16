//! Poses for all nodes from the accepted links: a spanning forest, then a robust pose graph.

use petgraph::unionfind::UnionFind;

use super::link::Link;
use super::loops::Network;
use crate::geometry::pose::Pose;
use crate::mapping::adjustment::{BetweenFactor, Bundle, Effort, block};

/// Bundle adjustment follows, so the pose graph need only close the loops.
pub(crate) const EFFORT: Effort = Effort { steps: 15, settled: 1.0 };

/// A spanning forest, each tree hanging from the node that balances it.
pub(super) struct Forest {
    /// Every node after its parent, with each subtree in one stretch.
    pub order: Vec<usize>,
    /// Each node's parent and the link to it.
    pub parents: Vec<Option<(usize, usize)>>,
    /// Each node's stretch of `order`.
    pub subtrees: Vec<std::ops::Range<usize>>,
}

impl Forest {
    /// Spans the nodes with the earliest links of `preferred` that do it. Each node has a mass for the balancing.
    pub fn new(links: &[Link], preferred: impl IntoIterator<Item = usize>, masses: &[f64]) -> Self {
        let (mut joined, mut adjacent) = (UnionFind::new(masses.len()), vec![Vec::new(); masses.len()]);
        for link in preferred {
            let [a, b] = links[link].nodes;
            if joined.union(a, b) {
                adjacent[a].push((b, link));
                adjacent[b].push((a, link));
            }
        }
        let rough = Self::hung_from(&adjacent, 0..masses.len());
        let mut carried = masses.to_vec();
        for &node in rough.order.iter().rev() {
            if let Some((parent, _)) = rough.parents[node] {
                carried[parent] += carried[node];
            }
        }
        let balance = |root: usize| {
            let tree = &rough.order[rough.subtrees[root].clone()];
            tree.iter().copied().rfind(|&node| 2.0 * carried[node] > carried[root]).unwrap_or(root)
        };
        Self::hung_from(&adjacent, (0..masses.len()).filter(|&node| rough.parents[node].is_none()).map(balance))
    }

    fn hung_from(adjacent: &[Vec<(usize, usize)>], roots: impl Iterator<Item = usize>) -> Self {
        let count = adjacent.len();
        let mut forest = Self { order: Vec::new(), parents: vec![None; count], subtrees: vec![0..0; count] };
        for root in roots {
            let mut pending = if forest.subtrees[root].is_empty() { vec![root] } else { continue };
            while let Some(node) = pending.pop() {
                forest.subtrees[node] = forest.order.len()..forest.order.len() + 1;
                forest.order.push(node);
                for &(child, link) in adjacent[node].iter().filter(|(other, _)| forest.subtrees[*other].is_empty()) {
                    forest.parents[child] = Some((node, link));
                    pending.push(child);
                }
            }
        }
        for &node in forest.order.iter().rev() {
            if let Some((parent, _)) = forest.parents[node] {
                forest.subtrees[parent].end = forest.subtrees[parent].end.max(forest.subtrees[node].end);
            }
        }
        forest
    }

    /// Whether a node is `top` or hangs from it.
    pub fn is_under(&self, node: usize, top: usize) -> bool {
        self.subtrees[top].contains(&self.subtrees[node].start)
    }
}

/// Every node's pose, in the frame of its connected part.
pub(super) fn solve(links: &[Link], network: &Network) -> Vec<Pose> {
    let nodes = network.nodes();
    let mut accepted: Vec<_> = (0..links.len()).filter_map(|link| Some((link, network.choice(link)?))).collect();
    // A link's looseness is the variance of its rotation, and a doubt about its mode counts as a large one.
    let looseness = |&(link, (mode, lead)): &(usize, (usize, f64))| {
        links[link].modes[mode].covariance.fixed_view::<3, 3>(3, 3).trace() + (-lead / 2.0).exp()
    };
    accepted.sort_by(|a, b| looseness(a).total_cmp(&looseness(b)));
    let forest = Forest::new(links, accepted.iter().map(|accepted| accepted.0), &vec![1.0; nodes]);
    let mut bundle = Bundle::new(vec![Pose::identity(); nodes], 1.0);
    for &node in &forest.order {
        let Some((parent, link)) = forest.parents[node] else { continue };
        let step = links[link].modes[network.choice(link).map_or(0, |choice| choice.0)].first_from_second;
        bundle.poses[node] = bundle.poses[parent] * if links[link].nodes[0] == parent { step } else { step.inverse() };
    }
    bundle.factors.extend(accepted.iter().filter_map(|&(link, (mode, _))| {
        let (nodes, mode) = (links[link].nodes, &links[link].modes[mode]);
        Some(BetweenFactor {
            nodes,
            first_from_second: mode.first_from_second,
            information: block::inverse(&mode.covariance)?,
        })
    }));
    bundle.adjust(EFFORT);
    bundle.poses
}
