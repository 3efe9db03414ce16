//! The multigraph of a live run: it grows with the keyframes, and each averaging goes on from the last.
//!
//! A solve may take any part of it, and may have a better camera or have told two markers of one id apart. So what is
//! kept belongs to the detections, the ends of the edges: the pose that each took, and its marker's averaged rotation.

use std::collections::{HashMap, HashSet};
use std::sync::{Mutex, MutexGuard, PoisonError};

use nalgebra::UnitQuaternion;

use super::multigraph::{Candidates, Multigraph};
use super::{Selection, lifted};

/// The share of its iterations that an averaging gets when no detection is new. New ones add their own share.
const LEAST_EFFORT: f64 = 0.25;

/// Tells one detection from every other.
pub(crate) type Fingerprint = u64;

#[derive(Clone, Copy, Debug)]
struct Kept {
    /// Which averaging it is from. Rotations of different ones are not in one frame.
    run: u64,
    camera_from_marker: UnitQuaternion<f64>,
    marker_from_world: UnitQuaternion<f64>,
}

#[derive(Debug, Default)]
struct State {
    runs: u64,
    detections: HashMap<Fingerprint, Kept>,
}

/// Shared between an engine and its solves, of which one runs at a time.
#[derive(Debug, Default)]
pub(crate) struct GrowingMultigraph(Mutex<State>);

impl GrowingMultigraph {
    /// Adds what is new in `part`, whose detections have these fingerprints, and averages that part again.
    pub fn select(&self, part: &Multigraph, fingerprints: &[Fingerprint], iterations: u64) -> Selection {
        let kept: Vec<Option<Kept>> = {
            let state = self.state();
            fingerprints.iter().map(|fingerprint| state.detections.get(fingerprint).copied()).collect()
        };
        let new_share = kept.iter().filter(|kept| kept.is_none()).count() as f64 / kept.len().max(1) as f64;
        let effort = (LEAST_EFFORT + new_share).min(1.0);
        let selection = lifted::select_from(part, &resume(part, &kept), (iterations as f64 * effort).ceil() as u64);

        let mut state = self.state();
        state.runs += 1;
        let run = state.runs;
        for ((&fingerprint, detection), &choice) in fingerprints.iter().zip(part.detections()).zip(&selection.choices) {
            let (camera_from_marker, marker_from_world) =
                (detection.rotations[choice], selection.rotations[detection.marker]);
            state.detections.insert(fingerprint, Kept { run, camera_from_marker, marker_from_world });
        }
        selection
    }

    /// Drops all other detections.
    pub fn retain(&self, fingerprints: impl Iterator<Item = Fingerprint>) {
        let wanted: HashSet<_> = fingerprints.collect();
        self.state().detections.retain(|fingerprint, _| wanted.contains(fingerprint));
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The last choices, and rotations chained first along the edges that were averaged most recently, then along new ones.
fn resume(part: &Multigraph, kept: &[Option<Kept>]) -> lifted::Start {
    let detections = part.detections();
    let averaged = |[a, b]: [usize; 2]| kept[a].zip(kept[b]).filter(|(a, b)| a.run == b.run);
    let last_choice = |(detection, kept): (&Candidates, &Option<Kept>)| {
        let gaps = kept.map(|kept| detection.rotations.map(|rotation| rotation.angle_to(&kept.camera_from_marker)));
        usize::from(gaps.is_some_and(|gaps| gaps[1] < gaps[0]))
    };
    let choices: Vec<usize> = detections.iter().zip(kept).map(last_choice).collect();
    let rank = |pair| averaged(pair).map_or_else(|| part.edge_error(pair, &choices), |(end, _)| -(end.run as f64));
    let mut rotations = vec![UnitQuaternion::identity(); part.marker_count()];
    for pair @ [known, new] in part.spanning_forest_by(rank) {
        let measured = |end: usize| detections[end].rotations[choices[end]];
        let new_from_known = averaged(pair).map_or_else(
            || measured(new).inverse() * measured(known),
            |(known, new)| new.marker_from_world * known.marker_from_world.inverse(),
        );
        rotations[detections[new].marker] = new_from_known * rotations[detections[known].marker];
    }
    lifted::Start { rotations, choices }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::disambiguation::lifted::TO_CONVERGENCE;
    use crate::disambiguation::lifted::tests::misleading_frames;

    #[test]
    fn an_averaging_goes_on_from_the_last_for_the_detections_that_are_kept() {
        let ((early, _), (all, truth)) = (misleading_frames(9, 4), misleading_frames(12, 4));
        let fingerprints: Vec<Fingerprint> = (0..48).collect();
        let growing = GrowingMultigraph::default();
        let first = growing.select(&early, &fingerprints[..36], TO_CONVERGENCE);

        // With no iterations, what comes out is the start.
        let resumed = growing.select(&all, &fingerprints, 0);
        assert_eq!(resumed.choices, [&truth[..36], &[0; 12]].concat());
        let span = |selection: &Selection| selection.rotations[3] * selection.rotations[0].inverse();
        assert!(span(&resumed).angle_to(&span(&first)) < 1e-6);
        assert_eq!(growing.select(&all, &fingerprints, TO_CONVERGENCE).choices, truth);

        growing.retain(0..4);
        assert_eq!(growing.select(&all, &fingerprints, 0).choices, [&truth[..4], &[0; 44]].concat());
    }
}
