//! From the text of a map file to a checked map.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use nalgebra::Matrix6;
use serde::Deserialize;

use super::cameras::{StoredCamera, StoredSensor};
use super::evidence;
use super::format::{VERSION, check_covariance, checked_pose};
use crate::io::row::upper_triangle;
use crate::io::{bodies, foreign, text, yaml};
use crate::mapping::input::MarkerId;
use crate::mapping::map::{Covisibility, Map, Marker, MarkerStatus, Origin, Suspicion, Withheld};
use crate::mapping::settings::{MarkerSizes, Pin};
use crate::online::Snapshot;

/// Reads a map with its evidence.
pub(crate) fn load(path: &Path) -> Result<Snapshot> {
    let text = text::read(path)?;
    let snapshot = foreign::explain(parse(&text), &text, foreign::Kind::Layout);
    snapshot.with_context(|| format!("cannot use the map {}", path.display()))
}

/// Reads a map with its evidence from the text of a file.
pub(crate) fn parse(text: &str) -> Result<Snapshot> {
    let document = serde_yaml_ng::from_str::<Document>(text);
    // A newer file need not have this version's layout, so it may well fail for some other reason first.
    if let Some(version) = document.as_ref().map(|document| document.version).ok().or_else(|| stated_version(text)) {
        ensure!(version > 0, "there is no format version 0");
        ensure!(
            version <= VERSION,
            "it has format version {version}, and this program reads up to version {VERSION}: update marker_disambig"
        );
    }
    document?.checked()
}

/// The number on the `version:` line, whatever the rest of the text is.
pub(super) fn stated_version(text: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix("version:")?.split_whitespace().next()?.parse().ok())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a marker_disambig map, with a `version` and `markers`")]
struct Document {
    version: u64,
    #[serde(default, with = "StoredOrigin")]
    origin: Origin,
    #[serde(default)]
    noise_px: f64,
    /// Stated before the markers, so that a file that is cut short anywhere is known to be.
    #[serde(default)]
    keyframes: usize,
    #[serde(default)]
    bodies: yaml::Value,
    markers: Vec<StoredMarker>,
    #[serde(default)]
    pins: Vec<StoredPin>,
    #[serde(default)]
    links: Vec<(MarkerId, MarkerId, u32)>,
    #[serde(default)]
    cameras: Vec<StoredCamera>,
    sensor: Option<StoredSensor>,
    evidence: Option<String>,
}

#[derive(Deserialize)]
#[serde(remote = "Origin", tag = "kind", content = "marker", rename_all = "snake_case", deny_unknown_fields)]
enum StoredOrigin {
    Unset,
    Odometry,
    Pins,
    Levelled(MarkerId),
}

#[derive(Deserialize)]
#[serde(remote = "MarkerStatus", rename_all = "snake_case")]
enum StoredStatus {
    Resolved,
    Ambiguous,
    Tentative,
}

#[derive(Deserialize)]
#[serde(remote = "Suspicion", tag = "kind", rename_all = "snake_case", deny_unknown_fields)]
enum SuspicionFields {
    PrintedTwice { metres_apart: f64 },
    WrongSize { stated: f64 },
    Moved { metres: f64, degrees: f64 },
    OffItsPin { metres: f64, degrees: f64 },
    Moving,
}

#[derive(Deserialize)]
struct StoredSuspicion(#[serde(with = "SuspicionFields")] Suspicion);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredMarker {
    id: MarkerId,
    #[serde(default)]
    component: u32,
    #[serde(default = "resolved", with = "StoredStatus")]
    status: MarkerStatus,
    size: f64,
    position: [f64; 3],
    orientation: [f64; 4],
    probability: Option<f64>,
    #[serde(default)]
    observations: u32,
    #[serde(default)]
    residual_px: f64,
    suspicion: Option<StoredSuspicion>,
    withheld: Option<Withheld>,
    #[serde(default)]
    covariance: [f64; 21],
}

fn resolved() -> MarkerStatus {
    MarkerStatus::Resolved
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredPin {
    id: MarkerId,
    position: [f64; 3],
    orientation: [f64; 4],
    sigma_metres: f64,
    sigma_radians: f64,
}

impl Document {
    fn checked(self) -> Result<Snapshot> {
        let cameras = check_each(self.cameras, "cameras", StoredCamera::checked)?;
        let keyframes = self.evidence.map_or(Ok(Vec::new()), |text| evidence::read(&text, &cameras))?;
        let (found, stated) = (keyframes.len(), self.keyframes);
        ensure!(found == stated, "it is cut short or damaged: it has {found} of {stated} keyframes");
        ensure!(self.noise_px.is_finite() && self.noise_px >= 0.0, "noise_px cannot be {}", self.noise_px);
        let mut markers = check_each(self.markers, "markers", StoredMarker::checked)?;
        markers.sort_by_key(|marker| marker.id);
        if let Some(pair) = markers.windows(2).find(|pair| pair[0].id == pair[1].id) {
            bail!("marker {} is listed twice", pair[0].id);
        }
        let mut map =
            Map { markers, covisibility: Vec::new(), origin: self.origin, noise_px: self.noise_px, ..Map::default() };
        map.sensor =
            self.sensor.map(|sensor| sensor.checked(&cameras)).transpose().context("sensor")?.unwrap_or_default();
        map.bodies = bodies::interpret(&self.bodies, "").context("bodies")?;
        // A marker may have been deleted by hand, and its links left behind.
        let links = self.links.into_iter().filter(|&(a, b, _)| map.marker(a).and(map.marker(b)).is_some());
        map.covisibility = links.map(|(a, b, views)| Covisibility { ids: [a.min(b), a.max(b)], views }).collect();
        map.covisibility.sort_by_key(|link| link.ids);
        Ok(Snapshot { map: Arc::new(map), keyframes, pins: check_each(self.pins, "pins", StoredPin::checked)? })
    }
}

fn check_each<S, T>(items: Vec<S>, section: &str, check: fn(S) -> Result<T>) -> Result<Vec<T>> {
    let in_place = |(index, item)| check(item).with_context(|| format!("{section}[{index}]"));
    items.into_iter().enumerate().map(in_place).collect()
}

impl StoredMarker {
    fn checked(self) -> Result<Marker> {
        MarkerSizes::uniform(self.size)?;
        let probability = self.probability.unwrap_or(if self.status == MarkerStatus::Resolved { 1.0 } else { 0.5 });
        ensure!((0.0..=1.0).contains(&probability), "a probability cannot be {probability}");
        let mut covariance = Matrix6::zeros();
        for ((row, column), value) in upper_triangle().zip(self.covariance) {
            (covariance[(row, column)], covariance[(column, row)]) = (value, value);
        }
        check_covariance(&covariance)?;
        Ok(Marker {
            id: self.id,
            component: self.component,
            status: self.status,
            size: self.size,
            map_from_marker: checked_pose(self.position, self.orientation)?,
            covariance,
            probability,
            observations: self.observations,
            residual_px: self.residual_px,
            suspicion: self.suspicion.map(|stored| stored.0),
            withheld: self.withheld.filter(|_| self.status == MarkerStatus::Ambiguous),
        })
    }
}

impl StoredPin {
    fn checked(self) -> Result<Pin> {
        let Self { id, position, orientation, sigma_metres, sigma_radians } = self;
        ensure!(sigma_metres >= 0.0 && sigma_radians >= 0.0, "a standard deviation must be zero or more");
        Ok(Pin { id, map_from_marker: checked_pose(position, orientation)?, sigma_metres, sigma_radians })
    }
}
