//! The normal equations of a bundle, with every untied camera eliminated.
//!
//! A detection adds `H` to its marker's and its camera's diagonal and `-H` between them. With `U` the camera's sum and
//! `WᵀW = U⁻¹`, eliminating the camera takes `Yi Yjᵀ` from each pair of its markers, where `Yi = Hi Wᵀ`.

use petgraph::unionfind::UnionFind;
use rayon::prelude::*;

use super::block::{self, Block};
use super::sparse::Pattern;
use super::{Bundle, Image};
use crate::geometry::pose::{Pose, Twist, moved};
use crate::geometry::sighting::Quadratic;
use crate::mapping::loss;

/// Images are summed in this many parts, whatever the thread count, so that the rounding never depends on it.
const PARTS: usize = 4;
/// Bundles with fewer detections than this are not worth sharing out.
const SHARED_FROM: usize = 2000;
/// A pull of each rotation towards its current value, far weaker than any measurement. It keeps the system definite.
const ROTATION_DAMPING: f64 = 0.01;
/// The same, for all six directions, as a share of the diagonal: it covers rounding far from the origin.
const RELATIVE_DAMPING: f64 = 1e-13;
const TRANSLATION_DAMPING: f64 = 1e-9;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Held,
    Eliminated,
    /// Its place in the reduced system.
    Unknown(usize),
}

pub(super) struct NormalEquations {
    pub roles: Vec<Role>,
    pub pattern: Pattern,
    /// The first part also holds the total, and then its factor.
    pub parts: Vec<Part>,
}

/// The sums over one run of images.
pub(super) struct Part {
    pub images: std::ops::Range<usize>,
    pub blocks: Vec<Block>,
    pub right: Vec<Twist>,
    /// `W` and `W g` for each image.
    pub cameras: Vec<(Block, Twist)>,
    /// `Y` for each detection.
    pub couplings: Vec<Block>,
    cost: f64,
}

/// Moves every pose by its twist, scaled by `length`.
pub(super) fn step(poses: &mut [Pose], from: &[Pose], twists: &[Twist], length: f64) {
    for ((pose, from), twist) in poses.iter_mut().zip(from).zip(twists) {
        *pose = moved(from, &(twist * length));
    }
}

impl NormalEquations {
    pub fn new(bundle: &Bundle) -> Self {
        let mut roles = roles(bundle);
        let (pattern, place) = Pattern::new(&neighbours(bundle, &roles));
        for role in &mut roles {
            if let Role::Unknown(index) = role {
                *index = place[*index];
            }
        }
        let count = if bundle.terms.len() < SHARED_FROM { 1 } else { PARTS };
        let part = |index: usize| Part {
            images: bundle.images.len() * index / count..bundle.images.len() * (index + 1) / count,
            blocks: vec![Block::zeros(); pattern.block_count()],
            right: vec![Twist::zeros(); pattern.size()],
            cameras: Vec::with_capacity(bundle.images.len() / count + 1),
            couplings: Vec::with_capacity(bundle.terms.len() / count),
            cost: 0.0,
        };
        Self { parts: (0..count).map(part).collect(), roles, pattern }
    }

    /// Builds the reduced system at the bundle's poses, and returns their cost.
    pub fn linearise(&mut self, bundle: &Bundle) -> f64 {
        let (roles, pattern) = (&self.roles[..], &self.pattern);
        match &mut self.parts[..] {
            [only] => only.linearise(bundle, roles, pattern),
            parts => parts.par_iter_mut().for_each(|part| part.linearise(bundle, roles, pattern)),
        }
        let [total, others @ ..] = &mut self.parts[..] else { return 0.0 };
        for part in others {
            total.blocks.iter_mut().zip(&part.blocks).for_each(|(sum, block)| *sum += block);
            total.right.iter_mut().zip(&part.right).for_each(|(sum, twist)| *sum += twist);
            total.cost += part.cost;
        }
        for tie in &bundle.ties {
            let mut quadratic = tie.linearise(&bundle.poses);
            if bundle.trusts_ties {
                total.cost += quadratic.error;
            } else {
                total.weigh(&mut quadratic, 1.0, 1.0);
            }
            total.join(pattern, tie.nodes.map(|node| roles[node]), &quadratic);
        }
        for unknown in 0..pattern.size() {
            damp(&mut total.blocks[pattern.diagonal(unknown)]);
        }
        total.cost
    }

