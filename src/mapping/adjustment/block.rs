//! Kernels on 6 x 6 blocks, written over plain arrays so that the compiler unrolls and vectorises them.
#![allow(clippy::needless_range_loop, reason = "the indices are those of the matrix algebra")]

use nalgebra::Matrix6;

use crate::geometry::pose::Twist;

pub(crate) type Block = Matrix6<f64>;

/// The inverse of the lower Cholesky factor: `W` with `Wᵀ W = block⁻¹`. `None` unless the block is positive definite.
pub(crate) fn whitener(block: &Block) -> Option<Block> {
    let (mut lower, mut scale) = (block.data.0, [0.0; 6]);
    for j in 0..6 {
        for k in 0..j {
            let (earlier, factor) = (lower[k], lower[k][j]);
            for i in 0..6 {
                lower[j][i] -= earlier[i] * factor;
            }
        }
        scale[j] = 1.0 / lower[j][j].sqrt();
        if !scale[j].is_normal() {
            return None;
        }
        lower[j] = lower[j].map(|entry| entry * scale[j]);
    }
    let mut inverse = [[0.0; 6]; 6];
    for j in (0..6).rev() {
        let mut column = [0.0; 6];
        column[j] = 1.0;
        for k in j + 1..6 {
            for i in 0..6 {
                column[i] -= inverse[k][i] * lower[j][k];
            }
        }
        inverse[j] = column.map(|entry| entry * scale[j]);
    }
    Some(inverse.into())
}

/// `block⁻¹ right`, for a positive definite block.
pub(crate) fn solve(block: &Block, right: &Twist) -> Option<Twist> {
    whitener(block).map(|whitener| whitener.tr_mul(&(whitener * right)))
}

/// The inverse of a positive definite block.
pub(crate) fn inverse(block: &Block) -> Option<Block> {
    whitener(block).map(|whitener| product(&whitener.transpose(), &whitener))
}

/// `a b`.
#[inline(always)]
pub(crate) fn product(a: &Block, b: &Block) -> Block {
    let mut sum = Block::zeros();
    accumulate(&mut sum, a, |k, j| b.data.0[j][k]);
    sum
}

/// `a bᵀ`.
#[inline(always)]
pub(crate) fn outer(a: &Block, b: &Block) -> Block {
    let mut sum = Block::zeros();
    accumulate(&mut sum, a, |k, j| b.data.0[k][j]);
    sum
}

/// `sum -= a b`.
#[inline(always)]
pub(crate) fn subtract_product(sum: &mut Block, a: &Block, b: &Block) {
    accumulate(sum, a, |k, j| -b.data.0[j][k]);
}

/// `sum -= a bᵀ`.
#[inline(always)]
pub(crate) fn subtract_outer(sum: &mut Block, a: &Block, b: &Block) {
    accumulate(sum, a, |k, j| -b.data.0[k][j]);
}

#[inline(always)]
fn accumulate(sum: &mut Block, a: &Block, b: impl Fn(usize, usize) -> f64) {
    for j in 0..6 {
        let mut column = sum.data.0[j];
        for k in 0..6 {
            let factor = b(k, j);
            for i in 0..6 {
                column[i] += a.data.0[k][i] * factor;
            }
        }
        sum.data.0[j] = column;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kernels_agree_with_nalgebra() {
        let a = Block::from_fn(|i, j| ((i * 7 + j * j * 3) % 11) as f64 - 4.0);
        let positive = a * a.transpose() + Block::identity();
        assert!((inverse(&positive).unwrap() * positive - Block::identity()).norm() < 1e-10);
        assert_eq!(product(&a, &positive), a * positive);
        assert_eq!(outer(&positive, &a), positive * a.transpose());
        assert!(whitener(&-positive).is_none() && whitener(&Block::zeros()).is_none());
    }
}
