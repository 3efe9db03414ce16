//! Signs that detections and their calibration or convention do not belong together.

mod audience;
mod corners;
mod lens;

pub(super) use self::audience::Audience;
pub(super) use self::corners::CornerCheck;
pub(crate) use self::lens::LensCheck;

/// The checks of one camera's frames.
#[derive(Debug, Default)]
pub(super) struct SourceChecks {
    /// The file or topic.
    pub source: String,
    pub corners: CornerCheck,
    pub lens: LensCheck,
}
