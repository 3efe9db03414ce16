//! Measures the size of each marker that may not be as stated, as one more unknown of the adjustment.
//!
//! In one view a wrong size only slides the marker along the line of sight. From several places those lines disagree.
//! The suspects are the markers that screening has resized, and those whose residuals point to another size.

use std::collections::BTreeMap;

use nalgebra::Vector3;
use rayon::prelude::*;

use crate::geometry::pose::Twist;
use crate::mapping::adjustment::block::{self, Block};
use crate::mapping::calibration::{self, FittedSize};
use crate::mapping::estimate::Estimate;
use crate::mapping::index::{LandmarkIndex, ObservationIndex};
use crate::mapping::input::MarkerId;
use crate::mapping::scene::noise::quantile;
use crate::mapping::scene::{Scene, spread};
use crate::mapping::settings::MarkerSizes;
use crate::mapping::thresholds::{SIZE_SIGNIFICANT, WRONG_SIZE};

/// A slack map gives way to a wrong size, so that with its neighbours held a marker shows only this share of it.
const SHOWN: f64 = 1.0 / 6.0;
/// Each suspect is a dense column of the adjustment. One fit takes this many that are resized, and as many new ones.
const MOST_SUSPECTS: usize = 12;
const MOST_FITS: usize = 4;
const FITTED_VIEWS: usize = 40;

/// Gives every suspect its fitted size or its stated one. Returns whether a size was newly found wrong, or right after
/// all: the map was then assembled with a false size.
pub(crate) fn review(scene: &mut Scene, estimate: &mut Estimate, stated: &MarkerSizes) -> bool {
    let mut any_verdict_changed = false;
    for _ in 0..MOST_FITS {
        let stated = stated.scaled(scene.sensor.print.scale);
        let (landmarks, mut resized, mut hints) = (estimate.main_landmarks(), Vec::new(), Vec::new());
        for (&id, &landmark) in &landmarks {
            match stated.of(id).map(|stated| (estimate.size(scene, landmark) / stated).ln()) {
                Some(off) if off.abs() > WRONG_SIZE / 2.0 => resized.push((id, off)),
                _ => hints.push((id, landmark)),
            }
        }
        // Some markers must keep their size, or nothing would hold the scale.
        let hints =
            hinted(scene, estimate, &hints).into_iter().take(MOST_SUSPECTS.min(hints.len().saturating_sub(1) / 2));
        let suspects: Vec<(MarkerId, f64)> =
            sample(scene, estimate, &resized, &landmarks).into_iter().chain(hints.map(|id| (id, 0.0))).collect();
        if suspects.is_empty() || !scene.budget.allows_more() {
            break;
        }
        let ids: Vec<MarkerId> = suspects.iter().map(|suspect| suspect.0).collect();
        let Some(fitted) = calibration::fit_sizes(scene, estimate, &ids) else { break };
        let judged: Vec<(f64, f64)> =
            suspects.iter().zip(&fitted).map(|(&(_, off), fit)| (off, judge(off, fit))).collect();
        tracing::debug!(?ids, ?judged, "fitted sizes");
        let verdict_changed = judged.iter().any(|&(before, now)| (before == 0.0) != (now == 0.0));
        // Markers that were left out of the fit follow those of their batch.
        let of_batch = |&(id, off): &(MarkerId, f64)| {
            let batch = judged.iter().filter(|(before, _)| *before != 0.0 && (before - off).abs() < WRONG_SIZE);
            Some((id, quantile(batch.map(|judged| judged.1).collect(), 0.5)? - off))
        };
        let mut steps: BTreeMap<MarkerId, f64> = resized.iter().filter_map(of_batch).collect();
        steps.extend(ids.iter().zip(&judged).map(|(&id, (before, now))| (id, now - before)));
        if steps.values().any(|step| *step != 0.0) {
            resize(scene, estimate, &steps);
        }
        any_verdict_changed |= verdict_changed;
        // Detections that a size kept out may be let in by the step, and then call for another.
        if !verdict_changed && steps.values().all(|step| step.abs() < WRONG_SIZE * SHOWN) {
            break;
        }
    }
    any_verdict_changed
}

