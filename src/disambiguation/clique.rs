//! The consistent clique of greatest weight in one frame.
//!
//! A consistent clique takes one of two poses for each detection, and so one of four edges for each pair. Detections
//! whose better pose does not depend on the others are fixed first, which settles most frames; the rest is searched
//! by branch and bound.

/// The weights of a pair's four edges, by the first detection's pose and then the second's.
pub(super) type EdgeWeights = [[f64; 2]; 2];

/// The problem is NP-hard, so the search stops after this many branches and keeps its best clique. That takes more
/// than 19 detections in one frame that all depend on each other.
const MOST_BRANCHES: usize = 1 << 20;

/// The pose for each of `count` detections that maximises the sum of `weights(i, j)` over pairs with `i < j`.
pub(super) fn heaviest(count: usize, weights: impl Fn(usize, usize) -> EdgeWeights) -> Vec<usize> {
    let edge = |i: usize, j: usize| {
        let w = weights(i.min(j), i.max(j));
        if i < j { w } else { [[w[0][0], w[1][0]], [w[0][1], w[1][1]]] }
    };
    let mut fixed = vec![None; count];
    while fix_dominant(&mut fixed, &edge) {}
    let open: Vec<usize> = (0..count).filter(|&i| fixed[i].is_none()).collect();
    let with_fixed = |i: usize, pose: usize| (0..count).filter_map(|j| Some(edge(i, j)[pose][fixed[j]?])).sum();
    let mut gains: Vec<[f64; 2]> = open.iter().map(|&i| [with_fixed(i, 0), with_fixed(i, 1)]).collect();
    let later = |(at, &i): (usize, &usize)| open[at + 1..].iter().map(|&j| edge(i, j)).collect();
    let edges: Vec<Vec<EdgeWeights>> = open.iter().enumerate().map(later).collect();
    let hope = |edges: &Vec<EdgeWeights>| [0, 1].map(|pose| edges.iter().map(|w| w[pose][0].max(w[pose][1])).sum());
    let hopes: Vec<[f64; 2]> = edges.iter().map(hope).collect();
    let mut search = Search { edges: &edges, hopes, path: Vec::new(), best: (f64::MIN, Vec::new()), branches: 0 };
    search.branch(&mut gains, 0.0);
    for (&i, &pose) in open.iter().zip(&search.best.1) {
        fixed[i] = Some(pose);
    }
    fixed.into_iter().map(|pose| pose.unwrap_or(0)).collect()
}

/// Fixes each detection that has a pose which is at least as good whatever the open ones do. True if there was one.
fn fix_dominant(fixed: &mut [Option<usize>], edge: &impl Fn(usize, usize) -> EdgeWeights) -> bool {
    let mut progress = false;
    for i in 0..fixed.len() {
        if fixed[i].is_some() {
            continue;
        }
        let (mut least, mut most) = (0.0, 0.0);
        for j in (0..fixed.len()).filter(|&j| j != i) {
            let w = edge(i, j);
            let gain = [0, 1].map(|pose| w[1][fixed[j].unwrap_or(pose)] - w[0][fixed[j].unwrap_or(pose)]);
            least += gain[0].min(gain[1]);
            most += gain[0].max(gain[1]);
        }
        fixed[i] = if most <= 0.0 { Some(0) } else { (least >= 0.0).then_some(1) };
        progress |= fixed[i].is_some();
    }
    progress
}

struct Search<'a> {
    /// From each open detection to those after it.
    edges: &'a [Vec<EdgeWeights>],
    /// The most that those edges can bring, by pose.
    hopes: Vec<[f64; 2]>,
    path: Vec<usize>,
    best: (f64, Vec<usize>),
    branches: usize,
}

impl Search<'_> {
    /// `gains` holds, for each detection still to choose, its edges to all that are chosen.
    fn branch(&mut self, gains: &mut [[f64; 2]], weight: f64) {
        let depth = self.path.len();
        let promise = |gain: &[f64; 2], hope: &[f64; 2]| [gain[0] + hope[0], gain[1] + hope[1]];
        let promises = gains.iter().zip(&self.hopes[depth..]).map(|(gain, hope)| promise(gain, hope));
        self.branches += 1;
        if weight + promises.map(|[a, b]| a.max(b)).sum::<f64>() <= self.best.0 || self.branches > MOST_BRANCHES {
            return;
        }
        let Some((gain, rest)) = gains.split_first_mut() else {
            self.best = (weight, self.path.clone());
            return;
        };
        let [first, second] = promise(gain, &self.hopes[depth]);
        let edges = &self.edges[depth];
        for pose in if first >= second { [0, 1] } else { [1, 0] } {
            let shift = |rest: &mut [[f64; 2]], sign: f64| {
                for (gain, w) in rest.iter_mut().zip(edges) {
                    *gain = [gain[0] + sign * w[pose][0], gain[1] + sign * w[pose][1]];
                }
            };
            shift(rest, 1.0);
            self.path.push(pose);
            self.branch(rest, weight + gain[pose]);
            self.path.pop();
            shift(rest, -1.0);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn it_finds_what_enumeration_finds() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(5);
        for count in (0..=10).cycle().take(330) {
            let table: Vec<EdgeWeights> = (0..count * count).map(|_| random.random()).collect();
            let total = |pose: &dyn Fn(usize) -> usize| -> f64 {
                (0..count)
                    .flat_map(|j| (0..j).map(move |i| (i, j)))
                    .map(|(i, j)| table[i * count + j][pose(i)][pose(j)])
                    .sum()
            };
            let best = (0..1usize << count).map(|bits| total(&|i| bits >> i & 1)).fold(0.0, f64::max);
            let found = heaviest(count, |i, j| table[i * count + j]);
            assert!((total(&|i| found[i]) - best).abs() < 1e-9, "{count} detections");
        }
    }

    #[test]
    fn product_weights_threshold_each_indicator_in_a_frame_of_300() {
        let share = |i: usize| [1.0 - (i as f64 * 0.37).fract(), (i as f64 * 0.37).fract()];
        let found = heaviest(300, |i, j| share(i).map(|a| share(j).map(|b| a * b)));
        assert!((0..300).all(|i| share(i)[found[i]] >= 0.5 - 1e-12));
    }
}
