//! One scene, mapped and measured against its truth and its statistical limit.

use std::collections::BTreeMap;

use nalgebra::Matrix6;

use crate::geometry::pose::{Pose, Twist, align, angle_between};
use crate::geometry::sighting::Sighting;
use crate::mapping::adjustment::block;
use crate::mapping::input::MarkerId;
use crate::mapping::map::{MarkerStatus, Origin};
use crate::mapping::solution::{Rejection, SURE_PROBABILITY, Solution};
use crate::mapping::{limit, solve};
use crate::simulation::recipe::Recipe;
use crate::simulation::scene::{Fault, Scene};
use crate::simulation::score::{LEVER, PoseErrors};

/// 95% of a chi-squared variable with six degrees of freedom lies below this.
const REGION_95: f64 = 12.592;

/// How often something held, out of how many.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    pub held: usize,
    pub of: usize,
}

impl Tally {
    pub fn percent(self) -> f64 {
        100.0 * self.held as f64 / self.of as f64
    }
}

impl FromIterator<bool> for Tally {
    fn from_iter<I: IntoIterator<Item = bool>>(outcomes: I) -> Self {
        outcomes.into_iter().map(|held| Self { held: usize::from(held), of: 1 }).sum()
    }
}

impl std::iter::Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        tallies.fold(Self::default(), |sum, tally| Self { held: sum.held + tally.held, of: sum.of + tally.of })
    }
}

impl std::fmt::Display for Tally {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{:.2}% ({} of {})", self.percent(), self.held, self.of)
    }
}

#[derive(Debug)]
pub(super) struct Trial {
    /// The mean marker position error over that of least squares started at the truth, on the same markers and with the
    /// sensor known.
    pub over_limit: f64,
    /// The cost of the basin that was found over that of the truth's. If it is negative, the corners mislead.
    pub extra_cost: f64,
    pub mapped: Tally,
    pub resolved: Tally,
    pub silently_flipped: usize,
    /// Choices given a probability of 0.99 or more that were right.
    pub sure_choices: Tally,
    /// Resolved markers, and cameras with a probability of 0.99 or more, whose 95% region holds the truth.
    pub marker_regions: Tally,
    pub camera_regions: Tally,
    /// Each corrupted detection, and why it was rejected.
    pub faults: Vec<(Fault, Option<Rejection>)>,
    /// Suspicions against markers that have nothing wrong with them, and phantoms that are not tentative.
    pub false_alarms: usize,
}

impl Trial {
    pub fn run(recipe: &Recipe) -> Self {
        let scene = recipe.simulate();
        let solution = solve(&scene.frames, &scene.settings());
        let (map, score) = (solution.map(), scene.score_map(solution.map()));
        let real = || map.markers().iter().filter(|marker| scene.truth.markers.contains_key(&marker.id));
        let faulty = [scene.truth.printed_twice, scene.truth.wrong_size];
        let accused = real().filter(|marker| marker.suspicion.is_some() && !faulty.contains(&Some(marker.id)));
        let decisions = solution
            .frames
            .iter()
            .zip(&scene.truth.frames)
            .flat_map(|(result, truth)| result.decisions.iter().zip(&truth.detections));
        let faults = decisions.filter_map(|(decision, truth)| Some((truth.fault?, decision.outcome.err())));
        let counted = || real().filter(|marker| marker.component == 0 && marker.status != MarkerStatus::Tentative);
        let true_poses =
            counted().map(|marker| (marker.id, scene.truth.markers[&marker.id].world_from_marker)).collect();
        let found_camera = |frame: usize| {
            Some(solution.frames[frame].camera.as_ref().filter(|camera| camera.component == 0)?.map_from_camera)
        };
        let true_camera = |frame: usize| found_camera(frame).and(Some(scene.truth.frames[frame].world_from_camera));
        let (limit_cm, limit_cost) = adjusted(&scene, recipe.noise_px, true_poses, true_camera);
        let (_, cost) = adjusted(
            &scene,
            recipe.noise_px,
            counted().map(|marker| (marker.id, marker.map_from_marker)).collect(),
            found_camera,
        );
        let [marker_regions, camera_regions] = regions(&scene, &solution);
        Self {
            over_limit: score.markers.mean_cm / limit_cm,
            extra_cost: cost - limit_cost,
            mapped: Tally { held: score.markers.count, of: scene.truth.markers.len() },
            resolved: real().map(|marker| marker.status == MarkerStatus::Resolved).collect(),
            silently_flipped: score.silently_flipped.len(),
            sure_choices: sure_choices(&scene, &solution),
            marker_regions,
            camera_regions,
            faults: faults.collect(),
            false_alarms: accused.count() + score.phantoms,
        }
    }
}

