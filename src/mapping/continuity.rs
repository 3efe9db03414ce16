//! Chooses among each view's camera poses with the help of its neighbours in time.
//!
//! The views of one camera form a chain. A step along it costs more the less it looks like the camera's other steps,
//! or like the odometry; dynamic programming then gives each pose the cost of the best path through it. How fast the
//! camera moves is measured from the data, so photos in no order simply tell each other nothing.

use rayon::prelude::*;

use crate::geometry::pose::{Pose, Twist, carry_covariance, isotropic, log};
use crate::mapping::adjustment::block::{self, Block};
use crate::mapping::index::ViewIndex;
use crate::mapping::resection::PnpSolution;
use crate::mapping::scene::Scene;
use crate::mapping::scene::noise::quantile;

/// The most that one step can cost: the camera may have been carried off, or the stamps may lie.
const JUMP: f64 = 22.0;
/// A step that costs more than this is no motion of a camera.
const EXCURSION: f64 = 50.0;
/// The standard deviation of a step is the speed that this share of steps stay under.
const USUAL_SHARE: f64 = 0.8;
/// The fewest steps from which a speed is taken.
const FEWEST_STEPS: usize = 5;
/// Poses that cost this much more than a view's best do not count in measuring the speed.
const PLAUSIBLE: f64 = 10.0;
/// Fewer stops than this are not worth a thread.
const SHARED_FROM: usize = 500;

/// A stretch of views with one pose: a single view, or a rest.
pub(super) struct Stop<'a> {
    pub first_view: ViewIndex,
    pub last_view: ViewIndex,
    /// Poses can be compared only within one part of the map.
    pub part: usize,
    /// Whether a single detection, that nothing else checks, places the camera.
    pub on_one_detection: bool,
    /// Cheapest first, and at least one.
    pub solutions: &'a [PnpSolution],
}

/// For each stop of a chain, the index of its best solution and that solution's lead over the next; or `None` where one
/// detection sends the camera far away for one view, as a misread id or turned corners do.
pub(super) fn choose(scene: &Scene, stops: &[Stop]) -> Vec<Option<(usize, f64)>> {
    let speeds = usual_speeds(scene, stops);
    let capped = |pair: &[Stop]| {
        let open = pair[0].solutions.len() * pair[1].solutions.len() > 1;
        let costs = if open { step_costs(scene, &pair[0], &pair[1], speeds) } else { Vec::new() };
        costs.into_iter().map(|cost| cost.min(JUMP)).collect()
    };
    let chosen = best_path(stops, &stops.par_windows(2).map(capped).collect::<Vec<_>>());
    let step = |from: usize, to: usize| {
        let [from, to] =
            [from, to].map(|at| Stop { solutions: &stops[at].solutions[chosen[at].0..=chosen[at].0], ..stops[at] });
        step_costs(scene, &from, &to, speeds).first().copied()
    };
    let is_excursion = |at: usize| {
        let far = |from: usize, to: usize| step(from, to).is_some_and(|cost| cost > EXCURSION);
        let inner = stops[at].on_one_detection && at > 0 && at + 1 < stops.len();
        inner && far(at - 1, at) && far(at, at + 1) && step(at - 1, at + 1).is_some_and(|cost| cost < JUMP)
    };
    (0..stops.len())
        .into_par_iter()
        .with_min_len(SHARED_FROM)
        .map(|at| (!is_excursion(at)).then_some(chosen[at]))
        .collect()
}

/// How little a chain of single solutions looks like one motion at these speeds.
pub(super) fn roughness(scene: &Scene, stops: &[Stop], speeds: Option<[f64; 2]>) -> f64 {
    stops.windows(2).flat_map(|pair| step_costs(scene, &pair[0], &pair[1], speeds)).map(|cost| cost.min(JUMP)).sum()
}

