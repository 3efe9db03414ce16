use nalgebra::Vector3;

use super::*;
use crate::geometry::camera::{Camera, Lens};
use crate::geometry::pose::{carry_covariance, exp, isotropic, moved};
use crate::geometry::sighting::project_marker;

const THOROUGH: Effort = Effort { steps: 30, settled: 1e-12 };

fn nudge(seed: usize) -> Twist {
    Twist::from_fn(|axis, _| 0.02 * ((seed * 6 + axis) as f64).sin())
}

fn gap(a: &Pose, b: &Pose) -> f64 {
    log(&a.inv_mul(b)).norm()
}

#[test]
fn exact_corners_bring_disturbed_poses_back_with_and_without_factors() {
    let camera = Camera::new([600.0; 2], [320.0, 240.0], Lens::Pinhole).unwrap();
    let markers: Vec<Pose> =
        (0..9).map(|i| Pose::translation(0.4 * i as f64, 0.0, 0.0) * exp(&(nudge(i) * 10.0))).collect();
    let cameras: Vec<Pose> =
        (0..7).map(|i| Pose::new(Vector3::new(0.4 * f64::from(i), -1.0, 1.5), Vector3::x() * 3.7)).collect();
    let see = |c: usize, m: usize| {
        Sighting::new(&camera, &project_marker(&camera, &cameras[c].inv_mul(&markers[m]), 0.2).unwrap(), 0.2).unwrap()
    };
    let sightings: Vec<[Sighting; 3]> = (0..7).map(|c| [see(c, c), see(c, c + 1), see(c, c + 2)]).collect();
    for tied in [false, true] {
        let mut bundle = Bundle::new(markers.iter().enumerate().map(|(i, pose)| moved(pose, &nudge(i))).collect(), 1.0);
        (bundle.poses[0], bundle.held) = (markers[0], vec![0]);
        for (c, seen) in sightings.iter().enumerate() {
            bundle.add_camera(moved(&cameras[c], &nudge(c + 20)), 1.0, (c..).zip(seen));
        }
        if tied {
            let first_from_second = cameras[0].inv_mul(&cameras[1]);
            bundle.factors.push(BetweenFactor { nodes: [9, 10], first_from_second, information: isotropic(1e4, 1e4) });
        }
        assert_eq!(bundle.adjust(THOROUGH), Outcome::Converged);
        assert!(markers.iter().chain(&cameras).zip(&bundle.poses).all(|(truth, found)| gap(truth, found) < 1e-6));
    }
}

#[test]
fn covariances_add_up_along_a_chain() {
    let step = exp(&Twist::new(1.0, 0.2, 0.0, 0.1, 0.0, 0.4));
    let mut bundle = Bundle::new(vec![Pose::identity(), step, step * step], 1.0);
    let factor =
        |first| BetweenFactor { nodes: [first, first + 1], first_from_second: step, information: isotropic(1e6, 1e5) };
    (bundle.factors, bundle.held) = (vec![factor(0), factor(1)], vec![0]);
    let covariances = bundle.covariances().unwrap();
    let [first, second] = [1, 2].map(|node| carry_covariance(&bundle.poses[node], &isotropic(1e-6, 1e-5)));
    assert!((covariances.of(2) - first - second).norm() < 1e-10);
    assert!((covariances.relative(1, 2) - second).norm() < 1e-10);
}

#[test]
fn running_out_of_steps_keeps_the_progress() {
    let mut bundle = Bundle::new(vec![Pose::identity(), exp(&(nudge(1) * 30.0))], 1.0);
    bundle.factors.push(BetweenFactor {
        nodes: [0, 1],
        first_from_second: Pose::identity(),
        information: isotropic(10.0, 10.0),
    });
    let before = bundle.factors[0].cost(&bundle.poses);
    assert_eq!(bundle.adjust(Effort { steps: 1, settled: 1e-12 }), Outcome::OutOfSteps);
    assert!(bundle.factors[0].cost(&bundle.poses) < before / 2.0);
}

#[test]
fn a_between_factors_jacobian_matches_a_numerical_one() {
    let poses = [exp(&(nudge(1) * 60.0)), exp(&(nudge(2) * 90.0))];
    let factor = BetweenFactor {
        nodes: [0, 1],
        first_from_second: poses[0].inv_mul(&poses[1]),
        information: isotropic(1.0, 1.0),
    };
    for (axis, node) in (0..6).flat_map(|axis| [(axis, 0), (axis, 1)]) {
        let at = |step: f64| {
            let mut poses = poses;
            poses[node] = moved(&poses[node], &Twist::ith(axis, step));
            factor.residual(&poses)
        };
        let numerical = (at(1e-6) - at(-1e-6)) / if node == 0 { -2e-6 } else { 2e-6 };
        assert!((numerical - factor.jacobian(&poses).column(axis)).norm() < 1e-7);
    }
}

#[test]
fn eliminating_the_markers_gives_the_poses_and_covariances_of_the_whole_system() {
    let camera = Camera::new([600.0; 2], [320.0, 240.0], Lens::Pinhole).unwrap();
    let markers: Vec<Pose> =
        (0..260).map(|i| Pose::translation(0.1 * f64::from(i % 20), 0.1 * f64::from(i / 20), 0.0)).collect();
    let cameras: Vec<Pose> =
        (0..40).map(|i| Pose::new(Vector3::new(0.055 * f64::from(i), -1.0, 2.0), Vector3::x() * 3.7)).collect();
    let see = |from: &Pose, marker: &Pose| {
        Sighting::new(&camera, &project_marker(&camera, &from.inv_mul(marker), 0.08).unwrap(), 0.08).unwrap()
    };
    let sightings: Vec<Vec<Sighting>> =
        cameras.iter().map(|from| markers.iter().map(|marker| see(from, marker)).collect()).collect();
    let mut bundle =
        Bundle::new(markers.iter().enumerate().map(|(i, pose)| moved(pose, &(nudge(i) * 0.1))).collect(), 1.0);
    (bundle.poses[0], bundle.held) = (markers[0], vec![0]);
    cameras.iter().zip(&sightings).for_each(|(from, seen)| _ = bundle.add_camera(*from, 1.0, seen.iter().enumerate()));
    assert_eq!(bundle.adjust(THOROUGH), Outcome::Converged);
    assert!(markers.iter().zip(&bundle.poses).all(|(truth, found)| gap(truth, found) < 1e-6));
    let reduced = bundle.covariances().unwrap();
    assert!(reduced.has(260) && !reduced.has(7), "markers are eliminated, and cameras are not");
    // A factor of no weight keeps a marker from being eliminated.
    bundle.factors.push(BetweenFactor {
        nodes: [0, 7],
        first_from_second: markers[7],
        information: isotropic(0.0, 0.0),
    });
    let whole = bundle.covariances().unwrap();
    assert!((reduced.of(7) - whole.of(7)).norm() < 1e-6 * whole.of(7).norm());
    assert!((reduced.relative(263, 7) - whole.relative(263, 7)).norm() < 1e-6 * whole.relative(263, 7).norm());
}
