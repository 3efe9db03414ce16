//! The full method on sites with hazards, alone and all at once: does it end, and is what it resolves right?

use std::collections::BTreeSet;
use std::ops::Range;

use rayon::prelude::*;

use super::Sensor;
use super::trial::Tally;
use crate::geometry::pose::{Pose, align, angle_between, distance_between};
use crate::mapping::input::MarkerId;
use crate::mapping::map::{Marker, MarkerStatus};
use crate::mapping::solve;
use crate::mapping::thresholds::FLIPPED;
use crate::simulation::hazards::Hazards;
use crate::simulation::scene::Fault;
use crate::simulation::score::LEVER;
use crate::simulation::{Recipe, Site};

const SITES: [(Site, usize); 7] = [
    (Site::Room, 14),
    (Site::Wall, 16),
    (Site::Ceiling, 24),
    (Site::Stairs, 24),
    (Site::Corridor, 36),
    (Site::Robot, 14),
    (Site::Hall, 50),
];
/// A resolved marker that is this many metres from the truth is as bad as a flipped one.
const MISPLACED: f64 = 0.3;

/// What is wrong with a site.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Hazard {
    Cart,
    Cube,
    FalseCopies,
    OtherBatch,
    /// A cart, a cube, two false copies, an id printed twice, a wrong size and 3% of outliers.
    Everything,
}

const HAZARDS: [Hazard; 5] = [Hazard::Cart, Hazard::Cube, Hazard::FalseCopies, Hazard::OtherBatch, Hazard::Everything];

/// One site with one hazard, mapped.
#[derive(Debug)]
pub(crate) struct Stress {
    pub seed: u64,
    pub site: Site,
    pub hazard: Hazard,
    /// Of the fixed markers that were seen.
    pub resolved: Tally,
    /// Resolved markers that are flipped or misplaced, or that are not fixed at all.
    pub wrong: Vec<MarkerId>,
    /// Of the faulty ids.
    pub named: Tally,
    /// Sound markers under suspicion.
    pub accused: Vec<(MarkerId, &'static str)>,
    /// The share of the budget that was spent.
    pub work: f64,
}

impl Stress {
    /// Seeds take the sites and the hazards in turn, so 35 in a row have every combination.
    pub fn of_seed(seed: u64, sensor: Sensor) -> Self {
        Self::run(seed, SITES[seed as usize % SITES.len()].0, HAZARDS[seed as usize % HAZARDS.len()], sensor)
    }

    pub fn run(seed: u64, site: Site, hazard: Hazard, sensor: Sensor) -> Self {
        let (all, plain) = (hazard == Hazard::Everything, Recipe::new(site, seed));
        let plain = if sensor == Sensor::Realistic { plain.realistic() } else { plain };
        let recipe = Recipe {
            markers: SITES.iter().find(|known| known.0 == site).map_or(plain.markers, |known| known.1),
            noise_px: 0.3 + 0.6 * (seed as f64 * std::f64::consts::SQRT_2).fract(),
            printed_twice: all,
            wrong_size: all,
            outlier_rate: if all { 0.03 } else { 0.0 },
            ..plain
        };
        let mut scene = recipe.simulate();
        let mut faulty: Vec<MarkerId> = scene.truth.printed_twice.into_iter().chain(scene.truth.wrong_size).collect();
        let mut hazards = Hazards::new(&mut scene, recipe.noise_px, seed);
        faulty.extend(match hazard {
            Hazard::Cart => hazards.cart(1 + seed as usize % 3),
            Hazard::Cube => hazards.tumbling_cube(),
            Hazard::FalseCopies => hazards.false_copies(3),
            Hazard::OtherBatch => hazards.other_batch([0.6, 0.8, 1.25][seed as usize % 3]),
            Hazard::Everything => [hazards.false_copies(2), hazards.cart(1), hazards.tumbling_cube()].concat(),
        });
        let solution = solve(&scene.frames, &scene.settings());
        let (map, truth) = (solution.map(), &scene.truth.markers);
        let is_resolved = |marker: &&Marker| marker.status == MarkerStatus::Resolved;
        let trusted = || map.markers.iter().filter(is_resolved).filter(|marker| marker.suspicion.is_none());
        let poses = |marker: &Marker| Some((truth.get(&marker.id)?.world_from_marker, marker.map_from_marker));
        let is_wrong = |marker: &&Marker| {
            let component: Vec<(Pose, Pose)> =
                trusted().filter(|other| other.component == marker.component).filter_map(poses).collect();
            poses(marker).zip(align(&component, LEVER)).is_none_or(|((real, found), world_from_map)| {
                let found = world_from_map * found;
                angle_between(&real, &found) > FLIPPED || distance_between(&real, &found) > MISPLACED
            })
        };
        let fixed = || map.markers.iter().filter(|marker| truth.contains_key(&marker.id));
        // A copy that is only glimpsed need not be named, but naming it is no false accusation.
        let frames = scene.frames.iter().zip(&scene.truth.frames);
        let detections = frames.flat_map(|(frame, truth)| frame.detections.iter().zip(&truth.detections));
        let copied: BTreeSet<MarkerId> =
            detections.filter(|(_, truth)| truth.fault == Some(Fault::OtherCopy)).map(|(seen, _)| seen.id).collect();
        let sound = fixed().filter(|marker| !faulty.contains(&marker.id) && !copied.contains(&marker.id));
        Self {
            seed,
            site,
            hazard,
            resolved: fixed().map(|marker| is_resolved(&marker)).collect(),
            wrong: trusted().filter(is_wrong).map(|marker| marker.id).collect(),
            named: faulty.iter().map(|&id| map.marker(id).is_some_and(|marker| marker.suspicion.is_some())).collect(),
            accused: sound.filter_map(|marker| Some((marker.id, marker.suspicion?.name()))).collect(),
            work: solution.work,
        }
    }

    /// Whether every fault is named, and nothing that is said is false.
    pub fn is_clean(&self) -> bool {
        self.wrong.is_empty() && self.accused.is_empty() && self.named.held == self.named.of
    }
}

/// A line for each run that is not clean or resolves little, and the totals for each hazard.
pub(crate) fn report(seeds: Range<u64>, sensor: Sensor) -> String {
    let runs: Vec<Stress> = seeds.into_par_iter().map(|seed| Stress::of_seed(seed, sensor)).collect();
    let line = |Stress { seed, site, hazard, resolved, wrong, named, accused, work }: &Stress| {
        let (wrong, accused) =
            (wrong.len(), accused.iter().map(|(id, name)| format!("{id} {name}")).collect::<Vec<_>>());
        format!(
            "seed {seed} ({site:?}, {hazard:?}): resolved {resolved}, {wrong} of them wrong; named {named}; accused \
             [{}]; {work:.2} of the budget\n",
            accused.join(", ")
        )
    };
    let total = |hazard: &Hazard| {
        let runs = || runs.iter().filter(|run| run.hazard == *hazard);
        format!(
            "{hazard:?}: resolved {}; faults named {}; runs with a wrong resolved marker {}; sound markers accused {}; \
             at most {:.2} of the budget\n",
            runs().map(|run| run.resolved).sum::<Tally>(),
            runs().map(|run| run.named).sum::<Tally>(),
            runs().map(|run| !run.wrong.is_empty()).collect::<Tally>(),
            runs().map(|run| run.accused.len()).sum::<usize>(),
            runs().map(|run| run.work).fold(0.0, f64::max),
        )
    };
    let notable = runs.iter().filter(|run| !run.is_clean() || run.resolved.percent() < 80.0);
    notable.map(line).chain(HAZARDS.iter().map(total)).collect()
}
