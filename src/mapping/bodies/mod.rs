//! Things that carry markers and move. Each is mapped as a small site of its own, round which the camera seems to move.

mod parts;
mod poses;

use super::input::Frame;
pub(crate) use super::input::{Bodies, Body};
use super::map::{Map, Marker, MarkerStatus};
use super::sensor::Sensor;
use super::settings::{Calibrate, Pin, Settings};
use super::solution::{BodyPose, Decision, Solution};

/// Solves the frames of one rigid part, starting from what a map is sure of.
pub(crate) type RigidSolver = fn(&[Frame], &Settings, &Map) -> Solution;

/// Solves the site with `solve_site`, which sees no body's marker, and each body with `solver`. A body keeps the frame
/// that it has in `previous`.
pub(crate) fn solve(
    frames: &[Frame],
    settings: &Settings,
    previous: &Map,
    solver: RigidSolver,
    solve_site: impl FnOnce(&[Frame], &Settings) -> Solution,
) -> Solution {
    let bodies = &settings.bodies;
    if bodies.is_empty() {
        return solve_site(frames, settings);
    }
    let of_site: Vec<_> = frames.iter().map(|frame| bodies.part(frame, None)).collect();
    let mut solution = solve_site(&of_site, &settings_of(settings, None));
    let sensor = &solution.map.sensor;
    let corrected: Vec<_> = of_site.iter().map(|frame| sensor.corrected(frame)).collect();
    let cameras = poses::cameras_in_map(&corrected, &solution.frames);
    let mut shapes = Vec::new();
    let mut decisions: Vec<Vec<Vec<Decision>>> = vec![Vec::new(); frames.len()];
    for (index, body) in bodies.iter().enumerate() {
        let found = shape(frames.iter(), settings, (index, body), &previous.shape(body), sensor, solver);
        for (frame, result) in found.frames.into_iter().enumerate() {
            let on_body = result.camera.filter(|camera| camera.component == 0);
            let pose = cameras[frame].as_ref().zip(on_body).and_then(|(in_map, own)| BodyPose::new(body, in_map, &own));
            solution.frames[frame].bodies.extend(pose);
            decisions[frame].push(result.decisions);
        }
        shapes.push(found.map);
    }
    for ((frame, result), of_bodies) in frames.iter().zip(&mut solution.frames).zip(decisions) {
        let parts = (0..).map(Some).zip(of_bodies).chain([(None, std::mem::take(&mut result.decisions))]);
        result.decisions = merged(bodies, frame, parts);
    }
    solution.map = solution.map.with_shapes(bodies, shapes);
    solution
}

/// The settings for one body or, for `None`, for the site. A pin of a body's marker is a pose in the body's frame.
pub(crate) fn settings_of(settings: &Settings, body: Option<usize>) -> Settings {
    let mut own = Settings { bodies: Bodies::default(), ..settings.clone() };
    own.pins.retain(|pin| settings.bodies.index_of(pin.id) == body);
    own.distances.retain(|distance| distance.ids.iter().all(|id| settings.bodies.index_of(*id) == body));
    own
}

/// Maps one body in its own frame, from frames as they were stated, with the sensor held as the site has shown it.
pub(crate) fn shape<'a>(
    frames: impl Iterator<Item = &'a Frame>,
    settings: &Settings,
    (index, body): (usize, &Body),
    previous: &Map,
    sensor: &Sensor,
    solver: RigidSolver,
) -> Solution {
    let frames: Vec<_> = frames.map(|frame| settings.bodies.part(frame, Some(index))).collect();
    let mut settings = Settings {
        sensor: sensor.clone(),
        calibrate: Calibrate::Off,
        multigraph: None,
        ..settings_of(settings, Some(index))
    };
    let exactly = |id, map_from_marker| Pin { id, map_from_marker, sigma_metres: 0.0, sigma_radians: 0.0 };
    if settings.pins.is_empty() {
        settings.pins.extend(reference(previous).map(|marker| exactly(marker.id, marker.map_from_marker)));
    }
    let mut solution = solver(&frames, &settings, &Map::default());
    let is_held = settings.pins.iter().any(|pin| solution.map.marker(pin.id).is_some());
    if !is_held && let Some(first) = parts::first_listed(&solution.map, body) {
        // Covariances are given the frame, so it takes another solve to change that.
        settings.pins = vec![exactly(first.id, Default::default())];
        solution = solver(&frames, &settings, &solution.map);
    }
    solution
}

/// The marker that holds a shape's frame, once one is resolved: the one that is known best in it.
fn reference(shape: &Map) -> Option<&Marker> {
    let sure = shape.markers.iter().filter(|marker| marker.component == 0 && marker.status == MarkerStatus::Resolved);
    sure.min_by(|a, b| a.covariance.trace().total_cmp(&b.covariance.trace()))
}

/// The decisions for a frame's [parts](Bodies::part), in the order of its detections.
pub(crate) fn merged(
    bodies: &Bodies,
    frame: &Frame,
    parts: impl IntoIterator<Item = (Option<usize>, Vec<Decision>)>,
) -> Vec<Decision> {
    let mut parts: std::collections::BTreeMap<_, _> =
        parts.into_iter().map(|(body, decisions)| (body, decisions.into_iter())).collect();
    frame.detections.iter().filter_map(|detection| parts.get_mut(&bodies.index_of(detection.id))?.next()).collect()
}
