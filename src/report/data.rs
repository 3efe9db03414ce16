//! What the page's scripts are given, as JSON.

use std::collections::BTreeMap;

use nalgebra::Matrix3;
use serde::Serialize;

use super::Report;
use super::advice::{self, Advice};
use super::path::{self, Stretch};
use super::rejections::{self, Reason};
use super::residuals::{self, Plots};
use super::words;
use crate::mapping::input::MarkerId;
use crate::mapping::map::{Marker, Origin};
use crate::mapping::sensor::Finding;

const BINS: usize = 20;
/// The square root of the 95% point of chi-squared with three degrees of freedom.
const SIGMAS_95: f64 = 2.7955;

#[derive(Serialize)]
pub(super) struct Data {
    origin: String,
    noise_px: f64,
    frames: usize,
    localised: usize,
    detections: usize,
    markers: Vec<MarkerData>,
    /// Two ids and the number of images that show both.
    links: Vec<(MarkerId, MarkerId, u32)>,
    path: Vec<Stretch>,
    /// Counts in equal bins from 0 to 1.
    error_ratios: [usize; BINS],
    decision_ratios: [usize; BINS],
    advice: Vec<Advice>,
    rejections: Vec<Reason>,
    findings: Vec<FindingData>,
    residuals: Vec<Plots>,
}

/// A sentence about the sensor.
#[derive(Serialize)]
struct FindingData {
    text: String,
    is_problem: bool,
}

/// A number that is not finite reaches the page as `null`.
#[derive(Serialize)]
struct MarkerData {
    id: MarkerId,
    group: u32,
    status: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    warning: Option<String>,
    size: f64,
    probability: f64,
    views: u32,
    rejected: usize,
    residual_px: f64,
    position: [f64; 3],
    /// x, y, z, w.
    orientation: [f64; 4],
    /// The three semi-axes, in metres, of the ellipsoid that holds the true position with 95% probability.
    region: [[f64; 3]; 3],
    /// The longest of them, and the same for the orientation.
    within_metres: f64,
    within_degrees: f64,
}

impl Data {
    pub fn of(report: &Report) -> Self {
        let (map, results) = (&report.solution.map, &report.solution.frames);
        let (mut error_ratios, mut decision_ratios) = ([0; BINS], [0; BINS]);
        let (mut detections, mut rejected) = (0, BTreeMap::<MarkerId, usize>::new());
        let bin = |ratio: f64| ((ratio * BINS as f64) as usize).min(BINS - 1);
        for (_, detection, decision) in report.decisions() {
            detections += 1;
            if let Some(ratio) = decision.error_ratio {
                error_ratios[bin(ratio)] += 1;
            }
            match decision.outcome.map(|choice| (choice.probability, 1.0 - choice.probability)) {
                Ok((chosen, other)) => decision_ratios[bin(chosen.min(other) / chosen.max(other))] += 1,
                Err(_) => *rejected.entry(detection.id).or_default() += 1,
            }
        }
        let marker = |marker: &Marker| MarkerData::of(marker, rejected.get(&marker.id).copied().unwrap_or(0));
        Self {
            origin: origin(map.origin),
            noise_px: map.noise_px,
            frames: results.len(),
            localised: results.iter().filter(|result| result.camera.is_some()).count(),
            detections,
            markers: map.markers.iter().map(marker).collect(),
            links: map.covisibility.iter().map(|link| (link.ids[0], link.ids[1], link.views)).collect(),
            path: path::stretches(report),
            error_ratios,
            decision_ratios,
            advice: advice::all(report),
            rejections: rejections::reasons(report),
            findings: findings(report),
            residuals: residuals::plots(report),
        }
    }
}

impl MarkerData {
    fn of(marker: &Marker, rejected: usize) -> Self {
        let block = |start: usize| semi_axes(marker.covariance.fixed_view::<3, 3>(start, start).into_owned());
        let longest = |axes: Option<Matrix3<f64>>| {
            axes.map_or(f64::NAN, |axes| axes.column_iter().map(|axis| axis.norm()).fold(0.0, f64::max))
        };
        let (position, orientation) = (block(0), block(3));
        Self {
            id: marker.id,
            group: marker.component,
            status: marker.status.name(),
            warning: marker.warning(),
            size: rounded(marker.size, 5),
            // Rounded down, so that doubt is never rounded away.
            probability: (marker.probability * 1e4).floor() / 1e4,
            views: marker.observations,
            rejected,
            residual_px: rounded(marker.residual_px, 3),
            position: marker.map_from_marker.translation.vector.map(|metres| rounded(metres, 4)).into(),
            orientation: marker.map_from_marker.rotation.coords.map(|part| rounded(part, 4)).into(),
            region: position.unwrap_or_default().map(|metres| rounded(metres, 5)).into(),
            within_metres: rounded(longest(position), 5),
            within_degrees: rounded(longest(orientation).to_degrees(), 2),
        }
    }
}

fn findings(report: &Report) -> Vec<FindingData> {
    let several = report.recording.frames.iter().any(|frame| frame.sensor > 0);
    let sentence = |Finding { camera, text, is_problem }| {
        let text = match camera.filter(|_| several) {
            Some(camera) => format!("Camera {camera}: {text}."),
            None => format!("{}.", words::capitalised(&text)),
        };
        FindingData { text, is_problem }
    };
    report.solution.map.sensor.findings().into_iter().map(sentence).collect()
}

/// The semi-axes of the 95% ellipsoid, as columns.
fn semi_axes(covariance: Matrix3<f64>) -> Option<Matrix3<f64>> {
    let eigen =
        covariance.iter().all(|term| term.is_finite()).then(|| covariance.try_symmetric_eigen(f64::EPSILON, 100))??;
    Some(
        eigen.eigenvectors
            * Matrix3::from_diagonal(&eigen.eigenvalues.map(|variance| SIGMAS_95 * variance.max(0.0).sqrt())),
    )
}

fn rounded(value: f64, decimals: i32) -> f64 {
    (value * 10f64.powi(decimals)).round() / 10f64.powi(decimals)
}

fn origin(origin: Origin) -> String {
    match origin {
        Origin::Unset => String::new(),
        Origin::Odometry => "The map starts in the odometry's frame, with z up.".to_owned(),
        Origin::Pins => "The map frame is that of the given marker poses.".to_owned(),
        Origin::Levelled(id) => format!("The origin is at marker {id}, and z is the best guess of up."),
    }
}
