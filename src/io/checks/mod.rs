//! Signs that detections and their calibration or convention do not belong together.

mod corners;
mod lens;

pub(super) use self::corners::CornerCheck;
pub(crate) use self::lens::LensCheck;

/// Who reads a piece of advice.
#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Audience {
    #[default]
    Command,
    Node,
}

impl Audience {
    /// What this user calls a setting.
    pub fn setting(self, name: &str) -> String {
        match self {
            Self::Command => format!("--{}", name.replace('_', "-")),
            Self::Node => format!("the parameter {name}"),
        }
    }
}

/// The checks of one camera's frames.
#[derive(Debug, Default)]
pub(super) struct SourceChecks {
    /// The file or topic.
    pub source: String,
    pub corners: CornerCheck,
    pub lens: LensCheck,
}
