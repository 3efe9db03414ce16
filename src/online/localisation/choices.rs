//! Chooses between a detection's two planar poses.

use std::collections::BTreeMap;

use crate::geometry::pose::{Pose, angle_between};
use crate::geometry::sighting::Sighting;
use crate::mapping::input::{Detection, Frame, MarkerId, Stamp};
use crate::mapping::loss;
use crate::mapping::solution::Choice;
use crate::mapping::thresholds::RESOLVED_LEAD;
use crate::mapping::viewpoints::Outline;

/// An earlier choice is followed for this many seconds after its marker was last seen.
const REMEMBERED: f64 = 1.0;
/// Far more markers than are ever in view at once. The memory is cleared at this size.
const MOST_REMEMBERED: usize = 4096;
/// Short of a sure margin, an image's word is capped here: over many frames some would pass 0.99 by luck.
const UNSURE: f64 = 0.98;
/// The error in radians allowed a marker's orientation relative to the camera's, beyond the camera's own.
const ORIENTATION_SLACK: f64 = 0.02;

/// The planar pose nearer to the one that the map expects, given the variance of that one's orientation.
pub(super) fn by_map(sighting: &Sighting, expected: &Pose, variance: f64, map_probability: f64) -> Choice {
    let [first, second] = sighting.poses.map(|pose| angle_between(&pose, expected).powi(2));
    let margin = (first - second).abs() / (variance + ORIENTATION_SLACK.powi(2));
    Choice {
        camera_from_marker: sighting.poses[usize::from(second < first)],
        probability: loss::probability(margin).min(map_probability),
        residual_px: (sighting.error(expected) / 8.0).sqrt(),
    }
}

/// The last choice for each camera and marker, so that an ambiguous marker does not toggle.
#[derive(Default)]
pub(super) struct LastChoices(BTreeMap<(u16, MarkerId), Remembered>);

struct Remembered {
    camera_from_marker: Pose,
    outline: Outline,
    stamp: Stamp,
}

impl LastChoices {
    /// The choice where the map has no say: the image's if it is sure, else the pose that continues the last one.
    pub fn by_image(&self, frame: &Frame, id: MarkerId, sighting: &Sighting, noise_px: f64) -> Choice {
        let margin = (sighting.errors[1] - sighting.errors[0]) / noise_px.powi(2);
        let continued = self.recent(frame, id).map_or(0, |last| sighting.nearer_pose(&last.camera_from_marker));
        let (which, probability) = match continued {
            _ if margin >= RESOLVED_LEAD => (0, loss::probability(margin)),
            0 => (0, loss::probability(margin).min(UNSURE)),
            _ => (1, 0.5),
        };
        let residual_px = (sighting.errors[which] / 8.0).sqrt();
        Choice { camera_from_marker: sighting.poses[which], probability, residual_px }
    }

    pub fn note(&mut self, frame: &Frame, detection: &Detection, choice: &Choice, noise_px: f64) {
        let Some(stamp) = frame.stamp else { return };
        let outline = Outline::new(frame, &detection.corners);
        let mut new = Remembered { camera_from_marker: choice.camera_from_marker, outline, stamp };
        // From one viewpoint, following each noisy pose in turn would wander across to the mirror side.
        if let Some(last) = self.recent(frame, detection.id)
            && choice.probability <= UNSURE
            && last.outline.repeats(&outline, noise_px as f32)
        {
            new = Remembered { stamp, ..*last };
        }
        if self.0.len() >= MOST_REMEMBERED {
            self.0.clear();
        }
        self.0.insert((frame.sensor, detection.id), new);
    }

    fn recent(&self, frame: &Frame, id: MarkerId) -> Option<&Remembered> {
        let now = frame.stamp?;
        self.0.get(&(frame.sensor, id)).filter(|last| now.since(last.stamp).abs() < REMEMBERED)
    }
}
