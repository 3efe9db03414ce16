//! The methods that the paper compares with: M1 to M4.

use super::multigraph::Multigraph;
use super::{Selection, clique, irls};

/// M1: each detection takes the pose with the lower error. On what a ratio test leaves, this is M2 and M3.
pub(crate) fn lowest_error(graph: &Multigraph) -> Selection {
    let share = |[lower, higher]: [f64; 2]| if higher > 0.0 { higher / (lower + higher) } else { 0.5 };
    Selection {
        choices: vec![0; graph.detections().len()],
        weights: graph.detections().iter().map(|detection| share(detection.errors)).collect(),
        rotations: graph.chained_rotations(),
    }
}

/// M4: robust averaging over all edges, then in each frame the heaviest consistent clique under its weights.
pub(crate) fn robust_averaging(graph: &Multigraph) -> Selection {
    let rotations = irls::average(graph);
    let (mut choices, mut weights) = (Vec::new(), Vec::new());
    for frame in graph.frames() {
        let detections = &graph.detections()[frame.clone()];
        let count = detections.len();
        let table: Vec<_> = (0..count * count)
            .map(|cell| irls::edge_weights(&detections[cell / count], &detections[cell % count], &rotations))
            .collect();
        let chosen = clique::heaviest(count, |i, j| table[i * count + j]);
        for (i, &choice) in chosen.iter().enumerate() {
            let support =
                |pose: usize| (0..count).filter(|&j| j != i).map(|j| table[i * count + j][pose][chosen[j]]).sum();
            let (taken, other): (f64, f64) = (support(choice), support(1 - choice));
            weights.push(if taken > 0.0 { taken / (taken + other) } else { 0.5 });
        }
        choices.extend(chosen);
    }
    Selection { choices, weights, rotations }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::disambiguation::lifted::tests::misleading_graph;

    #[test]
    fn averaging_mends_what_the_lowest_error_gets_wrong() {
        let (graph, truth) = misleading_graph();
        assert_ne!(lowest_error(&graph).choices, truth);
        assert_eq!(robust_averaging(&graph).choices, truth);
    }
}
