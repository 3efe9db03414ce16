//! Two-marker adjustments: every relative pose that explains the views of a pair of markers.

use nalgebra::UnitQuaternion;

use super::link::{Link, LinkKind, LinkMode, SUPPORT_PER_VIEW};
use crate::geometry::pose::{Pose, angle_between, carry_covariance, distance_between};
use crate::geometry::sighting::Sighting;
use crate::mapping::adjustment::{Bundle, Effort};
use crate::mapping::loss;
use crate::mapping::resection::{KnownMarker, solve_pnp};
use crate::mapping::scene::spread;
use crate::mapping::thresholds::{ANOTHER_POSE, RULED_OUT, chi_squared};

/// A pair is first fitted to this many of its views, and to the second number if that leaves a doubt.
const VIEWS: [usize; 2] = [5, 24];
const EFFORT: Effort = Effort { steps: 10, settled: 0.3 };
const MOST_SUPPORT: f64 = 4.0 * SUPPORT_PER_VIEW;
/// Two detections in one view cost more than this together once in 10,000 times.
const POOR_FIT: f64 = chi_squared(10, 1e-4);
/// A start within this many radians of a minimum that was already found would only lead back to it.
const ALREADY_TRIED: f64 = 0.1;

/// One view of both markers.
#[derive(Clone, Copy)]
pub(crate) struct PairView<'a> {
    pub sightings: [&'a Sighting; 2],
    /// The poses that the lifted averaging chose.
    pub choices: [usize; 2],
    pub weight: f64,
}

/// A local minimum of the views' cost.
pub(crate) struct PairFit {
    mode: LinkMode,
    /// Each view's cost, with outliers capped.
    pub view_costs: Vec<f64>,
}

impl PairView<'_> {
    fn relative(&self, [first, second]: [usize; 2]) -> Pose {
        self.sightings[0].poses[first].inv_mul(&self.sightings[1].poses[second])
    }

    /// How much worse than their best the two detections fit these poses.
    fn penalty(&self, choices: [usize; 2], noise_px: f64) -> f64 {
        let excess = |side: usize| self.sightings[side].errors[choices[side]] - self.sightings[side].errors[0];
        (excess(0) + excess(1)) / (noise_px * noise_px)
    }

    fn markers(&self, first_from_second: Pose) -> [KnownMarker<'_>; 2] {
        [(0, Pose::identity()), (1, first_from_second)]
            .map(|(side, map_from_marker)| KnownMarker { sighting: self.sightings[side], map_from_marker })
    }

    /// Of the camera poses that each planar pose implies, the one that suits both markers best.
    fn rough_camera(&self, first_from_second: Pose) -> Pose {
        let markers = self.markers(first_from_second);
        let implied = markers.map(|marker| marker.cameras());
        let error = |camera: &Pose| markers.iter().map(|marker| marker.cost(camera, 1.0)).sum::<f64>();
        let scored = implied.as_flattened().iter().map(|camera| (error(camera), *camera));
        scored.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(implied[0][0], |best| best.1)
    }
}

/// The link between two landmarks, whose rotation the lifted stage has `averaged`.
///
/// With `expected` from an earlier map, rivals are sought only if that pose fits badly.
pub(super) fn link(
    nodes: [usize; 2],
    views: &[PairView],
    noise_px: f64,
    averaged: UnitQuaternion<f64>,
    expected: Option<Pose>,
) -> Option<Link> {
    let few = sample(views, VIEWS[0]);
    let confirmed =
        expected.and_then(|pose| fit(&few, pose, noise_px, f64::INFINITY)).filter(|fit| fit.poor_views() == 0);
    if let Some(fit) = confirmed {
        return from_fits(nodes, &few, vec![fit]);
    }
    let fits = minima(&few, noise_px, Some(averaged));
    let clean = fits.iter().any(|fit| fit.poor_views() == 0);
    let link = from_fits(nodes, &few, fits)?;
    if views.len() == few.len() || (clean && link.margin >= RULED_OUT) {
        return Some(link);
    }
    let many = sample(views, VIEWS[1]);
    let again = link.modes.iter().filter_map(|mode| fit(&many, mode.first_from_second, noise_px, f64::INFINITY));
    from_fits(nodes, &many, if clean { again.collect() } else { minima(&many, noise_px, None) })
}