    /// The cost alone.
    pub fn cost(&self, bundle: &Bundle) -> f64 {
        let image_cost = |image: &Image| -> f64 {
            let relative = |marker: usize| bundle.poses[image.camera].inv_mul(&bundle.poses[marker]);
            let errors =
                bundle.terms[image.terms.clone()].iter().map(|term| term.sighting.error(&relative(term.marker)));
            errors.map(|error| loss::robust(error * bundle.precision) * image.weight).sum()
        };
        let part_cost = |part: &Part| bundle.images[part.images.clone()].iter().map(image_cost).sum::<f64>();
        let images = match &self.parts[..] {
            [only] => part_cost(only),
            parts => parts.par_iter().map(part_cost).collect::<Vec<_>>().iter().sum(),
        };
        let ties = bundle.ties.iter().map(|tie| tie.cost(&bundle.poses));
        images + ties.map(|cost| if bundle.trusts_ties { cost } else { loss::robust(cost) }).sum::<f64>()
    }

    /// Finds every node's Gauss-Newton step, and returns the fall in cost that it promises.
    pub fn solve(&mut self, bundle: &Bundle, twists: &mut [Twist]) -> Option<f64> {
        let total = &mut self.parts[0];
        self.pattern.factorise(&mut total.blocks)?;
        let mut solution = total.right.clone();
        self.pattern.solve(&total.blocks, &mut solution);
        let mut promise: f64 = solution.iter().zip(&total.right).map(|(step, right)| step.dot(right)).sum();
        for (twist, role) in twists.iter_mut().zip(&self.roles) {
            if let Role::Unknown(unknown) = role {
                *twist = solution[*unknown];
            }
        }
        for part in &self.parts {
            for (image, (whitener, pull), couplings) in part.eliminated(bundle, &self.roles) {
                let terms = bundle.terms[image.terms.clone()].iter().zip(couplings);
                let whitened = terms.fold(*pull, |sum, (term, coupling)| sum + coupling.tr_mul(&twists[term.marker]));
                twists[image.camera] = whitener.tr_mul(&whitened);
                promise += pull.norm_squared();
            }
        }
        promise.is_finite().then_some(promise)
    }
}

impl Part {
    /// Each image with an eliminated camera, with what was kept of it.
    pub fn eliminated<'s>(
        &'s self,
        bundle: &'s Bundle,
        roles: &'s [Role],
    ) -> impl Iterator<Item = (&'s Image, &'s (Block, Twist), &'s [Block])> {
        let images = bundle.images[self.images.clone()].iter().filter(|image| roles[image.camera] == Role::Eliminated);
        images.zip(&self.cameras).scan(0, |next, (image, camera)| {
            *next += image.terms.len();
            Some((image, camera, &self.couplings[*next - image.terms.len()..*next]))
        })
    }

    fn linearise(&mut self, bundle: &Bundle, roles: &[Role], pattern: &Pattern) {
        self.blocks.fill(Block::zeros());
        self.right.fill(Twist::zeros());
        self.cameras.clear();
        self.couplings.clear();
        self.cost = 0.0;
        for image in &bundle.images[self.images.clone()] {
            let (terms, camera) = (&bundle.terms[image.terms.clone()], roles[image.camera]);
            let (mut hessian, mut gradient) = (Block::zeros(), Twist::zeros());
            for term in terms {
                let mut quadratic = term.sighting.linearise(&bundle.poses[image.camera], &bundle.poses[term.marker]);
                self.weigh(&mut quadratic, bundle.precision, image.weight);
                self.join(pattern, [camera, roles[term.marker]], &quadratic);
                if camera == Role::Eliminated {
                    hessian += &quadratic.hessian;
                    gradient += quadratic.gradient;
                    self.couplings.push(quadratic.hessian);
                }
            }
            if camera == Role::Eliminated {
                damp(&mut hessian);
                let whitener = block::whitener(&hessian).unwrap_or_default();
                self.cameras.push((whitener, whitener * gradient));
                self.eliminate(pattern, terms.iter().map(|term| roles[term.marker]));
            }
        }
    }

    /// Eliminates the last camera, whose markers have these roles.
    fn eliminate(&mut self, pattern: &Pattern, markers: impl ExactSizeIterator<Item = Role> + Clone) {
        let Some((whitener, pull)) = self.cameras.last() else { return };
        let first = self.couplings.len() - markers.len();
        let couplings = &mut self.couplings[first..];
        for coupling in couplings.iter_mut() {
            *coupling = block::outer(coupling, whitener);
        }
        let unknowns = markers.zip(&*couplings).filter_map(|(role, coupling)| match role {
            Role::Unknown(unknown) => Some((unknown, coupling)),
            Role::Held | Role::Eliminated => None,
        });
        for (column, right) in unknowns.clone() {
            self.right[column] += right * pull;
            for (row, left) in unknowns.clone().filter(|(row, _)| *row >= column) {
                block::subtract_outer(&mut self.blocks[pattern.slot(row, column)], left, right);
            }
        }
    }

    /// Counts a measurement's robust cost, and scales it by its robust weight.
    #[inline]
    fn weigh(&mut self, quadratic: &mut Quadratic, precision: f64, weight: f64) {
        let cost = quadratic.error * precision;
        let scale = loss::weight(cost) * precision * weight;
        self.cost += loss::robust(cost) * weight;
        quadratic.gradient *= scale;
        quadratic.hessian *= scale;
    }

    /// Adds a measurement of the second node relative to the first.
    #[inline]
    fn join(&mut self, pattern: &Pattern, roles: [Role; 2], quadratic: &Quadratic) {
        for (role, sign) in roles.into_iter().zip([1.0, -1.0]) {
            if let Role::Unknown(unknown) = role {
                self.blocks[pattern.diagonal(unknown)] += &quadratic.hessian;
                self.right[unknown] += quadratic.gradient * sign;
            }
        }
        if let [Role::Unknown(a), Role::Unknown(b)] = roles {
            self.blocks[pattern.slot(a.max(b), a.min(b))] -= &quadratic.hessian;
        }
    }
}

