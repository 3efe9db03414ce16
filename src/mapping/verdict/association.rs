//! Which landmark stands for each id, and what the other landmarks of that id say about it.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use crate::geometry::pose::{angle_between, distance_between};
use crate::mapping::estimate::{Estimate, Parts};
use crate::mapping::index::{LandmarkIndex, ObservationIndex};
use crate::mapping::input::MarkerId;
use crate::mapping::map::Suspicion;
use crate::mapping::refinement::misreads;
use crate::mapping::scene::{Scene, spread};
use crate::mapping::settings::MarkerSizes;
use crate::mapping::thresholds::WRONG_SIZE;

/// A second landmark of an id is a real marker from this many views up; fewer are misreadings.
const COPY_VIEWS: usize = 3;
/// It is checked for being misread in this many of them.
const JUDGED_VIEWS: usize = 9;
/// Two landmarks within this many marker sizes may be one marker, placed from a few noisy views.
const SAME_SPOT: f64 = 2.0;
/// Two places are nearby within this many metres, or if the nearest neighbour of one is seen with the other.
const MOVED_WITHIN: f64 = 2.0;

pub(crate) struct Association {
    pub entries: BTreeMap<MarkerId, Associated>,
    pub parts: Parts,
    /// The landmarks that are real markers, though another landmark stands for their id.
    pub copies: BTreeSet<LandmarkIndex>,
}

pub(crate) struct Associated {
    pub landmark: LandmarkIndex,
    pub tentative: bool,
    pub suspicion: Option<Suspicion>,
}

impl Association {
    pub fn new(scene: &Scene, estimate: &Estimate, stated: &MarkerSizes) -> Self {
        let (landmarks, parts) = (&estimate.landmarks, estimate.parts(scene));
        let entry = |(id, landmark): (MarkerId, LandmarkIndex)| {
            let size = estimate.size(scene, landmark);
            let wrong = stated.of(id).filter(|stated| (size / stated - 1.0).abs() > WRONG_SIZE / 2.0);
            let suspicion = wrong.map(|stated| Suspicion::WrongSize { stated });
            (id, Associated { landmark, tentative: is_tentative(scene, estimate, landmark), suspicion })
        };
        let mut entries: BTreeMap<MarkerId, Associated> =
            estimate.main_landmarks().into_par_iter().map(entry).collect();
        let mut copies = BTreeSet::new();
        for other in landmarks.all() {
            let Some(entry) = entries.get_mut(&landmarks.ids[other]) else { continue };
            if other != entry.landmark && is_copy(scene, estimate, entry.landmark, other) {
                copies.extend([entry.landmark, other]);
                if parts.of_landmarks[other] == parts.of_landmarks[entry.landmark] {
                    compare(scene, estimate, entry, other);
                }
            }
        }
        entries.values().for_each(|entry| _ = copies.remove(&entry.landmark));
        Self { entries, parts, copies }
    }

    /// The landmarks that stand for an id, by the label of their part.
    pub fn landmarks_by_part(&self) -> BTreeMap<usize, Vec<LandmarkIndex>> {
        let mut landmarks = BTreeMap::<usize, Vec<LandmarkIndex>>::new();
        self.entries.values().for_each(|entry| {
            landmarks.entry(self.parts.of_landmarks[entry.landmark]).or_default().push(entry.landmark)
        });
        landmarks
    }
}

/// Whether a second landmark of an id is a marker in its own right, and not a few faults that happen to agree.
fn is_copy(scene: &Scene, estimate: &Estimate, main: LandmarkIndex, other: LandmarkIndex) -> bool {
    let used: Vec<ObservationIndex> = estimate.used_of(other).collect();
    let judged = spread(&used, JUDGED_VIEWS);
    let misread = || judged.clone().filter(|&&seen| misreads::true_id(scene, estimate, seen).is_some()).count();
    // Turned corners or a rig's poor mounting put a marker near where it hangs, now and then. A real copy there would
    // not overlap it, and would be in the same image.
    let is_ghost = || {
        let in_one_image = |seen: ObservationIndex, repeat: ObservationIndex| {
            estimate.landmarks.of[repeat] == main && scene.observations[repeat].frame == scene.observations[seen].frame
        };
        let beside = || used.iter().any(|&seen| scene.repeats(seen).any(|repeat| in_one_image(seen, repeat)));
        let sizes = distance_between(&estimate.markers[main], &estimate.markers[other]) / estimate.size(scene, main);
        order(scene, estimate, [main, other]).is_none() && (sizes < 1.0 || (sizes < SAME_SPOT && !beside()))
    };
    used.len() >= COPY_VIEWS && 2 * misread() <= judged.clone().count() && !is_ghost()
}

/// The earlier landmark and the later, if one was last seen before the other was first seen.
fn order(scene: &Scene, estimate: &Estimate, [a, b]: [LandmarkIndex; 2]) -> Option<[LandmarkIndex; 2]> {
    let views = |landmark: LandmarkIndex| estimate.used_of(landmark).map(|seen| scene.observations[seen].view);
    [[a, b], [b, a]].into_iter().find(|&[earlier, later]| views(earlier).next_back() < views(later).next())
}

fn is_tentative(scene: &Scene, estimate: &Estimate, landmark: LandmarkIndex) -> bool {
    let used: Vec<ObservationIndex> = estimate.used_of(landmark).take(Estimate::STRAY_VIEWS + 1).collect();
    let in_company = |&seen: &ObservationIndex| scene.companions(seen).any(|other| estimate.used[other]);
    // A view of the marker alone fits any pose, so it cannot confirm the one view that places it.
    let unconfirmed = used.len() < 2 || (used.len() == 2 && in_company(&used[0]) != in_company(&used[1]));
    let misread = |&seen: &ObservationIndex| misreads::true_id(scene, estimate, seen).is_some();
    unconfirmed || used.iter().all(misread)
}

/// A marker that is seen in one place and from then on in another one nearby was moved. Otherwise there are two.
fn compare(scene: &Scene, estimate: &Estimate, entry: &mut Associated, other: LandmarkIndex) {
    let (here, there) = (&estimate.markers[entry.landmark], &estimate.markers[other]);
    let (metres, degrees) = (distance_between(here, there), angle_between(here, there).to_degrees());
    let neighbours = |landmark: LandmarkIndex| {
        estimate.neighbours(scene, landmark).into_iter().filter(|&other| estimate.is_well_seen(other))
    };
    let shares_nearest = |[landmark, twin]: [LandmarkIndex; 2]| {
        let away = |other: &LandmarkIndex| distance_between(&estimate.markers[landmark], &estimate.markers[*other]);
        let nearest = neighbours(landmark).min_by(|a, b| away(a).total_cmp(&away(b)));
        nearest.is_some_and(|nearest| neighbours(twin).any(|other| other == nearest))
    };
    let nearby =
        metres < MOVED_WITHIN || shares_nearest([entry.landmark, other]) || shares_nearest([other, entry.landmark]);
    if let Some([_, later]) = order(scene, estimate, [entry.landmark, other]).filter(|_| nearby) {
        entry.landmark = later;
        entry.suspicion = Some(Suspicion::Moved { metres, degrees });
    } else {
        entry.suspicion = Some(Suspicion::PrintedTwice { metres_apart: metres });
    }
}
