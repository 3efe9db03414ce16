//! The normal equations with a dense border: a few unknowns that any measurement may depend on, such as a lens's.
//!
//! The border's columns are carried through the elimination of cameras or markers, and the sparse system is solved for each
//! of them. What is left is a small dense system in the border alone.

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::Bundle;
use super::block;
use super::normal::{NormalEquations, Part, Shape};
use super::structure::Role;
use crate::geometry::lanes::{Lanes, widest};
use crate::geometry::pose::{Pose, Twist, for_each_axis};
use crate::geometry::sighting::{IMPOSSIBLE, Quadratic};

/// About this many of the border's unknowns touch one camera.
const USUAL_WIDTH: usize = 16;

/// One value for each coordinate of a measurement. One with fewer than eight leaves the rest zero.
pub(crate) type Column = [f64; 8];

/// A measurement of one node from another, linearised.
#[derive(Default)]
pub(crate) struct Rows {
    pub residual: Column,
    /// By a map-frame twist of the second node. That of the first has the opposite sign.
    pub by_pose: [Column; 6],
    /// By the border's unknowns, each at most once.
    pub by_border: Vec<(usize, Column)>,
}

/// Stands in for a bundle's own measurements. Each method fills in `rows`, whose border is empty, or returns `None`.
pub(crate) trait Border: Sync {
    /// The bundle's detection with this index, in pixels. `None` if the camera cannot see the marker so.
    fn detection(&self, index: usize, camera_and_marker: [&Pose; 2], rows: &mut Rows) -> Option<()>;
    /// The bundle's factor with this index, whitened. `None` if it does not depend on the border.
    fn between(&self, index: usize, poses: [&Pose; 2], rows: &mut Rows) -> Option<()>;
    /// The measurement between the bundle's [`pairs`](Bundle::pairs) with this index, whitened.
    fn pair(&self, index: usize, poses: [&Pose; 2], rows: &mut Rows) -> Option<()>;
}

pub(crate) struct BorderedEquations {
    pub(super) poses: NormalEquations,
    /// One for each part of the equations on the poses. The first also holds the total.
    parts: Vec<BorderPart>,
    width: usize,
    /// The step of each pose in the reduced system, with the border held.
    held_step: Vec<Twist>,
}

/// The cost as a function of a step `d` of the border alone: it falls by `gain + 2 right·d − d·hessian·d`.
pub(crate) struct Reduced {
    pub hessian: DMatrix<f64>,
    pub right: DVector<f64>,
    pub gain: f64,
}

struct BorderPart {
    /// For each of the border's unknowns, its block with each pose of the reduced system. After the reduction, how
    /// far those poses move back for a step of one.
    couplings: Vec<Vec<Twist>>,
    /// The lower triangle.
    corner: DMatrix<f64>,
    right: DVector<f64>,
    /// The whitened blocks between eliminated nodes and the border, one node after another, and where each ends.
    centres: Vec<(usize, Twist)>,
    ends: Vec<usize>,
}

impl Rows {
    /// Adds to the derivative by one of the border's unknowns, which may have a part already.
    pub fn add(&mut self, unknown: usize, values: Column) {
        match self.by_border.iter_mut().find(|(other, _)| *other == unknown) {
            Some((_, sum)) => sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += value),
            None => self.by_border.push((unknown, values)),
        }
    }

    #[inline(always)]
    fn against_pose(&self, column: &Column) -> [f64; 6] {
        let mut products = [0.0; 6];
        for_each_axis!(axis, products[axis] = dot(&self.by_pose[axis], column));
        products
    }

    #[inline(always)]
    fn quadratic(&self) -> Quadratic {
        let mut hessian = [[0.0; 6]; 6];
        for_each_axis!(axis, hessian[axis] = self.against_pose(&self.by_pose[axis]));
        let gradient = self.against_pose(&self.residual).into();
        Quadratic { error: dot(&self.residual, &self.residual), gradient, hessian: hessian.into() }
    }
}

