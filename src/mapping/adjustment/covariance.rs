//! The uncertainty of an adjusted bundle, given its held nodes. Every covariance is of a map-frame twist.

use nalgebra::{DMatrix, Matrix3, Vector3};
use rayon::prelude::*;

use super::block::{self, Block};
use super::normal::{Eliminated, NormalEquations, Shape};
use super::panel::{self, Panel};
use super::structure::{Arm, Role, Stars};
use super::{BorderedEquations, Bundle};
use crate::geometry::lanes::widest;
use crate::geometry::pose::Twist;

/// The blocks of the inverse Hessian between nodes that share a measurement or an eliminated node.
pub(crate) struct Covariances {
    shape: Shape,
    blocks: Vec<Block>,
    /// Where markers were eliminated: for each node, its blocks with itself and with its cameras, in order of node.
    of_markers: Vec<Vec<(usize, Block)>>,
    /// For each node, how far one standard deviation moves it along each independent direction of the border.
    sensitivities: Vec<Vec<Twist>>,
}

impl Bundle<'_> {
    /// `None` if the system is singular.
    pub fn covariances(&self) -> Option<Covariances> {
        let mut equations = NormalEquations::new(self);
        equations.linearise(self);
        equations.shape.pattern.factorise(&mut equations.parts[0].blocks)?;
        Some(Covariances::new(self, equations, Vec::new()))
    }
}

impl BorderedEquations {
    /// After [`reduce`](Self::reduce), given a square root of the border's covariance.
    pub fn covariances(self, bundle: &Bundle, root: &DMatrix<f64>) -> Covariances {
        let sensitivities = self.sensitivities(bundle, root);
        Covariances::new(bundle, self.poses, sensitivities)
    }
}

impl Covariances {
    /// The equations must be factorised.
    fn new(
        bundle: &Bundle,
        NormalEquations { shape, mut parts }: NormalEquations,
        sensitivities: Vec<Vec<Twist>>,
    ) -> Self {
        let mut blocks = std::mem::take(&mut parts[0].blocks);
        shape.pattern.invert(&mut blocks);
        let mut covariances = Self { shape, blocks, of_markers: Vec::new(), sensitivities };
        let (stars, roles) = (covariances.shape.stars(bundle), &covariances.shape.roles);
        if stars.of_markers {
            let eliminated: Vec<_> = parts.iter().flat_map(|part| part.eliminated(stars, roles)).collect();
            let recover = |batch: &[Eliminated]| covariances.recover(stars, batch);
            let recovered: Vec<_> = eliminated.par_chunks(panel::WIDTH).flat_map_iter(recover).collect();
            covariances.of_markers.resize(bundle.poses.len(), Vec::new());
            recovered.into_iter().for_each(|(marker, blocks)| covariances.of_markers[marker] = blocks);
        }
        covariances
    }

    /// For each of some eliminated markers, its blocks with itself and with its cameras, in order of node.
    fn recover(&self, stars: &Stars, batch: &[Eliminated]) -> Vec<(usize, Vec<(usize, Block)>)> {
        let Shape { roles, pattern, .. } = &self.shape;
        let arms = |(star, _, couplings): &Eliminated| stars.at_unknowns(star, roles, couplings);
        let panel = Panel::new(&batch.iter().map(arms).collect::<Vec<_>>());
        let panel = panel.map(|panel| panel.premultiplied(pattern, &self.blocks));
        let recover = |(place, (star, (whitener, _), couplings)): (usize, &Eliminated)| {
            let gain = |(arm, coupling): (&Arm, &Block)| (arm.tip, -block::product(coupling, whitener).transpose());
            let gains: Vec<_> = stars.arms_of(star).iter().zip(*couplings).map(gain).collect();
            let from_panel = |panel: &Panel| {
                let cross = |unknown| block::product(&panel.block(unknown, place), whitener).transpose();
                gains.iter().map(|(tip, _)| roles[*tip].unknown().map(cross).unwrap_or_default()).collect()
            };
            let crosses: Vec<Block> =
                panel.as_ref().map(from_panel).or_else(|| self.crosses(&gains)).unwrap_or_default();
            let own = follower(whitener.tr_mul(whitener), &gains, &crosses);
            let mut blocks: Vec<_> = gains.iter().map(|gain| gain.0).zip(crosses).chain([(star.centre, own)]).collect();
            blocks.sort_by_key(|block| block.0);
            (star.centre, blocks)
        };
        batch.iter().enumerate().map(recover).collect()
    }

    /// Whether a camera's own covariance is known. One that was eliminated must be [`fitted`](Self::fitted).
    pub fn has(&self, camera: usize) -> bool {
        self.shape.roles[camera] != Role::Eliminated
    }

