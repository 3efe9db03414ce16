//! Lets pins outvote odometry that has missed a motion, such as a lift's ride.
//!
//! The sign is two sets of pins that each agree within themselves, in places that only odometry joins. The cheapest cut
//! between them is the motion that was missed. A measurement is the cheaper to cut, the longer the robot seemed to
//! stand still during it.

use petgraph::algo::ford_fulkerson;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{Dfs, EdgeFiltered, Reversed, Walker};

use crate::mapping::estimate::Estimate;
use crate::mapping::index::{LandmarkIndex, ViewIndex};
use crate::mapping::map::Withheld;
use crate::mapping::scene::Scene;
use crate::mapping::scene::noise::quantile;

/// What it costs to cut a measurement made while driving, and what each pin but the first of a set can pay.
const VOTE: u64 = 1000;

/// Cuts the odometry between two sets of pinned landmarks, if their votes are enough. Returns whether they were.
pub(super) fn cut(scene: &Scene, estimate: &mut Estimate, pinned: [&[LandmarkIndex]; 2]) -> bool {
    // What cameras saw together is one place, and cannot be cut.
    let together = pinned.into_iter().flat_map(|set| set.iter().map(|&landmark| [set[0], landmark]));
    let places = estimate.parts_with(scene, &[], together);
    let steps: Vec<([usize; 2], u64)> = (estimate.motions.iter().zip(prices(scene, &estimate.motions)))
        .map(|(views, price)| (views.map(|view| places.of_views[view]), price))
        .collect();
    let votes = VOTE * (pinned[0].len().min(pinned[1].len()) as u64 - 1);
    let Some(cut) = Cut::cheapest(
        &steps,
        pinned.map(|landmarks| places.of_landmarks[landmarks[0]]),
        estimate.landmarks.len() + scene.views.len(),
    ) else {
        return false;
    };
    if cut.price > votes {
        return false;
    }
    tracing::debug!(cut.price, "pins outvote the odometry");
    let mut stays = steps.iter().map(|([a, b], _)| cut.near[*a] == cut.near[*b]);
    estimate.motions.retain(|_| stays.next() == Some(true));
    estimate.withhold(
        Withheld::MissedMotion,
        estimate.landmarks.all().filter(|&landmark| cut.unsure[places.of_landmarks[landmark]]),
    );
    true
}

/// The price of cutting each of these measurements between two views.
fn prices(scene: &Scene, motions: &[[ViewIndex; 2]]) -> Vec<u64> {
    let measure = |views: &[ViewIndex; 2]| {
        let [from, to] = views.map(|view| &scene.views[view]);
        let metres = to.odometry?.odometry.driven - from.odometry?.odometry.driven;
        Some((metres.abs(), to.stamp?.since(from.stamp?).abs()))
    };
    let speeds = motions.iter().filter_map(measure).filter(|step| step.0 > 0.0 && step.1 > 0.0);
    let speed = quantile(speeds.map(|(metres, seconds)| metres / seconds).collect(), 0.5).unwrap_or(f64::INFINITY);
    let idle = |views| measure(views).map_or(0.0, |(metres, seconds)| (seconds - metres / speed).max(0.0));
    motions.iter().map(|views| (VOTE as f64 / (1.0 + idle(views))).ceil() as u64).collect()
}

/// A minimum cut of a graph.
struct Cut {
    price: u64,
    /// For each node, whether it is on the first end's side.
    near: Vec<bool>,
    /// For each node, whether a cut that is not much dearer has it on the other side.
    unsure: Vec<bool>,
}

impl Cut {
    /// `None` if the ends are one node, or not joined at all.
    fn cheapest(edges: &[([usize; 2], u64)], ends: [usize; 2], nodes: usize) -> Option<Self> {
        let mut graph = DiGraph::<(), u64>::new();
        (0..nodes).for_each(|_| _ = graph.add_node(()));
        let edges: Vec<_> = edges.iter().filter(|([a, b], _)| a != b).collect();
        graph.extend_with_edges(edges.iter().flat_map(|&&([a, b], price)| {
            [(a, b), (b, a)].map(|(from, to)| (NodeIndex::new(from), NodeIndex::new(to), price))
        }));
        let [source, sink] = ends.map(NodeIndex::new);
        let (price, flows) =
            (source != sink).then(|| ford_fulkerson(&graph, source, sink)).filter(|flow| flow.0 > 0)?;
        let residual = graph.map(|_, _| (), |edge, price| price + flows[edge.index() ^ 1] - flows[edge.index()]);
        let marked = |reached: Vec<NodeIndex>| {
            let mut marks = vec![false; nodes];
            reached.into_iter().for_each(|node| marks[node.index()] = true);
            marks
        };
        let sides = |slack: u64| {
            let open = EdgeFiltered::from_fn(&residual, |edge| *edge.weight() > slack);
            let backwards = Reversed(&open);
            [Dfs::new(&open, source).iter(&open).collect(), Dfs::new(backwards, sink).iter(backwards).collect()]
                .map(marked)
        };
        let [near, _] = sides(0);
        let dearest = edges.iter().filter(|([a, b], _)| near[*a] != near[*b]).map(|edge| edge.1).max()?;
        let [surely_near, surely_far] = sides(dearest / 2);
        let joined = marked(Dfs::new(&graph, source).iter(&graph).collect());
        let unsure = (0..nodes).map(|node| joined[node] && !surely_near[node] && !surely_far[node]).collect();
        Some(Self { price, near, unsure })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The cut of a chain between its two ends, with one more node that nothing joins.
    fn of_chain(prices: &[u64]) -> Cut {
        let edges: Vec<_> = prices.iter().enumerate().map(|(node, &price)| ([node, node + 1], price)).collect();
        Cut::cheapest(&edges, [0, prices.len()], prices.len() + 2).unwrap()
    }

    #[test]
    fn a_long_stop_is_cut_and_leaves_no_doubt() {
        let cut = of_chain(&[1000, 100, 1000]);
        assert_eq!((cut.price, cut.near, cut.unsure), (100, vec![true, true, false, false, false], vec![false; 5]));
    }

    #[test]
    fn what_lies_between_two_like_stops_is_in_doubt() {
        assert_eq!(of_chain(&[1000, 100, 1000, 120, 1000]).unsure, [false, false, true, true, false, false, false]);
    }
}
