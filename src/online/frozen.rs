//! Refines the sensor of a robot in a map that may not change.
//!
//! The usual solver maps a sample of the robot's own frames, with the map's markers as pins. Only its sensor is kept.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::resolve::pin_of;
use super::sample::Sample;
use crate::mapping::input::Frame;
use crate::mapping::map::{Map, Marker, MarkerStatus};
use crate::mapping::sensor::{PRINT_SCALE, Print, Sensor};
use crate::mapping::settings::{Calibrate, MarkerSizes, Settings};

pub(super) struct Refiner {
    stored: Arc<Map>,
    /// The map's sensor, which counts as stated. The markers' sizes hold its scale already.
    known: Sensor,
    is_on: bool,
    pub sample: Sample,
}

impl Refiner {
    pub fn new(stored: Arc<Map>, calibrate: Calibrate) -> Self {
        let (is_on, print) = (calibrate == Calibrate::Auto, Print { scale: 1.0, ..stored.sensor.print });
        let mut known = Sensor { print, ..if is_on { stored.sensor.clone() } else { Sensor::default() } };
        known.sigmas[PRINT_SCALE] = 0.0;
        // What did not fit while mapping may have been mended since.
        known.cameras.retain(|camera| camera.is_understood());
        Self { stored, known, is_on, sample: Sample::default() }
    }

    /// The map to localise in before any refinement.
    pub fn first_map(&self) -> Map {
        self.map_with(self.known.clone())
    }

    /// The stored markers with a refined sensor, at the size that it found.
    pub fn map_with(&self, sensor: Sensor) -> Map {
        let mut map = Map { sensor, ..Map::clone(&self.stored) };
        map.markers.iter_mut().for_each(|marker| marker.size *= map.sensor.print.scale);
        map
    }

    fn is_landmark(marker: &Marker) -> bool {
        marker.component == 0 && marker.status == MarkerStatus::Resolved && marker.suspicion.is_none()
    }

    /// Takes a frame as it was stated.
    pub fn offer(&mut self, mut frame: Frame, settings: &Settings) {
        let is_used = |id| !settings.ignored.contains(id) && self.stored.marker(id).is_some_and(Self::is_landmark);
        frame.detections.retain(|detection| self.is_on && is_used(detection.id));
        self.sample.offer(frame);
    }

    /// The frames and the settings of a refinement, if one is due.
    pub fn take_work(&mut self, paused: bool, own: &Settings) -> Option<(Vec<Arc<Frame>>, Settings)> {
        let frames = self.sample.take_if_due(paused)?;
        let ids: BTreeSet<_> =
            frames.iter().flat_map(|frame| &frame.detections).map(|detection| detection.id).collect();
        let markers = || ids.iter().filter_map(|&id| self.stored.marker(id));
        let mut sizes = MarkerSizes::default();
        markers().for_each(|marker| _ = sizes.set(marker.id, marker.size));
        let (pins, sensor, cancel) = (markers().map(pin_of).collect(), self.known.clone(), own.cancel.clone());
        Some((frames, Settings { pins, sensor, cancel, ..Settings::new(sizes) }))
    }
}
