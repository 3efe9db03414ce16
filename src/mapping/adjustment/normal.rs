//! The normal equations of a bundle, with every untied camera eliminated; or every marker, where that is cheaper.
//!
//! A detection adds `H` to its marker's and its camera's diagonal and `-H` between them. With `U` the sum at an
//! eliminated node and `WᵀW = U⁻¹`, eliminating it takes `Yi Yjᵀ` from each pair of its neighbours, where `Yi = Hi Wᵀ`.

use std::ops::Range;

use rayon::prelude::*;

use super::Bundle;
use super::block::{self, Block};
use super::panel::{self, Arms, LARGE_STAR, Panel};
use super::sparse::Pattern;
use super::structure::{self, Arm, Role, Star, Stars};
use crate::geometry::lanes::widest;
use crate::geometry::pose::{Pose, Twist, moved};
use crate::geometry::sighting::Quadratic;
use crate::mapping::loss;

/// Stars are summed in this many parts, whatever the thread count, so that the rounding never depends on it.
const PARTS: usize = 4;
/// Bundles with fewer detections than this are not worth sharing out.
const SHARED_FROM: usize = 2000;
/// A pull of each rotation towards its current value, far weaker than any measurement. It keeps the system definite.
const ROTATION_DAMPING: f64 = 0.01;
/// The same, for all six directions, as a share of the diagonal: it covers rounding far from the origin.
const RELATIVE_DAMPING: f64 = 1e-13;
const TRANSLATION_DAMPING: f64 = 1e-9;

pub(super) struct NormalEquations {
    pub shape: Shape,
    /// The first part also holds the total, and then its factor.
    pub parts: Vec<Part>,
}

/// What stays the same from one linearisation to the next.
pub(super) struct Shape {
    pub roles: Vec<Role>,
    pub pattern: Pattern,
    by_marker: Option<Stars>,
}

/// The sums over one run of stars.
pub(super) struct Part {
    pub stars: Range<usize>,
    pub blocks: Vec<Block>,
    right: Vec<Twist>,
    /// `W` and `W g` for each eliminated centre.
    pub centres: Vec<(Block, Twist)>,
    /// `Y` for each of their arms.
    pub couplings: Vec<Block>,
    cost: f64,
}

/// A star whose centre was eliminated, with its `W` and `W g`, and its arms' `Y`.
pub(super) type Eliminated<'s> = (&'s Star, &'s (Block, Twist), &'s [Block]);

/// Moves every pose by its twist, scaled by `length`.
pub(super) fn step(poses: &mut [Pose], from: &[Pose], twists: &[Twist], length: f64) {
    let step = |((pose, from), twist): ((&mut Pose, &Pose), &Twist)| *pose = moved(from, &(twist * length));
    if poses.len() < SHARED_FROM {
        poses.iter_mut().zip(from).zip(twists).for_each(step);
    } else {
        poses.par_iter_mut().zip(from).zip(twists).for_each(step);
    }
}

impl Shape {
    /// The stars whose centres are eliminated, unless they are held or tied.
    pub fn stars<'s>(&'s self, bundle: &'s Bundle) -> &'s Stars {
        self.by_marker.as_ref().unwrap_or(&bundle.images)
    }
}

impl NormalEquations {
    pub fn new(bundle: &Bundle) -> Self {
        let by_marker = bundle.images.by_marker_if_cheaper(bundle.poses.len());
        let stars = by_marker.as_ref().unwrap_or(&bundle.images);
        let mut roles = structure::roles(bundle, stars);
        let (pattern, place) = Pattern::new(&structure::neighbours(bundle, stars, &roles));
        for role in &mut roles {
            if let Role::Unknown(index) = role {
                *index = place[*index];
            }
        }
        let count = if stars.arms.len() < SHARED_FROM { 1 } else { PARTS };
        let part = |index: usize| Part {
            stars: stars.list.len() * index / count..stars.list.len() * (index + 1) / count,
            blocks: vec![Block::zeros(); pattern.block_count()],
            right: vec![Twist::zeros(); pattern.size()],
            centres: Vec::with_capacity(stars.list.len() / count + 1),
            couplings: Vec::with_capacity(stars.arms.len() / count),
            cost: 0.0,
        };
        Self { parts: (0..count).map(part).collect(), shape: Shape { roles, pattern, by_marker } }
    }

