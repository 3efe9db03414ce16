//! The multigraph of markers seen together, with every ambiguous rotation kept.

use std::ops::Range;

use nalgebra::UnitQuaternion;
use petgraph::graph::{NodeIndex, UnGraph};
use petgraph::unionfind::UnionFind;
use petgraph::visit::EdgeRef;

use crate::geometry::sighting::Sighting;

/// In a frame each marker gets edges to this many of the markers after it, going round. Frames of up to 11 markers
/// are complete cliques; beyond that the edges grow linearly. The lifted objective takes every pair of all but a
/// crowded frame anyway.
pub(super) const EDGE_BAND: usize = 5;

/// What the rotation methods need of a detection.
#[derive(Clone, Copy)]
pub(crate) struct Candidates {
    pub marker: usize,
    /// `camera_from_marker`, the one with the lower error first.
    pub rotations: [UnitQuaternion<f64>; 2],
    pub errors: [f64; 2],
}

/// Markers are vertices. Each frame adds an edge for each pair of its markers; the edge names the two detections, and
/// so stands for the paper's four relative rotations.
#[derive(Default)]
pub(crate) struct Multigraph {
    graph: UnGraph<(), [usize; 2]>,
    detections: Vec<Candidates>,
    frames: Vec<Range<usize>>,
}

/// The pairs among `count` things that get an edge.
pub(crate) fn banded_pairs(count: usize) -> impl Iterator<Item = (usize, usize)> {
    let complete = count <= 2 * EDGE_BAND + 1;
    (0..count).flat_map(move |i| {
        let end = if complete { count } else { i + 1 + EDGE_BAND };
        (i + 1..end).map(move |j| (i, j % count))
    })
}

impl Multigraph {
    /// Adds a frame of markers, by their indices. Detections are numbered in the order that they are added.
    pub fn add_frame<'a>(&mut self, seen: impl IntoIterator<Item = (usize, &'a Sighting)>) {
        let first = self.detections.len();
        for (marker, sighting) in seen {
            while self.graph.node_count() <= marker {
                self.graph.add_node(());
            }
            let rotations = sighting.poses.map(|pose| pose.rotation);
            self.detections.push(Candidates { marker, rotations, errors: sighting.errors });
        }
        self.frames.push(first..self.detections.len());
        for (i, j) in banded_pairs(self.detections.len() - first) {
            let mut pair = [first + i, first + j];
            pair.sort_by_key(|&detection| self.detections[detection].marker);
            let [a, b] = pair.map(|detection| NodeIndex::new(self.detections[detection].marker));
            if a != b {
                self.graph.add_edge(a, b, pair);
            }
        }
    }

    pub fn marker_count(&self) -> usize {
        self.graph.node_count()
    }

    pub fn detections(&self) -> &[Candidates] {
        &self.detections
    }

    /// Each frame's detections.
    pub fn frames(&self) -> &[Range<usize>] {
        &self.frames
    }

    /// Every edge as its two detections, the lower marker first, in the order that they were added.
    pub fn edges(&self) -> impl Iterator<Item = [usize; 2]> {
        self.graph.edge_weights().copied()
    }

    /// The edges of a minimum spanning forest by combined error, as `[known, new]` detections, parents first.
    pub fn spanning_forest(&self, choices: &[usize]) -> Vec<[usize; 2]> {
        self.spanning_forest_by(|pair| self.edge_error(pair, choices))
    }

    pub(super) fn edge_error(&self, pair: [usize; 2], choices: &[usize]) -> f64 {
        pair.iter().map(|&detection| self.detections[detection].errors[choices[detection]]).sum()
    }

    /// As [`spanning_forest`](Self::spanning_forest), by any cost of an edge.
    pub(super) fn spanning_forest_by(&self, cost: impl Fn([usize; 2]) -> f64) -> Vec<[usize; 2]> {
        let mut edges: Vec<_> = self.graph.edge_references().map(|edge| (cost(*edge.weight()), edge)).collect();
        edges.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut joined = UnionFind::new(self.marker_count());
        let mut forest = self.graph.filter_map(|_, _| Some(()), |_, _| None);
        for (_, edge) in edges {
            if joined.union(edge.source(), edge.target()) {
                forest.add_edge(edge.source(), edge.target(), *edge.weight());
            }
        }
        let (mut order, mut reached) = (Vec::new(), vec![false; self.marker_count()]);
        let mut pending: Vec<_> = forest.node_indices().rev().collect();
        while let Some(marker) = pending.pop() {
            reached[marker.index()] = true;
            for edge in forest.edges(marker) {
                if !std::mem::replace(&mut reached[edge.target().index()], true) {
                    let [a, b] = *edge.weight();
                    order.push(if self.detections[a].marker == marker.index() { [a, b] } else { [b, a] });
                    pending.push(edge.target());
                }
            }
        }
        order
    }

    /// Each marker's `marker_from_world`, chained along the spanning forest from the lower-error poses.
    pub fn chained_rotations(&self) -> Vec<UnitQuaternion<f64>> {
        let mut rotations = vec![UnitQuaternion::identity(); self.marker_count()];
        for pair in self.spanning_forest(&vec![0; self.detections.len()]) {
            let [known, new] = pair.map(|detection| &self.detections[detection]);
            rotations[new.marker] = new.rotations[0].inverse() * known.rotations[0] * rotations[known.marker];
        }
        rotations
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_frames_are_complete_and_large_ones_linear() {
        assert_eq!(banded_pairs(1).count(), 0);
        assert_eq!(banded_pairs(11).count(), 55);
        let pairs: std::collections::BTreeSet<_> = banded_pairs(200).map(|(i, j)| (i.min(j), i.max(j))).collect();
        assert_eq!(pairs.len(), 200 * EDGE_BAND);
    }
}
