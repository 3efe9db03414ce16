//! The map of Clover's aruco_pose: `id length x y z rot_z rot_y rot_x`, in radians. The last four may be left off.

use anyhow::{Context, Result, ensure};
use nalgebra::UnitQuaternion;

use super::lines::{self, Line, roll_pitch_yaw};
use super::placed::{Placed, checked_size, decimal};
use crate::geometry::pose::Pose;

const FIELDS: [&str; 8] = ["id", "length", "x", "y", "z", "rot_z", "rot_y", "rot_x"];
const NEEDED_FIELDS: usize = 4;

pub(super) fn recognises(text: &str) -> bool {
    lines::width(text).is_some_and(|width| width <= FIELDS.len())
}

pub(super) fn read(text: &str) -> Result<Vec<Placed>> {
    let says_so = text.lines().any(|line| line.trim_start().starts_with('#') && line.contains("length"));
    ensure!(
        says_so || !could_be_a_survey(text),
        "its columns have no names. If it is a Clover map, put `# {}` above them; if it is a survey, their header",
        FIELDS.join(" ")
    );
    lines::read(text, &FIELDS, marker).context("as a Clover map")
}

/// A table of poses that has lost its header has as many columns. Its second is no size, or its last a quaternion.
fn could_be_a_survey(text: &str) -> bool {
    let numbers = |(_, words): (usize, Vec<&str>)| words.iter().map_while(|word| word.parse().ok()).collect();
    let rows: Vec<Vec<f64>> = lines::entries(text).map(numbers).collect();
    let ends_in_quaternion = |row: &Vec<f64>| {
        row.len() == FIELDS.len() && (row[4..].iter().map(|part| part * part).sum::<f64>() - 1.0).abs() < 0.02
    };
    let mut sizes: Vec<f64> = rows.iter().filter_map(|row| row.get(1).copied()).collect();
    sizes.sort_by(f64::total_cmp);
    rows.iter().all(ends_in_quaternion) || sizes.len() > 2 && sizes.windows(2).all(|pair| pair[0] != pair[1])
}

fn marker(line: &Line) -> Result<Placed> {
    let (count, names) = (line.words.len(), FIELDS[..NEEDED_FIELDS].join(" "));
    ensure!(count >= NEEDED_FIELDS, "it has {count} fields, and needs at least `{names}`");
    let position = [line.number(2)?, line.number(3)?, line.number(4)?];
    let rotation = UnitQuaternion::from_euler_angles(line.number(7)?, line.number(6)?, line.number(5)?);
    let size = Some(checked_size(line.number(1)?)?);
    Ok(Placed { size, ..Placed::new(line.whole(0)?, Pose::from_parts(position.into(), rotation)) })
}

pub(super) fn write(markers: &[Placed]) -> Result<String> {
    let line = |marker: &Placed| {
        let [x, y, z] = marker.map_from_marker.translation.into();
        let [roll, pitch, yaw] = roll_pitch_yaw(&marker.map_from_marker);
        let numbers = [marker.needed_size()?, x, y, z, yaw, pitch, roll].map(decimal);
        Ok(format!("{}\t{}\n", marker.id, numbers.join("\t")))
    };
    Ok(format!("# {}\n{}", FIELDS.join("\t"), markers.iter().map(line).collect::<Result<String>>()?))
}