    /// Builds the reduced system at the bundle's poses, and returns their cost.
    pub fn linearise(&mut self, bundle: &Bundle) -> f64 {
        let shape = &self.shape;
        match &mut self.parts[..] {
            [only] => only.linearise(bundle, shape),
            parts => parts.par_iter_mut().for_each(|part| part.linearise(bundle, shape)),
        }
        self.gather();
        let (total, shape) = (&mut self.parts[0], &self.shape);
        for factor in &bundle.factors {
            let mut quadratic = factor.linearise(&bundle.poses);
            if bundle.trusts_factors {
                total.cost += quadratic.error;
            } else {
                total.weigh(&mut quadratic, 1.0, 1.0);
            }
            total.join(&shape.pattern, factor.nodes.map(|node| shape.roles[node]), &quadratic);
        }
        self.finish()
    }

    /// Adds the other parts to the first.
    pub fn gather(&mut self) {
        let [total, others @ ..] = &mut self.parts[..] else { return };
        for part in others {
            total.blocks.iter_mut().zip(&part.blocks).for_each(|(sum, block)| *sum += block);
            total.right.iter_mut().zip(&part.right).for_each(|(sum, twist)| *sum += twist);
            total.cost += part.cost;
        }
    }

    /// Damps the total, and returns its cost.
    pub fn finish(&mut self) -> f64 {
        let (total, pattern) = (&mut self.parts[0], &self.shape.pattern);
        (0..pattern.size()).for_each(|unknown| damp(&mut total.blocks[pattern.diagonal(unknown)]));
        total.cost
    }

    /// Finds every node's Gauss-Newton step, and returns the fall in cost that it promises.
    pub fn solve(&mut self, bundle: &Bundle, twists: &mut [Twist]) -> Option<f64> {
        let (solution, promise) = self.solve_reduced()?;
        self.spread(bundle, &solution, twists, |_, _, pull| *pull);
        promise.is_finite().then_some(promise)
    }

    /// Factorises the total. Returns the step of its unknowns, and the fall in cost that all nodes' steps promise.
    pub fn solve_reduced(&mut self) -> Option<(Vec<Twist>, f64)> {
        let (total, pattern) = (&mut self.parts[0], &self.shape.pattern);
        pattern.factorise(&mut total.blocks)?;
        let mut solution = total.right.clone();
        pattern.solve(&total.blocks, &mut solution);
        let promise: f64 = solution.iter().zip(&total.right).map(|(step, right)| step.dot(right)).sum();
        let pulls = self.parts.iter().flat_map(|part| &part.centres).map(|(_, pull)| pull.norm_squared());
        Some((solution, pulls.fold(promise, |sum, pull| sum + pull)))
    }

    /// Back-substitution. `own_pull` gets an eliminated node's part, its place among that part's centres and its `W g`.
    pub fn spread(
        &self,
        bundle: &Bundle,
        solution: &[Twist],
        twists: &mut [Twist],
        own_pull: impl Fn(usize, usize, &Twist) -> Twist,
    ) {
        for (twist, role) in twists.iter_mut().zip(&self.shape.roles) {
            if let Role::Unknown(unknown) = role {
                *twist = solution[*unknown];
            }
        }
        let stars = self.shape.stars(bundle);
        for (index, part) in self.parts.iter().enumerate() {
            for (place, (star, (whitener, pull), couplings)) in part.eliminated(stars, &self.shape.roles).enumerate() {
                let pulls = stars.arms_of(star).iter().zip(couplings).map(|(arm, y)| y.tr_mul(&twists[arm.tip]));
                twists[star.centre] =
                    whitener.tr_mul(&pulls.fold(own_pull(index, place, pull), |sum, pull| sum + pull));
            }
        }
    }
}

