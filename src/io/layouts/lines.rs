//! What the maps that are plain lines of numbers share.

use anyhow::{Context, Result};
use nalgebra::{Rotation3, Vector3};

use super::placed::{Group, Placed, checked_number};
use crate::geometry::pose::{Pose, rotation_matrix};
use crate::io::text::quoted;

/// The words of one line, and what its format calls them.
pub(super) struct Line<'a> {
    pub words: Vec<&'a str>,
    names: &'a [&'a str],
}

/// The words of each line that is neither blank nor a comment, with its number.
pub(super) fn entries(text: &str) -> impl Iterator<Item = (usize, Vec<&str>)> {
    let lines = text.lines().map(|line| line.split('#').next().unwrap_or_default().split_whitespace().collect());
    (1..).zip(lines).filter(|(_, words): &(_, Vec<_>)| !words.is_empty())
}

/// The most words on a line, if the text starts as lines of numbers do.
pub(super) fn width(text: &str) -> Option<usize> {
    entries(text).next().filter(|(_, words)| words.len() > 1 && words[0].parse::<f64>().is_ok())?;
    entries(text).map(|(_, words)| words.len()).max()
}

/// One marker from each line.
pub(super) fn read(text: &str, names: &[&str], marker: fn(&Line) -> Result<Placed>) -> Result<Vec<Placed>> {
    let mut group = Group::default();
    for (line, words) in entries(text) {
        marker(&Line { words, names }).and_then(|marker| group.add(marker)).with_context(|| format!("line {line}"))?;
    }
    Ok(group.markers)
}

impl Line<'_> {
    pub fn whole(&self, index: usize) -> Result<u32> {
        self.words[index].parse().ok().with_context(|| self.wrong(index, "a whole number"))
    }

    /// 0 beyond the end of the line.
    pub fn number(&self, index: usize) -> Result<f64> {
        let parsed = self.words.get(index).map_or(Some(0.0), |word| checked_number(word.parse().ok()?).ok());
        parsed.with_context(|| self.wrong(index, "a usable number"))
    }

    fn wrong(&self, index: usize, kind: &str) -> String {
        format!("{}: {} is not {kind}", self.names[index], quoted(self.words[index]))
    }
}

/// The angles of `Rz(yaw) Ry(pitch) Rx(roll)`. A wall marker on its side has a pitch of 90°, where the yaw is rounding
/// noise; taking the roll from what that yaw leaves keeps the product exact.
pub(super) fn roll_pitch_yaw(pose: &Pose) -> [f64; 3] {
    let rotation = rotation_matrix(pose);
    let yaw = rotation.m21.atan2(rotation.m11);
    let rest = Rotation3::from_axis_angle(&Vector3::z_axis(), -yaw) * rotation;
    [(-rest.m23).atan2(rest.m22), (-rest.m31).atan2(rest.m11), yaw]
}
