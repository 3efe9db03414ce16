//! Finds markers that are not the size that they were said to be.
//!
//! In one view a wrong size only slides the marker along the line of sight. From several places those lines disagree.

use std::collections::BTreeMap;

use nalgebra::Vector3;
use rayon::prelude::*;

use crate::geometry::pose::{Twist, distance_between};
use crate::geometry::sighting::Sighting;
use crate::mapping::adjustment::block::{self, Block};
use crate::mapping::assembly::pairs::{self, PairView};
use crate::mapping::assembly::window::Window;
use crate::mapping::estimate::Estimate;
use crate::mapping::input::MarkerId;
use crate::mapping::scene::{Scene, spread};

/// Printers and detectors are off by a percent or two. A size counts as wrong from this share.
pub(crate) const WRONG_BY: f64 = 0.035;
/// And only if correcting it saves this much cost: six standard deviations.
const SIGNIFICANT: f64 = 36.0;
/// A slack map gives way to a wrong size and hides most of it. So this many of the markers that save at least `HINT`
/// with their neighbours held are tried again with them free.
const MOST_HINTS: usize = 4;
const HINT: f64 = 6.0;
const SCATTERED_METRES: f64 = 1.5;
const FITTED_VIEWS: usize = 40;
/// A marker of which this share of detections is rejected may be so far off that only a search finds its size.
const MANY_REJECTED: f64 = 0.2;
/// The search multiplies the size by this, up to the second number of times either way: from a third to three times.
const SEARCH: (f64, i32) = (1.1, 12);
const SEARCHED_NEIGHBOURS: usize = 3;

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
    let mut namesakes: BTreeMap<MarkerId, Vec<usize>> = BTreeMap::new();
    (0..estimate.sites.len()).for_each(|site| namesakes.entry(estimate.sites.ids[site]).or_default().push(site));
    let check = |(id, &site): (&MarkerId, &usize)| {
        // A marker of the wrong size seems to be in several places, and may have been split among them.
        let near =
            |&&other: &&usize| distance_between(&estimate.markers[site], &estimate.markers[other]) < SCATTERED_METRES;
        let mut members: Vec<usize> =
            namesakes[id].iter().filter(near).flat_map(|&site| &estimate.sites.members[site]).copied().collect();
        members.sort_unstable();
        // Between two markers it is a toss-up which one is rejected.
        let is_lost = |seen: usize| !estimate.used[seen] && estimate.misses_widely(scene, seen);
        let in_doubt = |&&seen: &&usize| {
            estimate.sites.of[seen] != site
                || is_lost(seen)
                || (scene.companions(seen).count() == 1 && scene.companions(seen).any(is_lost))
        };
        let troubled = members.iter().filter(in_doubt).count();
        let is_far_off = troubled >= 3 && troubled as f64 > MANY_REJECTED * members.len() as f64;
        // Between just two markers only the ratio of their sizes shows, and not which one is wrong.
        let mut neighbours =
            members.iter().flat_map(|&seen| scene.companions(seen)).map(|seen| scene.observations[seen].id);
        let first = neighbours.find(|other| other != id)?;
        neighbours.find(|other| other != id && *other != first)?;
        is_far_off.then(|| search(scene, estimate, site, &members)).flatten().or_else(|| nudge(scene, estimate, site))
    };
    let main_sites = estimate.sites.largest_by_id(|site| estimate.used_of(site).count());
    let mut found: Vec<Correction> = main_sites.par_iter().filter_map(check).collect();
    found.sort_by(|a, b| b.saving.total_cmp(&a.saving));
    let is_hint = |hint: &&mut Correction| hint.saving > HINT && !hint.is_clear();
    for hint in found.iter_mut().filter(is_hint).take(MOST_HINTS) {
        if let Some(correction) = probe(scene, estimate, hint.site) {
            *hint = correction;
        }
    }
    found.retain(Correction::is_clear);
    found.sort_by(|a, b| b.saving.total_cmp(&a.saving));
    let mut explained = vec![false; estimate.sites.len()];
    found.retain(|correction| {
        let clearest = !explained[correction.site];
        for other in estimate.sites.members[correction.site].iter().flat_map(|&seen| scene.companions(seen)) {
            explained[estimate.sites.of[other]] = true;
        }
        clearest
    });
    found
}