/// The mean marker error in centimetres and the cost of least squares on the sound detections, from the given poses.
fn adjusted(
    scene: &Scene,
    noise_px: f64,
    mut markers: BTreeMap<MarkerId, Pose>,
    camera: impl Fn(usize) -> Option<Pose>,
) -> (f64, f64) {
    let truth = &scene.truth.markers;
    let images = scene.frames.iter().zip(&scene.truth.frames).enumerate().filter_map(|(index, (frame, true_frame))| {
        let sound = frame.detections.iter().zip(&true_frame.detections).filter(|(_, truth)| truth.fault.is_none());
        let seen = sound.filter_map(|(seen, real)| {
            Some((
                seen.id,
                Sighting::new(&true_frame.camera, &real.undisplaced(&seen.corners), truth[&seen.id].size).ok()?,
            ))
        });
        Some((camera(index)?, seen.collect()))
    });
    let cost = limit::adjust(&mut markers, &images.collect::<Vec<_>>(), noise_px);
    let pairs: Vec<_> = markers.iter().map(|(id, pose)| (truth[id].world_from_marker, *pose)).collect();
    (PoseErrors::of(&pairs, &align(&pairs, LEVER).unwrap_or_default()).mean_cm, cost)
}

fn sure_choices(scene: &Scene, solution: &Solution) -> Tally {
    let decisions = solution.frames.iter().enumerate().flat_map(|(frame, result)| {
        result.decisions.iter().enumerate().map(move |(detection, decision)| (frame, detection, decision))
    });
    let is_right = decisions.filter_map(|(frame, detection, decision)| {
        let choice = decision.outcome.ok().filter(|choice| choice.probability >= SURE_PROBABILITY)?;
        let [right, wrong] =
            scene.right_and_wrong(frame, detection)?.map(|pose| angle_between(&pose, &choice.camera_from_marker));
        Some(right <= wrong)
    });
    is_right.collect()
}

/// Covariances are given the anchor, so the truth is laid on the map by the anchor alone.
fn regions(scene: &Scene, solution: &Solution) -> [Tally; 2] {
    let (map, truth) = (solution.map(), &scene.truth);
    let Origin::Levelled(anchor) = map.origin else { return Default::default() };
    let Some((found, real)) = map.marker(anchor).zip(truth.markers.get(&anchor)) else { return Default::default() };
    let map_from_world = found.map_from_marker * real.world_from_marker.inverse();
    let holds = |found: &Pose, covariance: &Matrix6<f64>, real: &Pose| {
        let real = map_from_world * real;
        let (shift, turn) =
            (real.translation.vector - found.translation.vector, (real.rotation / found.rotation).scaled_axis());
        let error = Twist::new(shift.x, shift.y, shift.z, turn.x, turn.y, turn.z);
        block::solve(covariance, &error).is_some_and(|pull| pull.dot(&error) < REGION_95)
    };
    let resolved = map
        .markers()
        .iter()
        .filter(|marker| marker.component == 0 && marker.status == MarkerStatus::Resolved && marker.id != anchor);
    let markers = resolved.filter_map(|marker| {
        Some(holds(&marker.map_from_marker, &marker.covariance, &truth.markers.get(&marker.id)?.world_from_marker))
    });
    let cameras = solution.frames.iter().zip(&truth.frames).filter_map(|(result, truth)| {
        let camera =
            result.camera.as_ref().filter(|camera| camera.component == 0 && camera.probability >= SURE_PROBABILITY)?;
        Some(holds(&camera.map_from_camera, &camera.covariance, &truth.world_from_camera))
    });
    [markers.collect(), cameras.collect()]
}