/// The min-sum algorithm along the chain. A step with no costs parts it.
fn best_path(stops: &[Stop], steps: &[Vec<f64>]) -> Vec<(usize, f64)> {
    let (mut starts, mut own) = (vec![0], Vec::with_capacity(stops.len()));
    for stop in stops {
        own.extend(stop.solutions.iter().map(|solution| solution.cost - stop.solutions[0].cost));
        starts.push(own.len());
    }
    let of = |stop: usize| starts[stop]..starts[stop + 1];
    let mut before = own.clone();
    for (index, step) in steps.iter().enumerate().filter(|(_, step)| !step.is_empty()) {
        let (from, later) = before[starts[index]..starts[index + 2]].split_at_mut(of(index).len());
        let (least, width) = (cheapest(from.iter().copied()), later.len());
        for (to, cost) in later.iter_mut().enumerate() {
            *cost += cheapest(from.iter().enumerate().map(|(from, cost)| cost + step[from * width + to])) - least;
        }
    }
    let (mut after, mut onward, mut chosen) = (Vec::new(), Vec::new(), vec![(0, 0.0); stops.len()]);
    for index in (0..stops.len()).rev() {
        onward.clear();
        onward.extend((0..of(index).len()).map(|from| match steps.get(index) {
            Some(step) if !step.is_empty() => {
                cheapest(after.iter().enumerate().map(|(to, cost)| cost + step[from * after.len() + to]))
            }
            _ => 0.0,
        }));
        let total = |solution: usize| before[starts[index] + solution] + onward[solution];
        let best = (0..onward.len()).min_by(|&a, &b| total(a).total_cmp(&total(b))).unwrap_or(0);
        chosen[index] = (best, cheapest((0..onward.len()).filter(|&other| other != best).map(total)) - total(best));
        after.clear();
        after.extend(own[of(index)].iter().zip(&onward).map(|(own, later)| own + later - onward[best]));
    }
    chosen
}

fn cheapest(costs: impl Iterator<Item = f64>) -> f64 {
    costs.fold(f64::INFINITY, f64::min)
}

fn interval(scene: &Scene, from: &Stop, to: &Stop) -> Option<f64> {
    scene.interval(from.last_view, to.first_view).filter(|_| from.part == to.part)
}

/// Metres and radians a second, each step measured between the plausible poses that make it shortest.
pub(super) fn usual_speeds(scene: &Scene, stops: &[Stop]) -> Option<[f64; 2]> {
    fn plausible<'a>(stop: &'a Stop) -> impl Iterator<Item = &'a Pose> {
        stop.solutions
            .iter()
            .filter(|solution| solution.cost < stop.solutions[0].cost + PLAUSIBLE)
            .map(|solution| &solution.map_from_camera)
    }
    let speeds = stops.par_windows(2).with_min_len(SHARED_FROM).filter_map(|pair| {
        let seconds = interval(scene, &pair[0], &pair[1])?;
        let steps = plausible(&pair[0]).flat_map(|from| plausible(&pair[1]).map(move |to| from.inv_mul(to)));
        let lengths = steps.map(|step| (step.translation.vector.norm() / seconds, step.rotation.angle() / seconds));
        lengths.min_by(|a, b| a.1.total_cmp(&b.1))
    });
    let (metres, radians): (Vec<f64>, Vec<f64>) = speeds.unzip();
    (metres.len() >= FEWEST_STEPS).then(|| Some([quantile(metres, USUAL_SHARE)?, quantile(radians, USUAL_SHARE)?]))?
}

/// The cost of going from each solution to each solution, row by row, or nothing if the two stops are unrelated.
fn step_costs(scene: &Scene, from: &Stop, to: &Stop, speeds: Option<[f64; 2]>) -> Vec<f64> {
    if from.part != to.part {
        return Vec::new();
    }
    let readings = scene.views[from.last_view].odometry.zip(scene.views[to.first_view].odometry);
    let drift = interval(scene, from, to).zip(speeds).map(|(seconds, [metres, radians])| {
        (Pose::identity(), isotropic((metres * seconds).powi(2), (radians * seconds).powi(2)))
    });
    let Some((motion, looseness)) = readings.and_then(|(from, to)| from.motion_to(&to)).or(drift) else {
        return Vec::new();
    };
    let own_covariance = |solution: &PnpSolution| block::inverse(&solution.information).unwrap_or_else(Block::identity);
    let ends: Vec<Block> = to
        .solutions
        .iter()
        .map(|solution| own_covariance(solution) + carry_covariance(&solution.map_from_camera, &looseness))
        .collect();
    let mut costs = Vec::with_capacity(from.solutions.len() * ends.len());
    for start in from.solutions {
        let (expected, covariance) = ((start.map_from_camera * motion).inverse(), own_covariance(start));
        costs.extend(to.solutions.iter().zip(&ends).map(|(end, end_covariance)| {
            let offset: Twist = log(&(end.map_from_camera * expected));
            block::solve(&(covariance + end_covariance), &offset).map_or(JUMP, |pull| pull.dot(&offset))
        }));
    }
    costs
}
