//! The live path, driven as the node drives it.

mod bodies;
mod field_reports;
mod figures;
mod fixed_camera;
mod keyframes;
mod layouts;
mod localisation;
mod mapping;
mod sensors;
mod shared;

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Engine, Mode, NoPose, Processed, Snapshot, SolveJob};
use crate::geometry::pose::{Pose, angle_between, distance_between, isotropic};
use crate::mapping::input::{Frame, MarkerId, Odometry, Stamp};
use crate::mapping::map::{Map, Marker, MarkerStatus, Origin, Suspicion};
use crate::simulation::Scene;
use crate::simulation::studio::{Studio, facing, look_at};

/// A job is taken after this many frames, and adopted after as many more.
const SOLVE_PERIOD: usize = 5;

/// Everything that came out of a stream.
#[derive(Default)]
struct Run {
    outputs: Vec<Processed>,
    /// `map` to `odom` after each frame.
    corrections: Vec<Option<Pose>>,
    /// After each solve.
    maps: Vec<Arc<Map>>,
    /// After any frame.
    reported_moved: BTreeSet<MarkerId>,
}

fn mapping(scene: &Scene) -> Engine {
    Engine::new(scene.settings(), Snapshot::default(), Mode::Mapping)
}

fn frozen(scene: &Scene, map: Map) -> Engine {
    Engine::new(scene.settings(), map.into(), Mode::Frozen)
}

fn stream(engine: &mut Engine, frames: &[Frame]) -> Run {
    stream_solving_every(SOLVE_PERIOD, engine, frames)
}

/// Ends with every keyframe solved, but with no full solve unless one was due anyway.
fn stream_solving_every(period: usize, engine: &mut Engine, frames: &[Frame]) -> Run {
    let (mut run, mut job) = (Run::default(), None);
    for batch in frames.chunks(period).chain([&frames[..0]]) {
        for frame in batch {
            run.outputs.push(engine.process(frame));
            run.corrections.push(engine.map_from_odom());
            let is_moved = |marker: &&Marker| matches!(marker.suspicion, Some(Suspicion::Moved { .. }));
            run.reported_moved.extend(engine.map().markers.iter().filter(is_moved).map(|marker| marker.id));
        }
        if let Some(outcome) = job.take().map(SolveJob::run) {
            engine.adopt(outcome).unwrap();
            run.maps.push(engine.map().clone());
        }
        job = engine.take_job();
    }
    if let Some(job) = job {
        engine.adopt(job.run()).unwrap();
        run.maps.push(engine.map().clone());
    }
    run
}

/// What the node does once its input has gone quiet.
fn settle(engine: &mut Engine) {
    if let Some(job) = engine.take_full_job() {
        engine.adopt(job.run()).unwrap();
    }
}

/// The truth as a map, in the world's frame.
fn true_map(scene: &Scene, noise_px: f64) -> Map {
    let markers = scene.truth.markers.iter().map(|(&id, truth)| Marker {
        id,
        component: 0,
        status: MarkerStatus::Resolved,
        size: truth.size,
        map_from_marker: truth.world_from_marker,
        covariance: isotropic(1e-10, 1e-10),
        probability: 1.0,
        observations: 1000,
        residual_px: noise_px,
        suspicion: None,
        withheld: None,
    });
    Map { markers: markers.collect(), origin: Origin::Pins, noise_px, ..Map::default() }
}

/// Six markers, 0 to 5, in the corner of a room.
fn corner(seed: u64, noise_px: f64) -> Studio {
    let mut studio = Studio::new(seed, 0.16, noise_px);
    for (id, (along, height)) in [(0.4, 0.9), (0.8, 1.5), (1.3, 1.1)].into_iter().enumerate() {
        studio.place(id as u32, facing([along, 0.0, height], [0.0, 1.0, 0.0]));
        studio.place(id as u32 + 3, facing([0.0, along, 2.4 - height], [1.0, 0.0, 0.0]));
    }
    studio
}

/// A camera that sways before the [`corner`], and never comes to the same place twice.
fn swaying(step: usize) -> Pose {
    let time = step as f64 / 20.0;
    let (bearing, range) = (0.8 + 0.4 * time.sin(), 3.2 + 0.4 * (0.37 * time).sin());
    look_at([range * bearing.cos(), range * bearing.sin(), 1.3 + 0.3 * (0.61 * time).sin()], [0.3, 0.3, 1.2])
}

/// Twenty markers around a round room.
fn ring_of_twenty() -> Studio {
    let mut studio = Studio::new(9, 0.16, 0.5);
    for id in 0..20 {
        let (sin, cos) = (f64::from(id) * std::f64::consts::TAU / 20.0).sin_cos();
        studio.place(id, facing([3.0 * cos, 3.0 * sin, 0.8 + 0.4 * f64::from(id % 3)], [-cos, -sin, 0.0]));
    }
    studio
}

/// One frame of a 30 Hz camera that wanders in the [`ring_of_twenty`]. The studio keeps nothing of it.
fn wander(studio: &mut Studio, step: u32) -> Frame {
    let time = f64::from(step) / 30.0;
    let eye = [(0.21 * time).sin(), (0.13 * time).cos(), 1.2 + 0.2 * (0.17 * time).sin()];
    studio.stamp = Some(Stamp::from_seconds(time));
    studio.shoot(look_at(eye, [3.0 * (0.3 * time).cos(), 3.0 * (0.3 * time).sin(), 1.2]));
    studio.scene.truth.frames.clear();
    studio.scene.frames.pop().unwrap()
}

/// Gives the latest shot exact odometry, of a base that is the camera itself.
fn add_odometry(studio: &mut Studio, odom_from_base: Pose) {
    let (frame, earlier) = studio.scene.frames.split_last_mut().unwrap();
    let mut odometry = Odometry::new(odom_from_base, 0, 0.0, 0.0);
    if let Some(last) = earlier.last().and_then(|frame| frame.odometry) {
        odometry.driven = last.driven + distance_between(&last.odom_from_base, &odom_from_base);
        odometry.turned = last.turned + angle_between(&last.odom_from_base, &odom_from_base);
    }
    (frame.base_from_camera, frame.odometry) = (Some(Pose::identity()), Some(odometry));
}

/// The metres and degrees by which each localised camera is off, with its frame's index.
fn camera_errors(scene: &Scene, run: &Run, world_from_map: &Pose) -> Vec<(usize, f64, f64)> {
    let error = |(index, output): (usize, &Processed)| {
        let found = world_from_map * output.result.camera.as_ref().filter(|each| each.component == 0)?.map_from_camera;
        let truth = &scene.truth.frames[index].world_from_camera;
        Some((index, distance_between(truth, &found), angle_between(truth, &found).to_degrees()))
    };
    run.outputs.iter().enumerate().filter_map(error).collect()
}

fn quantile(share: f64, values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}