#[inline(always)]
fn dot(a: &Column, b: &Column) -> f64 {
    let first = Lanes([a[0], a[1], a[2], a[3]]) * Lanes([b[0], b[1], b[2], b[3]]);
    (first + Lanes([a[4], a[5], a[6], a[7]]) * Lanes([b[4], b[5], b[6], b[7]])).sum()
}

impl BorderedEquations {
    pub fn new(bundle: &Bundle, width: usize) -> Self {
        let poses = NormalEquations::new(bundle);
        let part = |part: &Part| BorderPart {
            couplings: vec![vec![Twist::zeros(); poses.shape.pattern.size()]; width],
            corner: DMatrix::zeros(width, width),
            right: DVector::zeros(width),
            centres: Vec::with_capacity(part.stars.len() * width.min(USUAL_WIDTH)),
            ends: Vec::new(),
        };
        Self { parts: poses.parts.iter().map(part).collect(), poses, width, held_step: Vec::new() }
    }

    /// Builds the system at the bundle's poses, and returns their cost.
    pub fn linearise(&mut self, bundle: &Bundle, border: &impl Border) -> f64 {
        let NormalEquations { shape, parts } = &mut self.poses;
        let both = parts.par_iter_mut().zip(&mut self.parts);
        both.for_each(|(poses, own)| {
            widest(
                #[inline(always)]
                || own.linearise(poses, bundle, border, shape),
            )
        });
        self.poses.gather();
        let NormalEquations { shape: Shape { roles, pattern, .. }, parts } = &mut self.poses;
        let ([poses, ..], [total, others @ ..]) = (&mut parts[..], &mut self.parts[..]) else { return 0.0 };
        for part in others {
            let blocks = total.couplings.iter_mut().flatten().zip(part.couplings.iter().flatten());
            blocks.for_each(|(sum, block)| *sum += block);
            total.corner += &part.corner;
            total.right += &part.right;
        }
        let (mut rows, at) = (Rows::default(), |nodes: [usize; 2]| nodes.map(|node| &bundle.poses[node]));
        let mut add = |nodes: [usize; 2], mut quadratic: Quadratic, rows: &mut Rows| {
            let (roles, scale) = (nodes.map(|node| roles[node]), poses.weigh(&mut quadratic, 1.0, 1.0));
            poses.join(pattern, roles, &quadratic);
            total.join(roles, rows, scale);
            rows.by_border.clear();
        };
        for (index, factor) in bundle.factors.iter().enumerate() {
            let quadratic = border.between(index, at(factor.nodes), &mut rows).map(|()| rows.quadratic());
            add(factor.nodes, quadratic.unwrap_or_else(|| factor.linearise(&bundle.poses)), &mut rows);
        }
        for (index, &nodes) in bundle.pairs.iter().enumerate() {
            let quadratic = border.pair(index, at(nodes), &mut rows).map(|()| rows.quadratic());
            add(nodes, quadratic.unwrap_or_default(), &mut rows);
        }
        self.poses.finish()
    }

    /// Eliminates every pose. `None` if the system is singular.
    pub fn reduce(&mut self) -> Option<Reduced> {
        let (held_step, gain) = self.poses.solve_reduced()?;
        let (pattern, factor, total) = (&self.poses.shape.pattern, &self.poses.parts[0].blocks, &mut self.parts[0]);
        let along = |a: &[Twist], b: &[Twist]| a.iter().zip(b).map(|(a, b)| a.dot(b)).sum::<f64>();
        let solve = |coupling: &Vec<Twist>| {
            let mut solved = coupling.clone();
            pattern.solve(factor, &mut solved);
            solved
        };
        let solved: Vec<Vec<Twist>> = total.couplings.par_iter().map(solve).collect();
        let (mut hessian, mut right) = (total.corner.clone(), total.right.clone());
        for (row, coupling) in total.couplings.iter().enumerate() {
            right[row] -= along(coupling, &held_step);
            (0..=row).for_each(|column| hessian[(row, column)] -= along(coupling, &solved[column]));
        }
        hessian.fill_upper_triangle_with_lower_triangle();
        (total.couplings, self.held_step) = (solved, held_step);
        (gain.is_finite() && hessian.sum().is_finite()).then_some(Reduced { hessian, right, gain })
    }

