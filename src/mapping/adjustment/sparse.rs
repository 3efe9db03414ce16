//! Sparse Cholesky factorisation on 6 x 6 blocks, with the entries of the inverse that covariances need.
//!
//! General sparse libraries work on scalars and offer no selected inverse; here the pattern is analysed once on
//! blocks, and every operation is a fixed-size kernel.

use super::block::{self, Block};
use crate::geometry::lanes::widest;
use crate::geometry::pose::Twist;

/// Up to this many unknowns no ordering is worth finding.
const UNORDERED_UP_TO: usize = 6;

/// Where the blocks of a lower Cholesky factor lie. Unknowns are numbered in elimination order.
pub(super) struct Pattern {
    /// Column `j` holds slots `starts[j]..starts[j + 1]`, its diagonal first.
    starts: Vec<usize>,
    rows: Vec<u32>,
    /// For each row, its off-diagonal slots, each with the end of its column.
    in_row: Vec<Vec<(usize, usize)>>,
}

impl Pattern {
    /// The pattern for a symmetric graph, and each vertex's place in a fill-reducing order.
    pub fn new(neighbours: &[Vec<usize>]) -> (Self, Vec<usize>) {
        let size = neighbours.len();
        let (order, place) = minimum_degree(neighbours).unwrap_or_else(|| ((0..size).collect(), (0..size).collect()));
        let mut pattern = Self { starts: vec![0], rows: Vec::new(), in_row: vec![Vec::new(); size] };
        let (mut inherited, mut column) = (vec![Vec::new(); size], Vec::new());
        for (j, &vertex) in order.iter().enumerate() {
            column.clear();
            column.extend(neighbours[vertex].iter().map(|&other| place[other]).filter(|&row| row > j));
            column.append(&mut inherited[j]);
            column.push(j);
            column.sort_unstable();
            column.dedup();
            if let [_, parent, rest @ ..] = &column[..] {
                inherited[*parent].extend_from_slice(rest);
            }
            let (start, end) = (pattern.rows.len(), pattern.rows.len() + column.len());
            for (offset, &row) in column.iter().enumerate().skip(1) {
                pattern.in_row[row].push((start + offset, end));
            }
            pattern.rows.extend(column.iter().map(|&row| row as u32));
            pattern.starts.push(end);
        }
        (pattern, place)
    }

    pub fn size(&self) -> usize {
        self.in_row.len()
    }

    pub fn block_count(&self) -> usize {
        self.rows.len()
    }

    pub fn diagonal(&self, j: usize) -> usize {
        self.starts[j]
    }

    /// The slot of a block on or below the diagonal, if it is in the pattern.
    #[inline]
    pub fn slot(&self, row: usize, column: usize) -> Option<usize> {
        let (start, end) = (self.starts[column], self.starts[column + 1]);
        // A column often begins with a run of consecutive rows, and in a dense system that is all of it.
        let in_run = start + row.checked_sub(column)?;
        if in_run < end && self.rows[in_run] as usize == row {
            return Some(in_run);
        }
        self.rows[start..end].binary_search(&(row as u32)).ok().map(|offset| start + offset)
    }

    /// The slot of a pair that the pattern was made from, or that its elimination fills in.
    #[inline]
    pub fn known_slot(&self, row: usize, column: usize) -> usize {
        self.slot(row, column).expect("the pattern holds every pair that it was built for")
    }

    fn below(&self, j: usize) -> impl Iterator<Item = (usize, usize)> {
        (self.starts[j] + 1..self.starts[j + 1]).map(|slot| (slot, self.rows[slot] as usize))
    }

    /// Replaces a matrix by its factor, with the diagonal blocks inverted. `None` unless it is positive definite.
    pub fn factorise(&self, blocks: &mut [Block]) -> Option<()> {
        widest(
            #[inline(always)]
            || self.factorise_inline(blocks),
        )
    }

    #[inline(always)]
    fn factorise_inline(&self, blocks: &mut [Block]) -> Option<()> {
        let mut offsets = vec![0; self.size()];
        for j in 0..self.size() {
            let (done, rest) = blocks.split_at_mut(self.starts[j]);
            let column = &mut rest[..self.starts[j + 1] - self.starts[j]];
            offsets[j] = 0;
            for (slot, row) in self.below(j) {
                offsets[row] = slot - self.starts[j];
            }
            for &(first, end) in &self.in_row[j] {
                for slot in first..end {
                    block::subtract_outer(&mut column[offsets[self.rows[slot] as usize]], &done[slot], &done[first]);
                }
            }
            let whitener = block::whitener(&column[0])?;
            column[0] = whitener;
            for entry in &mut column[1..] {
                *entry = block::outer(entry, &whitener);
            }
        }
        Some(())
    }

    /// Solves in place, given the factor.
    pub fn solve(&self, factor: &[Block], values: &mut [Twist]) {
        for j in 0..self.size() {
            let value = block::apply(&factor[self.starts[j]], &values[j]);
            values[j] = value;
            for (slot, row) in self.below(j) {
                values[row] -= block::apply(&factor[slot], &value);
            }
        }
        for j in (0..self.size()).rev() {
            let value = self.below(j).fold(values[j], |value, (slot, row)| value - factor[slot].tr_mul(&values[row]));
            values[j] = factor[self.starts[j]].tr_mul(&value);
        }
    }

