//! Finds the right basin: marker poses good enough for bundle adjustment to finish, and how sure each one is.

pub(crate) mod evidence;
mod false_closures;
mod link;
mod local_bundle;
mod loops;
pub(crate) mod pairs;
mod passes;
pub(crate) mod pose_graph;
#[cfg(test)]
mod tests;
mod weak_links;

use petgraph::unionfind::UnionFind;

use self::false_closures::Contest;
use self::link::{Link, LinkKind};
use self::loops::Network;
use self::weak_links::Rival;
use super::estimate::{Doubt, Estimate};
use super::index::{LandmarkIndex, ObservationIndex, PerLandmark, filled};
use super::map::{Map, Withheld};
use super::scene::landmarks::Landmarks;
use super::scene::{Scene, noise};
use super::thresholds::{MOST_SWITCHES, WORTH_SWITCHING};
use super::walls;
use crate::geometry::pose::Pose;

/// Rounds of trying the weak links' rivals. Each round mends every place that is not next to another.
const MOST_ROUNDS: usize = 8;
/// Fitting a link takes about this much of the budget.
const WORK_PER_LINK: usize = 100;

/// Poses from one choice of modes.
struct Draft {
    network: Network,
    /// Of the landmarks, and then the stations.
    poses: Vec<Pose>,
    /// For each landmark, the one that it has been found to be the same marker as.
    homes: PerLandmark<LandmarkIndex>,
    /// The landmarks, so merged.
    landmarks: Landmarks,
}

/// Places the markers. `misread` observations are kept from joining the others of their id.
pub(super) fn assemble(scene: &mut Scene, misread: &[ObservationIndex], previous: Option<&Map>) -> Estimate {
    let landmarks = Landmarks::by_surroundings(scene);
    let pairs = evidence::pairs(scene, &landmarks);
    tracing::debug!(landmarks = landmarks.len(), pairs = pairs.len(), scene.noise_px, "averaged rotations");
    if let Some(noise_px) = evidence::noise_between_markers(scene, &pairs) {
        scene.noise_px = noise::with_prior(scene, noise_px).max(scene.noise_px);
    }
    let (mut links, passes) = passes::links(scene, &landmarks);
    links.extend(evidence::covisible_links(scene, &landmarks, &pairs, previous));
    links.extend(evidence::same_id_links(scene, &landmarks, misread));
    scene.budget.spend(WORK_PER_LINK * links.len());
    tracing::debug!(links = links.len(), stations = passes.len(), scene.noise_px, "fitted links");
    let network = Network::close_loops(&links, landmarks.len() + passes.len(), &scene.budget);
    let network = false_closures::undo(&landmarks, &mut links, network, &scene.budget);
    let mut draft = Draft::new(&landmarks, &links, network);
    let mut switches = filled(0, landmarks.len());
    let mut round = 0;
    loop {
        round += 1;
        let rivals = weak_links::rivals(scene, &links, &draft);
        tracing::debug!(margins = ?rivals.iter().take(8).map(|rival| rival.margin.round()).collect::<Vec<_>>(), "tried the weak links");
        if round == MOST_ROUNDS || !adopt(&rivals, &draft, &mut links, &mut switches) || !scene.budget.allows_more() {
            let contests = false_closures::contests(&landmarks, &links, &draft.network);
            let elsewhere = draft.passes_elsewhere(&links, &passes);
            let mut estimate = draft.into_estimate(scene, &landmarks, &rivals, &contests);
            elsewhere.into_iter().for_each(|(pass, pose)| estimate.split_off(pass, pose));
            return estimate;
        }
        draft = Draft::new(&landmarks, &links, Network::close_loops(&links, draft.network.nodes(), &scene.budget));
    }
}

/// The noise of two-marker adjustments alone.
pub(super) fn pair_noise_px(scene: &Scene) -> Option<f64> {
    evidence::noise_between_markers(scene, &evidence::pairs(scene, &Landmarks::by_surroundings(scene)))
}