/// The best fit to a few of the views.
pub(crate) fn best_fit(views: &[PairView], noise_px: f64) -> Option<PairFit> {
    minima(&sample(views, VIEWS[0]), noise_px, None).into_iter().min_by(|a, b| a.mode.cost.total_cmp(&b.mode.cost))
}

/// Views spread over the distinct viewpoints. Each stands for those around it, but never for more than one viewpoint.
fn sample<'a>(views: &[PairView<'a>], most: usize) -> Vec<PairView<'a>> {
    let total: f64 = views.iter().map(|view| view.weight).sum();
    if views.len() <= most || total > 0.9 * views.len() as f64 {
        return spread(views, most).copied().collect();
    }
    let share = total / most as f64;
    let mut due = share / 2.0;
    let take = |view: &PairView<'a>| {
        due -= view.weight;
        let picks = (-due / share).ceil();
        (picks > 0.0).then(|| {
            due += picks * share;
            PairView { weight: (picks * share).min(1.0), ..*view }
        })
    };
    views.iter().filter_map(take).collect()
}

/// Starts from the lifted choices and from their alternatives, in the views that are surest of themselves.
///
/// A bad corner makes a view look sure, and leads only to a wrong minimum. So a minimum needs a second opinion: the
/// `averaged` rotation, which rests on every view and loop, or else the starts of another view. More views are taken
/// for as long as the best minimum fits worse than noise explains.
fn minima(views: &[PairView], noise_px: f64, averaged: Option<UnitQuaternion<f64>>) -> Vec<PairFit> {
    /// The fewest and the most.
    const STARTING_VIEWS: [usize; 2] = [2, 4];
    let sureness = |view: &PairView| view.penalty([1, 0], noise_px).min(view.penalty([0, 1], noise_px));
    let mut order: Vec<usize> = (0..views.len()).collect();
    order.sort_by(|&a, &b| sureness(&views[b]).total_cmp(&sureness(&views[a])));
    let mut fits = Vec::new();
    for (tried, view) in order.into_iter().take(STARTING_VIEWS[1]).enumerate() {
        let agrees = |fit: &PairFit| {
            averaged.is_some_and(|turn| fit.mode.first_from_second.rotation.angle_to(&turn) < ANOTHER_POSE)
        };
        if best(&fits).is_some_and(|fit| fit.is_plausible() && (tried >= STARTING_VIEWS[0] || agrees(fit))) {
            break;
        }
        start_from(&views[view], views, noise_px, &mut fits);
    }
    fits
}

/// Adds the minima that the four relative poses of one view lead to.
fn start_from(view: &PairView, views: &[PairView], noise_px: f64, fits: &mut Vec<PairFit>) {
    /// A pose that fits its own corners this much worse cannot lead to a rival. Planar errors are of unrefined poses,
    /// which overstates the difference, hence the factor.
    const HOPELESS: f64 = 2.5 * RULED_OUT;
    let [a, b] = view.choices;
    for choices in [[a, b], [1 - a, b], [a, 1 - b], [1 - a, 1 - b]] {
        let start = view.relative(choices);
        let known = |fit: &PairFit| {
            let found = &fit.mode.first_from_second;
            angle_between(found, &start) < ALREADY_TRIED
                && distance_between(found, &start) < ALREADY_TRIED * start.translation.vector.norm()
        };
        if view.penalty(choices, noise_px) * view.weight < HOPELESS && !fits.iter().any(known) {
            let clean = fits.iter().filter(|fit| fit.poor_views() == 0).map(|fit| fit.mode.cost);
            fits.extend(fit(views, start, noise_px, clean.fold(f64::INFINITY, f64::min) + HOPELESS));
        }
    }
}

fn best(fits: &[PairFit]) -> Option<&PairFit> {
    fits.iter().min_by(|a, b| a.mode.cost.total_cmp(&b.mode.cost))
}

