//! The paper's comparison of methods, on simulated scenes.

use std::fmt::Write;

use rayon::prelude::*;

use crate::mapping::settings::{Method, Settings};
use crate::mapping::{quantile, solve};
use crate::simulation::recipe::{Recipe, Site};
use crate::simulation::score::Score;

const METHODS: [(&str, Method); 6] = [
    ("M1", Method::LowestError),
    ("M2", Method::RatioTest(0.1)),
    ("M3", Method::RatioTest(0.6)),
    ("M4", Method::Irls),
    ("`lifted`", Method::Lifted),
    ("`full`", Method::Full),
];
const SITES: [Site; 5] = [Site::Room, Site::Wall, Site::Stairs, Site::Corridor, Site::Hall];

/// A Markdown table of each method's medians over this many seeds of each site, at the site's usual noise.
pub(crate) fn table(seeds: u64) -> String {
    let mut table = String::from(
        "| Site | Method | Precision, % | Markers mapped, % | Cameras localised, % | Marker error | Camera error |\n\
         |---|---|---|---|---|---|---|\n",
    );
    for site in SITES {
        let scenes: Vec<_> = (0..seeds).map(|seed| Recipe::new(site, seed).simulate()).collect();
        for (name, method) in METHODS {
            let scores: Vec<Score> = scenes
                .par_iter()
                .map(|scene| scene.score(&solve(&scene.frames, &Settings { method, ..scene.settings() })))
                .collect();
            let median = |figure: fn(&Score) -> f64| {
                quantile(scores.iter().map(figure).filter(|value| value.is_finite()).collect(), 0.5).unwrap_or(f64::NAN)
            };
            let _ = writeln!(
                table,
                "| {site:?} | {name} | {:.1} | {:.0} | {:.0} | {:.1}°, {:.1} cm | {:.1}°, {:.1} cm |",
                median(|score| score.precision),
                median(|score| score.map.mapped_percent),
                median(|score| score.localised_percent),
                median(|score| score.map.markers.mean_deg),
                median(|score| score.map.markers.mean_cm),
                median(|score| score.cameras.mean_deg),
                median(|score| score.cameras.mean_cm),
            );
        }
    }
    table
}