/// Refines the sizes that were corrected, now that the map around them is straight.
pub(crate) fn polish(scene: &mut Scene, estimate: &mut Estimate, resized: &[MarkerId]) {
    const MOST_STEPS: usize = 5;
    /// A step that saves less is within half a standard deviation.
    const SETTLED: f64 = 0.25;
    for _ in 0..if resized.is_empty() { 0 } else { MOST_STEPS } {
        let main_sites = estimate.sites.largest_by_id(|site| estimate.used_of(site).count());
        let sites = main_sites.into_iter().filter(|(id, _)| resized.contains(id)).map(|(_, site)| site);
        let steps: Vec<_> =
            sites.filter_map(|site| probe(scene, estimate, site)).filter(|step| step.saving > SETTLED).collect();
        if steps.is_empty() {
            return;
        }
        steps.iter().for_each(|step| apply(scene, estimate, step));
        super::adjust(scene, estimate);
        super::cameras::seat_all(scene, estimate, 1.0);
        if super::copies::reunite(scene, estimate) > 0 {
            super::adjust(scene, estimate);
            super::cameras::seat_all(scene, estimate, 1.0);
        }
    }
}

pub(crate) fn apply(scene: &mut Scene, estimate: &Estimate, correction: &Correction) {
    let size = scene.observations[estimate.sites.members[correction.site][0]].sighting.size;
    set_size(scene, estimate.sites.ids[correction.site], size * correction.factor);
}

fn set_size(scene: &mut Scene, id: MarkerId, size: f64) {
    for observation in scene.observations.iter_mut().filter(|observation| observation.id == id) {
        observation.sighting = observation.sighting.resized(size);
    }
}

/// One Gauss-Newton step on a marker's size, with its pose and its cameras free and the other markers held.
fn nudge(scene: &Scene, estimate: &Estimate, site: usize) -> Option<Correction> {
    let (mut hessian, mut gradient, mut coupling) = (Block::zeros(), Twist::zeros(), Twist::zeros());
    let (mut curvature, mut slope) = (0.0, 0.0);
    let used: Vec<usize> = estimate.used_of(site).collect();
    for &seen in spread(&used, FITTED_VIEWS) {
        let view = scene.observations[seen].view;
        let camera = estimate.cameras[view]?.map_from_camera;
        let linearise = |seen: usize| {
            scene.observations[seen].sighting.linearise(&camera, &estimate.markers[estimate.sites.of[seen]])
        };
        let others = scene.companions(seen).filter(|&other| estimate.used[other]).take(4).map(linearise);
        let (held, held_gradient) =
            others.fold((Block::zeros(), Twist::zeros()), |sum, other| (sum.0 + other.hessian, sum.1 + other.gradient));
        let own = linearise(seen);
        let Some(gain) = block::inverse(&(held + own.hessian)).map(|inverse| block::product(&own.hessian, &inverse))
        else {
            continue;
        };
        let weight = scene.views[view].weight / scene.noise_px.powi(2);
        let free = block::product(&gain, &held) * weight;
        let pull = (own.gradient - gain * (own.gradient + held_gradient)) * weight;
        // To the corners, growing is the same as coming closer.
        let eye = camera.transform_point(&scene.observations[seen].sighting.origin.into());
        let closer: Vector3<f64> = eye.coords - estimate.markers[site].translation.vector;
        let grow = Twist::new(closer.x, closer.y, closer.z, 0.0, 0.0, 0.0);
        hessian += free;
        gradient += pull;
        coupling += free * grow;
        curvature += grow.dot(&(free * grow));
        slope += grow.dot(&pull);
    }
    let through_pose = block::solve(&hessian, &coupling)?;
    let (curvature, slope) = (curvature - through_pose.dot(&coupling), slope - through_pose.dot(&gradient));
    let step = (-slope / curvature).clamp(-0.5, 0.5);
    (curvature > 1.0).then(|| Correction { site, factor: step.exp(), saving: step * step * curvature })
}

