//! Why a frame gave no pose.

/// The cause, from the first step that failed to the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum NoPose {
    NoMarker,
    UnknownCamera,
    NotMapped,
    Unusable,
    Unresolved,
    OtherComponent,
    Disagreement,
    Mirror,
    Imprecise,
    OffTrack,
}

impl NoPose {
    /// What was wrong with the frame and what would help, to follow a colon.
    pub fn advice(self) -> &'static str {
        match self {
            Self::NoMarker => "no fixed marker is in view",
            Self::UnknownCamera => {
                "the camera is not known yet; move it about before several markers, or give a calibration"
            }
            Self::NotMapped => "the markers in view are not in the map, or are ignored",
            Self::Unusable => "the mapped markers in view are cut by the image's border, or have unusable corners",
            Self::Unresolved => {
                "the mapped markers in view are ambiguous or under suspicion; map them from more places"
            }
            Self::OtherComponent => "nothing ties the markers in view to the map's frame; film them with some that are",
            Self::Disagreement => {
                "the markers in view do not fit the map together; check their sizes, the map and the uncertainty that it \
                 is given, and the calibration"
            }
            Self::Mirror => "a mirror pose fits about as well; come closer, or see markers that lie further apart",
            Self::Imprecise => "the orientation is not known to 4°; come closer, or see markers that lie further apart",
            Self::OffTrack => "the one marker in view contradicts the last pose; a second marker will settle it",
        }
    }
}
