//! The few lines that say how a run went.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use nalgebra::{Point3, Vector3};

use crate::geometry::pose::Pose;
use crate::geometry::sighting::marker_corners;
use crate::io::text::{self, id_list};
use crate::mapping::map::{Map, Marker, MarkerStatus, Origin};
use crate::mapping::sensor::{Finding, Sensor};
use crate::mapping::settings::{Distance, Settings};
use crate::mapping::solution::{FrameResult, Solution};
use crate::online::NoPose;

/// The summary of `map`, ending in a line break.
pub(super) fn of_solution(Solution { map, frames: results, .. }: &Solution, settings: &Settings) -> String {
    let noise = format!("Corner noise: {:.2} px", map.noise_px);
    let mut lines = vec![markers(map), components(map), origin(map), frames(results), detections(results), noise];
    lines.extend(bodies(map, results).chain(findings(&map.sensor)).chain(distances(&settings.distances, map)));
    with_checks(&lines, map)
}

/// The summary of `localize`, likewise. `lost` has the cause for each frame that gave no pose.
pub(super) fn of_localisation(map: &Map, sensor: &Sensor, results: &[FrameResult], lost: &[NoPose]) -> String {
    let mut lines = vec![frames(results)];
    lines.extend(causes(lost).iter().map(|(cause, count)| format!("No pose in {count}: {}", cause.advice())));
    lines.extend([detections(results)].into_iter().chain(bodies(map, results)).chain(findings(sensor)));
    with_checks(&lines, map)
}

/// Each cause with its count, the commonest first. Frames that show no marker come last: they are no fault.
pub(super) fn causes(lost: &[NoPose]) -> Vec<(NoPose, usize)> {
    let mut causes = Vec::from_iter(tally(lost.iter().copied()));
    causes.sort_by_key(|&(cause, count)| (cause == NoPose::NoMarker, Reverse(count)));
    causes
}

/// A line for each body.
fn bodies<'a>(map: &'a Map, results: &'a [FrameResult]) -> impl Iterator<Item = String> + 'a {
    map.bodies.iter().map(|body| {
        let (name, main) = (&body.name, map.body_component(body));
        let places = |marker: &&Marker| Some(marker.component) == main && marker.status == MarkerStatus::Resolved;
        let resolved = body.ids.iter().filter_map(|id| map.marker(*id)).filter(places).count();
        let posed = results.iter().filter(|result| result.bodies.iter().any(|pose| pose.name == *name)).count();
        let hint = match main {
            None => "; none of them is in the map",
            Some(_) if resolved < body.ids.len() => "; show the others together with another, from several sides",
            Some(_) if posed == 0 => "; show it together with fixed markers",
            Some(_) => "",
        };
        format!("Body {name}: posed in {posed} frames, by {resolved} of its {} markers{hint}", body.ids.len())
    })
}

/// A line for each thing that is not as stated.
fn findings(sensor: &Sensor) -> impl Iterator<Item = String> {
    sensor.findings().into_iter().map(|Finding { camera, text, is_problem }| match (camera, is_problem) {
        (Some(camera), false) => format!("Camera {camera}: {text}"),
        (Some(camera), true) => format!("Check camera {camera}: {text}"),
        (None, false) => format!("Found: {text}"),
        (None, true) => format!("Check: {text}"),
    })
}

/// How well the map agrees with the measured distances, and which of them it cannot be compared with.
fn distances(measured: &[Distance], map: &Map) -> impl Iterator<Item = String> {
    let name = |Distance { ids: [a, b], .. }: &Distance| format!("{a} to {b}");
    let misses: Vec<_> = measured.iter().filter_map(|distance| Some((miss(distance, map)?.abs(), distance))).collect();
    let agreement = misses.iter().max_by(|a, b| a.0.total_cmp(&b.0)).map(|(worst, distance)| {
        let (count, squares) = (misses.len(), misses.iter().map(|(metres, _)| metres * metres).sum::<f64>());
        let (rms, worst) = (1e3 * (squares / count as f64).sqrt(), 1e3 * worst);
        format!("Distances: {count}, met to {rms:.1} mm rms; the worst is {}, {worst:.1} mm off", name(distance))
    });
    let unused = id_list(measured.iter().filter(|distance| miss(distance, map).is_none()).map(name));
    agreement.into_iter().chain(unused.map(|names| format!("Check: not used, as no component has both ends: {names}")))
}

