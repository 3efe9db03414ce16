//! The few lines that say how a run went.

use std::collections::BTreeMap;

use crate::mapping::map::{Map, Marker, MarkerStatus, Origin};
use crate::mapping::solution::{FrameResult, Solution};

/// Lists are cut off here; markers.csv has the rest.
const LONGEST_LIST: usize = 12;

/// The summary of `map`, ending in a line break.
pub(super) fn of_solution(solution: &Solution) -> String {
    let map = &solution.map;
    let mut lines = vec![markers(map), components(map), origin(map), frames(&solution.frames)];
    lines.extend([detections(&solution.frames), format!("Corner noise: {:.2} px", map.noise_px)]);
    lines.extend(map.markers.iter().filter_map(Marker::warning).map(|warning| format!("Check: {warning}")));
    lines.join("\n") + "\n"
}

fn markers(map: &Map) -> String {
    let with_status = |status: MarkerStatus| {
        let ids: Vec<_> = map.markers.iter().filter(|marker| marker.status == status).map(|marker| marker.id).collect();
        let named = if status == MarkerStatus::Resolved || ids.is_empty() {
            String::new()
        } else {
            format!(" (id {})", list(&ids))
        };
        format!("{} {}{named}", ids.len(), status.name())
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
            list(&sizes)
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

/// How many frames were localised.
pub(super) fn frames(results: &[FrameResult]) -> String {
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

fn list(items: &[impl ToString]) -> String {
    let shown = items.iter().take(LONGEST_LIST).map(ToString::to_string).collect::<Vec<_>>().join(", ");
    if items.len() > LONGEST_LIST { format!("{shown} and {} more", items.len() - LONGEST_LIST) } else { shown }
}
