//! How far corners miss the map in each part of the image, with a camera as stated and as found.

use std::collections::BTreeMap;

use nalgebra::Vector2;
use serde::Serialize;

use super::Report;
use crate::mapping::input::Frame;
use crate::mapping::resection::{self, KnownMarker};

/// The image's longer side is cut into this many cells.
const CELLS: f64 = 12.0;
/// Each camera's frames are thinned to about this many detections.
const SAMPLE: usize = 4000;
/// The mean of fewer corners is mostly noise.
const FEWEST_CORNERS: usize = 8;

#[derive(Serialize)]
pub(super) struct Plots {
    camera: u16,
    /// The image's width and height, and a cell's, in pixels.
    size: [f64; 2],
    cell: [f64; 2],
    /// `None` where nothing was stated.
    stated: Option<Plot>,
    /// `None` where nothing was changed.
    found: Option<Plot>,
}

#[derive(Serialize)]
struct Plot {
    rms_px: f64,
    cells: Vec<Cell>,
}

#[derive(Serialize)]
struct Cell {
    /// Its column and row.
    at: [u8; 2],
    corners: usize,
    /// Detected less predicted.
    mean_px: [f32; 2],
    rms_px: f32,
}

/// A corner's place in the image, and its residual.
type Miss = [Vector2<f64>; 2];

/// One for each camera that has a localised frame, under its latest calibration.
pub(super) fn plots(report: &Report) -> Vec<Plots> {
    let mut by_camera = BTreeMap::<u16, Vec<usize>>::new();
    for (index, frame) in report.recording.frames.iter().enumerate() {
        if report.solution.frames[index].camera.is_some() && !frame.detections.is_empty() {
            by_camera.entry(frame.sensor).or_default().push(index);
        }
    }
    by_camera.into_values().filter_map(|localised| of_camera(report, localised)).collect()
}

fn of_camera(report: &Report, mut sample: Vec<usize>) -> Option<Plots> {
    let (frames, sensor) = (&report.recording.frames, &report.solution.map.sensor);
    let latest = &frames[*sample.last()?];
    sample.retain(|&index| frames[index].camera == latest.camera);
    // A camera's pose takes up most of a lone marker's error.
    if sample.iter().any(|&index| frames[index].detections.len() > 1) {
        sample.retain(|&index| frames[index].detections.len() > 1);
    }
    let stride = sample.iter().map(|&index| frames[index].detections.len()).sum::<usize>().div_ceil(SAMPLE);
    let size = latest.camera.extent();
    let counts = size.map(|side| (CELLS * side / size.max()).round().max(1.0));
    let plot = |treat: &dyn Fn(&Frame) -> Frame| {
        let misses = sample.iter().step_by(stride).filter_map(|&index| misses(report, index, &treat(&frames[index])));
        Plot::of(misses.flatten(), &size, &counts)
    };
    let corrected = sensor.corrected(latest);
    let changed = corrected.camera != latest.camera || corrected.print_aspect != latest.print_aspect;
    let stated = (!latest.camera.is_guess).then(|| plot(&Frame::clone)).flatten();
    let found = (changed || latest.camera.is_guess).then(|| plot(&|frame| sensor.corrected(frame))).flatten();
    let (camera, cell) = (latest.sensor, size.component_div(&counts).into());
    (stated.is_some() || found.is_some()).then(|| Plots { camera, size: size.into(), cell, stated, found })
}

/// The corners of the frame's accepted detections, once the camera has been fitted to them in the finished map.
fn misses(report: &Report, index: usize, frame: &Frame) -> Option<Vec<Miss>> {
    let (map, result) = (&report.solution.map, &report.solution.frames[index]);
    let camera = result.camera.as_ref()?;
    let accepted = frame.detections.iter().zip(&result.decisions).filter(|(_, decision)| decision.outcome.is_ok());
    let seen = accepted.filter_map(|(detection, _)| {
        let marker = map.marker(detection.id).filter(|marker| marker.component == camera.component)?;
        Some((detection.corners, frame.sighting(detection, marker.size).ok()?, marker.map_from_marker))
    });
    let seen: Vec<_> = seen.collect();
    let known: Vec<_> =
        seen.iter().map(|(_, sighting, pose)| KnownMarker { sighting, map_from_marker: *pose }).collect();
    // The noise is taken to be as large as the worst miss, so that no marker is set aside as an outlier.
    let worst = known.iter().map(|marker| marker.cost(&camera.map_from_camera, 1.0)).reduce(f64::max)?;
    let fit = resection::settle(&known, camera.map_from_camera, (worst / 8.0).sqrt().max(1e-3));
    let corners = seen.iter().filter_map(|(corners, sighting, map_from_marker)| {
        let residuals = sighting.residuals(&fit.map_from_camera.inv_mul(map_from_marker))?;
        Some([0, 1, 2, 3].map(|k| [corners[k].into(), -residuals[k]]))
    });
    Some(corners.flatten().collect())
}

impl Plot {
    fn of(misses: impl Iterator<Item = Miss>, size: &Vector2<f64>, counts: &Vector2<f64>) -> Option<Self> {
        let mut sums = BTreeMap::<[u8; 2], (usize, Vector2<f64>, f64)>::new();
        for [pixel, miss] in misses.filter(|[_, miss]| miss.norm().is_finite()) {
            let at = [0, 1].map(|axis| (pixel[axis] / size[axis] * counts[axis]).min(counts[axis] - 1.0) as u8);
            let sum = sums.entry(at).or_default();
            *sum = (sum.0 + 1, sum.1 + miss, sum.2 + miss.norm_squared());
        }
        let rms = |corners: usize, squares: f64| (squares / (2 * corners) as f64).sqrt();
        let (corners, squares) = sums.values().fold((0, 0.0), |all, sum| (all.0 + sum.0, all.1 + sum.2));
        let cells = sums.into_iter().filter(|(_, sum)| sum.0 >= FEWEST_CORNERS).map(|(at, (corners, sum, squares))| {
            Cell { at, corners, mean_px: (sum / corners as f64).cast().into(), rms_px: rms(corners, squares) as f32 }
        });
        (corners > 0).then(|| Self { rms_px: rms(corners, squares), cells: cells.collect() })
    }
}
