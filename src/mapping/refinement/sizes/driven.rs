//! Sizes as odometry shows them.
//!
//! A marker that is taken for too small seems too near, and so seems to go by too slowly for the distance driven. The
//! range does not depend on which planar pose is true, so this needs no map.

use std::collections::BTreeMap;

use nalgebra::Vector3;

use super::{Correction, SIGNIFICANT, WRONG_BY};
use crate::mapping::assembly::passes::{self, Tracked};
use crate::mapping::scene::Scene;
use crate::mapping::scene::noise::quantile;

/// A pass counts from this many views, and a step within it from this many metres.
const FEWEST_VIEWS: usize = 6;
const SHORTEST_STEP: f64 = 0.3;
/// The wheels' own scale is the median over all passes, which takes this many markers to outvote a wrong one.
const FEWEST_MARKERS: usize = 5;
/// The error of a range grows with its square, so views from beyond this many times the nearest are left out.
const FURTHEST: f64 = 2.0;
/// One pass cannot tell a wrong size from a slip.
const FEWEST_PASSES: usize = 2;
/// The standard deviation of a normal variable, over its median absolute deviation.
const SIGMA_PER_MEDIAN: f64 = 1.483;

/// What odometry says of one marker's size.
pub(super) struct Driven {
    /// For each pass, the logarithm of the factor that it asks for.
    passes: Vec<f64>,
    /// The scatter of those over all markers.
    sigma: f64,
}

impl Driven {
    fn mean(&self) -> f64 {
        self.passes.iter().sum::<f64>() / self.passes.len() as f64
    }

    /// The saving is that of the pass that is least off, as if all were like it.
    pub fn correction(&self, site: usize) -> Option<Correction> {
        let least = self.passes.iter().map(|pass| pass * self.mean().signum()).fold(f64::INFINITY, f64::min);
        let saving = self.passes.len() as f64 * (least.max(0.0) / self.sigma).powi(2);
        (self.passes.len() >= FEWEST_PASSES).then(|| Correction { site, factor: self.mean().exp(), saving })
    }

    /// False if the present size clearly suits the passes better than this factor on it.
    pub fn allows(&self, factor: f64) -> bool {
        let cost = |log_factor: f64| self.passes.len() as f64 * ((self.mean() - log_factor) / self.sigma).powi(2);
        cost(factor.ln()) < cost(0.0) + SIGNIFICANT / 2.0
    }
}

/// The markers that the robot drove by, each given as its site and its observations.
pub(super) fn measure(scene: &Scene, markers: &[(usize, Vec<usize>)]) -> BTreeMap<usize, Driven> {
    let of_passes = |(site, members): &(usize, Vec<usize>)| {
        let found: Vec<f64> =
            passes::split(scene, members).into_iter().filter_map(|pass| log_factor(scene, pass)).collect();
        (!found.is_empty()).then_some((*site, found))
    };
    let found: Vec<(usize, Vec<f64>)> = markers.iter().filter_map(of_passes).collect();
    let all = || found.iter().flat_map(|(_, passes)| passes.iter().copied());
    let Some(wheels) = quantile(all().collect(), 0.5).filter(|_| found.len() >= FEWEST_MARKERS) else {
        return BTreeMap::new();
    };
    let deviation = quantile(all().map(|pass| (pass - wheels).abs()).collect(), 0.5).unwrap_or(0.0);
    let sigma = (SIGMA_PER_MEDIAN * deviation).max(WRONG_BY / 3.0);
    let driven = |passes: &[f64]| Driven { passes: passes.iter().map(|pass| pass - wheels).collect(), sigma };
    found.iter().map(|(site, passes)| (*site, driven(passes))).collect()
}

/// The logarithm of the distance driven over the distance that the marker seems to go by: the median over steps of
/// half the pass.
fn log_factor(scene: &Scene, mut pass: Vec<Tracked>) -> Option<f64> {
    let range = |&(seen, _): &Tracked| scene.observations[seen].sighting.poses[0].translation.vector.norm();
    let nearest = quantile(pass.iter().map(range).collect(), 0.1)?;
    pass.retain(|view| range(view) < FURTHEST * nearest);
    let eye_and_sight = |&(seen, reading): &Tracked| -> [Vector3<f64>; 2] {
        let (sighting, odom_from_camera) = (&scene.observations[seen].sighting, reading.odom_from_camera());
        let eye = odom_from_camera.transform_point(&sighting.origin.into()).coords;
        [eye, odom_from_camera.rotation * (sighting.poses[0].translation.vector - sighting.origin)]
    };
    let step = |(from, to): (&Tracked, &Tracked)| {
        let ([start, first], [end, second]) = (eye_and_sight(from), eye_and_sight(to));
        let driven = end - start;
        let seeming = (first - second).dot(&driven) / driven.norm_squared();
        (driven.norm() > SHORTEST_STEP && seeming > 0.0).then(|| -seeming.ln())
    };
    let steps: Vec<f64> = pass.iter().zip(&pass[pass.len() / 2..]).filter_map(step).collect();
    quantile(steps, 0.5).filter(|_| pass.len() >= FEWEST_VIEWS)
}
