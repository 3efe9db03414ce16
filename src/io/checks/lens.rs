//! Whether the other `rectified` setting fits clearly better.
//!
//! No message says whether its image was rectified, and one small square fits either way. So a small sample of frames
//! is fitted twice, and the corner errors are compared.

use std::sync::Arc;

use super::audience::Audience;
use crate::geometry::camera::Camera;
use crate::mapping;
use crate::mapping::input::Frame;
use crate::mapping::settings::{MarkerSizes, Settings};

/// The node tries a sample at each of these numbers of detections. The last is the most that a sample holds.
const SAMPLE_SIZES: [usize; 2] = [100, 300];
/// A crowded frame gives only this many, so that the sample has many views.
const DETECTIONS_PER_FRAME: usize = 10;
/// Fewer detections say too little.
const FEWEST_DETECTIONS: usize = 20;
/// A view is new once a corner has moved by this share of the focal length: about three degrees.
const NEW_VIEW: f64 = 0.05;
/// The other setting fits clearly better if its corner error is below this share.
const CLEARLY_BETTER: f64 = 0.8;
/// Below this many pixels, errors are the rounding of exact data.
const EXACT_PX: f64 = 0.01;

/// Varied frames of one camera, and that camera under the other setting.
#[derive(Clone, Debug, Default)]
pub(crate) struct LensCheck {
    frames: Vec<Frame>,
    other: Option<Arc<Camera>>,
    rectified: bool,
    detections: usize,
    /// How many of [`SAMPLE_SIZES`] have been handed out.
    taken: usize,
    source: String,
    audience: Audience,
}

impl LensCheck {
    /// Adds the frame if it shows something new. `rectified` is the setting that it was read with.
    pub(in crate::io) fn observe(&mut self, frame: &Frame, other: &Arc<Camera>, rectified: bool) {
        let full = self.detections >= SAMPLE_SIZES[SAMPLE_SIZES.len() - 1];
        if full || frame.detections.is_empty() || *other == frame.camera {
            return;
        }
        if self.other.as_ref() != Some(other) {
            *self = Self { other: Some(other.clone()), rectified, taken: self.taken, ..Self::default() };
        }
        if self.frames.last().is_none_or(|last| is_new_view(last, frame)) {
            let stride = frame.detections.len().div_ceil(DETECTIONS_PER_FRAME) as u32;
            // Thinning by id keeps the same markers from frame to frame.
            let kept = frame.detections.iter().filter(|detection| detection.id.0 % stride.next_power_of_two() == 0);
            let detections: Vec<_> = kept.take(2 * DETECTIONS_PER_FRAME).copied().collect();
            self.detections += detections.len().max(1);
            self.frames.push(Frame { detections, ..Frame::new(frame.camera.clone()) });
        }
    }

    /// A copy of the sample, each time that it has reached another of its sizes.
    pub(in crate::io) fn take_due(&mut self) -> Option<Self> {
        let due = self.detections >= *SAMPLE_SIZES.get(self.taken)?;
        self.taken += usize::from(due);
        due.then(|| self.clone())
    }

    /// Says which file or topic the advice is about, and whom it is for.
    pub(in crate::io) fn about(self, source: &str, audience: Audience) -> Self {
        Self { source: source.to_owned(), audience, ..self }
    }

    /// A warning, if the other setting fits clearly better. This takes some tens of milliseconds.
    pub fn run(&self, sizes: &MarkerSizes) -> Option<String> {
        let other = self.other.as_ref().filter(|_| self.detections >= FEWEST_DETECTIONS)?;
        let swapped: Vec<_> =
            self.frames.iter().map(|frame| Frame { camera: other.clone(), ..frame.clone() }).collect();
        let settings = Settings::new(sizes.clone());
        let (used, other) = rayon::join(
            || mapping::quick_noise_px(&self.frames, &settings),
            || mapping::quick_noise_px(&swapped, &settings),
        );
        let (used, other) = (used?, other?);
        (used > EXACT_PX && other < CLEARLY_BETTER * used).then(|| {
            format!(
                "{}: the corners fit clearly better as those of a {} image ({other:.2} px against {used:.2} px): set {} to {}",
                self.source,
                if self.rectified { "raw" } else { "rectified" },
                self.audience.setting("rectified"),
                !self.rectified
            )
        })
    }
}

fn is_new_view(last: &Frame, frame: &Frame) -> bool {
    let far = NEW_VIEW * frame.camera.focal.x;
    let mut shifts = last.detections.iter().filter_map(|before| {
        let now = frame.detections.iter().find(|now| now.id == before.id)?;
        Some((now.corners[0][0] - before.corners[0][0]).hypot(now.corners[0][1] - before.corners[0][1]))
    });
    shifts.next().is_none_or(|shift| shift > far)
}