/// The vertex of a parabola through the costs at three sizes, with the markers around it free.
fn probe(scene: &mut Scene, estimate: &Estimate, site: usize) -> Option<Correction> {
    const STEP: f64 = 0.02;
    let id = estimate.sites.ids[site];
    let neighbour = estimate
        .used_of(site)
        .flat_map(|seen| scene.companions(seen))
        .map(|seen| estimate.sites.of[seen])
        .find(|&other| other != site && estimate.used_of(other).nth(1).is_some())?;
    let size = scene.observations[estimate.sites.members[site][0]].sighting.size;
    // The true size comes last, which puts it back.
    let [below, above, at] = [-STEP, STEP, 0.0].map(|step| {
        set_size(scene, id, size * step.exp());
        let window = Window::around(scene, &estimate.sites, [site, neighbour]);
        Some(window.settle(window.sites.iter().map(|&site| estimate.markers[site]).collect())?.cost)
    });
    let (slope, curvature) = ((above? - below?) / 2.0, below? - 2.0 * at? + above?);
    let steps = (-slope / curvature).clamp(-20.0, 20.0);
    (curvature > 0.0).then(|| Correction {
        site,
        factor: (steps * STEP).exp(),
        saving: steps * steps * curvature / 2.0,
    })
}

/// Fits the marker to each of its commonest neighbours afresh, at one size after another. This does not rely on the
/// map, which a marker of quite the wrong size may have bent.
fn search(scene: &Scene, estimate: &Estimate, site: usize, members: &[usize]) -> Option<Correction> {
    /// The sizes tried are coarse, so the noise is taken as this much larger.
    const ALLOWANCE: f64 = 2.0;
    let meetings = members.iter().flat_map(|&seen| scene.companions(seen).map(move |other| [seen, other]));
    let neighbour = |meeting: &[usize; 2]| estimate.sites.of[meeting[1]];
    let mut meetings: Vec<[usize; 2]> = meetings.filter(|meeting| neighbour(meeting) != site).collect();
    meetings.sort_by_key(neighbour);
    let mut neighbours: Vec<&[[usize; 2]]> = meetings.chunk_by(|a, b| neighbour(a) == neighbour(b)).collect();
    neighbours.sort_by_key(|meetings| std::cmp::Reverse(meetings.len()));
    neighbours.retain(|meetings| meetings.len() >= 3);
    neighbours.truncate(SEARCHED_NEIGHBOURS);
    let costs = |factor: f64| -> Vec<f64> {
        let cost = |meetings: &&[[usize; 2]]| {
            let sighting = |seen: usize| &scene.observations[seen].sighting;
            let resized: Vec<(Sighting, [usize; 2])> = spread(meetings, 5)
                .map(|&pair| (sighting(pair[0]).resized(sighting(pair[0]).size * factor), pair))
                .collect();
            let views = resized.iter().map(|(own, pair)| PairView {
                sightings: [own, sighting(pair[1])],
                choices: [0; 2],
                weight: 1.0,
            });
            pairs::best_fit(&views.collect::<Vec<_>>(), scene.noise_px * ALLOWANCE)
                .map_or(f64::INFINITY, |fit| fit.view_costs.iter().sum())
        };
        neighbours.iter().map(cost).collect()
    };
    // With one neighbour there is no telling which of the two is wrong; and if most fit well, this one is not.
    let now = costs(1.0);
    if now.len() < 2 || 2 * now.iter().filter(|&&cost| cost > SIGNIFICANT / 2.0).count() <= now.len() {
        return None;
    }
    let total = |factor: f64| (costs(factor).iter().sum::<f64>(), factor);
    let coarse = (-SEARCH.1..=SEARCH.1).map(|power| total(SEARCH.0.powi(power))).min_by(|a, b| a.0.total_cmp(&b.0))?;
    let (cost, factor) = (-3..=3)
        .map(|step| total(coarse.1 * SEARCH.0.powf(f64::from(step) / 4.0)))
        .min_by(|a, b| a.0.total_cmp(&b.0))?;
    let before: f64 = now.iter().sum();
    (cost < before / 2.0).then_some(Correction { site, factor, saving: (before - cost) * ALLOWANCE * ALLOWANCE })
}