/// The resized markers that get a place in the fit. If there are too many, those whose residuals doubt their new size
/// come first, and a spread of the others stands for their batches.
fn sample(
    scene: &Scene,
    estimate: &Estimate,
    resized: &[(MarkerId, f64)],
    landmarks: &BTreeMap<MarkerId, LandmarkIndex>,
) -> Vec<(MarkerId, f64)> {
    if resized.len() <= MOST_SUSPECTS {
        return resized.to_vec();
    }
    let mut doubted = hinted(scene, estimate, &Vec::from_iter(resized.iter().map(|&(id, _)| (id, landmarks[&id]))));
    doubted.truncate(MOST_SUSPECTS / 3);
    let (mut chosen, others): (Vec<_>, Vec<_>) = resized.iter().partition(|(id, _)| doubted.contains(id));
    chosen.extend(spread(&others, MOST_SUSPECTS - chosen.len()));
    chosen
}

/// Where the fit has left more markers of a part with one other size than with the stated one, takes those as stated
/// and resizes the rest. The map must be assembled again afterwards.
///
/// Cameras see only ratios, and screening chose the commonest size before all of them were known. Odometry and rigs
/// measure sizes themselves.
pub(crate) fn take_commonest_as_stated(scene: &mut Scene, estimate: &Estimate, stated: &MarkerSizes) {
    if !estimate.motions.is_empty() || scene.observations.iter().any(|seen| seen.frame != scene.views[seen.view].frame)
    {
        return;
    }
    let (stated, parts) = (stated.scaled(scene.sensor.print.scale), estimate.parts(scene));
    let mut by_part = BTreeMap::<usize, Vec<(MarkerId, f64)>>::new();
    for (id, landmark) in estimate.main_landmarks() {
        let off = stated.of(id).map(|stated| (id, (estimate.size(scene, landmark) / stated).ln()));
        by_part.entry(parts.of_landmarks[landmark]).or_default().extend(off);
    }
    let steps: BTreeMap<MarkerId, f64> = by_part.values().flat_map(|offs| steps_to_commonest(offs)).collect();
    scene.resize(|id| Some(steps.get(&id)?.exp()));
}

/// From each marker's log factor over its stated size, the steps that bring the commonest factor to zero.
fn steps_to_commonest(offs: &[(MarkerId, f64)]) -> Vec<(MarkerId, f64)> {
    let near = |level: f64| offs.iter().map(|off| off.1).filter(move |off| (off - level).abs() < WRONG_SIZE);
    let others = offs.iter().map(|off| off.1).filter(|off| off.abs() >= WRONG_SIZE);
    let rival =
        others.max_by_key(|&level| near(level).count()).filter(|&level| near(level).count() > near(0.0).count());
    let Some(level) = rival.and_then(|level| quantile(near(level).collect(), 0.5)) else { return Vec::new() };
    offs.iter().map(|&(id, off)| (id, if (off - level).abs() < WRONG_SIZE { -off } else { -level })).collect()
}

/// The logarithm of a suspect's size over its stated one, from what that is now and the fit: zero unless it is clear.
fn judge(off: f64, fit: &FittedSize) -> f64 {
    let total = off + fit.log_factor;
    // A size that screening found stands unless the fit, which may know less, moves it most of the way back.
    let is_clear =
        if off == 0.0 { (total / fit.sigma).powi(2) > SIZE_SIGNIFICANT } else { total.abs() > fit.log_factor.abs() };
    if is_clear && total.abs() > WRONG_SIZE { total } else { 0.0 }
}