/// Makes the links prefer each rival that beats the draft. False if there is none.
fn adopt(rivals: &[Rival], draft: &Draft, links: &mut [Link], switches: &mut PerLandmark<usize>) -> bool {
    let mut taken: PerLandmark<bool> = filled(false, draft.homes.len());
    let extra_cost = |rival: &Rival| rival.margin + walls::oddness(rival.poses.iter().map(|(_, poses)| *poses));
    let mut better: Vec<(f64, &Rival)> = rivals.iter().map(|rival| (extra_cost(rival), rival)).collect();
    better.retain(|(cost, _)| *cost < -WORTH_SWITCHING);
    better.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut starting_at: PerLandmark<Vec<usize>> = filled(Vec::new(), draft.homes.len());
    for (index, link) in links.iter().enumerate().filter(|(_, link)| link.kind == LinkKind::Covisible) {
        starting_at[draft.homes[LandmarkIndex(link.nodes[0])]].push(index);
    }
    for (_, rival) in better {
        let [(parent, _), (child, _), ..] = rival.poses[..] else { continue };
        if taken[parent] || taken[child] || switches[child] == MOST_SWITCHES {
            continue;
        }
        switches[child] += 1;
        for &index in rival.poses.iter().flat_map(|&(landmark, _)| &starting_at[landmark]) {
            let link = &mut links[index];
            if let Some(first_from_second) = rival.changes(link.nodes.map(|node| draft.homes[LandmarkIndex(node)])) {
                link.prefer(first_from_second);
            }
        }
        rival.poses.iter().for_each(|&(landmark, _)| taken[landmark] = true);
    }
    taken.contains(&true)
}

impl Draft {
    fn new(landmarks: &Landmarks, links: &[Link], network: Network) -> Self {
        let rejected = links.iter().enumerate().filter(|(index, _)| network.choice(*index).is_none());
        let rejected = rejected
            .map(|(_, link)| (link.nodes.map(|node| landmarks.id_of_node(node).map(|id| id.0)), link.support as u32));
        tracing::debug!(rejected = ?rejected.take(20).collect::<Vec<_>>(), "closed loops");
        let poses = pose_graph::solve(links, &network);
        let mut same = UnionFind::new(landmarks.len());
        for (index, link) in links.iter().enumerate() {
            if link.kind == LinkKind::SameId && network.choice(index).is_some() {
                same.union(link.nodes[0], link.nodes[1]);
            }
        }
        let homes = same.into_labeling().into_iter().map(LandmarkIndex).collect();
        Self { network, poses, landmarks: landmarks.merged(&homes), homes }
    }

    /// The passes that odometry puts far from their landmark, each with the pose of the copy that it must have shown.
    /// Left with the landmark, they would drag their cameras there, and the odometry would be cut.
    fn passes_elsewhere(&self, links: &[Link], passes: &[Vec<ObservationIndex>]) -> Vec<(Vec<ObservationIndex>, Pose)> {
        let elsewhere = |link: &Link| {
            let [station, _] = Some(link.nodes).filter(|nodes| nodes[1] < self.landmarks.len())?;
            let pass = passes.get(station.checked_sub(self.landmarks.len())?)?;
            Some((pass.clone(), self.poses[station] * link.modes[0].first_from_second))
        };
        false_closures::unclosed(links, &self.network).filter_map(|link| elsewhere(&links[link])).collect()
    }

    fn into_estimate(mut self, scene: &Scene, apart: &Landmarks, rivals: &[Rival], contests: &[Contest]) -> Estimate {
        self.poses.truncate(self.landmarks.len());
        let mut doubts: PerLandmark<Doubt> = filled(Doubt::NONE, self.landmarks.len());
        for rival in rivals {
            for doubt in rival.moved.iter().map(|&landmark| self.homes[landmark]) {
                doubts[doubt].question_pose(rival.margin);
            }
            for &landmark in rival.disputed.iter().filter_map(|&landmark| self.homes.get(landmark)) {
                doubts[landmark].question_choices(rival.margin);
            }
        }
        let strays = apart.members.iter().filter(|members| members.len() <= Estimate::STRAY_VIEWS).flatten().copied();
        let mut estimate =
            Estimate { doubts, strays: strays.collect(), ..Estimate::new(scene, self.landmarks, self.poses.into()) };
        for Contest { by, landmarks } in contests {
            estimate.withhold(Withheld::Contested { by: *by }, landmarks.iter().map(|&landmark| self.homes[landmark]));
        }
        estimate
    }
}
