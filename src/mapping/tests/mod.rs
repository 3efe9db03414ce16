//! The mapper as a whole, on simulated scenes.

mod confidence;
mod faulty_markers;
mod frames;
mod outliers;
mod robots;
mod rules;
mod sensors;
mod sites;

use super::input::MarkerId;
use super::map::{Marker, MarkerStatus};
use super::solution::Solution;
use super::solve;
use crate::geometry::pose::Pose;
use crate::simulation::studio::{facing, look_at};
use crate::simulation::{Scene, Studio};

fn mapped(scene: &Scene) -> Solution {
    solve(&scene.frames, &scene.settings())
}

fn marker(solution: &Solution, id: u32) -> &Marker {
    solution.map().marker(MarkerId(id)).expect("the marker is mapped")
}

fn all_resolved(solution: &Solution) -> bool {
    solution.map().markers().iter().all(|marker| marker.status == MarkerStatus::Resolved)
}

fn suspects(solution: &Solution) -> Vec<MarkerId> {
    solution.map().markers().iter().filter(|marker| marker.suspicion.is_some()).map(|marker| marker.id).collect()
}

fn error_cm(scene: &Scene) -> f64 {
    scene.score_map(mapped(scene).map()).markers.mean_cm
}

/// Markers 0 to 4, 16 cm wide, on the wall y = 0.
fn wall(seed: u64) -> Studio {
    let mut studio = Studio::new(seed, 0.16, 0.5);
    for (id, [x, z]) in (0..).zip([[-0.8, 1.0], [-0.4, 1.5], [0.0, 1.1], [0.4, 1.6], [0.8, 1.2]]) {
        studio.place(id, facing([x, 0.0, z], [0.0, -1.0, 0.0]));
    }
    studio
}

/// A walk past that wall, in 40 steps.
fn walk() -> impl Iterator<Item = Pose> {
    (0..40)
        .map(f64::from)
        .map(|step| look_at([step * 0.08 - 1.6, (step * 0.2).sin() * 0.4 - 2.6, 1.5], [0.0, 0.0, 1.3]))
}

fn walked(mut studio: Studio) -> Studio {
    walk().for_each(|pose| _ = studio.shoot(pose));
    studio
}
