//! Where a stereo pair's right camera is, in the frame that its images name.
//!
//! By ROS's convention both cameras name the left one's frame, and the right one's P holds the baseline. Some drivers
//! fill in that P and yet give the right camera a frame of its own, which then must not be shifted again.

use super::Intake;
use super::notices::Subject;
use crate::geometry::pose::Pose;
use crate::io::text::quoted;

fn is_left(rectified_from_optical: &Pose) -> bool {
    rectified_from_optical.translation.vector.norm() == 0.0
}

impl Intake {
    /// `named_from_camera` for a right camera under the left one's `frame_id`.
    pub(super) fn stereo_offset(&mut self, index: usize, frame_id: &str) -> Option<Pose> {
        let right = &self.sensors[index];
        let rectified_from_right = right.optics.rectified_from_optical().filter(|pose| !is_left(pose))?;
        let mut alike = self.sensors.iter().filter(|other| other.frame_id == right.frame_id);
        if let Some(rectified_from_left) = alike.find_map(|other| other.optics.rectified_from_optical().filter(is_left))
        {
            return Some(rectified_from_left.inv_mul(&rectified_from_right));
        }
        let has_own_frame = frame_id.to_lowercase().contains("right")
            || self.tree.has_twin_at(frame_id, &-rectified_from_right.translation.vector);
        if has_own_frame {
            return None;
        }
        self.notices.once(Subject::RightCamera, index, || {
            format!(
                "{} is of a stereo pair's right camera, so {} is taken for the left one's frame, {:.3} m away",
                right.topics.camera_info,
                quoted(frame_id),
                rectified_from_right.translation.vector.norm()
            )
        });
        Some(rectified_from_right)
    }
}
