//! Every Jacobian of the joint adjustment against a numerical one.

use nalgebra::DVector;

use super::joint::Joint;
use super::residuals::Residuals;
use crate::geometry::pose::{Pose, Twist, moved};
use crate::mapping::adjustment::{Border, Column, Rows};
use crate::mapping::estimate::Estimate;
use crate::mapping::input::MarkerId;
use crate::mapping::scene::Scene;
use crate::mapping::settings::Distance;
use crate::simulation::recipe::LensKind;
use crate::simulation::{Recipe, Site};

/// A robot with two cameras, mapped. It has every kind of measurement.
fn robot(lens: LensKind) -> (Scene, Estimate, [MarkerId; 2]) {
    let mut recipe = Recipe { markers: 8, lens, noise_px: 0.05, ..Recipe::new(Site::Robot, 3).realistic() };
    recipe.robot.rear_camera = true;
    let simulated = recipe.simulate();
    let mut scene = super::scene(&simulated.frames, &simulated.settings(), None);
    let estimate = crate::mapping::full(&mut scene, &simulated.settings(), &mut Default::default(), None, &|_| {});
    let ids = [0, scene.observations.len() / 2].map(|seen| scene.observations.raw[seen].id);
    scene.distances = vec![Distance { ids, corners: [Some(1), Some(3)], metres: 5.0 }];
    (scene, estimate, ids)
}

type Measure<'a> = &'a dyn Fn(&Residuals, [&Pose; 2], &mut Rows) -> Option<()>;

/// Checks one measurement to within a share of each derivative, and returns the unknowns that it depends on.
fn check(joint: &Joint, nodes: [usize; 2], share: f64, measure: Measure) -> Vec<usize> {
    const STEP: f64 = 1e-6;
    let (at, poses) = (joint.unknowns.deviations(&joint.trial), nodes.map(|node| joint.bundle.poses[node]));
    let rows = |deviations: &DVector<f64>, poses: [Pose; 2]| {
        let (trial, mut rows) = (joint.unknowns.trial(&joint.trial, deviations), Rows::default());
        measure(&Residuals { trial: &trial, ..joint.residuals() }, poses.each_ref(), &mut rows).unwrap();
        rows
    };
    let compare = |found: Column, step: f64, shifted: &dyn Fn(f64) -> Rows, what: &str| {
        let [above, below] = [1.0, -1.0].map(|sign| DVector::from_row_slice(&shifted(sign).residual));
        let (numerical, found) = ((above - below) / (2.0 * step), DVector::from_row_slice(&found));
        assert!(
            (&numerical - &found).norm() * step <= share * numerical.norm() * step + 1e-8,
            "{what}: {numerical}{found}"
        );
    };
    let found = rows(&at, poses);
    for (axis, end) in (0..6).flat_map(|axis| [(axis, 0), (axis, 1)]) {
        let shifted = |sign: f64| {
            let mut poses = poses;
            poses[end] = moved(&poses[end], &Twist::ith(axis, sign * STEP));
            rows(&at, poses)
        };
        let sign = if end == 0 { -1.0 } else { 1.0 };
        compare(found.by_pose[axis].map(|value| sign * value), STEP, &shifted, &format!("axis {axis} of node {end}"));
    }
    for (unknown, sigma) in joint.unknowns.sigmas().iter().enumerate() {
        let own = found.by_border.iter().find(|(other, _)| *other == unknown).map_or([0.0; 8], |(_, column)| *column);
        let shifted = |sign: f64| {
            rows(&(&at + DVector::from_fn(at.len(), |row, _| f64::from(row == unknown) * sign * 1e-4)), poses)
        };
        compare(own, 1e-4 * sigma, &shifted, &format!("unknown {unknown}"));
    }
    found.by_border.iter().map(|(unknown, _)| *unknown).collect()
}

#[test]
fn the_jacobians_of_corners_odometry_and_distances_match_numerical_ones() {
    for lens in [LensKind::PlumbBob, LensKind::Fisheye] {
        let (scene, estimate, ids) = robot(lens);
        let mut joint = Joint::new(&scene, &estimate, estimate.laid_out(&scene, false), &ids[..1]).unwrap();
        // The Jacobians leave out how the edge bias turns with the sides, so they are exact where there is none.
        for camera in &mut joint.trial.sensor.cameras {
            std::sync::Arc::make_mut(&mut camera.found).edge_bias_px = 0.0;
        }
        let mut reached = Vec::new();
        let observations = joint.layout.detections.iter().enumerate();
        for (index, &seen) in observations.step_by(joint.layout.detections.len() / 40) {
            let nodes = [joint.layout.nodes[scene.observations[seen].view].unwrap(), estimate.landmarks.of[seen].0];
            reached
                .extend(check(&joint, nodes, 1e-4, &|residuals, poses, rows| residuals.detection(index, poses, rows)));
        }
        // A factor's Jacobians are to first order in its residual, which is a few thousandths.
        for (index, factor) in joint.bundle.factors.iter().enumerate().step_by(joint.bundle.factors.len() / 40) {
            let mut poses = factor.nodes.map(|node| joint.bundle.poses[node]);
            poses[1] = poses[0] * factor.first_from_second;
            let at_zero = |residuals: &Residuals, moved: [&Pose; 2], rows: &mut Rows| {
                let later = moved[1] * joint.bundle.poses[factor.nodes[1]].inv_mul(&poses[1]);
                residuals.between(index, [moved[0], &later], rows)
            };
            reached.extend(check(&joint, factor.nodes, 1e-3, &at_zero));
        }
        reached.extend(check(&joint, joint.bundle.pairs[0], 1e-4, &|residuals, poses, rows| {
            residuals.pair(0, poses, rows)
        }));
        reached.sort_unstable();
        reached.dedup();
        assert!(reached.len() == joint.unknowns.len() && reached.len() > 32, "{reached:?}");
    }
}