/// Adjusts from a start. Views that end up fitting poorly get another camera pose, or are left out, and it goes again.
///
/// It gives up on a start that ends above `ceiling`.
fn fit(views: &[PairView], mut first_from_second: Pose, noise_px: f64, ceiling: f64) -> Option<PairFit> {
    let mut cameras: Vec<(Pose, bool)> =
        views.iter().map(|view| (view.rough_camera(first_from_second), true)).collect();
    let cost =
        |view: &PairView, pose: Pose, camera: &Pose| view.markers(pose).map(|marker| marker.cost(camera, noise_px));
    for last in [false, true] {
        let mut bundle = Bundle::new(vec![Pose::identity(), first_from_second], noise_px);
        bundle.held.push(0);
        for (view, (camera, _)) in views.iter().zip(&cameras).filter(|(_, (_, fits))| *fits) {
            bundle.add_camera(*camera, view.weight, view.sightings.into_iter().enumerate());
        }
        bundle.adjust(EFFORT);
        first_from_second = bundle.poses[1];
        cameras
            .iter_mut()
            .filter(|(_, fits)| *fits)
            .zip(&bundle.poses[2..])
            .for_each(|(camera, pose)| camera.0 = *pose);
        let total = |view: &PairView, camera: &Pose| {
            cost(view, first_from_second, camera).map(loss::capped).iter().sum::<f64>()
        };
        let mut view_costs: Vec<f64> =
            views.iter().zip(&cameras).map(|(view, camera)| total(view, &camera.0)).collect();
        let weighted = |costs: &[f64]| views.iter().zip(costs).map(|(view, cost)| view.weight * cost).sum::<f64>();
        if weighted(&view_costs) > ceiling {
            return None;
        }
        let mut changed = false;
        for ((view, (camera, fits)), total) in views.iter().zip(&mut cameras).zip(&mut view_costs) {
            if *total > POOR_FIT {
                let solution = solve_pnp(&view.markers(first_from_second), noise_px)[0];
                let agrees =
                    cost(view, first_from_second, &solution.map_from_camera).iter().all(|&cost| cost < loss::OUTLIER);
                changed |= agrees != *fits || (agrees && solution.cost < *total - 1.0);
                (*camera, *fits, *total) = (solution.map_from_camera, agrees, solution.cost);
            }
        }
        if last || !changed || cameras.iter().all(|(_, fits)| !fits) {
            let covariance = carry_covariance(&first_from_second.inverse(), &bundle.covariances()?.of(1));
            let cost = weighted(&view_costs);
            return Some(PairFit { mode: LinkMode::fitted(first_from_second, covariance, cost), view_costs });
        }
    }
    None
}

impl PairFit {
    fn poor_views(&self) -> usize {
        self.view_costs.iter().filter(|&&cost| cost > POOR_FIT).count()
    }

    /// Whether every view fits, and all together are within three standard deviations of what noise would cost.
    fn is_plausible(&self) -> bool {
        let degrees = self.degrees();
        self.poor_views() == 0 && self.view_costs.iter().sum::<f64>() < degrees + 3.0 * (2.0 * degrees).sqrt()
    }

    /// Each view has 16 coordinates and a camera, and the pair has one relative pose.
    pub fn degrees(&self) -> f64 {
        10.0 * self.view_costs.len() as f64 - 6.0
    }
}

/// A link is supported by the views that agree, less those that do not: a pair whose views quarrel may hold a moved
/// marker or two copies of one, and must give way to cleaner links.
fn from_fits(nodes: [usize; 2], views: &[PairView], fits: Vec<PairFit>) -> Option<Link> {
    let poor = best(&fits)?.poor_views() as f64;
    let good = views.len() as f64 - poor;
    let support = (good * SUPPORT_PER_VIEW).min(MOST_SUPPORT) * (good / (good + poor)).powi(2);
    Link::new(nodes, LinkKind::Covisible, fits.into_iter().map(|fit| fit.mode).collect(), support)
}