fn damp(block: &mut Block) {
    for axis in 0..6 {
        let floor = if axis < 3 { TRANSLATION_DAMPING } else { ROTATION_DAMPING };
        block[(axis, axis)] += block[(axis, axis)] * RELATIVE_DAMPING + floor;
    }
}

/// Decides which nodes are held, eliminated or solved for.
fn roles(bundle: &Bundle) -> Vec<Role> {
    let count = bundle.poses.len();
    let (mut roles, mut parts, mut support) = (vec![Role::Unknown(0); count], UnionFind::new(count), vec![0.0; count]);
    for image in &bundle.images {
        roles[image.camera] = Role::Eliminated;
        for term in &bundle.terms[image.terms.clone()] {
            parts.union(image.camera, term.marker);
            support[term.marker] += image.weight * image.terms.len() as f64;
        }
    }
    for tie in &bundle.ties {
        parts.union(tie.nodes[0], tie.nodes[1]);
        for node in tie.nodes {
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
fn neighbours(bundle: &Bundle, roles: &[Role]) -> Vec<Vec<usize>> {
    let unknown = |node: usize| if let Role::Unknown(index) = roles[node] { Some(index) } else { None };
    let count = (0..roles.len()).filter_map(unknown).count();
    let mut neighbours = vec![Vec::new(); count];
    if count < 2 {
        return neighbours;
    }
    let mut seen_by = vec![Vec::new(); count];
    let mut direct: Vec<[usize; 2]> = bundle.ties.iter().map(|tie| tie.nodes).collect();
    for image in &bundle.images {
        let markers = bundle.terms[image.terms.clone()].iter().map(|term| term.marker);
        if roles[image.camera] == Role::Eliminated {
            markers.filter_map(unknown).for_each(|marker| seen_by[marker].push(image));
        } else {
            direct.extend(markers.map(|marker| [image.camera, marker]));
        }
    }
    for (a, b) in direct.into_iter().filter_map(|[a, b]| unknown(a).zip(unknown(b))) {
        neighbours[a].push(b);
        neighbours[b].push(a);
    }
    let mut listed_for = vec![usize::MAX; count];
    for (index, (list, images)) in neighbours.iter_mut().zip(seen_by).enumerate() {
        listed_for[index] = index;
        let mut is_new = |other: &usize| std::mem::replace(&mut listed_for[*other], index) != index;
        list.retain(&mut is_new);
        let markers = images.iter().flat_map(|image| &bundle.terms[image.terms.clone()]);
        list.extend(markers.filter_map(|term| unknown(term.marker)).filter(is_new));
    }
    neighbours
}