    /// After [`reduce`](Self::reduce), every node's Gauss-Newton step that goes with this one of the border.
    pub fn twists(&self, bundle: &Bundle, border_step: &DVector<f64>) -> Vec<Twist> {
        let step = border_step.as_slice();
        let reduced: Vec<Twist> =
            self.held_step.iter().enumerate().map(|(pose, held)| held + self.answer(pose, step)).collect();
        let mut twists = vec![Twist::zeros(); bundle.poses.len()];
        self.poses
            .spread(bundle, &reduced, &mut twists, |part, centre, pull| pull + self.parts[part].pull(centre, step));
        twists
    }

    /// After [`reduce`](Self::reduce), for each node, how its best pose changes along each column of `directions`.
    pub(super) fn sensitivities(&self, bundle: &Bundle, directions: &DMatrix<f64>) -> Vec<Vec<Twist>> {
        let (directions, shape) = (directions.as_slice().chunks(self.width.max(1)), &self.poses.shape);
        let of_kept = |role: &Role| match *role {
            Role::Unknown(pose) => directions.clone().map(|step| self.answer(pose, step)).collect(),
            Role::Held => vec![Twist::zeros(); self.width],
            Role::Eliminated => Vec::new(),
        };
        let mut nodes: Vec<Vec<Twist>> = shape.roles.iter().map(of_kept).collect();
        let stars = shape.stars(bundle);
        let of_eliminated = |(poses, own): (&Part, &BorderPart)| {
            let mut found = Vec::with_capacity(poses.centres.len());
            for (centre, (star, (whitener, _), couplings)) in poses.eliminated(stars, &shape.roles).enumerate() {
                let mut twists: Vec<Twist> = directions.clone().map(|step| own.pull(centre, step)).collect();
                for (arm, coupling) in stars.arms_of(star).iter().zip(couplings) {
                    let back = coupling.transpose();
                    twists.iter_mut().zip(&nodes[arm.tip]).for_each(|(sum, tip)| *sum += block::apply(&back, tip));
                }
                let back = whitener.transpose();
                twists.iter_mut().for_each(|twist| *twist = block::apply(&back, twist));
                found.push((star.centre, twists));
            }
            found
        };
        let found: Vec<_> = self.poses.parts.par_iter().zip(&self.parts).map(of_eliminated).collect();
        found.into_iter().flatten().for_each(|(node, twists)| nodes[node] = twists);
        nodes
    }

    /// How a pose of the reduced system answers a step of the border.
    fn answer(&self, pose: usize, border_step: &[f64]) -> Twist {
        -self.parts[0].couplings.iter().zip(border_step).map(|(back, &step)| back[pose] * step).sum::<Twist>()
    }
}

impl BorderPart {
    /// The whitened pull of a step of the border on one of this part's eliminated nodes.
    #[inline(always)]
    fn pull(&self, centre: usize, border_step: &[f64]) -> Twist {
        let blocks = &self.centres[centre.checked_sub(1).map_or(0, |last| self.ends[last])..self.ends[centre]];
        blocks.iter().fold(Twist::zeros(), |sum, (unknown, block)| sum + block * border_step[*unknown])
    }

