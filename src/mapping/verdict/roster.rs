//! Which site stands for each id, and what its namesakes say about it.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use crate::geometry::pose::{angle_between, distance_between};
use crate::mapping::estimate::Estimate;
use crate::mapping::input::{MarkerId, MarkerSizes};
use crate::mapping::map::Suspicion;
use crate::mapping::refinement::{misreads, sizes};
use crate::mapping::scene::Scene;

/// A second site of an id is a real marker from this many views up; fewer are misreadings.
const COPY_VIEWS: usize = 3;
/// Without neighbours in common, two places are still one marker that was moved if within this many metres.
const MOVED_WITHIN: f64 = 2.0;

pub(crate) struct Roster {
    pub entries: BTreeMap<MarkerId, Entry>,
    /// The label of each site's part, and then of each view's.
    pub parts: Vec<usize>,
}

pub(crate) struct Entry {
    pub site: usize,
    pub tentative: bool,
    pub suspicion: Option<Suspicion>,
}

impl Roster {
    pub fn new(scene: &Scene, estimate: &Estimate, stated: &MarkerSizes) -> Self {
        let (sites, parts) = (&estimate.sites, estimate.parts(scene));
        let entry = |(id, site): (MarkerId, usize)| {
            let size = estimate.size(scene, site);
            let wrong = stated.of(id).filter(|stated| (size / stated - 1.0).abs() > sizes::WRONG_BY / 2.0);
            let suspicion = wrong.map(|stated| Suspicion::WrongSize { stated });
            (id, Entry { site, tentative: is_tentative(scene, estimate, site), suspicion })
        };
        let mut entries: BTreeMap<MarkerId, Entry> = estimate.main_sites().into_par_iter().map(entry).collect();
        for other in (0..sites.len()).filter(|&site| is_copy(estimate, site)) {
            let Some(entry) = entries.get_mut(&sites.ids[other]) else { continue };
            if other != entry.site && parts[other] == parts[entry.site] && !is_tentative(scene, estimate, other) {
                compare(scene, estimate, entry, other);
            }
        }
        Self { entries, parts }
    }
}

/// Whether a site is seen often enough to be a marker in its own right.
pub(super) fn is_copy(estimate: &Estimate, site: usize) -> bool {
    estimate.used_of(site).nth(COPY_VIEWS - 1).is_some()
}

fn is_tentative(scene: &Scene, estimate: &Estimate, site: usize) -> bool {
    let used: Vec<usize> = estimate.used_of(site).take(Estimate::STRAY_VIEWS + 1).collect();
    let in_company = |&seen: &usize| scene.companions(seen).any(|other| estimate.used[other]);
    // A view of the marker alone fits any pose, so it cannot confirm the one view that places it.
    let unconfirmed = used.len() < 2 || (used.len() == 2 && in_company(&used[0]) != in_company(&used[1]));
    let misread = |&seen: &usize| misreads::true_id(scene, estimate, seen).is_some();
    unconfirmed || used.iter().all(misread)
}

/// A marker that is seen in one place and from then on in another one nearby was moved. Otherwise there are two.
fn compare(scene: &Scene, estimate: &Estimate, entry: &mut Entry, other: usize) {
    let (here, there) = (&estimate.markers[entry.site], &estimate.markers[other]);
    let (metres, degrees) = (distance_between(here, there), angle_between(here, there).to_degrees());
    let span = |site: usize| {
        let views = || estimate.used_of(site).map(|seen| scene.observations[seen].view);
        (views().next(), views().next_back())
    };
    let neighbours = |site: usize| -> BTreeSet<usize> {
        estimate.used_of(site).flat_map(|seen| scene.companions(seen)).map(|seen| estimate.sites.of[seen]).collect()
    };
    let (later, earlier) = (span(other).0 > span(entry.site).1, span(other).1 < span(entry.site).0);
    let nearby = metres < MOVED_WITHIN || neighbours(entry.site).intersection(&neighbours(other)).nth(1).is_some();
    if (later || earlier) && nearby {
        entry.site = if later { other } else { entry.site };
        entry.suspicion = Some(Suspicion::Moved { metres, degrees });
    } else {
        entry.suspicion = Some(Suspicion::PrintedTwice { metres_apart: metres });
    }
}
