//! A wheeled robot: its drive, its drifting odometry and its cameras.

use nalgebra::{Vector2, Vector3};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::aisles::Aisles;
use super::imperfections::Imperfections;
use super::route::{Wave, follow};
use super::studio::{START, Studio, look_at, normal};
use super::world::World;
use crate::geometry::pose::{Pose, angle_between, distance_between, exp, log};
use crate::mapping::input::{Odometry, Stamp};

/// Odometry comes at 20 Hz, and the robot drives 0.75 m/s.
const TICK_NS: i64 = 50_000_000;
const STEP: f64 = 0.0375;
/// Images come at 5 Hz, halfway between two odometry messages, so that readers must interpolate.
const TICKS_PER_IMAGE: usize = 4;

/// Standard deviations of the errors that hold for a whole drive: the wheels' size, their difference in radians a
/// metre, and the track's width.
const SCALE_ERROR: f64 = 0.01;
const VEER_ERROR: f64 = 0.0015;
const TURN_ERROR: f64 = 0.005;
/// Random walks per square root of a metre driven, in metres and in radians.
const POSITION_WALK: f64 = 0.01;
const HEADING_WALK: f64 = 0.005;

/// A slip lasts a second, and adds this many metres and radians to the odometry at each tick.
const SLIP_TICKS: usize = 20;
const SLIP: (f64, f64) = (0.05, 0.015);
/// A gap lasts eight seconds.
const GAP_TICKS: usize = 160;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Robot {
    /// Adds a camera that looks backwards, as sensor 1. It fires together with the front one and shares no view.
    pub rear_camera: bool,
    pub faults: Vec<OdometryFault>,
}

/// Each happens once, at its own point of the drive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum OdometryFault {
    /// The wheels count 1 m and 17° that the robot did not move
    Slip,
    /// The odometry starts again from zero
    Reset,
    /// No odometry is published for 8 s
    Gap,
}

/// One moment of a drive.
#[derive(Clone, Copy)]
pub(super) struct Tick {
    world_from_base: Pose,
    odometry: Option<Odometry>,
}

fn planar(position: Vector2<f64>, yaw: f64) -> Pose {
    Pose::new(position.push(0.0), Vector3::z() * yaw)
}

impl Robot {
    /// Laps of a ring. On visit 0 `odom` starts as the world's frame. Other visits start elsewhere, with `odom` at the
    /// robot, and odd ones go the other way round.
    pub(super) fn drive(
        &self,
        aisles: &Aisles,
        laps: usize,
        visit: u32,
        imperfections: &Imperfections,
        random: &mut ChaCha8Rng,
    ) -> Vec<Tick> {
        let mut turns = aisles.tour();
        if visit % 2 == 1 {
            turns.reverse();
        }
        let lap = follow(&turns, true, STEP, 1.5);
        let start = if visit == 0 { 0 } else { random.random_range(0..lap.len()) };
        let weave = Wave::new(300.0, random);
        let position = |tick: usize| {
            let waypoint = lap[(start + tick) % lap.len()];
            let left = Vector2::new(-waypoint.yaw.sin(), waypoint.yaw.cos());
            waypoint.position.xy() + left * 0.15 * weave.at(tick as f64)
        };
        let pose = |tick: usize| {
            let ahead = position(tick + 2) - position(tick);
            planar(position(tick + 1), ahead.y.atan2(ahead.x))
        };
        // A lap begins in a bend; visit 0 begins on the straight after it.
        let skipped = (1.5 / STEP) as usize;
        let path: Vec<Pose> = (skipped..skipped + laps * lap.len()).map(pose).collect();
        self.reckon(&path, if visit == 0 { path[0] } else { Pose::identity() }, imperfections, random)
    }

