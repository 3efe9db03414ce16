//! Sizes as odometry shows them.
//!
//! A marker that is taken for too small seems too near, and so seems to go by too slowly for the distance driven. The
//! range does not depend on which planar pose is true, so this needs no map.

use nalgebra::Vector3;

use super::{Correction, WRONG_BY};
use crate::mapping::assembly::passes::{self, Tracked};
use crate::mapping::scene::Scene;
use crate::mapping::scene::noise::quantile;

/// A pass counts from this many views, and a step within it from this many metres.
const FEWEST_VIEWS: usize = 6;
const SHORTEST_STEP: f64 = 0.3;
/// The wheels' own scale is the median over all passes, which takes this many markers to outvote a wrong one.
const FEWEST_MARKERS: usize = 5;
/// One pass cannot tell a wrong size from a slip.
const FEWEST_PASSES: usize = 2;
/// The standard deviation of a normal variable, over its median absolute deviation.
const SIGMA_PER_MEDIAN: f64 = 1.483;

/// The markers that every pass shows to be off in the same direction, judged by the scatter of all markers' passes.
pub(super) fn corrections(scene: &Scene, markers: &[(usize, Vec<usize>)]) -> Vec<Correction> {
    let of_passes = |(site, members): &(usize, Vec<usize>)| {
        let errors: Vec<f64> =
            passes::split(scene, members).iter().filter_map(|pass| log_factor(scene, pass)).collect();
        (!errors.is_empty()).then_some((*site, errors))
    };
    let errors: Vec<(usize, Vec<f64>)> = markers.iter().filter_map(of_passes).collect();
    let all = || errors.iter().flat_map(|(_, errors)| errors.iter().copied());
    let Some(wheels) = quantile(all().collect(), 0.5).filter(|_| errors.len() >= FEWEST_MARKERS) else {
        return Vec::new();
    };
    let deviation = quantile(all().map(|error| (error - wheels).abs()).collect(), 0.5).unwrap_or(0.0);
    let sigma = (SIGMA_PER_MEDIAN * deviation).max(WRONG_BY / 3.0);
    let correction = |(site, errors): &(usize, Vec<f64>)| {
        let mean = errors.iter().sum::<f64>() / errors.len() as f64 - wheels;
        let least = errors.iter().map(|error| (error - wheels) * mean.signum()).fold(f64::INFINITY, f64::min);
        let saving = errors.len() as f64 * (least.max(0.0) / sigma).powi(2);
        (errors.len() >= FEWEST_PASSES).then_some(Correction { site: *site, factor: mean.exp(), saving })
    };
    errors.iter().filter_map(correction).collect()
}

/// The logarithm of the distance driven over the distance that the marker seems to go by: the median over steps of
/// half the pass.
fn log_factor(scene: &Scene, pass: &[Tracked]) -> Option<f64> {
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
