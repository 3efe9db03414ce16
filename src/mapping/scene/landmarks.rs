//! Which detections show the same physical marker.
//!
//! An id is only a claim: it can be misread, or printed twice. So detections of an id start as one *landmark* only where
//! their surroundings agree too, and landmarks of one id are merged later, if the map around them allows it.

use std::collections::BTreeMap;

use foldhash::HashMap;
use petgraph::unionfind::UnionFind;
use rayon::prelude::*;

use super::range_bearing::{POOR_LENS, RangeBearing, Separation};
use super::{Scene, tracks};
use crate::disambiguation::multigraph::banded_pairs;
use crate::mapping::index::{IndexRange, LandmarkIndex, ObservationIndex, PerLandmark, PerObservation, filled};
use crate::mapping::input::MarkerId;
use crate::mapping::thresholds::ANOTHER_POSE;

/// Two ids are remembered in this many relative poses: their own, those of copies, and a few misreadings.
const MOST_WAYS: usize = 8;

/// Landmark hypotheses: a partition of the observations.
#[derive(Clone, Default)]
pub(crate) struct Landmarks {
    /// Each observation's landmark.
    pub of: PerObservation<LandmarkIndex>,
    /// Each landmark's observations, in order. A landmark that was merged into another has none.
    pub members: PerLandmark<Vec<ObservationIndex>>,
    pub ids: PerLandmark<MarkerId>,
}

/// Of some observations in order, the one that was made nearest in time to another.
pub(crate) fn nearest(observations: &[ObservationIndex], to: ObservationIndex) -> Option<ObservationIndex> {
    let before = observations.partition_point(|&other| other < to).saturating_sub(1);
    observations[before..].iter().take(2).copied().min_by_key(|other| other.0.abs_diff(to.0))
}

impl Landmarks {
    /// One landmark for each id.
    pub fn by_id(scene: &Scene) -> Self {
        Self::labelled(scene, |_| 0)
    }

    /// Detections of an id share a landmark if they follow each other in time, or lie alike beside one neighbour.
    pub fn by_surroundings(scene: &Scene) -> Self {
        let count = scene.observations.len();
        let mut same = UnionFind::new(count);
        let predecessors = tracks::predecessors(scene);
        for (seen, before) in predecessors.iter_enumerated() {
            same.union(before.unwrap_or(seen).0, seen.0);
        }
        let steady = tracks::steady_along(scene, &predecessors);
        let are_steady = |seen: [ObservationIndex; 2]| seen.iter().all(|&seen| steady[seen]);
        // For each pair of ids, the first steady sight of each way in which they lie to each other.
        let mut ways: HashMap<[MarkerId; 2], Vec<([ObservationIndex; 2], Separation)>> = HashMap::default();
        let mut neighbours = |mut pair: [(ObservationIndex, &RangeBearing); 2]| {
            pair.sort_by_key(|end| scene.observations[end.0].id);
            let (ids, seen) = (pair.map(|end| scene.observations[end.0].id), pair.map(|end| end.0));
            if ids[0] == ids[1] {
                // Two cameras of a rig may see one marker. In one image there are two.
                let [a, b] = seen.map(|seen| scene.observations[seen].frame);
                if a != b && pair[0].1.distance(pair[1].1).0 < ANOTHER_POSE * pair[0].1.sight.norm() {
                    same.union(seen[0].0, seen[1].0);
                }
                return;
            }
            let (known, separation) = (ways.entry(ids).or_default(), pair[0].1.separation(pair[1].1));
            let Some((first, _)) = known.iter_mut().find(|way| way.1.agrees_with(&separation)) else {
                known.extend((known.len() < MOST_WAYS).then_some((seen, separation)));
                return;
            };
            let ends = [0, 1].map(|end| [first[end], seen[end]]);
            for (own, neighbour) in [(ends[0], ends[1]), (ends[1], ends[0])] {
                // A neighbour that may be misread must not join two tracks: they could be of two copies.
                if are_steady(neighbour) || !are_steady(own) {
                    same.union(own[0].0, own[1].0);
                }
            }
            if !are_steady(*first) {
                *first = seen;
            }
        };
        let mut sights = Vec::new();
        for (index, view) in scene.views.iter_enumerated() {
            let (seen, last) = (&view.observations, sights.last().copied());
            sights.clear();
            sights.extend(view.observations.clone().map(|seen| RangeBearing::of(scene, seen, POOR_LENS)));
            for (i, j) in banded_pairs(sights.len()) {
                neighbours([(seen.at(i), &sights[i]), (seen.at(j), &sights[j])]);
            }
            // Odometry makes neighbours of markers that are seen one after the other.
            if let Some(last) = last
                && let Some((earlier, now)) =
                    index.previous().and_then(|index| scene.views[index].odometry).zip(view.odometry)
                && let Some((motion, _)) = now.motion_to(&earlier)
            {
                neighbours([(ObservationIndex(seen.raw.start - 1), &last.carried(&motion)), (seen.at(0), &sights[0])]);
            }
        }
        let has_context = |seen: ObservationIndex| {
            let view = &scene.views[scene.observations[seen].view];
            let [first, last] =
                [0, view.observations.len() - 1].map(|place| scene.observations[view.observations.at(place)].id);
            first != last
                || view.odometry.is_some()
                || scene.repeats(seen).any(|other| scene.observations[other].frame == scene.observations[seen].frame)
        };
        let apart = Self::labelled(scene, |observation| same.find_mut(observation.0));
        // Nothing could ever contradict a landmark that is always seen alone, so it joins the one seen nearest in time.
        let mut placed: HashMap<MarkerId, Vec<ObservationIndex>> = HashMap::default();
        for observation in scene.observations.keys().filter(|&observation| has_context(observation)) {
            placed.entry(scene.observations[observation].id).or_default().push(observation);
        }
        let home = |landmark: LandmarkIndex| {
            let members = &apart.members[landmark];
            let known = members.iter().copied().find(|&observation| has_context(observation));
            known
                .or_else(|| nearest(placed.get(&apart.ids[landmark])?, members[0]))
                .map_or(usize::MAX, |seen| apart.of[seen].0)
        };
        let homes: PerLandmark<usize> = apart.all().map(home).collect();
        Self::labelled(scene, |observation| homes[apart.of[observation]])
    }

