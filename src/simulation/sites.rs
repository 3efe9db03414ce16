//! Each kind of site: where its markers hang, and how it is walked. Lengths are in metres.

use std::f64::consts::{FRAC_PI_2, TAU};

use nalgebra::{Rotation2, Vector2, Vector3};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::aisles::Aisles;
use super::route::{Route, Waypoint, follow};
use super::studio::facing;
use crate::geometry::pose::Pose;

/// A site before its markers get sizes and ids.
pub(super) struct Plan {
    pub markers: Vec<Pose>,
    pub aisles: Option<Aisles>,
    pub route: Route,
}

/// The point `laps` of the way round a square of half-side `half`, from the corner at +x +y, and its inward normal.
fn round_square(half: f64, laps: f64) -> (Vector2<f64>, Vector2<f64>) {
    let side = (4.0 * laps).floor();
    let turn = Rotation2::new(side * FRAC_PI_2);
    (turn * Vector2::new(half * (1.0 - 2.0 * (4.0 * laps - side)), half), turn * -Vector2::y())
}

/// Markers on the walls and on tables around one corner of a room. More of them spread round it, and then enlarge it.
pub(super) fn room(count: usize, random: &mut ChaCha8Rng) -> Plan {
    const VIEWING_DISTANCE: f64 = 2.6;
    let wall = (0.45 * count as f64).max(3.0);
    let half = VIEWING_DISTANCE.max(wall / 8.0);
    let span = wall / (8.0 * half);
    let marker = |k: usize| {
        let share = (k as f64 + random.random_range(0.25..0.75)) / count as f64 - 0.5;
        let (point, normal) = round_square(half, span * share);
        if k % 4 == 3 {
            let table = point * (1.0 - random.random_range(0.5..0.9) / half);
            facing(table.push(0.5), Vector3::z()) * Pose::rotation(Vector3::z() * random.random_range(0.0..TAU))
        } else {
            facing(point.push(random.random_range(0.7..1.6)), normal.push(0.0))
        }
    };
    let markers = (0..count).map(marker).collect();
    let frames = 10 * count + 10;
    let waypoint = |frame: usize| {
        let laps = span * (1.0 - 2.0 / wall) * (frame as f64 / frames as f64 - 0.5);
        let (position, target) = (round_square(half - VIEWING_DISTANCE, laps).0, round_square(half, laps).0);
        let gaze = target - position;
        Waypoint { position: position.push(1.5), yaw: gaze.y.atan2(gaze.x), pitch: -0.2 }
    };
    let waypoints = (0..frames).map(waypoint).collect();
    Plan {
        markers,
        aisles: None,
        route: Route { waypoints, closed: false, wander: [0.7, 0.7, 0.15], swing: [0.25, 0.06, 0.05] },
    }
}

/// Two rows of small markers on one flat wall, filmed from afar: every view is close to its mirror image.
pub(super) fn wall(count: usize, random: &mut ChaCha8Rng) -> Plan {
    const SPACING: f64 = 0.9;
    let marker = |k: usize| {
        let x = (k / 2) as f64 * SPACING + random.random_range(-0.1..0.1);
        facing([x, 0.0, [0.95, 1.9][k % 2] + random.random_range(-0.15..0.15)], -Vector3::y())
    };
    let length = ((count - 1) / 2) as f64 * SPACING;
    let frames = ((length / 0.05) as usize).max(40);
    let waypoint = |frame: usize| {
        let position = Vector3::new(length * frame as f64 / frames as f64, -3.6, 1.5);
        Waypoint { position, yaw: FRAC_PI_2, pitch: 0.0 }
    };
    let waypoints = (0..frames).map(waypoint).collect();
    let route = Route { waypoints, closed: false, wander: [0.1, 0.5, 0.1], swing: [0.3, 0.05, 0.05] };
    Plan { markers: (0..count).map(marker).collect(), aisles: None, route }
}

/// A grid on a flat ceiling, filmed straight up from a trolley that goes to and fro.
pub(super) fn ceiling(count: usize, random: &mut ChaCha8Rng) -> Plan {
    const SPACING: f64 = 1.3;
    let columns = (count as f64 * 4.0 / 3.0).sqrt().ceil() as usize;
    let marker = |k: usize| {
        let [x, y] = [k % columns, k / columns].map(|cell| cell as f64 * SPACING + random.random_range(-0.25..0.25));
        facing([x, y, 3.2], -Vector3::z()) * Pose::rotation(Vector3::z() * random.random_range(0.0..TAU))
    };
    let [width, depth] = [columns - 1, (count - 1) / columns].map(|cells| (cells as f64 * SPACING).max(SPACING));
    let lanes = (depth / 1.9).ceil().max(2.0) as usize;
    let lane = |lane: usize| {
        let y = depth * (lane as f64 + 0.25) / (lanes as f64 - 0.5);
        (if lane.is_multiple_of(2) { [0.0, width] } else { [width, 0.0] }).map(|x| Vector2::new(x, y))
    };
    let turns: Vec<_> = (0..lanes).flat_map(lane).collect();
    let upward =
        |level: Waypoint| Waypoint { position: level.position + Vector3::z() * 0.3, pitch: FRAC_PI_2, ..level };
    let waypoints = follow(&turns, false, 0.11, 1.2).into_iter().map(upward).collect();
    let route = Route { waypoints, closed: false, wander: [0.05, 0.05, 0.0], swing: [0.2, 0.03, 0.03] };
    Plan { markers: (0..count).map(marker).collect(), aisles: None, route }
}

/// One chain of markers up a square stairwell. No loop closes, so one wrong joint turns all that is above it.
pub(super) fn stairs(count: usize, random: &mut ChaCha8Rng) -> Plan {
    const PER_STOREY: f64 = 16.0;
    const STOREY: f64 = 2.7;
    const FRAMES_PER_STOREY: f64 = 75.0;
    let marker = |k: usize| {
        let storeys = (k as f64 + random.random_range(0.3..0.7)) / PER_STOREY;
        let (point, normal) = round_square(2.1, storeys);
        facing(point.push(1.3 + STOREY * storeys + random.random_range(-0.25..0.25)), normal.push(0.0))
    };
    let waypoint = |frame: usize| {
        // The camera looks up the stairs and outward, at markers about a sixth of a storey ahead.
        let storeys = frame as f64 / FRAMES_PER_STOREY - 0.18;
        let angle = TAU * (storeys + 0.125);
        let position = Vector3::new(0.9 * angle.cos(), 0.9 * angle.sin(), 1.55 + STOREY * storeys);
        Waypoint { position, yaw: angle + 1.45, pitch: 0.08 }
    };
    let waypoints = (0..(count as f64 / PER_STOREY * FRAMES_PER_STOREY) as usize + 4).map(waypoint).collect();
    let route = Route { waypoints, closed: false, wander: [0.05; 3], swing: [0.25, 0.05, 0.05] };
    Plan { markers: (0..count).map(marker).collect(), aisles: None, route }
}

/// Markers along both sides of aisles. They are walked looking ahead, so most are seen at a slant and from afar.
pub(super) fn floor(aisles: Aisles, count: usize, random: &mut ChaCha8Rng) -> Plan {
    let closed = aisles.is_ring();
    let mut waypoints = follow(&aisles.tour(), closed, if closed { 0.11 } else { 0.09 }, 2.0);
    waypoints.iter_mut().for_each(|waypoint| waypoint.position.z = 1.45);
    let route = Route { waypoints, closed, wander: [0.25, 0.25, 0.03], swing: [0.42, 0.06, 0.05] };
    Plan { markers: aisles.markers(count, random), aisles: Some(aisles), route }
}
