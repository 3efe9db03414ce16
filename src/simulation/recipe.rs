//! From a few choices and a seed to a whole scene.

use std::sync::Arc;

use nalgebra::Vector3;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::aisles::Aisles;
use super::imperfections::Imperfections;
use super::robot::Robot;
use super::route::{Route, STEPS_PER_SECOND, Walk};
use super::scene::{Fault, Scene, TrueMarker};
use super::studio::{START, Studio, camera, normal};
use super::world::World;
use super::{faults, sites};
use crate::geometry::camera::{Camera, Lens};
use crate::geometry::pose::Pose;
use crate::mapping::input::{MarkerId, Stamp};

/// A kind of place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Site {
    /// Walls and tables around the corner of a room
    Room,
    /// Small markers on one flat wall, seen from afar
    Wall,
    /// A grid overhead, seen from straight below
    Ceiling,
    /// One chain up a stairwell, with no loop
    Stairs,
    /// One corridor loop
    Corridor,
    /// A grid of aisles with many loops; a warehouse, given enough markers
    Hall,
    /// A wheeled robot with odometry, in a corridor loop whose markers are seldom seen together
    Robot,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum LensKind {
    Pinhole,
    PlumbBob,
    Fisheye,
}

/// Everything that decides a scene. Start from [`Recipe::new`].
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Recipe {
    pub site: Site,
    pub seed: u64,
    /// The site grows with this. The first walk joins them all by shared views; a robot's drive does not.
    pub markers: usize,
    /// The standard deviation of each corner coordinate.
    pub noise_px: f64,
    pub lens: LensKind,
    pub imperfections: Imperfections,
    /// Images a second from a hand-held camera. The walk is the same at any rate.
    pub frame_rate: f64,
    /// Whether about half of the markers are smaller or larger than the rest.
    pub mixed_sizes: bool,
    pub laps: usize,
    /// Another number gives another walk or drive among the same markers.
    pub visit: u32,
    /// Shuffles the frames and takes away their stamps and odometry. Such photos are taken standing still.
    pub unordered: bool,
    /// The share of detections that get one of `outlier_kinds`.
    pub outlier_rate: f64,
    pub outlier_kinds: Vec<Fault>,
    /// Gives one marker the id of a distant one.
    pub printed_twice: bool,
    /// States one marker's size a fifth too small.
    pub wrong_size: bool,
    /// Used at [`Site::Robot`] only.
    pub robot: Robot,
}

/// Each part of a scene has its own random numbers, so that an option changes only what it names.
#[derive(Clone, Copy)]
enum Stream {
    World,
    Ids,
    Motion,
    Noise,
    Faults,
}

/// The ids of the tag36h11 family. Larger sites draw from twice their number of markers.
const FAMILY_SIZE: usize = 587;

impl Recipe {
    /// A site of its usual size and noise, walked once with a pinhole camera, with no outliers.
    pub fn new(site: Site, seed: u64) -> Self {
        let (markers, noise_px) = match site {
            Site::Room => (8, 1.0),
            Site::Wall => (24, 0.8),
            Site::Ceiling => (48, 0.5),
            Site::Stairs => (64, 1.0),
            Site::Corridor => (78, 1.2),
            Site::Hall => (106, 0.8),
            Site::Robot => (22, 0.7),
        };
        Self {
            site,
            seed,
            markers,
            noise_px,
            lens: LensKind::Pinhole,
            imperfections: Imperfections::default(),
            frame_rate: STEPS_PER_SECOND,
            mixed_sizes: false,
            laps: if site == Site::Robot { 2 } else { 1 },
            visit: 0,
            unordered: false,
            outlier_rate: 0.0,
            outlier_kinds: Fault::RANDOM.to_vec(),
            printed_twice: false,
            wrong_size: false,
            robot: Robot::default(),
        }
    }

    /// The same with a sensor that has some of every imperfection, drawn from the seed.
    pub fn realistic(self) -> Self {
        Self { imperfections: Imperfections::realistic(self.seed), ..self }
    }

    /// Needs two markers and one lap at least.
    pub fn simulate(&self) -> Scene {
        let (size, camera) = self.equipment();
        let (world, route) = self.joined_world(size, &self.imperfections.true_camera(&camera));
        let mut studio = Studio::new(self.random(Stream::Noise, self.visit).random(), size, self.noise_px);
        (studio.camera, studio.imperfections) = (camera, self.imperfections);
        let (ids, spare_ids) = self.put_up(&world, &mut studio);
        let mut motion = self.random(Stream::Motion, self.visit);
        match world.aisles {
            Some(aisles) if self.site == Site::Robot => {
                let drive = self.robot.drive(&aisles, self.laps, self.visit, &self.imperfections, &mut motion);
                self.robot.film(drive, &world, &ids, &mut studio);
            }
            _ => self.film(&route.walk(&mut motion), &world, &ids, &mut studio),
        }
        let (mut scene, mut random) = (studio.scene, self.random(Stream::Faults, self.visit));
        scene.truth.imperfections = self.imperfections;
        if self.printed_twice {
            faults::print_twice(&mut scene);
        }
        if self.wrong_size {
            faults::misstate_size(&mut scene);
        }
        let outliers = faults::Outliers {
            rate: self.outlier_rate,
            kinds: &self.outlier_kinds,
            noise_px: self.noise_px,
            spare_ids: &spare_ids,
        };
        faults::corrupt(&mut scene, &outliers, &mut random);
        if self.unordered {
            faults::shuffle(&mut scene, &mut random);
        }
        scene
    }

