//! The shape of a bundle's equations: which nodes are held, which are eliminated, and which of the rest are coupled.

use std::ops::Range;

use petgraph::unionfind::UnionFind;

use super::Bundle;
use super::block::Block;
use super::panel::Arms;

/// With fewer detections than this, cameras are eliminated whatever the count.
const TRANSPOSED_FROM: usize = 2000;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Held,
    Eliminated,
    /// Its place in the reduced system.
    Unknown(usize),
}

impl Role {
    #[inline(always)]
    pub fn unknown(self) -> Option<usize> {
        if let Self::Unknown(index) = self { Some(index) } else { None }
    }
}

/// The detections, grouped by the node at one of their ends: by camera, or by marker.
#[derive(Default)]
pub(super) struct Stars {
    pub list: Vec<Star>,
    pub arms: Vec<Arm>,
    pub of_markers: bool,
}

pub(super) struct Star {
    pub centre: usize,
    pub arms: Range<usize>,
}

#[derive(Clone, Copy)]
pub(super) struct Arm {
    /// The node at the other end.
    pub tip: usize,
    pub detection: usize,
}

impl Stars {
    pub fn arms_of(&self, star: &Star) -> &[Arm] {
        &self.arms[star.arms.clone()]
    }

    /// Of one block for each of a star's arms, those whose tips are in the reduced system.
    pub fn at_unknowns(&self, star: &Star, roles: &[Role], blocks: &[Block]) -> Arms {
        let arms = self.arms_of(star).iter().zip(blocks);
        arms.filter_map(|(arm, block)| Some((roles[arm.tip].unknown()?, *block))).collect()
    }

    /// The camera and the marker of an arm.
    #[inline]
    pub fn ends(&self, star: &Star, arm: &Arm) -> [usize; 2] {
        if self.of_markers { [arm.tip, star.centre] } else { [star.centre, arm.tip] }
    }

    /// The same detections by marker, if eliminating the markers is less work. That grows with the square of a star.
    pub fn by_marker_if_cheaper(&self, nodes: usize) -> Option<Self> {
        if self.arms.len() < TRANSPOSED_FROM {
            return None;
        }
        let mut views = vec![0; nodes];
        self.arms.iter().for_each(|arm| views[arm.tip] += 1);
        let work: usize = self.list.iter().map(|star| star.arms.len().pow(2)).sum();
        if views.iter().map(|count| count * count).sum::<usize>() >= work {
            return None;
        }
        let mut by_marker = vec![Vec::new(); nodes];
        for star in &self.list {
            self.arms_of(star).iter().for_each(|arm| by_marker[arm.tip].push(Arm { tip: star.centre, ..*arm }));
        }
        let mut stars = Self { of_markers: true, ..Self::default() };
        for (centre, arms) in by_marker.into_iter().enumerate().filter(|(_, arms)| !arms.is_empty()) {
            stars.list.push(Star { centre, arms: stars.arms.len()..stars.arms.len() + arms.len() });
            stars.arms.extend(arms);
        }
        Some(stars)
    }
}

/// Decides which nodes are held, eliminated or solved for.
pub(super) fn roles(bundle: &Bundle, stars: &Stars) -> Vec<Role> {
    let count = bundle.poses.len();
    let (mut roles, mut parts, mut support) = (vec![Role::Unknown(0); count], UnionFind::new(count), vec![0.0; count]);
    stars.list.iter().for_each(|star| roles[star.centre] = Role::Eliminated);
    for image in &bundle.images.list {
        for arm in bundle.images.arms_of(image) {
            parts.union(image.centre, arm.tip);
            support[arm.tip] += bundle.detections[arm.detection].weight * image.arms.len() as f64;
        }
    }
    for nodes in bundle.joined() {
        parts.union(nodes[0], nodes[1]);
        for node in nodes {
            roles[node] = Role::Unknown(0);
            support[node] += f64::EPSILON;
        }
    }
    for &node in &bundle.held {
        (roles[node], support[node]) = (Role::Held, f64::INFINITY);
    }
    let mut gauges: Vec<Option<usize>> = vec![None; count];
    for node in 0..count {
        let gauge = gauges[parts.find_mut(node)].get_or_insert(node);
        if support[node] > support[*gauge] {
            *gauge = node;
        }
    }
    for node in gauges.into_iter().flatten() {
        roles[node] = Role::Held;
    }
    for (index, role) in roles.iter_mut().filter(|role| matches!(role, Role::Unknown(_))).enumerate() {
        *role = Role::Unknown(index);
    }
    roles
}

/// Which unknowns the reduced system couples, each once.
pub(super) fn neighbours(bundle: &Bundle, stars: &Stars, roles: &[Role]) -> Vec<Vec<usize>> {
    let unknown = |node: usize| roles[node].unknown();
    let count = (0..roles.len()).filter_map(unknown).count();
    let mut neighbours = vec![Vec::new(); count];
    if count < 2 {
        return neighbours;
    }
    let mut touched_by = vec![Vec::new(); count];
    let mut direct: Vec<[usize; 2]> = bundle.joined().collect();
    for star in &stars.list {
        let tips = stars.arms_of(star).iter().map(|arm| arm.tip);
        if roles[star.centre] == Role::Eliminated {
            tips.filter_map(unknown).for_each(|tip| touched_by[tip].push(star));
        } else {
            direct.extend(tips.map(|tip| [star.centre, tip]));
        }
    }
    for (a, b) in direct.into_iter().filter_map(|[a, b]| unknown(a).zip(unknown(b))) {
        neighbours[a].push(b);
        neighbours[b].push(a);
    }
    let mut listed_for = vec![usize::MAX; count];
    for (index, (list, touching)) in neighbours.iter_mut().zip(touched_by).enumerate() {
        listed_for[index] = index;
        let mut is_new = |other: &usize| std::mem::replace(&mut listed_for[*other], index) != index;
        list.retain(&mut is_new);
        let arms = touching.iter().flat_map(|star| stars.arms_of(star));
        // In a dense system the first few stars reach every other unknown.
        let missing = count - 1 - list.len();
        list.extend(arms.filter_map(|arm| unknown(arm.tip)).filter(is_new).take(missing));
    }
    neighbours
}
