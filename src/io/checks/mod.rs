//! Signs that detections and their calibration or convention do not belong together.

mod corners;
mod lens;

pub(super) use self::corners::CornerCheck;
pub(crate) use self::lens::LensCheck;

/// Who reads a piece of advice: the user of the node, or of the command.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Audience {
    pub live: bool,
}

impl Audience {
    pub const COMMAND: Self = Self { live: false };

    /// What this user calls a setting.
    pub fn setting(self, name: &str) -> String {
        if self.live { format!("the parameter {name}") } else { format!("--{}", name.replace('_', "-")) }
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
