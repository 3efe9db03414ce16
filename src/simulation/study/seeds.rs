//! The full method over a run of seeds: does it reach the limit, and is its confidence honest?

use std::ops::Range;

use rayon::prelude::*;

use super::Sensor;
use super::trial::{Tally, Trial};
use crate::mapping::quantile;
use crate::simulation::imperfections::Statement;
use crate::simulation::recipe::{LensKind, Recipe, Site};
use crate::simulation::scene::Fault;

const SITES: [Site; 6] = [Site::Room, Site::Wall, Site::Ceiling, Site::Stairs, Site::Corridor, Site::Hall];
const NOISE_PX: [f64; 2] = [0.3, 3.0];
const NEAR_THE_LIMIT: f64 = 1.25;
const OUTLIER_RATE: f64 = 0.03;

/// The least share of markers that must be resolved, in percent. The noisiest scenes cannot settle the rest.
const RESOLVED_FLOOR: f64 = 80.0;

/// What a run of seeds showed.
pub(crate) struct Findings(Vec<(Recipe, Trial)>, Sensor);

/// Seeds take the sites in turn, with noise spread evenly over its range. Of every seven rounds, one is unordered
/// photos, one has a distorting lens and mixed sizes, and one has outliers.
fn recipe(seed: u64) -> Recipe {
    let (site, round) = (SITES[seed as usize % SITES.len()], seed / SITES.len() as u64);
    let share = (seed as f64 * std::f64::consts::SQRT_2).fract();
    let plain = Recipe { noise_px: NOISE_PX[0] + share * (NOISE_PX[1] - NOISE_PX[0]), ..Recipe::new(site, seed) };
    match round % 7 {
        1 => Recipe { outlier_rate: OUTLIER_RATE, ..plain },
        2 => Recipe { unordered: true, ..plain },
        3 => Recipe { lens: LensKind::PlumbBob, mixed_sizes: true, ..plain },
        _ => plain,
    }
}

/// The same scenes through a realistic sensor. Of the plain rounds, one is of robots, half of them with two cameras,
/// and one has no calibration.
fn realistic_recipe(seed: u64) -> Recipe {
    let mut recipe = recipe(seed).realistic();
    match seed / SITES.len() as u64 % 7 {
        4 => {
            recipe = Recipe { noise_px: recipe.noise_px, ..Recipe::new(Site::Robot, seed).realistic() };
            recipe.robot.rear_camera = seed % 2 == 1;
        }
        5 => recipe.imperfections.statement = Statement::None,
        _ => {}
    }
    recipe
}

pub(crate) fn run(seeds: Range<u64>, sensor: Sensor) -> Findings {
    let recipes = seeds.into_par_iter().map(if sensor == Sensor::Ideal { recipe } else { realistic_recipe });
    Findings(recipes.map(|recipe| (recipe.clone(), Trial::run(&recipe))).collect(), sensor)
}

impl Findings {
    fn total(&self, tally: impl Fn(&Trial) -> Tally) -> Tally {
        self.0.iter().map(|(_, trial)| tally(trial)).sum()
    }

    /// Each figure with its bar, and whether it holds.
    pub fn bars(&self) -> Vec<(String, bool)> {
        let flipped: usize = self.0.iter().map(|(_, trial)| trial.silently_flipped).sum();
        let near: Tally = self.0.iter().map(|(_, trial)| trial.over_limit <= NEAR_THE_LIMIT).collect();
        let sure = self.total(|trial| trial.sure_choices);
        let accused: usize = self.0.iter().map(|(_, trial)| trial.false_alarms).sum();
        let resolved = self.total(|trial| trial.resolved);
        let least = if self.1 == Sensor::Ideal { 90.0 } else { 88.0 };
        let region = |name: &str, tally: Tally| {
            (
                format!("{name} inside their 95% regions: {tally}; bar {least} to 99%"),
                (least..=99.0).contains(&tally.percent()),
            )
        };
        let mut bars = vec![
            (format!("markers both resolved and flipped: {flipped}; bar 0"), flipped == 0),
            (format!("sound markers suspected, and phantoms mapped: {accused}; bar 0"), accused == 0),
            (format!("markers resolved: {resolved}; bar {RESOLVED_FLOOR}%"), resolved.percent() >= RESOLVED_FLOOR),
            (format!("choices given 0.99 or more that are right: {sure}; bar 99%"), sure.percent() >= 99.0),
            region("markers", self.total(|trial| trial.marker_regions)),
            region("cameras", self.total(|trial| trial.camera_regions)),
        ];
        // The limit is given the sensor, so only an ideal one can reach it.
        if self.1 == Sensor::Ideal {
            bars.push((
                format!("runs within {NEAR_THE_LIMIT} times the limit: {near}; bar 98%"),
                near.percent() >= 98.0,
            ));
        }
        bars
    }
}

