//! The uncertainty of an adjusted bundle, given its held nodes. Every covariance is of a map-frame twist.

use super::Bundle;
use super::block::{self, Block};
use super::normal::{NormalEquations, Role};
use super::sparse::Pattern;

/// The blocks of the inverse Hessian between nodes that share a measurement or an eliminated camera.
pub(crate) struct Covariances {
    roles: Vec<Role>,
    pattern: Pattern,
    blocks: Vec<Block>,
}

impl Bundle<'_> {
    /// `None` if the system is singular.
    pub fn covariances(&self) -> Option<Covariances> {
        let mut equations = NormalEquations::new(self);
        equations.linearise(self);
        let mut blocks = equations.parts.swap_remove(0).blocks;
        equations.pattern.factorise(&mut blocks)?;
        equations.pattern.invert(&mut blocks);
        Some(Covariances { roles: equations.roles, pattern: equations.pattern, blocks })
    }
}

impl Covariances {
    /// A marker's or a tied camera's own covariance.
    pub fn of(&self, node: usize) -> Block {
        self.between(node, node)
    }

    /// The cross covariance of two nodes that were measured together.
    pub fn between(&self, a: usize, b: usize) -> Block {
        match (self.roles[a], self.roles[b]) {
            (Role::Unknown(row), Role::Unknown(column)) => self.pattern.entry(&self.blocks, row, column),
            _ => Block::zeros(),
        }
    }

    /// The covariance of one node's pose relative to another's, for two nodes that were measured together.
    pub fn relative(&self, a: usize, b: usize) -> Block {
        let cross = self.between(a, b);
        self.of(a) + self.of(b) - cross - cross.transpose()
    }

    /// The covariance of a camera that was fitted to these markers with these Hessians, and its cross covariance with
    /// each marker. Its own noise is taken as independent of the map's.
    pub fn fitted(&self, markers: &[(usize, Block)]) -> Option<(Block, Vec<Block>)> {
        let own = block::inverse(&markers.iter().map(|(_, hessian)| hessian).sum())?;
        let gains: Vec<Block> = markers.iter().map(|(_, hessian)| -block::product(&own, hessian)).collect();
        let cross_with = |(marker, _): &(usize, Block)| {
            let mut cross = Block::zeros();
            for ((other, _), gain) in markers.iter().zip(&gains) {
                block::subtract_product(&mut cross, gain, &self.between(*other, *marker));
            }
            cross
        };
        let crosses: Vec<Block> = markers.iter().map(cross_with).collect();
        let mut covariance = own;
        for (cross, gain) in crosses.iter().zip(&gains) {
            block::subtract_outer(&mut covariance, cross, gain);
        }
        Some(((covariance + covariance.transpose()) / 2.0, crosses))
    }
}
