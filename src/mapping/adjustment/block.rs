//! Kernels on 6 x 6 blocks, written over plain arrays so that the compiler unrolls and vectorises them.
#![allow(clippy::needless_range_loop, reason = "the indices are those of the matrix algebra")]

use nalgebra::Matrix6;

use crate::geometry::pose::{Twist, for_each_axis};

pub(crate) type Block = Matrix6<f64>;

/// `block = L D Lᵀ`: the unit lower factor by columns, and the reciprocals of `D`. `None` unless positive definite.
#[inline(always)]
#[allow(unused_assignments, reason = "the lint sees the unrolled branches that are never taken")]
fn decompose(block: &Block) -> Option<([[f64; 6]; 6], [f64; 6])> {
    let (mut rest, mut lower, mut scales) = (block.data.0, [[0.0; 6]; 6], [0.0; 6]);
    for_each_axis!(j, {
        scales[j] = 1.0 / rest[j][j];
        for_each_axis!(
            k,
            if k > j {
                lower[j][k] = rest[j][k] * scales[j];
                for_each_axis!(
                    i,
                    if i >= k {
                        rest[k][i] -= lower[j][k] * rest[j][i];
                    }
                );
            }
        );
    });
    scales.iter().all(|&scale| scale > 0.0 && scale < f64::INFINITY).then_some((lower, scales))
}

/// Solves `L x = values` in place, where the values before `first` are zero.
#[inline(always)]
fn forward(lower: &[[f64; 6]; 6], values: &mut [f64; 6], first: usize) {
    for_each_axis!(
        j,
        for_each_axis!(
            i,
            if j >= first && i > j {
                values[i] -= lower[j][i] * values[j];
            }
        )
    );
}

/// The inverse of the lower Cholesky factor: `W` with `Wᵀ W = block⁻¹`. `None` unless the block is positive definite.
pub(crate) fn whitener(block: &Block) -> Option<Block> {
    let (lower, scales) = decompose(block)?;
    let (mut roots, mut inverse) = ([0.0; 6], [[0.0; 6]; 6]);
    for_each_axis!(i, roots[i] = scales[i].sqrt());
    for_each_axis!(j, {
        inverse[j][j] = 1.0;
        forward(&lower, &mut inverse[j], j);
        for_each_axis!(i, inverse[j][i] *= roots[i]);
    });
    Some(inverse.into())
}

/// `block⁻¹ right`, for a positive definite block.
pub(crate) fn solve(block: &Block, right: &Twist) -> Option<Twist> {
    let (lower, scales) = decompose(block)?;
    let mut values = right.data.0[0];
    forward(&lower, &mut values, 0);
    for_each_axis!(from_end, {
        let j = 5 - from_end;
        values[j] *= scales[j];
        for_each_axis!(
            i,
            if i > j {
                values[j] -= lower[j][i] * values[i];
            }
        );
    });
    Some(values.into())
}

/// The inverse of a positive definite block.
pub(crate) fn inverse(block: &Block) -> Option<Block> {
    whitener(block).map(|whitener| product(&whitener.transpose(), &whitener))
}

/// `sum += factor block`.
#[inline(always)]
pub(crate) fn add_scaled(sum: &mut Block, block: &Block, factor: f64) {
    let (sum, block) = (sum.data.0.as_flattened_mut(), block.data.0.as_flattened());
    for i in 0..36 {
        sum[i] += block[i] * factor;
    }
}

/// `sum += twist twistᵀ`.
#[inline(always)]
pub(crate) fn add_square(sum: &mut Block, twist: &Twist) {
    for_each_axis!(j, for_each_axis!(i, sum.data.0[j][i] += twist.data.0[0][i] * twist.data.0[0][j]));
}

/// `block twist`.
#[inline(always)]
pub(crate) fn apply(block: &Block, twist: &Twist) -> Twist {
    let mut sum = [0.0; 6];
    for_each_axis!(k, for_each_axis!(i, sum[i] += block.data.0[k][i] * twist.data.0[0][k]));
    sum.into()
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
        assert!((positive * solve(&positive, &Twist::repeat(1.0)).unwrap() - Twist::repeat(1.0)).norm() < 1e-10);
        assert_eq!(product(&a, &positive), a * positive);
        assert_eq!(outer(&positive, &a), positive * a.transpose());
        assert!(whitener(&-positive).is_none() && whitener(&Block::zeros()).is_none());
    }
}
