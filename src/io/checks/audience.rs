//! The command and the node give the same advice, each in its own user's terms.

/// Who reads a piece of advice.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::io) enum Audience {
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
