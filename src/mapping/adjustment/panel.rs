//! Large stars that share most of their tips, taken together as one dense matrix.
//!
//! The work on a star grows with the square of its size. Block by block it waits on memory; as a dense product over
//! many stars it is several times faster.

use nalgebra::DMatrix;

use super::block::Block;
use super::sparse::Pattern;

/// A star with this many arms may gain from a panel.
pub(super) const LARGE_STAR: usize = 32;
/// The stars in one panel, and the columns of blocks in one product.
pub(super) const WIDTH: usize = 32;
/// A panel is used if at least this share of its products would also be needed block by block.
const LEAST_FILL: f64 = 0.3;

/// One star's blocks, each with the unknown at its tip.
pub(super) type Arms = Vec<(usize, Block)>;

/// A row of blocks for each unknown, and a column of them for each star.
pub(super) struct Panel {
    /// In order.
    unknowns: Vec<usize>,
    matrix: DMatrix<f64>,
}

impl Panel {
    /// `None` if the stars share too little.
    pub fn new(stars: &[Arms]) -> Option<Self> {
        let mut unknowns: Vec<usize> = stars.iter().flatten().map(|(unknown, _)| *unknown).collect();
        unknowns.sort_unstable();
        unknowns.dedup();
        let needed: usize = stars.iter().map(|arms| arms.len().pow(2)).sum();
        if unknowns.len() < LARGE_STAR || (needed as f64) < LEAST_FILL * (stars.len() * unknowns.len().pow(2)) as f64 {
            return None;
        }
        let mut panel = Self { matrix: DMatrix::zeros(6 * unknowns.len(), 6 * stars.len()), unknowns };
        for (star, arms) in stars.iter().enumerate() {
            for (unknown, block) in arms {
                let row = panel.row_of(*unknown);
                let mut sum = panel.matrix.fixed_view_mut::<6, 6>(6 * row, 6 * star);
                sum += block;
            }
        }
        Some(panel)
    }

    fn row_of(&self, unknown: usize) -> usize {
        self.unknowns.partition_point(|&other| other < unknown)
    }

    /// The block of one of the panel's unknowns, in the column of the star with this place.
    pub fn block(&self, unknown: usize, star: usize) -> Block {
        self.matrix.fixed_view::<6, 6>(6 * self.row_of(unknown), 6 * star).into()
    }

    /// Takes the panel times its transpose from a symmetric matrix. Pairs outside the pattern share no star.
    pub fn subtract_square(&self, pattern: &Pattern, blocks: &mut [Block]) {
        for (first, columns) in (0..).step_by(WIDTH).zip(self.unknowns.chunks(WIDTH)) {
            let product =
                self.matrix.rows_range(6 * first..) * self.matrix.rows(6 * first, 6 * columns.len()).transpose();
            for (j, &column) in columns.iter().enumerate() {
                for (i, &row) in self.unknowns[first..].iter().enumerate().skip(j) {
                    if let Some(slot) = pattern.slot(row, column) {
                        blocks[slot] -= product.fixed_view::<6, 6>(6 * i, 6 * j);
                    }
                }
            }
        }
    }

    /// A symmetric matrix times the panel. It is right for each star's own tips, whose pairs are all in the pattern.
    pub fn premultiplied(self, pattern: &Pattern, blocks: &[Block]) -> Self {
        let mut matrix = DMatrix::zeros(self.matrix.nrows(), self.matrix.ncols());
        let mut strip = DMatrix::zeros(6 * WIDTH, self.matrix.nrows());
        for (first, rows) in (0..).step_by(WIDTH).zip(self.unknowns.chunks(WIDTH)) {
            for (j, &column) in self.unknowns.iter().enumerate() {
                for (i, &row) in rows.iter().enumerate() {
                    let entry = pattern.entry(blocks, row, column).unwrap_or_default();
                    strip.fixed_view_mut::<6, 6>(6 * i, 6 * j).copy_from(&entry);
                }
            }
            matrix.rows_mut(6 * first, 6 * rows.len()).gemm(1.0, &strip.rows(0, 6 * rows.len()), &self.matrix, 0.0);
        }
        Self { matrix, ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mapping::adjustment::block;

    const SIZE: usize = 70;

    fn filled(seed: usize) -> Block {
        Block::from_fn(|i, j| ((seed * 37 + i * 5 + j * j) as f64).sin())
    }

    /// Overlapping stars whose first and last unknowns never meet, and their pattern.
    fn stars() -> (Vec<Arms>, Pattern) {
        let spans = [0..50, 10..60, 20..SIZE];
        let meet = |a: usize, b: usize| a != b && spans.iter().any(|span| span.contains(&a) && span.contains(&b));
        let neighbours: Vec<Vec<usize>> = (0..SIZE).map(|a| (0..SIZE).filter(|&b| meet(a, b)).collect()).collect();
        let (pattern, place) = Pattern::new(&neighbours);
        assert!(pattern.block_count() < SIZE * (SIZE + 1) / 2);
        let arms =
            |span: &std::ops::Range<usize>| span.clone().map(|tip| (place[tip], filled(tip + span.end))).collect();
        (spans.iter().map(arms).collect(), pattern)
    }

    #[test]
    fn both_products_agree_with_those_made_block_by_block() {
        let (stars, pattern) = stars();
        let mut expected = vec![Block::zeros(); pattern.block_count()];
        for arms in &stars {
            for (column, right) in arms {
                for (row, left) in arms.iter().filter(|(row, _)| row >= column) {
                    block::subtract_outer(&mut expected[pattern.known_slot(*row, *column)], left, right);
                }
            }
        }
        let (panel, mut found) = (Panel::new(&stars).unwrap(), vec![Block::zeros(); pattern.block_count()]);
        panel.subtract_square(&pattern, &mut found);
        assert!(found.iter().zip(&expected).all(|(found, expected)| (found - expected).norm() < 1e-12));

        let product = panel.premultiplied(&pattern, &expected);
        for (star, arms) in stars.iter().enumerate() {
            for (row, _) in arms {
                let terms = arms.iter().map(|(column, block)| pattern.entry(&expected, *row, *column).unwrap() * block);
                assert!((product.block(*row, star) - terms.sum::<Block>()).norm() < 1e-9);
            }
        }
    }

    #[test]
    fn stars_that_share_little_make_no_panel() {
        let apart = |star: usize| (0..LARGE_STAR).map(|tip| (star * LARGE_STAR + tip, filled(tip))).collect();
        assert!(Panel::new(&(0..4).map(apart).collect::<Vec<Arms>>()).is_none());
    }
}
