//! A floor of solid blocks with aisles between and around them. One block makes a corridor loop.

use nalgebra::{Vector2, Vector3};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::studio::facing;
use crate::geometry::pose::Pose;

/// From the middle of an aisle to its wall, in metres.
const HALF_WIDTH: f64 = 1.3;
/// Markers stand this far off their wall, so that it does not hide them.
const STAND_OFF: f64 = 0.02;
/// Markers keep this far from the end of a wall.
const END_MARGIN: f64 = 0.3;
/// The usual distance between aisles along x and y.
const USUAL_PITCH: [f64; 2] = [20.5, 11.6];
/// A floor with few markers shrinks, but to no less than this share of the usual pitch.
const SMALLEST_SCALE: f64 = 0.35;
/// From this many markers up, two in each outer corner face down the aisles: seen from afar, they are most ambiguous.
const CORNERS_FROM: usize = 16;

/// Aisles run along `x = i * pitch.x` and `y = j * pitch.y`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Aisles {
    blocks: [usize; 2],
    pitch: Vector2<f64>,
}

impl Aisles {
    /// One loop with `wall` metres of wall.
    pub fn ring(wall: f64) -> Self {
        Self::stretched([1, 1], wall)
    }

    /// Blocks of about the usual size, two at least, with `wall` metres of wall.
    pub fn grid(wall: f64) -> Self {
        let usual =
            |blocks| Self { blocks, pitch: USUAL_PITCH.into() }.walls().map(|(a, b)| (b - a).norm()).sum::<f64>();
        let side = (1..).find(|&side| usual([side + 1, side + 1]) > wall).unwrap_or(1);
        let blocks = if side == 1 || usual([side + 1, side]) <= wall { [side + 1, side] } else { [side, side] };
        Self::stretched(blocks, wall)
    }

    fn stretched(blocks: [usize; 2], wall: f64) -> Self {
        let [columns, rows] = blocks.map(|count| count as f64);
        let per_scale = 2.0 * (USUAL_PITCH[0] * columns * (rows + 1.0) + USUAL_PITCH[1] * rows * (columns + 1.0));
        let scale = (wall + 8.0 * HALF_WIDTH * (columns * rows - 1.0)) / per_scale;
        Self { blocks, pitch: Vector2::from(USUAL_PITCH) * scale.max(SMALLEST_SCALE) }
    }

    fn junction(&self, column: usize, row: usize) -> Vector2<f64> {
        Vector2::new(column as f64, row as f64).component_mul(&self.pitch)
    }

    /// The two ends of every wall, with the aisle on its right.
    fn walls(self) -> impl Iterator<Item = (Vector2<f64>, Vector2<f64>)> {
        let inset = Vector2::repeat(HALF_WIDTH);
        let sides = |low: Vector2<f64>, high: Vector2<f64>| {
            let corners = [low, Vector2::new(high.x, low.y), high, Vector2::new(low.x, high.y)];
            (0..4).map(move |k| (corners[k], corners[(k + 1) % 4]))
        };
        let [columns, rows] = self.blocks;
        let cells = (0..columns).flat_map(move |column| (0..rows).map(move |row| (column, row)));
        let inner =
            cells.flat_map(move |(i, j)| sides(self.junction(i, j) + inset, self.junction(i + 1, j + 1) - inset));
        sides(-inset, self.junction(columns, rows) + inset).map(|(a, b)| (b, a)).chain(inner)
    }

    /// Upright markers spread evenly along all the walls, at about eye height.
    pub fn markers(&self, count: usize, random: &mut ChaCha8Rng) -> Vec<Pose> {
        let mut spots = Vec::with_capacity(count);
        if count >= CORNERS_FROM {
            for (a, b) in self.walls().take(4) {
                spots.extend([(a, b, HALF_WIDTH), (a, b, (b - a).norm() - HALF_WIDTH)]);
            }
        }
        // Outer walls leave their ends to the corner markers.
        let margin = |wall: usize| if count >= CORNERS_FROM && wall < 4 { HALF_WIDTH + 0.5 } else { END_MARGIN };
        let usable = |wall: usize, a: Vector2<f64>, b: Vector2<f64>| (b - a).norm() - 2.0 * margin(wall);
        let total: f64 = self.walls().enumerate().map(|(wall, (a, b))| usable(wall, a, b)).sum();
        let spacing = total / (count - spots.len()) as f64;
        let mut along = spacing * random.random_range(0.1..0.9);
        for (wall, (a, b)) in self.walls().enumerate() {
            while along < usable(wall, a, b) {
                let jittered = along + spacing * random.random_range(-0.2..0.2);
                spots.push((a, b, margin(wall) + jittered.clamp(0.0, usable(wall, a, b))));
                along += spacing;
            }
            along -= usable(wall, a, b);
        }
        let mount = |(a, b, along): (Vector2<f64>, Vector2<f64>, f64)| {
            let direction = (b - a).normalize();
            let normal = Vector3::new(direction.y, -direction.x, 0.0);
            facing((a + direction * along).push(random.random_range(1.0..1.9)) + normal * STAND_OFF, normal)
        };
        spots.into_iter().map(mount).collect()
    }

    /// Whether a block lies between two points.
    pub fn hides(&self, a: Vector2<f64>, b: Vector2<f64>) -> bool {
        let cells = |axis: usize| {
            let cell = |at: f64| ((at / self.pitch[axis]).max(0.0) as usize).min(self.blocks[axis] - 1);
            cell(a[axis].min(b[axis]))..=cell(a[axis].max(b[axis]))
        };
        let crosses = |column: usize, row: usize| {
            let along = |corner: Vector2<f64>| (corner - a).component_div(&(b - a));
            let low = along(self.junction(column, row).add_scalar(HALF_WIDTH));
            let high = along(self.junction(column + 1, row + 1).add_scalar(-HALF_WIDTH));
            low.inf(&high).max().max(0.0) < low.sup(&high).min().min(1.0)
        };
        cells(0).any(|column| cells(1).any(|row| crosses(column, row)))
    }

    pub fn is_ring(&self) -> bool {
        self.blocks == [1, 1]
    }

    /// The turning points of a way down every aisle: round a ring, or to and fro along x and then along y.
    pub fn tour(&self) -> Vec<Vector2<f64>> {
        let [columns, rows] = self.blocks;
        let mut turns = Vec::new();
        for row in 0..=rows {
            let ends = if row % 2 == 0 { [0, columns] } else { [columns, 0] };
            turns.extend(ends.map(|column| self.junction(column, row)));
        }
        if self.is_ring() {
            return turns;
        }
        for step in 0..=columns {
            let column = if rows % 2 == 0 { columns - step } else { step };
            let ends = if step % 2 == 0 { [rows, 0] } else { [0, rows] };
            turns.extend(ends.map(|row| self.junction(column, row)));
        }
        turns.dedup();
        turns
    }
}
