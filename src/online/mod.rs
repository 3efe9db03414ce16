//! The live path: keyframes, per-frame localisation, and the hand-over to and from the solver.
//!
//! There is no ROS, clock or I/O here. The owner of an [`Engine`] feeds it frames, runs its [`SolveJob`]s on another
//! thread, and hands back each [`SolveOutcome`].
#![cfg_attr(not(feature = "ros"), allow(dead_code, unused_imports, reason = "only the node maps live"))]

mod engine;
mod frozen;
mod history;
mod keyframes;
mod localisation;
mod no_pose;
mod resolve;
mod sample;
mod sensing;
mod snapshot;
pub(crate) mod survey;
#[cfg(test)]
mod tests;
mod timeline;

use nalgebra::Matrix6;

pub(crate) use self::engine::Engine;
pub(crate) use self::no_pose::NoPose;
pub(crate) use self::resolve::{SolveJob, SolveOutcome};
pub(crate) use self::snapshot::Snapshot;
use crate::geometry::pose::Pose;
use crate::mapping::solution::FrameResult;

/// In metres: about the spacing at which markers' positions and their orientations fix a frame equally well.
const LEVER: f64 = 0.5;

/// Whether the map may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Mapping,
    /// Localisation only: no marker's pose ever changes, and jobs refine nothing but the sensor.
    Frozen,
}

/// What can be said about a frame at once.
#[derive(Clone, Debug, Default)]
pub(crate) struct Processed {
    /// A decision for each detection, mapped or not, and the camera's pose in whichever component it sees.
    pub result: FrameResult,
    /// `None` unless the robot is in component 0 and no other pose fits nearly as well.
    pub localisation: Option<Localisation>,
    /// Why there is no localisation.
    pub no_pose: Option<NoPose>,
    /// The frame's stamp is this many seconds behind its camera's last one: a looping bag, or a restarted clock.
    pub jumped_back: Option<f64>,
}

/// Where the robot is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Localisation {
    /// The base, or the camera itself where the frame has no mounting.
    pub map_from_base: Pose,
    /// In ROS's order (position, then rotation about the map's axes), the map's own uncertainty included.
    pub covariance: Matrix6<f64>,
}

/// Counts since the start or the last reset.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Health {
    pub frames: u64,
    pub localised_frames: u64,
    pub detections: u64,
    pub rejected_detections: u64,
    pub time_jumps: u64,
    /// How many are held now.
    pub keyframes: usize,
    /// Solves of the keyframes around a change.
    pub local_solves: u64,
    /// Solves of every keyframe.
    pub full_solves: u64,
    /// The keyframes in all those solves together: a measure of work that does not depend on the machine.
    pub solved_keyframes: u64,
    pub failed_solves: u64,
    /// Why the latest solve failed, until one succeeds.
    pub last_failure: Option<String>,
}

impl Health {
    fn count(&mut self, processed: &Processed, keyframes: usize) {
        let decisions = &processed.result.decisions;
        self.frames += 1;
        self.localised_frames += u64::from(processed.localisation.is_some());
        self.detections += decisions.len() as u64;
        self.rejected_detections += decisions.iter().filter(|decision| decision.outcome.is_err()).count() as u64;
        self.time_jumps += u64::from(processed.jumped_back.is_some());
        self.keyframes = keyframes;
    }
}