/// The metres by which the map has a distance longer than it was measured.
fn miss(distance: &Distance, map: &Map) -> Option<f64> {
    let [a, b] = [0, 1].map(|end| {
        let marker = map.marker(distance.ids[end]).filter(|marker| marker.status != MarkerStatus::Tentative)?;
        let point = distance.corners[end].map_or_else(Vector3::zeros, |corner| {
            let mut point = marker_corners(&Pose::identity(), marker.size)[usize::from(corner)];
            point.x *= map.sensor.print.aspect;
            point
        });
        Some((marker.component, marker.map_from_marker * Point3::from(point)))
    });
    a.zip(b).filter(|(a, b)| a.0 == b.0).map(|(a, b)| (a.1 - b.1).norm() - distance.metres)
}

/// The lines, and then one for each marker that its owner should look at.
fn with_checks(lines: &[String], map: &Map) -> String {
    let checks = text::marker_warnings(map).into_iter().map(|warning| format!("Check: {warning}"));
    let withheld = map.withheld().into_iter().map(|(reason, ids)| {
        format!("Not resolved, because {}: id {}", reason.cause(), id_list(ids).unwrap_or_default())
    });
    lines.iter().cloned().chain(withheld).chain(checks).map(|line| line + "\n").collect()
}

fn markers(map: &Map) -> String {
    let with_status = |status: MarkerStatus| {
        let ids: Vec<_> = map.markers.iter().filter(|marker| marker.status == status).map(|marker| marker.id).collect();
        let named = id_list(&ids).filter(|_| status != MarkerStatus::Resolved).map(|ids| format!(" (id {ids})"));
        format!("{} {}{}", ids.len(), status.name(), named.unwrap_or_default())
    };
    let counts = [MarkerStatus::Resolved, MarkerStatus::Ambiguous, MarkerStatus::Tentative].map(with_status);
    format!("Markers: {}", counts.join(", "))
}

fn components(map: &Map) -> String {
    let of_site = map.markers.iter().filter(|marker| map.bodies.of(marker.id).is_none());
    let sizes: Vec<_> = tally(of_site.map(|marker| marker.component)).into_values().collect();
    match sizes.len() {
        count @ ..=1 => format!("Components: {count}"),
        count => format!(
            "Components: {count}, of {} markers; nothing ties them together, so each has its own frame",
            id_list(&sizes).unwrap_or_default()
        ),
    }
}

fn origin(map: &Map) -> String {
    let origin = match map.origin {
        Origin::Unset => "none".to_owned(),
        Origin::Odometry => "starts at the odometry's frame, z up".to_owned(),
        Origin::Pins => "that of the given marker poses".to_owned(),
        Origin::Levelled(id) => format!("origin at marker {id}, z the best guess of up"),
    };
    format!("Map frame: {origin}")
}

fn frames(results: &[FrameResult]) -> String {
    format!(
        "Frames: {} of {} localised",
        results.iter().filter(|result| result.camera.is_some()).count(),
        results.len()
    )
}

/// How many detections have each status, and why any were rejected.
pub(super) fn detections(results: &[FrameResult]) -> String {
    let decisions = || results.iter().flat_map(|result| &result.decisions);
    let statuses = tally(decisions().map(|decision| decision.status()));
    let counts =
        ["resolved", "ambiguous", "rejected"].map(|name| format!("{} {name}", statuses.get(name).unwrap_or(&0)));
    let reasons = tally(decisions().filter_map(|decision| Some(decision.outcome.err()?.name())));
    let reasons: Vec<_> = reasons.iter().map(|(reason, count)| format!("{count} {reason}")).collect();
    let reasons = if reasons.is_empty() { String::new() } else { format!(" ({})", reasons.join(", ")) };
    format!("Detections: {}{reasons}", counts.join(", "))
}

fn tally<T: Ord>(items: impl Iterator<Item = T>) -> BTreeMap<T, usize> {
    let mut counts = BTreeMap::new();
    items.for_each(|item| *counts.entry(item).or_default() += 1);
    counts
}