    /// Replaces the factor by the inverse's blocks on the same pattern (Takahashi's recursion).
    pub fn invert(&self, blocks: &mut [Block]) {
        widest(
            #[inline(always)]
            || self.invert_inline(blocks),
        )
    }

    #[inline(always)]
    fn invert_inline(&self, blocks: &mut [Block]) {
        let (mut unit, mut sums) = (Vec::new(), Vec::new());
        for j in (0..self.size()).rev() {
            let whitener = blocks[self.starts[j]];
            unit.clear();
            for (slot, row) in self.below(j) {
                let factor = block::product(&blocks[slot], &whitener);
                unit.push((row, factor, factor.transpose()));
            }
            sums.clear();
            sums.resize(unit.len(), Block::zeros());
            let mut diagonal = block::product(&whitener.transpose(), &whitener);
            // Each stored block of the inverse is read once, and serves both sides of the diagonal.
            for (place, (column, factor, transposed)) in unit.iter().enumerate() {
                let mut upper = Block::zeros();
                block::subtract_product(&mut upper, transposed, &blocks[self.starts[*column]]);
                for ((row, _, transposed), sum) in unit.iter().zip(&mut sums).skip(place + 1) {
                    let entry = &blocks[self.known_slot(*row, *column)];
                    block::subtract_product(sum, entry, factor);
                    block::subtract_product(&mut upper, transposed, entry);
                }
                let sum = sums[place] + upper.transpose();
                block::subtract_product(&mut diagonal, transposed, &sum);
                blocks[self.starts[j] + 1 + place] = sum;
            }
            blocks[self.starts[j]] = (diagonal + diagonal.transpose()) / 2.0;
        }
    }

    /// A block of a symmetric matrix, from either side of the diagonal, if it is in the pattern.
    #[inline]
    pub fn entry(&self, blocks: &[Block], row: usize, column: usize) -> Option<Block> {
        let block = &blocks[self.slot(row.max(column), row.min(column))?];
        Some(if row >= column { *block } else { block.transpose() })
    }
}

/// The approximate minimum degree order and its inverse.
fn minimum_degree(neighbours: &[Vec<usize>]) -> Option<(Vec<usize>, Vec<usize>)> {
    if neighbours.len() <= UNORDERED_UP_TO {
        return None;
    }
    let (mut starts, mut rows) = (vec![0], Vec::new());
    for (vertex, list) in neighbours.iter().enumerate() {
        let start = rows.len();
        rows.extend(list.iter().copied().chain([vertex]));
        rows[start..].sort_unstable();
        starts.push(rows.len());
    }
    amd::order(neighbours.len(), &starts, &rows, &amd::Control::default()).ok().map(|(order, place, _)| (order, place))
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;

    #[test]
    fn a_pair_that_is_not_in_the_pattern_has_no_slot() {
        let (pattern, _) = Pattern::new(&[vec![2], vec![3], vec![0], vec![1]]);
        assert_eq!([pattern.slot(2, 0), pattern.slot(1, 0), pattern.slot(3, 0)], [Some(1), None, None]);
    }

    #[test]
    fn solution_and_inverse_match_dense_ones_on_a_ring_with_chords() {
        let size = 14;
        let neighbours: Vec<Vec<usize>> =
            (0..size).map(|i| [1, 5, 9, 13].map(|step| (i + step) % size).to_vec()).collect();
        let (pattern, place) = Pattern::new(&neighbours);
        let mut dense = DMatrix::<f64>::identity(6 * size, 6 * size) * 30.0;
        let mut blocks = vec![Block::zeros(); pattern.block_count()];
        for (i, list) in neighbours.iter().enumerate() {
            blocks[pattern.diagonal(place[i])] = Block::identity() * 30.0;
            for (row, column) in list.iter().map(|&j| (place[i], place[j])).filter(|(row, column)| row > column) {
                let entry = Block::from_fn(|r, c| ((r * 5 + c * c + row * 3 + column) as f64).sin());
                blocks[pattern.known_slot(row, column)] = entry;
                dense.fixed_view_mut::<6, 6>(6 * row, 6 * column).copy_from(&entry);
                dense.fixed_view_mut::<6, 6>(6 * column, 6 * row).copy_from(&entry.transpose());
            }
        }
        let inverse = dense.try_inverse().unwrap();
        let right = DVector::from_fn(6 * size, |i, _| (i as f64).cos());
        let mut values: Vec<Twist> = right.as_slice().chunks(6).map(Twist::from_column_slice).collect();
        pattern.factorise(&mut blocks).unwrap();
        pattern.solve(&blocks, &mut values);
        let expected = &inverse * right;
        pattern.invert(&mut blocks);
        for (i, list) in neighbours.iter().enumerate() {
            assert!((values[i] - expected.fixed_rows::<6>(6 * i)).norm() < 1e-12);
            for (row, column) in list.iter().chain([&i]).map(|&j| (place[i], place[j])) {
                assert!(
                    (pattern.entry(&blocks, row, column).unwrap() - inverse.fixed_view::<6, 6>(6 * row, 6 * column))
                        .norm()
                        < 1e-12
                );
            }
        }
    }
}
