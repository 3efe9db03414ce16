//! What the intake is told at the start.

use super::axes::Upward;
use super::tree::FrameNames;
use crate::io::checks::Audience;
use crate::io::convention::DetectorOptions;
use crate::mapping::settings::Calibrate;

/// What a user says about the input.
#[derive(Clone, Debug, Default)]
pub(crate) struct IntakeOptions {
    pub detector: DetectorOptions,
    pub frames: FrameNames,
    /// Whether frames get odometry. They get their mounting either way.
    pub odometry: bool,
    /// In the node, waits are short and advice names parameters rather than flags.
    pub live: bool,
    /// With it off, a CameraInfo of zeros is of no use.
    pub calibrate: Calibrate,
    /// From the map in use, if there is one.
    pub upward: Upward,
}

impl IntakeOptions {
    pub(super) fn audience(&self) -> Audience {
        if self.live { Audience::Node } else { Audience::Command }
    }
}
