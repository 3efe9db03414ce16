//! The keyframes, as one block of text with a record on each line.
//!
//! They are most of a map file. As YAML values their numbers would take many times longer to read.

use std::str::{FromStr, SplitAsciiWhitespace};
use std::sync::Arc;

use anyhow::{Context, Result};

use super::cameras::CameraList;
use super::format::checked_pose;
use crate::geometry::camera::Camera;
use crate::geometry::pose::{Pose, Twist};
use crate::io::row::push_rounded;
use crate::io::text::quoted;
use crate::mapping::input::{Detection, Frame, MarkerId, Odometry, Stamp, Trail};

/// A ten-thousandth of a pixel is far below any detector's noise.
const PIXEL_DECIMALS: u32 = 4;
const POSE_DECIMALS: u32 = 9;
/// A tenth of a pixel a second moves a corner by a thousandth of a pixel during any readout.
const FLOW_DECIMALS: u32 = 1;
const TRAIL_DECIMALS: u32 = 6;

/// The indented lines. The calibrations that they refer to are added to `cameras`.
pub(super) fn write<'a>(keyframes: &'a [Arc<Frame>], cameras: &mut CameraList<'a>) -> String {
    let mut lines = Lines::default();
    for frame in keyframes {
        lines.start("frame").integer(cameras.place_of(&frame.camera)).integer(frame.sensor);
        if let Some(stamp) = frame.stamp {
            lines.integer(stamp.0);
        }
        if let Some(base_from_camera) = &frame.base_from_camera {
            lines.start("mount").pose(base_from_camera);
        }
        if let Some(Odometry { odom_from_base, run, driven, turned, .. }) = &frame.odometry {
            lines.start("odom").integer(*run).decimals(&[*driven, *turned], POSE_DECIMALS).pose(odom_from_base);
        }
        if frame.knows_motion {
            lines.start("motion");
            let trail = frame.trail.iter().filter(|trail| trail.0.iter().flatten().all(|term| term.is_finite()));
            for twist in trail.flat_map(|trail| &trail.0) {
                lines.decimals(twist.as_slice(), TRAIL_DECIMALS);
            }
        }
        for detection in &frame.detections {
            lines.start("see").integer(detection.id.0).decimals(detection.corners.as_flattened(), PIXEL_DECIMALS);
            let flow = detection.flow.map(|velocity| velocity.map(f64::from));
            let flow = flow.as_flattened();
            if flow.iter().all(|speed| speed.is_finite()) && flow.iter().any(|speed| speed.abs() > 0.05) {
                lines.decimals(flow, FLOW_DECIMALS);
            }
        }
    }
    if !keyframes.is_empty() {
        lines.start("end").0.push('\n');
    }
    lines.0
}

#[derive(Default)]
struct Lines(String);

impl Lines {
    fn start(&mut self, keyword: &str) -> &mut Self {
        self.0.push_str(if self.0.is_empty() { "  " } else { "\n  " });
        self.0.push_str(keyword);
        self
    }

    fn integer(&mut self, value: impl itoa::Integer) -> &mut Self {
        self.0.push(' ');
        self.0.push_str(itoa::Buffer::new().format(value));
        self
    }

    fn pose(&mut self, pose: &Pose) -> &mut Self {
        self.decimals(pose.translation.vector.as_slice(), POSE_DECIMALS);
        self.decimals(pose.rotation.coords.as_slice(), POSE_DECIMALS)
    }

    fn decimals(&mut self, values: &[f64], places: u32) -> &mut Self {
        for &value in values {
            self.0.push(' ');
            push_rounded(&mut self.0, value, places);
        }
        self
    }
}

/// The keyframes in `text`.
pub(super) fn read(text: &str, cameras: &[Arc<Camera>]) -> Result<Vec<Arc<Frame>>> {
    let records = text.trim_end().strip_suffix("end").context("it is cut short: the evidence has no `end` line")?;
    let mut frames = Vec::new();
    for (index, line) in records.lines().enumerate().filter(|(_, line)| !line.trim().is_empty()) {
        record(Words(line.split_ascii_whitespace()), cameras, &mut frames)
            .with_context(|| format!("line {} of the evidence is damaged: {}", index + 1, quoted(line)))?;
    }
    Ok(frames.into_iter().map(Arc::new).collect())
}

fn record(mut words: Words, cameras: &[Arc<Camera>], frames: &mut Vec<Frame>) -> Option<()> {
    match words.0.next()? {
        "frame" => {
            let mut frame = Frame::new(cameras.get(words.next::<usize>()?)?.clone());
            frame.sensor = words.next()?;
            frame.stamp = words.0.next().map(str::parse).transpose().ok()?.map(Stamp);
            frames.push(frame);
        }
        "mount" => frames.last_mut()?.base_from_camera = Some(words.pose()?),
        "odom" => {
            let (run, [driven, turned]) = (words.next()?, words.finite()?);
            frames.last_mut()?.odometry = Some(Odometry::new(words.pose()?, run, driven, turned));
        }
        "motion" => {
            let frame = frames.last_mut()?;
            frame.knows_motion = true;
            if words.has_more() {
                let terms = words.finite::<{ 6 * Trail::SECONDS.len() }>()?;
                let twists = std::array::from_fn(|knot| Twist::from_column_slice(&terms[6 * knot..][..6]));
                frame.trail = Some(Arc::new(Trail(twists)));
            }
        }
        "see" => {
            let mut detection = Detection::new(MarkerId(words.next()?), words.pairs()?);
            if words.has_more() {
                detection.flow = words.pairs()?.map(|velocity| velocity.map(|speed| speed as f32));
            }
            frames.last_mut()?.detections.push(detection);
        }
        _ => return None,
    }
    (!words.has_more()).then_some(())
}

struct Words<'a>(SplitAsciiWhitespace<'a>);

impl Words<'_> {
    fn next<T: FromStr>(&mut self) -> Option<T> {
        self.0.next()?.parse().ok()
    }

    fn finite<const N: usize>(&mut self) -> Option<[f64; N]> {
        let values = [(); N].map(|()| self.next().unwrap_or(f64::NAN));
        values.iter().all(|value| value.is_finite()).then_some(values)
    }

    /// An x and a y for each corner.
    fn pairs(&mut self) -> Option<[[f64; 2]; 4]> {
        Some([self.finite()?, self.finite()?, self.finite()?, self.finite()?])
    }

    fn has_more(&self) -> bool {
        self.0.clone().next().is_some()
    }

    fn pose(&mut self) -> Option<Pose> {
        checked_pose(self.finite()?, self.finite()?).ok()
    }
}