impl std::fmt::Display for Findings {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        for (recipe, trial) in &self.0 {
            let Trial { over_limit, extra_cost, silently_flipped, false_alarms, resolved, mapped, .. } = trial;
            let astray = match self.1 {
                Sensor::Ideal => !(0.0..=NEAR_THE_LIMIT).contains(over_limit),
                Sensor::Realistic => 2 * trial.marker_regions.held < trial.marker_regions.of,
            };
            if astray || silently_flipped + false_alarms > 0 {
                let (seed, site, noise_px) = (recipe.seed, recipe.site, recipe.noise_px);
                write!(out, "seed {seed} ({site:?}, {noise_px:.2} px): {over_limit:.2} times the limit, ")?;
                write!(out, "cost {extra_cost:+.1} against the true basin, ")?;
                write!(out, "{} of {} mapped, {} resolved, ", mapped.held, mapped.of, resolved.held)?;
                write!(out, "{} of {} in their regions, ", trial.marker_regions.held, trial.marker_regions.of)?;
                writeln!(out, "{silently_flipped} silently flipped, {false_alarms} false alarms")?;
            }
        }
        writeln!(out, "markers mapped: {}", self.total(|trial| trial.mapped))?;
        // The limit knows nothing of odometry.
        let walked = self.0.iter().filter(|(recipe, _)| recipe.site != Site::Robot);
        let ratios = walked.map(|(_, trial)| trial.over_limit).filter(|ratio| ratio.is_finite());
        let median = quantile(ratios.collect(), 0.5).unwrap_or(f64::NAN);
        writeln!(out, "median error over the limit of a known sensor: {median:.2}")?;
        for kind in Fault::RANDOM {
            let faults = self.0.iter().flat_map(|(_, trial)| &trial.faults).filter(|(fault, _)| *fault == kind);
            let rejected: Tally = faults.clone().map(|(_, reason)| reason.is_some()).collect();
            let named: Tally =
                faults.map(|(_, reason)| reason.is_some_and(|reason| reason.name() == kind.name())).collect();
            writeln!(out, "{}: {rejected} rejected, {named} under that name", kind.name())?;
        }
        self.bars()
            .iter()
            .try_for_each(|(line, holds)| writeln!(out, "{:6}{line}", if *holds { "ok" } else { "short" }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_seeds_hold_every_bar() {
        let findings = run(0..24, Sensor::Ideal);
        assert!(findings.bars().iter().all(|(_, holds)| *holds), "{findings}");
    }

    #[test]
    fn the_first_seeds_hold_every_bar_through_realistic_sensors() {
        let findings = run(0..42, Sensor::Realistic);
        assert!(findings.bars().iter().all(|(_, holds)| *holds), "{findings}");
    }

    #[test]
    fn hard_seeds_hide_no_flip() {
        // A bad corner at a joint, and two chains that turn against their core.
        for seed in [1311, 3039, 3090] {
            let trial = Trial::run(&Recipe { site: Site::Stairs, markers: 64, ..recipe(seed) });
            assert_eq!(trial.silently_flipped, 0, "seed {seed}");
        }
    }

    #[test]
    fn hard_loops_close() {
        for seed in [1120, 1276, 1277, 20441] {
            let trial = Trial::run(&recipe(seed));
            assert!(trial.over_limit <= NEAR_THE_LIMIT && trial.false_alarms == 0, "seed {seed}: {trial:?}");
        }
    }

    #[test]
    fn a_loop_closes_at_a_marker_that_was_mirrored_at_first() {
        let trial = Trial::run(&realistic_recipe(50440));
        assert_eq!(trial.false_alarms, 0, "{trial:?}");
    }
}
