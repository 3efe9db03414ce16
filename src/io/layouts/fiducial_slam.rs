//! fiducial_slam's map.txt: `id x y z roll pitch yaw variance observations`, then linked ids. Angles are in degrees.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use nalgebra::UnitQuaternion;

use super::lines::{self, Line, roll_pitch_yaw};
use super::placed::{Placed, decimal};
use crate::geometry::pose::Pose;
use crate::mapping::input::MarkerId;
use crate::mapping::map::Map;

const FIELDS: [&str; 9] = ["id", "x", "y", "z", "roll", "pitch", "yaw", "variance", "observations"];
/// fiducial_slam reads a line into 2048 bytes. This many links of any id leave room for the nine fields.
const MOST_LINKS: usize = 150;

pub(super) fn recognises(text: &str) -> bool {
    lines::width(text).is_some_and(|width| width >= FIELDS.len())
}

/// The variance is a weight of fiducial_slam's own making and has no unit, so it gives no uncertainty.
pub(super) fn read(text: &str) -> Result<Vec<Placed>> {
    lines::read(text, &FIELDS, marker)
}

fn marker(line: &Line) -> Result<Placed> {
    let (count, names) = (line.words.len(), FIELDS.join(" "));
    ensure!(count >= FIELDS.len(), "it has {count} fields, and a line of fiducial_slam's map starts `{names}`");
    let degrees = |index| line.number(index).map(f64::to_radians);
    let (id, position) = (line.whole(0)?, [line.number(1)?, line.number(2)?, line.number(3)?]);
    let rotation = UnitQuaternion::from_euler_angles(degrees(4)?, degrees(5)?, degrees(6)?);
    // Unused, but they tell this format from nine columns that end in a quaternion.
    line.number(7).and(line.whole(8))?;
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
