//! Finds markers that are not the size that they were said to be.
//!
//! In one view a wrong size only slides the marker along the line of sight. From several places those lines disagree.

mod driven;
mod nearby;
mod search;

use std::collections::BTreeMap;

use rayon::prelude::*;

use crate::geometry::pose::distance_between;
use crate::mapping::estimate::Estimate;
use crate::mapping::input::MarkerId;
use crate::mapping::scene::Scene;

/// Printers and detectors are off by a percent or two. A size counts as wrong from this share.
pub(crate) const WRONG_BY: f64 = 0.035;
/// And only if correcting it saves this much cost: six standard deviations.
const SIGNIFICANT: f64 = 36.0;
/// A slack map gives way to a wrong size and hides most of it. So this many of the markers that save at least `HINT`
/// with their neighbours held are tried again with them free.
const MOST_HINTS: usize = 4;
const HINT: f64 = 6.0;
/// A marker of the wrong size seems to be in several places, and may have been split among sites this far apart.
const SCATTERED_METRES: f64 = 1.5;

/// A better size for a marker, as a factor on its present one.
pub(crate) struct Correction {
    pub site: usize,
    pub factor: f64,
    saving: f64,
}

impl Correction {
    fn is_clear(&self) -> bool {
        self.saving > SIGNIFICANT && (self.factor - 1.0).abs() > WRONG_BY
    }
}

/// The markers whose sizes are clearly wrong. One wrong marker makes its neighbours look wrong too, so of any that are
/// seen together only the clearest is returned.
pub(crate) fn wrong(scene: &mut Scene, estimate: &Estimate) -> Vec<Correction> {
    let markers = markers(estimate);
    let check = |(site, members): &(usize, Vec<usize>)| {
        if !has_two_neighbours(scene, members) {
            return None;
        }
        search::best_size(scene, estimate, *site, members).or_else(|| nearby::nudge(scene, estimate, *site))
    };
    let mut found: Vec<Correction> = markers.par_iter().filter_map(check).collect();
    found.sort_by(|a, b| b.saving.total_cmp(&a.saving));
    let is_hint = |hint: &&mut Correction| hint.saving > HINT && !hint.is_clear();
    for hint in found.iter_mut().filter(is_hint).take(MOST_HINTS) {
        if let Some(correction) = nearby::probe(scene, estimate, hint.site) {
            *hint = correction;
        }
    }
    // Corners may blame the neighbour of a wrong marker, where odometry does not.
    let driven = driven::measure(scene, &markers);
    found.retain(|correction| driven.get(&correction.site).is_none_or(|driven| driven.allows(correction.factor)));
    found.extend(driven.iter().filter_map(|(&site, driven)| driven.correction(site)));
    found.retain(Correction::is_clear);
    found.sort_by(|a, b| b.saving.total_cmp(&a.saving));
    let mut explained = vec![false; estimate.sites.len()];
    found.retain(|correction| {
        let clearest = !std::mem::replace(&mut explained[correction.site], true);
        for other in estimate.sites.members[correction.site].iter().flat_map(|&seen| scene.companions(seen)) {
            explained[estimate.sites.of[other]] = true;
        }
        clearest
    });
    found
}

/// Each id's main site, with the observations of all its sites around there.
fn markers(estimate: &Estimate) -> Vec<(usize, Vec<usize>)> {
    let (sites, mains) = (&estimate.sites, estimate.main_sites());
    let mut markers: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for site in 0..sites.len() {
        let is_near =
            |main: &&usize| distance_between(&estimate.markers[site], &estimate.markers[**main]) < SCATTERED_METRES;
        if let Some(&main) = mains.get(&sites.ids[site]).filter(is_near) {
            markers.entry(main).or_default().extend(&sites.members[site]);
        }
    }
    markers.values_mut().for_each(|members| members.sort_unstable());
    markers.into_iter().collect()
}

/// Between just two markers only the ratio of their sizes shows, and not which one is wrong.
fn has_two_neighbours(scene: &Scene, members: &[usize]) -> bool {
    /// An id that is met less often may be misread.
    const FEWEST_MEETINGS: usize = 3;
    let id = |seen: usize| scene.observations[seen].id;
    let mut meetings = BTreeMap::<MarkerId, usize>::new();
    let met = members.iter().flat_map(|&seen| scene.companions(seen).map(id).filter(move |&other| other != id(seen)));
    let becomes_known = |other: &MarkerId| {
        let count = meetings.entry(*other).or_default();
        *count += 1;
        *count == FEWEST_MEETINGS
    };
    met.filter(becomes_known).nth(1).is_some()
}

/// Refines the sizes that were corrected, now that the map around them is straight.
pub(crate) fn polish(scene: &mut Scene, estimate: &mut Estimate, resized: &[MarkerId]) {
    const MOST_STEPS: usize = 5;
    /// A step that saves less is within half a standard deviation.
    const SETTLED: f64 = 0.25;
    for _ in 0..if resized.is_empty() { 0 } else { MOST_STEPS } {
        let main_sites = estimate.main_sites();
        let sites = main_sites.into_iter().filter(|(id, _)| resized.contains(id)).map(|(_, site)| site);
        let steps: Vec<_> = sites
            .filter_map(|site| nearby::probe(scene, estimate, site))
            .filter(|step| step.saving > SETTLED)
            .collect();
        if steps.is_empty() {
            return;
        }
        steps.iter().for_each(|step| apply(scene, estimate, step));
        super::adjust(scene, estimate);
        super::cameras::seat_all(scene, estimate, 1.0);
        if super::reunion::merge_coinciding(scene, estimate) > 0 {
            super::adjust(scene, estimate);
            super::cameras::seat_all(scene, estimate, 1.0);
        }
    }
}

pub(crate) fn apply(scene: &mut Scene, estimate: &Estimate, correction: &Correction) {
    let size = estimate.size(scene, correction.site);
    set_size(scene, estimate.sites.ids[correction.site], size * correction.factor);
}

fn set_size(scene: &mut Scene, id: MarkerId, size: f64) {
    for observation in scene.observations.iter_mut().filter(|observation| observation.id == id) {
        observation.sighting = observation.sighting.resized(size);
    }
}
