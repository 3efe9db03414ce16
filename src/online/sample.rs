//! The frames from which a robot in a frozen map refines its sensor.
//!
//! The sample covers the whole run at a bounded size. It is made of short bursts, because only frames that follow each
//! other closely show the mounting and the delay against odometry.

use std::sync::Arc;

use nalgebra::Vector2;

use crate::mapping::input::{Detection, Frame};

const BURST: usize = 12;
/// At this many bursts every second one is dropped, and from then on half as many are taken.
const MOST_BURSTS: usize = 64;
/// A frame is a new view if a marker has come, or has moved by this share of the image's width.
const NEW_VIEW: f64 = 0.02;
/// A refinement is due once there are this many new frames, and this share of the sample.
const DUE: (usize, f64) = (12, 0.25);

#[derive(Default)]
pub(super) struct Sample {
    bursts: Vec<Vec<Arc<Frame>>>,
    /// Each camera's last new view.
    latest: Vec<Arc<Frame>>,
    /// The new views so far, taken or not.
    views: usize,
    /// One burst in two to this power is taken.
    halvings: u32,
    fresh: usize,
    /// The last frame was a new view, so the rest of its rig belongs with it.
    rig_is_open: bool,
}

impl Sample {
    pub fn offer(&mut self, frame: Frame) {
        if frame.detections.is_empty() {
            return;
        }
        let last = self.latest.iter().find(|last| last.sensor == frame.sensor);
        if last.is_some_and(|last| last.camera != frame.camera) {
            // What was seen under another calibration says nothing about this one.
            self.bursts.iter_mut().for_each(|burst| burst.retain(|kept| kept.sensor != frame.sensor));
            self.bursts.retain(|burst| !burst.is_empty());
            (self.views, self.halvings, self.fresh) = (0, 0, 0);
        }
        let in_rig = self.rig_is_open && self.latest.last().is_some_and(|other| other.is_rigged_with(&frame));
        self.rig_is_open = in_rig || last.is_none_or(|last| last.camera != frame.camera || differs(last, &frame));
        if !self.rig_is_open {
            return;
        }
        let frame = Arc::new(frame);
        self.latest.retain(|last| last.sensor != frame.sensor);
        self.latest.push(frame.clone());
        self.views += usize::from(!in_rig);
        let view = self.views.saturating_sub(1);
        if (view / BURST).trailing_zeros() < self.halvings {
            return;
        }
        match self.bursts.last_mut() {
            Some(burst) if in_rig || !view.is_multiple_of(BURST) => burst.push(frame),
            _ => self.start_burst(frame),
        }
        self.fresh += 1;
    }

    fn start_burst(&mut self, frame: Arc<Frame>) {
        if self.bursts.len() >= MOST_BURSTS {
            self.bursts = std::mem::take(&mut self.bursts).into_iter().step_by(2).collect();
            self.halvings += 1;
        }
        self.bursts.push(vec![frame]);
    }

    /// The latest few, which may still learn more of their motion.
    pub fn newest_mut(&mut self, count: usize) -> impl Iterator<Item = &mut Arc<Frame>> {
        self.bursts.iter_mut().flatten().rev().take(count)
    }

    /// All frames, oldest first, if enough are new since the last time; or if any is, where the input has `paused`.
    pub fn take_if_due(&mut self, paused: bool) -> Option<Vec<Arc<Frame>>> {
        let held: usize = self.bursts.iter().map(Vec::len).sum();
        let is_due = (paused && self.fresh > 0) || (self.fresh >= DUE.0 && self.fresh as f64 >= DUE.1 * held as f64);
        is_due.then(|| {
            self.fresh = 0;
            self.bursts.concat()
        })
    }
}

fn differs(last: &Frame, frame: &Frame) -> bool {
    let is_new = |now: &Detection| {
        let shift =
            |then: &Detection, k: usize| (Vector2::from(now.corners[k]) - Vector2::from(then.corners[k])).norm();
        let stayed = |then: &Detection| {
            then.id == now.id && shift(then, 0).max(shift(then, 2)) < NEW_VIEW * frame.camera.extent().x
        };
        !last.detections.iter().any(stayed)
    };
    // Markers at the edge of detection come and go while nothing moves.
    2 * frame.detections.iter().take(16).filter(|now| is_new(now)).count() > frame.detections.len().min(16)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::camera::Camera;
    use crate::mapping::input::MarkerId;

    fn frame(camera: &Arc<Camera>, index: usize, x: f64) -> Frame {
        let mut frame = Frame::new(camera.clone());
        frame.set_stamp(index as f64);
        frame.add_detection(MarkerId(0), [[x, 0.0], [x + 9.0, 0.0], [x + 9.0, 9.0], [x, 9.0]]);
        frame
    }

    #[test]
    fn a_long_run_is_covered_from_end_to_end_at_a_bounded_size() {
        let (camera, mut sample) = (Arc::new(Camera::unknown([1000, 1000])), Sample::default());
        (0..20_000).for_each(|index| sample.offer(frame(&camera, index, (index % 9 * 100) as f64)));
        let seconds: Vec<i64> =
            sample.take_if_due(false).unwrap().iter().map(|frame| frame.stamp.unwrap().0 / 1_000_000_000).collect();
        assert!((MOST_BURSTS * BURST / 2..=MOST_BURSTS * BURST).contains(&seconds.len()));
        assert!(seconds[..BURST].iter().copied().eq(0..BURST as i64) && seconds[seconds.len() - 1] > 19_000);
        assert!(sample.take_if_due(true).is_none());
    }

    #[test]
    fn waiting_adds_nothing_and_a_new_calibration_starts_afresh() {
        let [first, second] = [1000, 2000].map(|width| Arc::new(Camera::unknown([width, 1000])));
        let mut sample = Sample::default();
        (0..100).for_each(|index| sample.offer(frame(&first, index, (index.min(20) * 30) as f64)));
        assert_eq!(sample.take_if_due(false).unwrap().len(), 21);
        sample.offer(frame(&second, 100, 600.0));
        assert_eq!(sample.take_if_due(true).unwrap().len(), 1);
    }
}