    /// What the wheels make of a path.
    fn reckon(
        &self,
        path: &[Pose],
        odom_from_start: Pose,
        imperfections: &Imperfections,
        random: &mut ChaCha8Rng,
    ) -> Vec<Tick> {
        let [scale, veer, turn] = [SCALE_ERROR, VEER_ERROR, TURN_ERROR].map(|sigma| sigma * normal(random));
        let (scale, roughness) = (scale + imperfections.wheel_scale, 1.0 + imperfections.odometry_roughness);
        let during = |tick: usize, fault: OdometryFault, share: f64, ticks: usize| {
            let begin = (share * path.len() as f64) as usize;
            self.faults.contains(&fault) && (begin..begin + ticks).contains(&tick)
        };
        let mut now = Odometry::new(odom_from_start, 0, 0.0, 0.0);
        let mut ticks = Vec::with_capacity(path.len());
        for (tick, &world_from_base) in path.iter().enumerate() {
            let step = path[tick.saturating_sub(1)].inv_mul(&world_from_base);
            let (shift, yaw) = (step.translation.vector.xy(), step.rotation.scaled_axis().z);
            let [forward, sideways, heading] = [POSITION_WALK, POSITION_WALK / 4.0, HEADING_WALK]
                .map(|walk| roughness * walk * shift.norm().sqrt() * normal(random));
            let slip = if during(tick, OdometryFault::Slip, 0.3, SLIP_TICKS) { SLIP } else { (0.0, 0.0) };
            let counted = planar(
                shift * (1.0 + scale) + Vector2::new(forward + slip.0, sideways),
                yaw * (1.0 + turn) + veer * shift.norm() + heading + slip.1,
            );
            now.odom_from_base *= counted;
            now.driven += distance_between(&counted, &Pose::identity());
            now.turned += angle_between(&counted, &Pose::identity());
            if during(tick, OdometryFault::Reset, 0.55, 1) {
                now = Odometry::new(Pose::identity(), now.run + 1, 0.0, 0.0);
            }
            let silent = during(tick, OdometryFault::Gap, 0.75, GAP_TICKS);
            if !silent && ticks.last().is_some_and(|last: &Tick| last.odometry.is_none()) {
                now = Odometry { run: now.run + 1, driven: 0.0, turned: 0.0, ..now };
            }
            ticks.push(Tick { world_from_base, odometry: (!silent).then_some(now) });
        }
        ticks
    }

    /// The stated `base_from_camera` of each camera: 0.9 m up, and tilted 10° upward.
    fn mountings(&self) -> Vec<Pose> {
        let mounted = |way: f64| look_at([0.2 * way, 0.0, 0.9], [1.2 * way, 0.0, 0.9 + 10f64.to_radians().tan()]);
        if self.rear_camera { vec![mounted(1.0), mounted(-1.0)] } else { vec![mounted(1.0)] }
    }

    /// Adds the drive's images, odometry and true path to the studio's scene.
    pub(super) fn film(&self, drive: Vec<Tick>, world: &World, ids: &[u32], studio: &mut Studio) {
        let stamp = |tick: usize| Stamp(START.0 + tick as i64 * TICK_NS);
        let (design, front) = (studio.imperfections, self.mountings()[0]);
        let rig = front * design.mounting.pose() * front.inverse();
        let base_at = |tick: f64| {
            let from = (tick.max(0.0) as usize).min(drive.len() - 2);
            between(&drive[from].world_from_base, &drive[from + 1].world_from_base, tick - from as f64)
        };
        // `seconds` after the exposure of the image that is stamped halfway from `tick` to the next.
        let exposed = |tick: usize, seconds: f64| {
            base_at(tick as f64 + 0.5 + (seconds - design.stamp_delay) * 1e9 / TICK_NS as f64)
        };
        let ticks = || (0..drive.len() - 1).step_by(TICKS_PER_IMAGE);
        let film = |(stated, (imperfections, offset)): (Pose, (Imperfections, Pose))| {
            let real = if design == Imperfections::default() { stated } else { rig * stated * offset };
            let path: Vec<Pose> = ticks().map(|tick| exposed(tick, 0.0) * real).collect();
            (stated, real, imperfections, world.views(&imperfections.true_camera(&studio.camera), &path))
        };
        let each = [(design, Pose::identity()), (design.of_rear_camera(), design.rig.pose())];
        let cameras: Vec<_> = self.mountings().into_iter().zip(each).map(film).collect();
        for (image, tick) in ticks().enumerate() {
            for (sensor, (stated, real, imperfections, views)) in (0..).zip(&cameras) {
                (studio.stamp, studio.imperfections) = (Some(Stamp(stamp(tick).0 + TICK_NS / 2)), *imperfections);
                let seen: Vec<u32> = views[image].iter().map(|&index| ids[index]).collect();
                let frame = studio.shoot_moving(&|seconds| exposed(tick, seconds) * real, &seen);
                (frame.sensor, frame.base_from_camera) = (sensor, Some(*stated));
                frame.odometry = drive[tick].odometry_halfway_to(&drive[tick + 1]);
            }
        }
        for (index, tick) in drive.iter().enumerate() {
            studio.scene.truth.base.push((stamp(index), tick.world_from_base));
            studio.scene.odometry.extend(tick.odometry.map(|odometry| (stamp(index), odometry.odom_from_base)));
        }
    }
}

/// The pose `share` of the way from `a` to `b`, at a steady twist.
fn between(a: &Pose, b: &Pose, share: f64) -> Pose {
    a * exp(&(log(&a.inv_mul(b)) * share))
}

impl Tick {
    fn odometry_halfway_to(&self, next: &Self) -> Option<Odometry> {
        self.odometry.zip(next.odometry).filter(|(a, b)| a.run == b.run).map(|(a, b)| Odometry {
            odom_from_base: between(&a.odom_from_base, &b.odom_from_base, 0.5),
            run: a.run,
            wheels: a.wheels,
            driven: a.driven.midpoint(b.driven),
            turned: a.turned.midpoint(b.turned),
        })
    }
}
