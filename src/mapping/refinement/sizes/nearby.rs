//! The best size near the present one, from the map as it stands.

use nalgebra::Vector3;

use super::{Correction, set_size};
use crate::geometry::pose::Twist;
use crate::mapping::adjustment::block::{self, Block};
use crate::mapping::assembly::window::Window;
use crate::mapping::estimate::Estimate;
use crate::mapping::scene::{Scene, spread};

const FITTED_VIEWS: usize = 40;

/// One Gauss-Newton step on a marker's size, with its pose and its cameras free and the other markers held.
pub(super) fn nudge(scene: &Scene, estimate: &Estimate, site: usize) -> Option<Correction> {
    let (mut hessian, mut gradient, mut coupling) = (Block::zeros(), Twist::zeros(), Twist::zeros());
    let (mut curvature, mut slope) = (0.0, 0.0);
    let used: Vec<usize> = estimate.used_of(site).collect();
    for &seen in spread(&used, FITTED_VIEWS) {
        let view = scene.observations[seen].view;
        let camera = estimate.cameras[view]?.map_from_camera;
        let linearise = |seen: usize| {
            scene.observations[seen].sighting.linearise(&camera, &estimate.markers[estimate.sites.of[seen]])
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
        let closer: Vector3<f64> = eye.coords - estimate.markers[site].translation.vector;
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
    (curvature > 1.0).then(|| Correction { site, factor: step.exp(), saving: step * step * curvature })
}

/// The vertex of a parabola through the costs at three sizes, with the markers around it free. The saving is measured
/// there, since a camera that changes basin between two sizes bends the parabola.
pub(super) fn probe(scene: &mut Scene, estimate: &Estimate, site: usize) -> Option<Correction> {
    const STEP: f64 = 0.02;
    const MOST_STEPS: f64 = 20.0;
    let neighbour = estimate
        .used_of(site)
        .flat_map(|seen| scene.companions(seen))
        .map(|seen| estimate.sites.of[seen])
        .find(|&other| other != site && estimate.used_of(other).nth(1).is_some())?;
    let (id, size) = (estimate.sites.ids[site], estimate.size(scene, site));
    let mut cost_at = |steps: f64| {
        set_size(scene, id, size * (steps * STEP).exp());
        let window = Window::around(scene, &estimate.sites, [site, neighbour]);
        let settled = window.settle(window.sites.iter().map(|&site| estimate.markers[site]).collect());
        set_size(scene, id, size);
        Some(settled?.cost)
    };
    let (below, at, above) = (cost_at(-1.0)?, cost_at(0.0)?, cost_at(1.0)?);
    let curvature = Some(below - 2.0 * at + above).filter(|&curvature| curvature > 0.0)?;
    let steps = ((below - above) / 2.0 / curvature).clamp(-MOST_STEPS, MOST_STEPS);
    Some(Correction { site, factor: (steps * STEP).exp(), saving: at - cost_at(steps)? })
}
