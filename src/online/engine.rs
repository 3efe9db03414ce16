//! The live pipeline.

use std::sync::Arc;

use super::{Health, Mode, Processed, Snapshot, SolveJob, SolveOutcome};
use crate::geometry::pose::Pose;
use crate::geometry::sighting::Sighting;
use crate::mapping::input::{Detection, Frame, Settings};
use crate::mapping::map::Map;
use crate::mapping::solution::{Choice, Decision, Rejection};

/// Takes frames one at a time, answers each at once, and keeps a map up to date through solve jobs.
pub(crate) struct Engine {
    settings: Arc<Settings>,
    mode: Mode,
    state: Snapshot,
    changed: bool,
    revision: u64,
    health: Health,
}

impl Engine {
    /// Goes on from `stored`; `Snapshot::default()` starts a new map.
    pub fn new(settings: Settings, stored: Snapshot, mode: Mode) -> Self {
        let health = Health::default();
        Self { settings: Arc::new(settings), mode, state: stored, changed: false, revision: 0, health }
    }

    /// Decides the frame's detections and localises it. Feed frames with no detections too: they carry odometry.
    pub fn process(&mut self, frame: &Frame) -> Processed {
        // SCAFFOLD: lowest error, and every frame a keyframe.
        let decide = |detection: &Detection| {
            let size = self.settings.sizes.of(detection.id).ok_or(Rejection::NoSize)?;
            let sighting = Sighting::new(&frame.camera, &detection.corners, size).map_err(Rejection::Corners)?;
            Ok(Choice { camera_from_marker: sighting.poses[0], probability: 0.5, residual_px: 0.0 })
        };
        let mut processed = Processed::default();
        processed.result.decisions = frame
            .detections
            .iter()
            .map(|detection| Decision { error_ratio: None, outcome: decide(detection) })
            .collect();
        if self.mode == Mode::Mapping && !frame.detections.is_empty() {
            self.state.keyframes.push(Arc::new(frame.clone()));
            self.changed = true;
        }
        processed
    }

    /// The latest correction. It stays while no marker is in view, and is `None` until there is one.
    pub fn map_from_odom(&self) -> Option<Pose> {
        None
    }

    /// The work that new keyframes call for. `None` if there are none, or while an earlier job is still out.
    pub fn take_job(&mut self) -> Option<SolveJob> {
        std::mem::take(&mut self.changed)
            .then(|| SolveJob { keyframes: self.state.keyframes.clone(), settings: self.settings.clone() })
    }

    /// As [`take_job`](Self::take_job), but solves everything, and also if the map has only had local solves since
    /// its last full one. For when the input has gone quiet, and for before the last save.
    pub fn take_full_job(&mut self) -> Option<SolveJob> {
        self.take_job()
    }

    /// Takes a job's map into use. On a failure, whose cause is returned, the map stays and another job is offered.
    pub fn adopt(&mut self, outcome: SolveOutcome) -> Result<(), String> {
        self.state.map = Arc::new(outcome.result?);
        self.revision += 1;
        Ok(())
    }

    /// The map to publish, with the markers that have been seen to move flagged.
    pub fn map(&self) -> &Arc<Map> {
        &self.state.map
    }

    /// Grows whenever [`map`](Self::map) changes: on a solve, a reset, or a marker flagged between solves.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// What to save. It shares its data with the engine, so it is cheap to take and can be written on another thread.
    pub fn snapshot(&self) -> Snapshot {
        self.state.clone()
    }

    /// Forgets the map and the robot's pose; when frozen, only the pose. The outcome of a job still out is ignored.
    pub fn reset(&mut self) {
        self.state = Snapshot::default();
        self.revision += 1;
    }

    pub fn health(&self) -> &Health {
        &self.health
    }
}
