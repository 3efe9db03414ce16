//! The keyframes, as one block of text with a record on each line.
//!
//! They are most of a map file. As YAML values their numbers would take many times longer to read.

use std::str::{FromStr, SplitAsciiWhitespace};
use std::sync::Arc;

use anyhow::{Context, Result};

use super::read::checked_pose;
use crate::geometry::camera::Camera;
use crate::geometry::pose::Pose;
use crate::io::row::push_rounded;
use crate::io::text::quoted;
use crate::mapping::input::{Frame, MarkerId, Odometry, Stamp};

/// A ten-thousandth of a pixel is far below any detector's noise.
const PIXEL_DECIMALS: u32 = 4;
const POSE_DECIMALS: u32 = 9;
/// A calibration is looked for among this many of the latest, so one that changes with every frame costs no search.
const RECENT_CAMERAS: usize = 64;

/// The distinct calibrations, and the indented lines that refer to them.
pub(super) fn write(keyframes: &[Arc<Frame>]) -> (Vec<&Camera>, String) {
    let (mut cameras, mut lines) = (Vec::<&Camera>::new(), Lines::default());
    for frame in keyframes {
        let mut recent = (0..cameras.len()).rev().take(RECENT_CAMERAS);
        let camera = recent.find(|&index| *cameras[index] == *frame.camera).unwrap_or_else(|| {
            cameras.push(&frame.camera);
            cameras.len() - 1
        });
        lines.start("frame").integer(camera).integer(frame.sensor);
        if let Some(stamp) = frame.stamp {
            lines.integer(stamp.0);
        }
        if let Some(base_from_camera) = &frame.base_from_camera {
            lines.start("mount").pose(base_from_camera);
        }
        if let Some(Odometry { odom_from_base, run, driven, turned, .. }) = &frame.odometry {
            lines.start("odom").integer(*run).decimals(&[*driven, *turned], POSE_DECIMALS).pose(odom_from_base);
        }
        for detection in &frame.detections {
            lines.start("see").integer(detection.id.0).decimals(detection.corners.as_flattened(), PIXEL_DECIMALS);
        }
    }
    if !keyframes.is_empty() {
        lines.start("end").0.push('\n');
    }
    (cameras, lines.0)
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
        "see" => {
            let id = MarkerId(words.next()?);
            frames.last_mut()?.add_detection(id, [words.finite()?, words.finite()?, words.finite()?, words.finite()?]);
        }
        _ => return None,
    }
    words.0.next().is_none().then_some(())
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

    fn pose(&mut self) -> Option<Pose> {
        checked_pose(self.finite()?, self.finite()?).ok()
    }
}