/// Of these markers, those whose residuals point to another size, the clearest first.
fn hinted(scene: &Scene, estimate: &Estimate, markers: &[(MarkerId, LandmarkIndex)]) -> Vec<MarkerId> {
    let hint = |&(id, landmark): &(MarkerId, LandmarkIndex)| {
        let (step, saving) = score_test(scene, estimate, landmark)?;
        let stands_out = step.abs() > SHOWN * WRONG_SIZE && saving > SHOWN * SIZE_SIGNIFICANT;
        // Between just two markers only the ratio of their sizes shows, and not which one is wrong.
        (stands_out && estimate.neighbours(scene, landmark).len() > 1).then_some((saving, id))
    };
    let mut hints: Vec<(f64, MarkerId)> = markers.par_iter().filter_map(hint).collect();
    hints.sort_by(|a, b| b.0.total_cmp(&a.0));
    hints.into_iter().map(|hint| hint.1).collect()
}

/// Changes sizes by these logarithms of a factor, and lets the map follow.
fn resize(scene: &mut Scene, estimate: &mut Estimate, steps: &BTreeMap<MarkerId, f64>) {
    scene.resize(|id| Some(steps.get(&id)?.exp()));
    super::adjust(scene, estimate);
    super::cameras::localise_all(scene, estimate, 1.0);
    super::merging::merge_coinciding(scene, estimate);
    super::adjust(scene, estimate);
    super::calibrate(scene, estimate);
}

/// One Gauss-Newton step on a marker's size, with its pose and its cameras free and the other markers held: the
/// logarithm of the factor, and the cost that it saves.
fn score_test(scene: &Scene, estimate: &Estimate, landmark: LandmarkIndex) -> Option<(f64, f64)> {
    let (mut hessian, mut gradient, mut coupling) = (Block::zeros(), Twist::zeros(), Twist::zeros());
    let (mut curvature, mut slope) = (0.0, 0.0);
    let used: Vec<ObservationIndex> = estimate.used_of(landmark).collect();
    for &seen in spread(&used, FITTED_VIEWS) {
        let view = scene.observations[seen].view;
        let camera = estimate.cameras[view]?.map_from_camera;
        let linearise = |seen: ObservationIndex| {
            scene.observations[seen].sighting.linearise(&camera, &estimate.markers[estimate.landmarks.of[seen]])
        };
        let others = estimate.used_beside(scene, seen).take(4).map(linearise);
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
        let closer: Vector3<f64> = eye.coords - estimate.markers[landmark].translation.vector;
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
    (curvature > 1.0).then_some((step, step * step * curvature))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_is_wrong_only_if_it_is_both_far_off_and_sure() {
        let judged = |log_factor, sigma| judge(0.0, &FittedSize { log_factor, sigma });
        assert_eq!([judged(0.1, 0.01), judged(0.1, 0.03), judged(0.02, 0.001)], [0.1, 0.0, 0.0]);
    }

    #[test]
    fn the_stated_size_goes_to_a_batch_only_if_that_is_the_larger() {
        let steps = |offs: &[f64]| -> Vec<f64> {
            let offs: Vec<_> = (0..).map(MarkerId).zip(offs.iter().copied()).collect();
            steps_to_commonest(&offs).into_iter().map(|step| step.1).collect()
        };
        assert_eq!(steps(&[0.0, 0.0, 0.24, 0.25, 0.26, 0.7]), [-0.25, -0.25, -0.24, -0.25, -0.26, -0.25]);
        assert!(steps(&[0.0, 0.0, 0.24, 0.25, 0.7]).is_empty());
    }

    #[test]
    fn a_screened_size_stands_until_the_fit_takes_it_back() {
        let judged = |log_factor, sigma| judge(0.25, &FittedSize { log_factor, sigma });
        assert_eq!([judged(0.0, 0.3), judged(-0.0625, 0.01), judged(-0.23, 0.01)], [0.25, 0.1875, 0.0]);
    }
}
