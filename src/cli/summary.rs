//! The few lines that say how a run went.

use std::collections::BTreeMap;

use crate::io::text::id_list;
use crate::mapping::map::{Map, Marker, MarkerStatus, Origin};
use crate::mapping::solution::{FrameResult, Solution};

/// The summary of `map`, ending in a line break.
pub(super) fn of_solution(Solution { map, frames: results, .. }: &Solution) -> String {
    let noise = format!("Corner noise: {:.2} px", map.noise_px);
    with_checks(&[markers(map), components(map), origin(map), frames(results), detections(results), noise], map)
}

/// The summary of `localize`, likewise.
pub(super) fn of_localisation(map: &Map, results: &[FrameResult]) -> String {
    with_checks(&[frames(results), detections(results)], map)
}

/// The lines, and then one for each marker that its owner should look at.
fn with_checks(lines: &[String], map: &Map) -> String {
    let checks = map.markers.iter().filter_map(Marker::warning).map(|warning| format!("Check: {warning}"));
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
    let sizes: Vec<_> = tally(map.markers.iter().map(|marker| marker.component)).into_values().collect();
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
