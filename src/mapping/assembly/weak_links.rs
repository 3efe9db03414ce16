//! Tries the rival modes of every weak link.
//!
//! Sure links make rigid clusters, and weak ones join the clusters into a tree. For each weak link and each of its
//! rivals, the subtree beyond it is moved to that mode, or a small cluster alone, and the markers around the link are
//! adjusted again. The rival's extra cost, with what any loop through the link says, is the margin: negative if the map
//! is in the wrong basin, and small if it is ambiguous.

use petgraph::unionfind::UnionFind;
use rayon::prelude::*;

use super::Draft;
use super::link::{Link, LinkKind, LinkMode};
use super::local_bundle::{Configuration, LocalBundle};
use super::pose_graph::Forest;
use crate::geometry::pose::Pose;
use crate::mapping::index::LandmarkIndex;
use crate::mapping::scene::Scene;
use crate::mapping::thresholds::{RULED_OUT, is_another_pose};

/// Clusters of up to this many markers are also moved alone, leaving what hangs from them in place.
const SMALL_CLUSTER: usize = 6;
/// The budget is consulted after this many links.
const SWEEP: usize = 32;

/// Another configuration, and its cost over the draft's.
pub(super) struct Rival {
    pub margin: f64,
    /// The landmarks whose poses differ.
    pub moved: Vec<LandmarkIndex>,
    /// The landmarks that have a detection whose chosen pose differs.
    pub disputed: Vec<LandmarkIndex>,
    /// The landmarks around the weak link, its two ends first, each with its pose as it is and as the rival has it.
    pub poses: Vec<(LandmarkIndex, [Pose; 2])>,
}

impl Rival {
    /// The pose of one landmark relative to another, if both are around the weak link and the rival makes a difference to it.
    pub fn changes(&self, landmarks: [LandmarkIndex; 2]) -> Option<Pose> {
        let [first, second] =
            landmarks.map(|landmark| self.poses.iter().find(|known| known.0 == landmark).map(|known| known.1));
        let (first, second) = (first?, second?);
        let [now, wanted] = [0, 1].map(|which| first[which].inv_mul(&second[which]));
        (is_another_pose(&now, &wanted) || landmarks.iter().any(|landmark| self.disputed.contains(landmark)))
            .then_some(wanted)
    }
}

struct ClusterTree<'a> {
    scene: &'a Scene,
    links: &'a [Link],
    draft: &'a Draft,
    forest: Forest,
    /// Each node's label, and how many nodes have each label.
    clusters: Vec<usize>,
    cluster_sizes: Vec<usize>,
}

/// The rivals that are not ruled out, the strongest first.
pub(super) fn rivals(scene: &Scene, links: &[Link], draft: &Draft) -> Vec<Rival> {
    let nodes = draft.poses.len();
    // A link whose own best mode was overruled is in doubt, however good its margin was.
    let firmness =
        |link: usize| draft.network.choice(link).map(|(mode, _)| if mode == 0 { links[link].margin } else { 0.0 });
    let mut accepted: Vec<(usize, f64)> = (0..links.len()).filter_map(|link| Some((link, firmness(link)?))).collect();
    accepted.sort_by(|a, b| b.1.total_cmp(&a.1));
    let mut clusters = UnionFind::new(nodes);
    for &(link, _) in accepted.iter().take_while(|(_, firmness)| *firmness >= RULED_OUT) {
        clusters.union(links[link].nodes[0], links[link].nodes[1]);
    }
    let mass = |node: usize| {
        draft.landmarks.members.get(LandmarkIndex(node)).map_or(0.0, |seen| (seen.len() as f64).min(20.0))
    };
    let forest =
        Forest::new(links, accepted.iter().map(|accepted| accepted.0), &(0..nodes).map(mass).collect::<Vec<_>>());
    let (clusters, mut cluster_sizes) = (clusters.into_labeling(), vec![0; nodes]);
    clusters.iter().for_each(|&cluster| cluster_sizes[cluster] += 1);
    let tree = ClusterTree { scene, links, draft, forest, clusters, cluster_sizes };
    let weak: Vec<_> = (0..nodes)
        .filter_map(|child| tree.forest.parents[child].map(|(parent, link)| (link, [parent, child])))
        .filter(|(_, [parent, child])| tree.clusters[*parent] != tree.clusters[*child])
        .collect();
    let mut found: Vec<Rival> = Vec::new();
    for sweep in weak.chunks(SWEEP).take_while(|_| scene.budget.allows_more()) {
        found.par_extend(sweep.par_iter().with_max_len(1).flat_map_iter(|&(link, ends)| tree.rivals_at(link, ends)));
    }
    found.retain(|rival| rival.margin < RULED_OUT);
    found.sort_by(|a, b| a.margin.total_cmp(&b.margin));
    found
}

