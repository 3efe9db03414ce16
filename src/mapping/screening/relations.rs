//! Whether two markers, or a marker and the odometry, keep still to each other, and at what ratio of sizes.

use rayon::prelude::*;

use crate::disambiguation::multigraph::banded_pairs;
use crate::mapping::index::{ObservationIndex, PerObservation};
use crate::mapping::scene::landmarks::Landmarks;
use crate::mapping::scene::noise::quantile;
use crate::mapping::scene::range_bearing::{POOR_LENS, RangeBearing, Separation};
use crate::mapping::scene::tracks::{self, Tracked};
use crate::mapping::scene::{Scene, spread};

/// Factors whose logarithms are this near are of one batch of prints.
pub(super) const ALIKE: f64 = 0.05;
/// A relation is judged from the first number of views, and by at most the second.
const VIEWS: [usize; 2] = [4, 32];
/// Misreadings and bad corners leave fewer views than this unexplained: a number, and a share.
const STRAYS: (usize, f64) = (5, 0.2);
/// Sizes are sought up to this logarithm of a ratio either way, a factor of three, in steps of the second number.
const LOG_RATIOS: (f64, f64) = (1.1, 0.05);
/// What the detector and the lens do to a measured ratio of sizes at the least: between two markers, and by odometry.
const LEAST_RATIO_SIGMA: [f64; 2] = [0.025, 0.012];
/// Late stamps, a rough mounting and drift move a marker in the odometry's frame by this share of its range.
const ODOMETRY_SHARE: f64 = 0.05;
/// Geman and McClure's loss levels off at this cost.
const CEILING: f64 = 16.0;

