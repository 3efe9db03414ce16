//! What the intake has to tell the user, each thing once.

use std::collections::HashSet;

/// The kinds of notice. With the camera, it is what makes two notices the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Subject {
    BadDetections,
    BadCameraInfo,
    BadTf,
    CalibrationChanged,
    Families,
    NegativeId,
    NoStamps,
    Winding,
    OutsideImage,
    NotMounted,
    NotOptical,
    RightCamera,
    NoOdometry,
    OdometryGap,
    OdometryJump,
    OdometryClock,
}

#[derive(Debug, Default)]
pub(super) struct Notices {
    given: HashSet<(Subject, usize)>,
    pub unread: Vec<String>,
}

impl Notices {
    pub fn once(&mut self, subject: Subject, sensor: usize, text: impl FnOnce() -> String) {
        if self.given.insert((subject, sensor)) {
            self.unread.push(text());
        }
    }
}
