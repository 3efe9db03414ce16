//! Links from odometry, which join markers that were never seen together.
//!
//! Each time the robot passes a marker, one of those views becomes a *station*: a node that is linked to the marker by
//! all views of the pass, and to the next station by odometry.

use rayon::prelude::*;

use super::link::{Link, LinkKind, LinkMode, SUPPORT_PER_VIEW};
use crate::geometry::pose::{Pose, carry_covariance};
use crate::mapping::adjustment::{Bundle, Effort};
use crate::mapping::index::ObservationIndex;
use crate::mapping::loss;
use crate::mapping::odometry::Reading;
use crate::mapping::scene::landmarks::Landmarks;
use crate::mapping::scene::tracks::{self, Tracked};
use crate::mapping::scene::{Scene, spread};

const VIEWS_PER_PASS: usize = 10;
const EFFORT: Effort = Effort { steps: 20, settled: 0.05 };
/// Wheels slip more often than a pass is wrong, so a loop that does not close is cut at its odometry. An id printed
/// twice is likelier still.
const ODOMETRY_SUPPORT: f64 = 55.0;

/// The links, and the observations of each station that they add after the landmarks.
pub(super) fn links(scene: &Scene, landmarks: &Landmarks) -> (Vec<Link>, Vec<Vec<ObservationIndex>>) {
    let mut passes: Vec<Vec<Tracked>> =
        landmarks.members.iter().flat_map(|members| tracks::passes(scene, members)).collect();
    passes.sort_by_key(|pass| (middle(pass).1.odometry.run, middle(pass).0));
    let to_landmark =
        |(index, pass): (usize, &Vec<Tracked>)| link(scene, pass, [landmarks.len() + index, landmarks.of[pass[0].0].0]);
    let mut links: Vec<Link> = passes.par_iter().enumerate().filter_map(to_landmark).collect();
    links.extend(passes.windows(2).zip(landmarks.len()..).filter_map(|(pair, station)| {
        let (motion, covariance) = middle(&pair[0]).1.motion_to(middle(&pair[1]).1)?;
        Link::new(
            [station, station + 1],
            LinkKind::Odometry,
            vec![LinkMode::fitted(motion, covariance, 0.0)],
            ODOMETRY_SUPPORT,
        )
    }));
    (links, passes.iter().map(|pass| pass.iter().map(|view| view.0).collect()).collect())
}

fn middle<'a>(pass: &[Tracked<'a>]) -> Tracked<'a> {
    pass[pass.len() / 2]
}

/// The marker's poses in the station's frame, started from both planar poses of the first, middle and last view.
fn link(scene: &Scene, pass: &[Tracked], nodes: [usize; 2]) -> Option<Link> {
    let station = middle(pass);
    let mut views: Vec<Tracked> = spread(pass, VIEWS_PER_PASS).copied().chain([station]).collect();
    views.sort_by_key(|view| view.0);
    views.dedup_by_key(|view| view.0);
    let station_from = |reading: &Reading| station.1.odom_from_camera().inv_mul(&reading.odom_from_camera());
    let stands_for = pass.len() as f64 / views.len() as f64;
    let weight = |observation: ObservationIndex| {
        (scene.views[scene.observations[observation].view].weight * stands_for).min(1.0)
    };
    let fit = |start: Pose| {
        let mut bundle = Bundle::new(vec![start], scene.noise_px);
        for (index, &(observation, reading)) in views.iter().enumerate() {
            let seen = [(0, &scene.observations[observation].sighting)];
            let node = bundle.add_camera(station_from(reading), weight(observation), seen);
            bundle.held.extend((observation == station.0).then_some(node));
            bundle
                .factors
                .extend(index.checked_sub(1).and_then(|last| views[last].1.factor_to(reading, [node - 1, node])));
        }
        bundle.adjust(EFFORT);
        let corners = views.iter().zip(&bundle.poses[1..]).map(|(&(observation, _), camera)| {
            let error = scene.observations[observation].sighting.error(&camera.inv_mul(&bundle.poses[0]));
            weight(observation) * loss::capped(error / scene.noise_px.powi(2))
        });
        let cost = corners.chain(bundle.factors.iter().map(|factor| loss::capped(factor.cost(&bundle.poses)))).sum();
        let covariance = carry_covariance(&bundle.poses[0].inverse(), &bundle.covariances()?.of(0));
        Some(LinkMode::fitted(bundle.poses[0], covariance, cost))
    };
    let starts = spread(&views, 3).flat_map(|&(observation, reading)| {
        scene.observations[observation].sighting.poses.map(|pose| station_from(reading) * pose)
    });
    Link::new(nodes, LinkKind::Odometry, starts.filter_map(fit).collect(), SUPPORT_PER_VIEW * views.len().min(3) as f64)
}
