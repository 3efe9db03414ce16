//! fiducial_slam's map.txt: `id x y z roll pitch yaw variance observations`, then linked ids. Angles are in degrees.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use nalgebra::{Rotation3, UnitQuaternion, Vector3};

use super::placed::{Group, Placed, checked_number, decimal};
use crate::geometry::pose::{Pose, rotation_matrix};
use crate::io::text::quoted;
use crate::mapping::input::MarkerId;
use crate::mapping::map::Map;

const FIELDS: [&str; 9] = ["id", "x", "y", "z", "roll", "pitch", "yaw", "variance", "observations"];
/// fiducial_slam reads a line into 2048 bytes. This many links of any id leave room for the nine fields.
const MOST_LINKS: usize = 150;

/// Each line that is neither blank nor a comment, with its number.
fn entries(text: &str) -> impl Iterator<Item = (usize, Vec<&str>)> {
    let lines = text.lines().map(|line| line.split('#').next().unwrap_or_default().split_whitespace().collect());
    (1..).zip(lines).filter(|(_, fields): &(_, Vec<_>)| !fields.is_empty())
}

pub(super) fn recognises(text: &str) -> bool {
    entries(text).next().is_some_and(|(_, fields)| fields.len() > 1 && fields[0].parse::<f64>().is_ok())
}

/// The variance is a weight of fiducial_slam's own making and has no unit, so it gives no uncertainty.
pub(super) fn read(text: &str) -> Result<Vec<Placed>> {
    let mut group = Group::default();
    for (line, fields) in entries(text) {
        marker(&fields).and_then(|marker| group.add(marker)).with_context(|| format!("line {line}"))?;
    }
    Ok(group.markers)
}

fn marker(fields: &[&str]) -> Result<Placed> {
    let (count, names) = (fields.len(), FIELDS.join(" "));
    ensure!(count >= FIELDS.len(), "it has {count} fields, and a line of fiducial_slam's map starts `{names}`");
    let wrong = |index: usize, kind| format!("{}: {} is not {kind}", FIELDS[index], quoted(fields[index]));
    let whole = |index: usize| fields[index].parse::<u32>().ok().with_context(|| wrong(index, "a whole number"));
    let number = |index: usize| {
        let parsed = fields[index].parse().ok().and_then(|number| checked_number(number).ok());
        parsed.with_context(|| wrong(index, "a usable number"))
    };
    let degrees = |index| number(index).map(f64::to_radians);
    let (id, position) = (whole(0)?, [number(1)?, number(2)?, number(3)?]);
    let rotation = UnitQuaternion::from_euler_angles(degrees(4)?, degrees(5)?, degrees(6)?);
    // Unused, but they tell this format from nine columns that end in a quaternion.
    number(7).and(whole(8))?;
    Ok(Placed::new(id, Pose::from_parts(position.into(), rotation)))
}

/// `ours` gives the counts and the links. fiducial_slam never moves a marker whose variance is 0, as our anchor's is.
pub(super) fn write(markers: &[Placed], ours: Option<&Map>) -> String {
    let mut links: BTreeMap<MarkerId, Vec<MarkerId>> = markers.iter().map(|marker| (marker.id, Vec::new())).collect();
    for [a, b] in ours.into_iter().flat_map(|map| &map.covisibility).map(|link| link.ids) {
        if links.contains_key(&a) && links.contains_key(&b) {
            links.entry(a).or_default().push(b);
            links.entry(b).or_default().push(a);
        }
    }
    let line = |marker: &Placed| {
        let position = <[f64; 3]>::from(marker.map_from_marker.translation).map(decimal).join(" ");
        let angles = roll_pitch_yaw(&marker.map_from_marker).map(|angle| decimal(angle.to_degrees())).join(" ");
        let variance = decimal(marker.to_pin(None, None).sigma_metres.powi(2));
        let observations = ours.and_then(|map| map.marker(marker.id)).map_or(0, |marker| marker.observations);
        let links: String = links[&marker.id].iter().take(MOST_LINKS).map(|id| format!(" {id}")).collect();
        format!("{} {position} {angles} {variance} {observations}{links}\n", marker.id)
    };
    markers.iter().map(line).collect()
}

/// The angles of `Rz(yaw) Ry(pitch) Rx(roll)`. A wall marker on its side has a pitch of 90°, where the yaw is rounding
/// noise; taking the roll from what that yaw leaves keeps the product exact.
fn roll_pitch_yaw(pose: &Pose) -> [f64; 3] {
    let rotation = rotation_matrix(pose);
    let yaw = rotation.m21.atan2(rotation.m11);
    let rest = Rotation3::from_axis_angle(&Vector3::z_axis(), -yaw) * rotation;
    [(-rest.m23).atan2(rest.m22), (-rest.m31).atan2(rest.m11), yaw]
}