    /// Adds the images of a hand-held camera to the studio's scene.
    fn film(&self, walk: &Walk, world: &World, ids: &[u32], studio: &mut Studio) {
        let per_step = self.frame_rate / STEPS_PER_SECOND;
        let pace = if self.unordered { 0.0 } else { STEPS_PER_SECOND };
        let views = world.views(&self.imperfections.true_camera(&studio.camera), &walk.poses(self.laps, per_step));
        for (image, view) in views.iter().enumerate() {
            let seen: Vec<u32> = view.iter().map(|&index| ids[index]).collect();
            let delay = Stamp::from_seconds(image as f64 / self.frame_rate + self.imperfections.stamp_delay);
            studio.stamp = Some(Stamp(START.0 + delay.0));
            studio.shoot_moving(&|seconds| walk.at(image as f64 / per_step + seconds * pace), &seen);
        }
    }

    fn random(&self, stream: Stream, visit: u32) -> ChaCha8Rng {
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        random.set_stream(u64::from(visit) << 8 | stream as u64);
        random
    }

    /// The usual marker size, and the camera.
    fn equipment(&self) -> (f64, Arc<Camera>) {
        let (size, image_size, focal) = match self.site {
            Site::Room => (0.16, [1296, 968], 1170.0),
            Site::Wall => (0.12, [1280, 720], 1000.0),
            Site::Ceiling => (0.14, [1280, 960], 900.0),
            Site::Stairs => (0.15, [1280, 720], 900.0),
            Site::Corridor | Site::Hall => (0.2, [1920, 1080], 1300.0),
            Site::Robot => (0.2, [1280, 720], 800.0),
        };
        let (focal, lens) = match self.lens {
            LensKind::Pinhole => (focal, Lens::Pinhole),
            LensKind::PlumbBob => (focal, Lens::Polynomial([-0.2, 0.06, 0.001, -0.0007, 0.0, 0.0, 0.0, 0.0])),
            LensKind::Fisheye => (0.4 * f64::from(image_size[0]), Lens::Equidistant([-0.015, 0.02, -0.01, 0.001])),
        };
        (size, camera(image_size, focal, lens))
    }

    /// A world whose markers are all joined by the first lap of visit 0.
    fn joined_world(&self, size: f64, camera: &Camera) -> (World, Route) {
        let mut random = self.random(Stream::World, 0);
        let (mut world, route) = self.world(size, &mut random);
        if self.site != Site::Robot {
            world.join_all(camera, &route.walk(&mut self.random(Stream::Motion, 0)).poses(1, 1.0), &mut random);
        }
        (world, route)
    }

    fn world(&self, size: f64, random: &mut ChaCha8Rng) -> (World, Route) {
        let count = self.markers;
        let wall = |metres_per_marker: f64| metres_per_marker * count as f64;
        let plan = match self.site {
            Site::Room => sites::room(count, random),
            Site::Wall => sites::wall(count, random),
            Site::Ceiling => sites::ceiling(count, random),
            Site::Stairs => sites::stairs(count, random),
            Site::Corridor => sites::floor(Aisles::ring(wall(1.65)), count, random),
            Site::Hall => sites::floor(Aisles::grid(wall(2.1)), count, random),
            Site::Robot => sites::floor(Aisles::ring(wall(5.8)), count, random),
        };
        let hang = |pose: Pose| {
            // Nobody hangs a marker quite straight, and no wall is quite flat.
            let askew = Vector3::new(0.005, 0.005, 0.06).map(|sigma| sigma * normal(random));
            let scale = [0.6, 1.0, 1.0, 1.5].choose(random).filter(|_| self.mixed_sizes).unwrap_or(&1.0);
            TrueMarker { world_from_marker: pose * Pose::rotation(askew), size: (size * scale * 1e3).round() / 1e3 }
        };
        (World { markers: plan.markers.into_iter().map(hang).collect(), aisles: plan.aisles }, plan.route)
    }

    /// Gives the markers ids in no order. Returns those, and the ids that are left.
    fn put_up(&self, world: &World, studio: &mut Studio) -> (Vec<u32>, Vec<u32>) {
        let mut ids: Vec<u32> = (0..FAMILY_SIZE.max(2 * self.markers) as u32).collect();
        ids.shuffle(&mut self.random(Stream::Ids, 0));
        let spare = ids.split_off(world.markers.len());
        for (&id, marker) in ids.iter().zip(&world.markers) {
            if studio.scene.sizes.default_size() != Some(marker.size) {
                studio.scene.sizes.set(MarkerId(id), marker.size).expect("a simulated size is valid");
            }
            studio.place(id, marker.world_from_marker);
        }
        (ids, spare)
    }
}