    #[inline(always)]
    fn linearise(&mut self, poses: &mut Part, bundle: &Bundle, border: &impl Border, shape: &Shape) {
        poses.clear();
        self.couplings.iter_mut().for_each(|coupling| coupling.fill(Twist::zeros()));
        self.corner.fill(0.0);
        self.right.fill(0.0);
        self.centres.clear();
        self.ends.clear();
        let (stars, roles) = (shape.stars(bundle), &shape.roles);
        let (mut rows, mut of_centre) = (Rows::default(), vec![Twist::zeros(); self.right.len()]);
        for star in &stars.list[poses.stars.clone()] {
            let centre = roles[star.centre];
            poses.add_star(
                shape,
                stars,
                star,
                #[inline(always)]
                |arm, poses| {
                    rows.by_border.clear();
                    let seen = border.detection(
                        arm.detection,
                        stars.ends(star, arm).map(|node| &bundle.poses[node]),
                        &mut rows,
                    );
                    if stars.of_markers {
                        rows.by_pose.as_flattened_mut().iter_mut().for_each(|value| *value = -*value);
                    }
                    let mut quadratic = if seen.is_some() {
                        rows.quadratic()
                    } else {
                        Quadratic { error: IMPOSSIBLE, ..Quadratic::default() }
                    };
                    let scale = poses.weigh(&mut quadratic, bundle.precision, bundle.detections[arm.detection].weight);
                    if seen.is_some() {
                        self.join_with([centre, roles[arm.tip]], &rows, scale, |unknown, block| {
                            of_centre[unknown] += block
                        });
                    }
                    quadratic
                },
            );
            if centre == Role::Eliminated {
                self.eliminate(poses, stars.arms_of(star).iter().map(|arm| roles[arm.tip]), &mut of_centre);
            }
        }
        poses.finish_large_stars(shape, stars);
    }

    fn join(&mut self, roles: [Role; 2], rows: &Rows, scale: f64) {
        self.join_with(roles, rows, scale, |_, _| {});
    }

    /// Adds a measurement's border. If its first node is eliminated, `keep` gets that node's blocks, with their sign
    /// turned.
    #[inline(always)]
    fn join_with(&mut self, [first, second]: [Role; 2], rows: &Rows, scale: f64, mut keep: impl FnMut(usize, Twist)) {
        for (place, (unknown, column)) in rows.by_border.iter().enumerate() {
            let scaled = column.map(|value| value * scale);
            self.right[*unknown] -= dot(&scaled, &rows.residual);
            for (other, other_column) in &rows.by_border[..=place] {
                self.corner[(*unknown.max(other), *unknown.min(other))] += dot(&scaled, other_column);
            }
            let block = Twist::from(rows.against_pose(&scaled));
            match first {
                Role::Unknown(pose) => self.couplings[*unknown][pose] -= block,
                Role::Eliminated => keep(*unknown, block),
                Role::Held => {}
            }
            if let Role::Unknown(pose) = second {
                self.couplings[*unknown][pose] += block;
            }
        }
    }

    /// Follows the elimination of the last centre of `poses`, whose blocks with the border are taken from `sums`.
    #[inline(always)]
    fn eliminate(&mut self, poses: &Part, tips: impl ExactSizeIterator<Item = Role>, sums: &mut [Twist]) {
        let Some((whitener, pull)) = poses.centres.last() else { return };
        let first = self.centres.len();
        let touched = sums.iter_mut().enumerate().filter(|(_, sum)| **sum != Twist::zeros());
        self.centres.extend(touched.map(|(unknown, sum)| (unknown, block::apply(whitener, &std::mem::take(sum)))));
        self.ends.push(self.centres.len());
        let blocks = &self.centres[first..];
        for (place, (unknown, block)) in blocks.iter().enumerate() {
            self.right[*unknown] += block.dot(pull);
            blocks[..=place].iter().for_each(|(other, earlier)| self.corner[(*unknown, *other)] -= block.dot(earlier));
        }
        for (coupling, role) in poses.couplings[poses.couplings.len() - tips.len()..].iter().zip(tips) {
            if let Role::Unknown(pose) = role {
                for (unknown, twist) in blocks {
                    self.couplings[*unknown][pose] -= block::apply(coupling, twist);
                }
            }
        }
    }
}