impl ClusterTree<'_> {
    fn rivals_at(&self, index: usize, [parent, child]: [usize; 2]) -> Vec<Rival> {
        let (link, draft) = (&self.links[index], self.draft);
        let subtree = || self.forest.order[self.forest.subtrees[child].clone()].iter().copied();
        let subtree = || subtree().filter(|&node| node < draft.landmarks.len()).map(LandmarkIndex).collect::<Vec<_>>();
        if link.kind != LinkKind::Covisible {
            let margin = draft.network.choice(index).map_or(0.0, |choice| choice.1);
            return vec![Rival {
                margin,
                moved: subtree(),
                disputed: vec![LandmarkIndex(link.nodes[1])],
                poses: Vec::new(),
            }];
        }
        let pair = [parent, child].map(|node| draft.homes[LandmarkIndex(node)]);
        // A landmark that was seen once holds nothing together: its view does that.
        if pair[0] == pair[1] || pair.iter().any(|&landmark| draft.landmarks.members[landmark].len() < 2) {
            return Vec::new();
        }
        let local = LocalBundle::around(self.scene, &draft.landmarks, pair);
        let Some(current) = local.settle(local.landmarks.iter().map(|&landmark| draft.poses[landmark.0]).collect())
        else {
            return Vec::new();
        };
        let hanging: Vec<bool> =
            local.landmarks.iter().map(|&landmark| self.forest.is_under(landmark.0, child)).collect();
        let mut sides = vec![(hanging.clone(), None)];
        for (end, landmark) in [parent, child].into_iter().enumerate() {
            let alone: Vec<bool> =
                local.landmarks.iter().map(|&other| self.clusters[other.0] == self.clusters[landmark]).collect();
            let is_whole_side = alone.iter().zip(&hanging).all(|(alone, hanging)| *alone == (*hanging == (end == 1)));
            if !is_whole_side && self.cluster_sizes[self.clusters[landmark]] <= SMALL_CLUSTER {
                sides.push((alone, Some(end)));
            }
        }
        let mut rivals = Vec::new();
        let now = relative(&current);
        for mode in &link.modes {
            let wanted =
                if link.nodes[0] == parent { mode.first_from_second } else { mode.first_from_second.inverse() };
            for (side, alone) in sides.iter().filter(|_| is_another_pose(&now, &wanted)) {
                let motion = current.markers[0] * wanted * current.markers[1].inverse();
                let motion = if *alone == Some(0) { motion.inverse() } else { motion };
                let start =
                    current.markers.iter().zip(side).map(|(pose, &moves)| if moves { motion * pose } else { *pose });
                let Some(other) = local.settle(start.collect()) else { continue };
                let still = usize::from(*alone == Some(0));
                let relative_to_still =
                    |found: &Configuration, place: usize| found.markers[still].inv_mul(&found.markers[place]);
                let differs = |&place: &usize| {
                    is_another_pose(&relative_to_still(&current, place), &relative_to_still(&other, place))
                };
                let mut moved: Vec<LandmarkIndex> =
                    (0..local.landmarks.len()).filter(differs).map(|place| local.landmarks[place]).collect();
                if moved.is_empty() || other.cost > current.cost + 3.0 * RULED_OUT {
                    continue;
                }
                let mut margin = local.margin(&current, &other);
                if alone.is_none() && moved.contains(&pair[1]) {
                    margin += self.objection(&local, [parent, child], &current, &other);
                    moved.extend(subtree());
                }
                let disputed = local.disputed(&current, &other).into_iter().collect();
                rivals.push(Rival {
                    margin,
                    moved,
                    disputed,
                    poses: local
                        .landmarks
                        .iter()
                        .copied()
                        .zip(current.markers.iter().zip(other.markers).map(|(now, other)| [*now, other]))
                        .collect(),
                });
            }
        }
        rivals
    }

    /// How much worse the rival closes the best loop through the weak link; zero if there is none.
    fn objection(&self, local: &LocalBundle, ends: [usize; 2], current: &Configuration, rival: &Configuration) -> f64 {
        let crosses_here = |link: usize| {
            let [a, b] = self.links[link].nodes;
            let inside = |node: usize| {
                self.draft.homes.get(LandmarkIndex(node)).is_some_and(|home| local.landmarks.contains(home))
            };
            self.forest.is_under(a, ends[1]) != self.forest.is_under(b, ends[1]) && inside(a) && inside(b)
        };
        let Some((routes, support)) = self.draft.network.detour(self.links, ends, crosses_here) else { return 0.0 };
        let misfit = |found: &Configuration| {
            let joint = LinkMode::fitted(relative(found), found.covariance, 0.0);
            routes.iter().map(|route| route.whole.cost + route.whole.misfit(&joint)).fold(support, f64::min)
        };
        misfit(rival) - misfit(current)
    }
}

fn relative(configuration: &Configuration) -> Pose {
    configuration.markers[0].inv_mul(&configuration.markers[1])
}