    /// A node's covariance; zero for an eliminated camera.
    pub fn of(&self, node: usize) -> Block {
        self.between(node, node).unwrap_or_default() + self.by_border(node)
    }

    /// What the border's uncertainty adds to any node's covariance.
    pub fn by_border(&self, node: usize) -> Block {
        let mut sum = Block::zeros();
        self.moves(node).iter().for_each(|twist| block::add_square(&mut sum, twist));
        sum
    }

    fn moves(&self, node: usize) -> &[Twist] {
        self.sensitivities.get(node).map_or(&[], Vec::as_slice)
    }

    /// What it adds to the covariance of one node's rotation against another's.
    pub fn turn_by_border(&self, a: usize, b: usize) -> Matrix3<f64> {
        let turns =
            self.moves(a).iter().zip(self.moves(b)).map(|(a, b)| Vector3::new(a[3] - b[3], a[4] - b[4], a[5] - b[5]));
        turns.fold(Matrix3::zeros(), |sum, turn| {
            sum + Matrix3::from_columns(&[turn * turn.x, turn * turn.y, turn * turn.z])
        })
    }

    /// With the border held, the cross covariance of two nodes, if they were measured together.
    #[inline]
    pub fn between(&self, a: usize, b: usize) -> Option<Block> {
        let recovered = |marker: usize, other: usize| {
            let blocks = self.of_markers.get(marker)?;
            Some(blocks[blocks.binary_search_by_key(&other, |block| block.0).ok()?].1)
        };
        match (self.shape.roles[a], self.shape.roles[b]) {
            (Role::Unknown(row), Role::Unknown(column)) => self.shape.pattern.entry(&self.blocks, row, column),
            (Role::Held, _) | (_, Role::Held) => Some(Block::zeros()),
            (Role::Eliminated, _) => recovered(a, b),
            (_, Role::Eliminated) => recovered(b, a).map(|block| block.transpose()),
        }
    }

    /// With the border held, the covariance of one node's pose against another's. Two nodes that were not measured
    /// together count as independent.
    pub fn relative(&self, a: usize, b: usize) -> Block {
        let [first, second, cross] = [(a, a), (b, b), (a, b)].map(|(a, b)| self.between(a, b).unwrap_or_default());
        first + second - cross - cross.transpose()
    }

    /// The covariance of a camera that was fitted to these markers with these Hessians, and its cross covariance with
    /// each marker. Its own noise is taken as independent of the map's, and the border as held.
    pub fn fitted(&self, markers: &[(usize, Block)]) -> Option<(Block, Vec<Block>)> {
        let own = block::inverse(&markers.iter().map(|(_, hessian)| hessian).sum())?;
        let gains: Vec<_> = markers.iter().map(|(marker, hessian)| (*marker, -block::product(&own, hessian))).collect();
        let crosses = self.crosses(&gains)?;
        Some((follower(own, &gains, &crosses), crosses))
    }

    /// `sum -= gain` times the block [`between`](Self::between) two nodes, which is not copied if it is stored.
    #[inline(always)]
    fn subtract_between(&self, sum: &mut Block, gain: &Block, [a, b]: [usize; 2]) -> Option<()> {
        let (pattern, blocks) = (&self.shape.pattern, &self.blocks);
        match (self.shape.roles[a], self.shape.roles[b]) {
            (Role::Unknown(row), Role::Unknown(column)) if row >= column => {
                block::subtract_product(sum, gain, &blocks[pattern.slot(row, column)?]);
            }
            (Role::Unknown(column), Role::Unknown(row)) => {
                block::subtract_outer(sum, gain, &blocks[pattern.slot(row, column)?]);
            }
            _ => block::subtract_product(sum, gain, &self.between(a, b)?),
        }
        Some(())
    }

    /// For a pose that follows some nodes by the negatives of these gains, its cross covariance with each of them.
    fn crosses(&self, gains: &[(usize, Block)]) -> Option<Vec<Block>> {
        let mut crosses = vec![Block::zeros(); gains.len()];
        widest(
            #[inline(always)]
            || {
                for (cross, (node, _)) in crosses.iter_mut().zip(gains) {
                    for (other, gain) in gains {
                        self.subtract_between(cross, gain, [*other, *node])?;
                    }
                }
                Some(())
            },
        )?;
        Some(crosses)
    }
}

/// The covariance of a pose that has its `own` noise, and these gains and [crosses](Covariances::crosses).
fn follower(mut own: Block, gains: &[(usize, Block)], crosses: &[Block]) -> Block {
    for (cross, (_, gain)) in crosses.iter().zip(gains) {
        block::subtract_outer(&mut own, cross, gain);
    }
    (own + own.transpose()) / 2.0
}