    /// One landmark for each id and label, in order of id.
    fn labelled(scene: &Scene, mut label: impl FnMut(ObservationIndex) -> usize) -> Self {
        let mut grouped: HashMap<_, Vec<ObservationIndex>> = HashMap::default();
        for (index, observation) in scene.observations.iter_enumerated() {
            grouped.entry((observation.id, label(index))).or_default().push(index);
        }
        let mut landmarks = Self { of: filled(LandmarkIndex(0), scene.observations.len()), ..Self::default() };
        for ((id, _), members) in BTreeMap::from_iter(grouped) {
            members.iter().for_each(|&observation| landmarks.of[observation] = landmarks.members.next_key());
            landmarks.ids.push(id);
            landmarks.members.push(members);
        }
        landmarks
    }

    pub fn len(&self) -> usize {
        self.ids.len()
    }

    pub fn all(&self) -> IndexRange<LandmarkIndex> {
        IndexRange::new(0..self.len())
    }

    pub fn par_all(&self) -> impl IndexedParallelIterator<Item = LandmarkIndex> + use<> {
        (0..self.len()).into_par_iter().map(LandmarkIndex)
    }

    /// The id of a node of the links, unless it is a station.
    pub fn id_of_node(&self, node: usize) -> Option<MarkerId> {
        self.ids.get(LandmarkIndex(node)).copied()
    }

    /// For each id, the first of its landmarks that scores highest.
    pub fn largest_by_id<K: Ord>(&self, score: impl Fn(LandmarkIndex) -> K) -> BTreeMap<MarkerId, LandmarkIndex> {
        let mut largest = BTreeMap::new();
        for landmark in self.all().filter(|&landmark| !self.members[landmark].is_empty()) {
            let best = largest.entry(self.ids[landmark]).or_insert(landmark);
            if *best != landmark && score(landmark) > score(*best) {
                *best = landmark;
            }
        }
        largest
    }

    /// Each landmark's observations moved to `home[landmark]`. Landmarks keep their numbers.
    pub fn merged(&self, home: &PerLandmark<LandmarkIndex>) -> Self {
        let of: PerObservation<LandmarkIndex> = self.of.iter().map(|&landmark| home[landmark]).collect();
        let mut members: PerLandmark<Vec<ObservationIndex>> = filled(Vec::new(), self.len());
        of.iter_enumerated().for_each(|(observation, &landmark)| members[landmark].push(observation));
        Self { of, members, ids: self.ids.clone() }
    }

    /// Moves some observations of one landmark, given in order, to a new landmark.
    pub fn split_off(&mut self, observations: Vec<ObservationIndex>) {
        let (old, new) = (self.of[observations[0]], self.ids.next_key());
        observations.iter().for_each(|&observation| self.of[observation] = new);
        self.members[old].retain(|&observation| self.of[observation] == old);
        self.ids.push(self.ids[old]);
        self.members.push(observations);
    }
}