/// What the views of two nodes say. Nodes are the markers, and after them the odometry's frame.
#[derive(Clone, Copy, Debug)]
pub(super) struct Relation {
    pub nodes: [usize; 2],
    pub motion: Rigidity,
    pub views: usize,
    /// The cost for each view of taking the distance and the angle as fixed. Fixed markers have about 0.4, and most
    /// that only pass for [rigid](Rigidity::Rigid) several times that.
    pub misfit: f64,
    /// How far apart two markers are.
    pub metres: f64,
    /// The logarithm of the second's true size over its stated one, less the first's, and the variance of that.
    pub log_ratio: Option<(f64, f64)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rigidity {
    /// One relative pose explains the views.
    Rigid,
    /// Two do, as with a marker that was moved once or is printed twice; or the views are too few to tell.
    Unclear,
    /// Not even two do, or one is seen to turn.
    Moving,
}

/// The relations between `markers`, which has a landmark for each id, and then those with the odometry.
pub(super) fn measure(scene: &Scene, markers: &Landmarks) -> Vec<Relation> {
    let steady = tracks::steady(scene);
    let mut meetings = Vec::new();
    for view in &scene.views {
        // A rig's mountings may be wrong, so both must be in one image.
        let pairs = banded_pairs(view.observations.len())
            .map(|(i, j)| [i.min(j), i.max(j)].map(|place| view.observations.at(place)));
        meetings.extend(pairs.filter(|&[a, b]| {
            let [first, second] = [a, b].map(|seen| &scene.observations[seen]);
            steady[a] && steady[b] && first.frame == second.frame && first.id != second.id
        }));
    }
    let ends = |meeting: &[ObservationIndex; 2]| meeting.map(|seen| markers.of[seen].0);
    meetings.par_sort_by_key(ends);
    let pairs: Vec<&[[ObservationIndex; 2]]> =
        meetings.chunk_by(|a, b| ends(a) == ends(b)).filter(|views| views.len() >= VIEWS[0]).collect();
    let lens = lens_share(scene, &pairs);
    let mut relations: Vec<Relation> =
        pairs.par_iter().map(|views| between_markers(scene, ends(&views[0]), views, lens)).collect();
    widen(&mut relations);
    relations.extend(with_odometry(scene, markers, &steady));
    relations
}

fn sights(scene: &Scene, views: &[[ObservationIndex; 2]], lens: f64) -> Vec<[RangeBearing; 2]> {
    spread(views, VIEWS[1]).map(|view| view.map(|seen| RangeBearing::of(scene, seen, lens))).collect()
}

/// The share by which this camera puts ranges off: twice the least with which a third of the pairs look rigid.
fn lens_share(scene: &Scene, pairs: &[&[[ObservationIndex; 2]]]) -> f64 {
    const SAMPLED_PAIRS: usize = 60;
    let suffices = |&share: &f64| {
        let costs = spread(pairs, SAMPLED_PAIRS).map(|views| sights(scene, views, share / 2.0));
        let costs = costs.map(|sights| scatter(&distances(&sights, 0.0)) / (sights.len() - 1) as f64);
        quantile(costs.collect(), 1.0 / 3.0).is_none_or(|cost| cost < 0.5)
    };
    [POOR_LENS / 4.0, POOR_LENS / 2.0].into_iter().find(suffices).unwrap_or(POOR_LENS)
}

fn distances(sights: &[[RangeBearing; 2]], log_ratio: f64) -> Vec<(f64, f64)> {
    let factor = log_ratio.exp();
    sights.iter().map(|[a, b]| a.distance(&b.scaled(factor))).collect()
}

/// The robust cost of the scatter of some distances, each given with its variance.
fn scatter(distances: &[(f64, f64)]) -> f64 {
    let mut centre = quantile(distances.iter().map(|distance| distance.0).collect(), 0.5).unwrap_or(0.0);
    let mut total = 0.0;
    for _ in 0..3 {
        let (mut weights, mut sum) = (0.0, 0.0);
        total = 0.0;
        for &(distance, variance) in distances {
            let cost = (distance - centre).powi(2) / variance;
            let share = CEILING / (CEILING + cost);
            let weight = share * share / variance;
            (weights, sum, total) = (weights + weight, sum + weight * distance, total + share * cost);
        }
        centre = sum / weights;
    }
    total
}

/// The ratio of sizes at which the distance stays the same, and its variance. `None` if there is none, if the views do
/// not tell it, or if two distances explain them as well, as those to two copies of one marker do.
fn best_ratio(sights: &[[RangeBearing; 2]]) -> Option<(f64, f64)> {
    /// A ratio fits if it leaves less than this cost for each view.
    const FITS: f64 = 2.0;
    let ((reach, step), fitting) = (LOG_RATIOS, FITS * sights.len() as f64);
    let cost = |log_ratio: f64| scatter(&distances(sights, log_ratio));
    let (mut at, mut costs) = (0.0, [-step, 0.0, step].map(cost));
    let as_stated = costs[1];
    if as_stated > costs[0].min(costs[2]) + 1.0 || as_stated > fitting {
        let steps = (reach / step) as i32;
        // The stated sizes win a tie.
        let tried = (-steps..=steps).map(|index| f64::from(index) * step).map(|at| (cost(at) + at.abs(), at));
        at = tried.min_by(|a, b| a.0.total_cmp(&b.0))?.1;
        costs = [at - step, at, at + step].map(cost);
    }
    let curvature =
        Some((costs[0] - 2.0 * costs[1] + costs[2]) / (step * step)).filter(|&c| c > 2.0 / (reach * reach))?;
    let vertex = at + ((costs[0] - costs[2]) / (2.0 * step * curvature)).clamp(-step, step);
    if at == 0.0 {
        return (as_stated < fitting).then_some((vertex, 2.0 / curvature));
    }
    let mut sorted = distances(sights, 0.0);
    sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
    let as_two =
        (1..sorted.len()).map(|split| scatter(&sorted[..split]) + scatter(&sorted[split..])).fold(as_stated, f64::min);
    let least = cost(vertex).min(costs[1]);
    // The cost is no parabola, so the ratio is no surer than what it saves.
    (least < fitting.min(as_two)).then(|| (vertex, (2.0 / curvature).max(vertex * vertex / (as_stated - least))))
}

fn between_markers(scene: &Scene, nodes: [usize; 2], views: &[[ObservationIndex; 2]], lens: f64) -> Relation {
    let fine = sights(scene, views, lens);
    let ratio = best_ratio(&fine);
    let separations = |sights: &[[RangeBearing; 2]], log_ratio: f64| -> Vec<Separation> {
        let factor = log_ratio.exp();
        sights.iter().map(|[a, b]| a.separation(&b.scaled(factor))).collect()
    };
    let log_ratio = ratio.map_or(0.0, |ratio| ratio.0);
    let fitted = separations(&fine, log_ratio);
    let misfit = misfit(&fine, &fitted, log_ratio);
    let mut motion = judge(unexplained(fitted), fine.len(), STRAYS.1);
    if motion == Rigidity::Moving {
        // It must still show if the lens is twice as poor as it seems.
        let [grossly, _] = unexplained(separations(&sights(scene, views, 2.0 * lens), log_ratio));
        motion = judge([fine.len(), grossly], fine.len(), STRAYS.1);
    }
    if motion == Rigidity::Unclear && turns(&separations(&fine, 0.0)) {
        motion = Rigidity::Moving;
    }
    Relation {
        nodes,
        motion,
        views: views.len(),
        misfit,
        metres: quantile(fine.iter().map(|[a, b]| a.distance(b).0).collect(), 0.5).unwrap_or(0.0),
        log_ratio: ratio
            .filter(|_| motion == Rigidity::Rigid)
            .map(|(log, variance)| (log, variance + LEAST_RATIO_SIGMA[0].powi(2))),
    }
}

/// See [`Relation::misfit`].
fn misfit(sights: &[[RangeBearing; 2]], separations: &[Separation], log_ratio: f64) -> f64 {
    /// A wrong size mimics many a motion, so it is charged this much for each view.
    const RESIZING: f64 = 0.5;
    /// The angle is taken from the best of this many views.
    const REFERENCES: usize = 3;
    let degrees = (sights.len() - 1) as f64;
    let of_distance = |log_ratio: f64| scatter(&distances(sights, log_ratio)) / degrees;
    let of_angle = |reference: &Separation| {
        let costs = separations.iter().map(|other| reference.turn_cost(other));
        costs.map(|cost| CEILING * cost / (CEILING + cost)).sum::<f64>() / degrees
    };
    let as_stated = of_distance(0.0);
    let distance = if as_stated > RESIZING { as_stated.min(of_distance(log_ratio) + RESIZING) } else { as_stated };
    distance + spread(separations, REFERENCES).map(of_angle).fold(f64::INFINITY, f64::min)
}

/// How many of the measurements the best relative pose leaves unexplained, and the best two.
fn unexplained(mut left: Vec<Separation>) -> [usize; 2] {
    [(); 2].map(|()| {
        let mut best: Option<(usize, Separation)> = None;
        for centre in &left {
            let agreeing = left.iter().filter(|other| centre.agrees_with(other)).count();
            if best.is_none_or(|best| agreeing > best.0) {
                best = Some((agreeing, *centre));
            }
            if agreeing == left.len() {
                break;
            }
        }
        left.retain(|other| best.is_some_and(|(_, centre)| !centre.agrees_with(other)));
        left.len()
    })
}

/// Whether a marker turns far against the other in small steps. No size or lens does that, and a copy is a jump away.
fn turns(in_order: &[Separation]) -> bool {
    let mut runs = in_order.chunk_by(Separation::agrees_with);
    runs.any(|run| run.iter().filter(|later| !run[0].is_turned_like(later, 1.5)).nth(STRAYS.0 / 2).is_some())
}

fn judge([by_one, by_two]: [usize; 2], views: usize, stray_share: f64) -> Rigidity {
    let are_many = |count: usize| count as f64 > stray_share * views as f64;
    if by_two >= STRAYS.0 && are_many(by_two) {
        Rigidity::Moving
    } else if are_many(by_one) {
        Rigidity::Unclear
    } else {
        Rigidity::Rigid
    }
}

/// Widens the ratios' variances if even those nearest to one scatter more than they claim, as with a poor lens.
fn widen(relations: &mut [Relation]) {
    /// A quarter of a normal variable's values are within this many standard deviations.
    const QUARTILE: f64 = 0.319;
    const FEWEST: usize = 12;
    let costs: Vec<f64> = relations
        .iter()
        .filter_map(|relation| relation.log_ratio)
        .map(|(log, variance)| log * log / variance)
        .collect();
    let factor = (costs.len() >= FEWEST).then(|| quantile(costs, 0.25)).flatten().unwrap_or(0.0) / QUARTILE.powi(2);
    for (_, variance) in relations.iter_mut().filter_map(|relation| relation.log_ratio.as_mut()) {
        *variance *= factor.max(1.0);
    }
}

/// What one pass of a marker shows.
struct Pass {
    /// The logarithm of the distance driven over the distance that the marker seems to go by.
    log_ratio: Option<f64>,
    unexplained: [usize; 2],
    views: usize,
}

/// Each marker that the robot passed, against the odometry's frame.
fn with_odometry(scene: &Scene, markers: &Landmarks, steady: &PerObservation<bool>) -> Vec<Relation> {
    /// The standard deviation of a normal variable, over its median absolute deviation.
    const SIGMA_PER_MEDIAN: f64 = 1.483;
    /// A slip spoils less than this share of a marker's views.
    const SLIP_SHARE: f64 = 0.4;
    /// One pass alone cannot tell a wrong size from a slip, so its ratio is this unsure.
    const SLIP_SIGMA: f64 = 0.1;
    /// The scatter of the passes is known from this many.
    const FEWEST_PASSES: usize = 5;
    let of_marker = |members: &Vec<ObservationIndex>| -> Vec<Pass> {
        let members: Vec<ObservationIndex> = members.iter().copied().filter(|&seen| steady[seen]).collect();
        let passes = tracks::passes(scene, &members).into_iter().filter(|views| views.len() > VIEWS[0]);
        passes.map(|views| Pass::new(scene, &views)).collect()
    };
    let passes: Vec<Vec<Pass>> = markers.members.raw.par_iter().map(of_marker).collect();
    // Markers of one size scatter about their own ratio, so the differences between passes measure the scatter.
    let all: Vec<f64> = passes.iter().flatten().filter_map(|pass| pass.log_ratio).collect();
    let differences = all.windows(2).map(|pair| (pair[0] - pair[1]).abs() / 2f64.sqrt());
    let deviation = quantile(differences.collect(), 0.5).filter(|_| all.len() >= FEWEST_PASSES);
    let sigma = deviation.map(|deviation| (SIGMA_PER_MEDIAN * deviation).max(LEAST_RATIO_SIGMA[1]));
    let wheels = wheels_log_scale(all);
    let relation = |(marker, passes): (usize, &Vec<Pass>)| {
        let views: usize = passes.iter().map(|pass| pass.views).sum();
        let left = [0, 1].map(|which| passes.iter().map(|pass| pass.unexplained[which]).sum::<usize>());
        let motion = judge(left, views, SLIP_SHARE);
        // Of several passes, the one that is least off counts: the others may hold a slip.
        let ratios: Vec<f64> = passes.iter().filter_map(|pass| Some(pass.log_ratio? - wheels)).collect();
        let least_off = ratios.iter().copied().min_by(|a, b| a.abs().total_cmp(&b.abs()));
        let variance = sigma
            .filter(|_| motion != Rigidity::Moving)
            .map(|sigma| sigma * sigma + if ratios.len() > 1 { 0.0 } else { SLIP_SIGMA.powi(2) });
        let log_ratio = least_off.zip(variance.map(|variance| variance / ratios.len() as f64));
        (views > 0).then_some(Relation {
            nodes: [markers.len(), marker],
            motion,
            views,
            misfit: 0.0,
            metres: 0.0,
            log_ratio,
        })
    };
    passes.iter().enumerate().filter_map(relation).collect()
}

/// The wheels' own error: the ratio that most passes agree on, where those that find the wheels about right count more.
fn wheels_log_scale(mut ratios: Vec<f64>) -> f64 {
    const PREFERENCE: usize = 3;
    ratios.sort_by(f64::total_cmp);
    let alike = |ratio: f64| {
        let [from, to] = [ratio - ALIKE, ratio + ALIKE].map(|end| ratios.partition_point(|&other| other < end));
        &ratios[from..to]
    };
    let votes = |ratio: &f64| alike(*ratio).len() * if ratio.abs() < ALIKE { PREFERENCE } else { 1 };
    ratios.iter().copied().max_by_key(votes).map(alike).map_or(0.0, |most| most[most.len() / 2])
}

impl Pass {
    fn new(scene: &Scene, views: &[Tracked]) -> Self {
        let in_odom = |&(seen, reading): &Tracked| {
            RangeBearing::of(scene, seen, ODOMETRY_SHARE).carried(&reading.odom_from_camera())
        };
        let sights: Vec<RangeBearing> = views.iter().map(in_odom).collect();
        let log_ratio = Self::log_ratio(sights.clone()).filter(|log_ratio| log_ratio.abs() < LOG_RATIOS.0);
        let at = |log_ratio: f64| {
            let scaled = spread(&sights, VIEWS[1]).map(|sight| sight.scaled(log_ratio.exp()));
            unexplained(scaled.map(|sight| sight.separation_from_origin()).collect())
        };
        let in_all = |sampled: usize| sampled * views.len() / views.len().min(VIEWS[1]);
        Self { log_ratio, unexplained: at(log_ratio.unwrap_or(0.0)).map(in_all), views: views.len() }
    }

    /// A marker that is taken for too small seems too near, and so seems to go by too slowly. This is the median over
    /// steps of half the pass.
    fn log_ratio(mut sights: Vec<RangeBearing>) -> Option<f64> {
        const FEWEST_VIEWS: usize = 6;
        const SHORTEST_STEP_METRES: f64 = 0.3;
        /// The error of a range grows with its square, so views from beyond this many times the nearest are left out.
        const FURTHEST: f64 = 2.0;
        let nearest = quantile(sights.iter().map(|sight| sight.sight.norm()).collect(), 0.1)?;
        sights.retain(|sight| sight.sight.norm() < FURTHEST * nearest);
        let step = |(from, to): (&RangeBearing, &RangeBearing)| {
            let driven = to.eye - from.eye;
            let seeming = (from.sight - to.sight).dot(&driven) / driven.norm_squared();
            (driven.norm() > SHORTEST_STEP_METRES).then(|| -seeming.max(f64::MIN_POSITIVE).ln())
        };
        let steps: Vec<f64> = sights.iter().zip(&sights[sights.len() / 2..]).filter_map(step).collect();
        quantile(steps, 0.5).filter(|_| sights.len() >= FEWEST_VIEWS)
    }
}