/// The robust cost of a bundle's measurements.
pub(super) fn cost(bundle: &Bundle) -> f64 {
    let images = &bundle.images;
    let image_cost = |image: &Star| -> f64 {
        let cost = |arm: &Arm| {
            let (seen, relative) =
                (&bundle.detections[arm.detection], bundle.poses[image.centre].inv_mul(&bundle.poses[arm.tip]));
            loss::robust(seen.sighting.error(&relative) * bundle.precision) * seen.weight
        };
        images.arms_of(image).iter().map(cost).sum()
    };
    let sum = |part: &[Star]| part.iter().map(image_cost).sum::<f64>();
    let corners = if images.arms.len() < SHARED_FROM {
        sum(&images.list)
    } else {
        images.list.par_chunks(images.list.len().div_ceil(PARTS)).map(sum).collect::<Vec<_>>().iter().sum()
    };
    let factors = bundle.factors.iter().map(|factor| factor.cost(&bundle.poses));
    corners + factors.map(|cost| if bundle.trusts_factors { cost } else { loss::robust(cost) }).sum::<f64>()
}

impl Part {
    /// Each star with an eliminated centre, with what was kept of it.
    pub fn eliminated<'s>(&'s self, stars: &'s Stars, roles: &'s [Role]) -> impl Iterator<Item = Eliminated<'s>> {
        let stars = stars.list[self.stars.clone()].iter().filter(|star| roles[star.centre] == Role::Eliminated);
        stars.zip(&self.centres).scan(0, |next, (star, centre)| {
            *next += star.arms.len();
            Some((star, centre, &self.couplings[*next - star.arms.len()..*next]))
        })
    }

    pub fn clear(&mut self) {
        self.blocks.fill(Block::zeros());
        self.right.fill(Twist::zeros());
        self.centres.clear();
        self.couplings.clear();
        self.cost = 0.0;
    }

    fn linearise(&mut self, bundle: &Bundle, shape: &Shape) {
        widest(
            #[inline(always)]
            || self.add_stars(bundle, shape),
        );
    }

    #[inline(always)]
    fn add_stars(&mut self, bundle: &Bundle, shape: &Shape) {
        self.clear();
        let stars = shape.stars(bundle);
        for star in &stars.list[self.stars.clone()] {
            self.add_star(
                shape,
                stars,
                star,
                #[inline(always)]
                |arm, part| {
                    let (seen, [camera, marker]) = (&bundle.detections[arm.detection], stars.ends(star, arm));
                    let mut quadratic = seen.sighting.linearise_inline(&bundle.poses[camera], &bundle.poses[marker]);
                    part.weigh(&mut quadratic, bundle.precision, seen.weight);
                    if stars.of_markers {
                        quadratic.gradient.neg_mut();
                    }
                    quadratic
                },
            );
        }
        self.finish_large_stars(shape, stars);
    }

    /// Adds a star's detections, each [weighed](Self::weigh) and in a twist of its tip, and eliminates its centre.
    /// After the last star, call [`finish_large_stars`](Self::finish_large_stars).
    #[inline(always)]
    pub fn add_star(
        &mut self,
        Shape { roles, pattern, .. }: &Shape,
        stars: &Stars,
        star: &Star,
        mut linearise: impl FnMut(&Arm, &mut Self) -> Quadratic,
    ) {
        let (arms, centre) = (stars.arms_of(star), roles[star.centre]);
        let (mut hessian, mut gradient) = (Block::zeros(), Twist::zeros());
        for arm in arms {
            let quadratic = linearise(arm, self);
            self.join(pattern, [centre, roles[arm.tip]], &quadratic);
            if centre == Role::Eliminated {
                block::add_scaled(&mut hessian, &quadratic.hessian, 1.0);
                gradient += quadratic.gradient;
                self.couplings.push(quadratic.hessian);
            }
        }
        if centre == Role::Eliminated {
            damp(&mut hessian);
            let whitener = block::whitener(&hessian).unwrap_or_default();
            self.centres.push((whitener, block::apply(&whitener, &gradient)));
            self.eliminate(pattern, arms.iter().map(|arm| roles[arm.tip]));
        }
    }

    /// Eliminates the last centre, whose tips have these roles.
    #[inline(always)]
    fn eliminate(&mut self, pattern: &Pattern, tips: impl ExactSizeIterator<Item = Role> + Clone) {
        let Some((whitener, pull)) = self.centres.last() else { return };
        let (first, is_large) = (self.couplings.len() - tips.len(), tips.len() >= LARGE_STAR);
        let couplings = &mut self.couplings[first..];
        for coupling in couplings.iter_mut() {
            *coupling = block::outer(coupling, whitener);
        }
        let unknowns = tips.zip(&*couplings).filter_map(|(role, coupling)| Some((role.unknown()?, coupling)));
        for (unknown, coupling) in unknowns.clone() {
            self.right[unknown] += block::apply(coupling, pull);
        }
        if !is_large {
            subtract_square(pattern, &mut self.blocks, unknowns);
        }
    }

    /// Takes from the reduced system what the elimination of the large stars' centres has left owing.
    #[inline(always)]
    pub fn finish_large_stars(&mut self, Shape { roles, pattern, .. }: &Shape, stars: &Stars) {
        let mut blocks = std::mem::take(&mut self.blocks);
        let large: Vec<_> = self.eliminated(stars, roles).filter(|(star, ..)| star.arms.len() >= LARGE_STAR).collect();
        for batch in large.chunks(panel::WIDTH) {
            let arms = |(star, _, couplings): &Eliminated| stars.at_unknowns(star, roles, couplings);
            let batch: Vec<Arms> = batch.iter().map(arms).collect();
            if let Some(panel) = Panel::new(&batch) {
                panel.subtract_square(pattern, &mut blocks);
                continue;
            }
            for arms in &batch {
                subtract_square(pattern, &mut blocks, arms.iter().map(|(unknown, coupling)| (*unknown, coupling)));
            }
        }
        self.blocks = blocks;
    }

    /// Counts a measurement's robust cost, and scales it by its robust weight, which is returned.
    #[inline(always)]
    pub fn weigh(&mut self, quadratic: &mut Quadratic, precision: f64, weight: f64) -> f64 {
        let cost = quadratic.error * precision;
        let scale = loss::weight(cost) * precision * weight;
        self.cost += loss::robust(cost) * weight;
        quadratic.gradient *= scale;
        quadratic.hessian *= scale;
        scale
    }

    /// Adds a measurement of the second node relative to the first.
    #[inline(always)]
    pub fn join(&mut self, pattern: &Pattern, roles: [Role; 2], quadratic: &Quadratic) {
        for (role, sign) in roles.into_iter().zip([1.0, -1.0]) {
            if let Role::Unknown(unknown) = role {
                block::add_scaled(&mut self.blocks[pattern.diagonal(unknown)], &quadratic.hessian, 1.0);
                self.right[unknown] += quadratic.gradient * sign;
            }
        }
        if let [Role::Unknown(a), Role::Unknown(b)] = roles {
            block::add_scaled(&mut self.blocks[pattern.known_slot(a.max(b), a.min(b))], &quadratic.hessian, -1.0);
        }
    }
}

/// Takes `Yi Yjᵀ` from each pair of one star's unknowns.
#[inline(always)]
fn subtract_square<'a>(
    pattern: &Pattern,
    blocks: &mut [Block],
    arms: impl Iterator<Item = (usize, &'a Block)> + Clone,
) {
    for (column, right) in arms.clone() {
        for (row, left) in arms.clone().filter(|(row, _)| *row >= column) {
            block::subtract_outer(&mut blocks[pattern.known_slot(row, column)], left, right);
        }
    }
}

fn damp(block: &mut Block) {
    for axis in 0..6 {
        let floor = if axis < 3 { TRANSLATION_DAMPING } else { ROTATION_DAMPING };
        block[(axis, axis)] += block[(axis, axis)] * RELATIVE_DAMPING + floor;
    }
}
