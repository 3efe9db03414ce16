//! The uncertainty of an adjusted bundle, given its held nodes. Every covariance is of a map-frame twist.

use nalgebra::{DMatrix, Matrix3};
use rayon::prelude::*;

use super::block::{self, Block};
use super::normal::{NormalEquations, Shape};
use super::structure::Role;
use super::{BorderedEquations, Bundle};
use crate::geometry::pose::Twist;

/// The blocks of the inverse Hessian between nodes that share a measurement or an eliminated node.
pub(crate) struct Covariances {
    shape: Shape,
    blocks: Vec<Block>,
    /// Where markers were eliminated: for each node, its blocks with itself and with its cameras, in order of node.
    of_markers: Vec<Vec<(usize, Block)>>,
    /// For each independent direction of the border, how far its standard deviation moves each node.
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
            let recover = |(star, (whitener, _), couplings): (&super::Star, &(Block, Twist), &[Block])| {
                let gain =
                    |(arm, coupling): (&super::Arm, &Block)| (arm.tip, -block::product(coupling, whitener).transpose());
                let gains: Vec<_> = stars.arms_of(star).iter().zip(couplings).map(gain).collect();
                let (own, crosses) = covariances.through(whitener.tr_mul(whitener), &gains).unwrap_or_default();
                let mut blocks: Vec<_> =
                    gains.iter().map(|gain| gain.0).zip(crosses).chain([(star.centre, own)]).collect();
                blocks.sort_by_key(|block| block.0);
                (star.centre, blocks)
            };
            let recovered: Vec<_> = eliminated.into_par_iter().map(recover).collect();
            covariances.of_markers.resize(bundle.poses.len(), Vec::new());
            recovered.into_iter().for_each(|(marker, blocks)| covariances.of_markers[marker] = blocks);
        }
        covariances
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
        self.sensitivities.iter().map(|twists| twists[node] * twists[node].transpose()).sum()
    }

    /// What it adds to the covariance of one node's rotation against another's.
    pub fn turn_by_border(&self, a: usize, b: usize) -> Matrix3<f64> {
        let turns = self.sensitivities.iter().map(|twists| twists[a].fixed_rows::<3>(3) - twists[b].fixed_rows::<3>(3));
        turns.map(|turn| turn * turn.transpose()).sum()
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
        self.through(own, &gains)
    }

    /// The covariances of a pose that has its `own` noise, and follows some nodes by the negatives of these gains.
    fn through(&self, own: Block, gains: &[(usize, Block)]) -> Option<(Block, Vec<Block>)> {
        let cross_with = |(node, _): &(usize, Block)| {
            let mut cross = Block::zeros();
            for (other, gain) in gains {
                block::subtract_product(&mut cross, gain, &self.between(*other, *node)?);
            }
            Some(cross)
        };
        let crosses: Vec<Block> = gains.iter().map(cross_with).collect::<Option<_>>()?;
        let mut covariance = own;
        for (cross, (_, gain)) in crosses.iter().zip(gains) {
            block::subtract_outer(&mut covariance, cross, gain);
        }
        Some(((covariance + covariance.transpose()) / 2.0, crosses))
    }
}
