//! A table of marker poses in our conventions: markers.csv, or a survey typed into a spreadsheet.

use anyhow::{Context, Result, ensure};
use nalgebra::UnitQuaternion;

use super::placed::{Group, Placed, checked_number, checked_rotation, checked_sigma, checked_size};
use crate::geometry::pose::Pose;
use crate::io::table::{Record, Table};
use crate::io::text::{bare_name, quoted};
use crate::mapping::map::MarkerStatus;

const ID: [&str; 3] = ["id", "markerid", "tagid"];
const POSITION: [&str; 3] = ["x", "y", "z"];
const QUATERNION: [&str; 4] = ["qx", "qy", "qz", "qw"];
const ANGLES: [&str; 3] = ["roll_degrees", "pitch_degrees", "yaw_degrees"];
const OPTIONAL: [&str; 3] = ["size", "sigma_metres", "sigma_degrees"];

/// The table in a text, if some line of it names an id and a position.
pub(super) fn find(text: &str) -> Option<Table<'_>> {
    let known = |heading: &str| ID.contains(&heading) || POSITION.contains(&heading) || QUATERNION.contains(&heading);
    let table = Table::find(text, known).ok()?;
    let (line, has) = (header(&table, text), |name: &&str| table.column(name).is_some());
    // A tag of a bundle, `{id: 1, x: 0, y: 0}`, has the same words, and so may a comment in any other format.
    let is_yaml = line.matches(':').count() > 1;
    let is_comment = line.trim_start().starts_with('#') && !QUATERNION.iter().all(has) && !ANGLES.iter().all(has);
    (!is_yaml && !is_comment && ID.iter().any(has) && POSITION.iter().any(has)).then_some(table)
}

fn header<'a>(table: &Table, text: &'a str) -> &'a str {
    text.lines().nth(table.header_line - 1).unwrap_or_default()
}

pub(super) fn read(table: &Table) -> Result<Vec<Placed>> {
    let numeric = [&POSITION[..], &QUATERNION, &ANGLES, &OPTIONAL].concat();
    check_header(table, &[&numeric[..], &ID].concat()).with_context(|| format!("line {}", table.header_line))?;
    let mut group = Group::default();
    table.for_each_record(&numeric, |row| group.add(marker(&row)?))?;
    Ok(group.markers)
}

fn check_header(table: &Table, used: &[&str]) -> Result<()> {
    let has = |name: &&str| table.column(name).is_some();
    ensure!(POSITION.iter().all(has), "a position needs the columns {}", POSITION.join(", "));
    let choices = format!("{}, or {}", QUATERNION.join(", "), ANGLES.join(", "));
    ensure!(QUATERNION.iter().all(has) || ANGLES.iter().all(has), "an orientation needs the columns {choices}");
    ensure!(!has(&"frame"), "it has a column `frame`, so it lists detections and not markers");
    for heading in table.headings.iter().filter(|heading| heading.starts_with("sigma")) {
        let sigmas = "the standard deviations are sigma_metres and sigma_degrees";
        ensure!(used.iter().any(|name| bare_name(name) == *heading), "unknown column {}: {sigmas}", quoted(heading));
    }
    table.check_header(used)
}

fn marker(row: &Record) -> Result<Placed> {
    let number = |name, check: fn(f64) -> Result<f64>| row.number(name, |value| checked_number(value).and_then(check));
    let id = ID.iter().find_map(|name| row.whole(name).transpose()).context("the id is empty")??;
    let rotation = if QUATERNION.iter().all(|name| row.has(name)) {
        checked_rotation(needed(row, QUATERNION)?)?
    } else {
        let [roll, pitch, yaw] = needed(row, ANGLES)?.map(f64::to_radians);
        UnitQuaternion::from_euler_angles(roll, pitch, yaw)
    };
    Ok(Placed {
        size: number("size", checked_size)?,
        sigma_metres: number("sigma_metres", checked_sigma)?,
        sigma_radians: number("sigma_degrees", checked_sigma)?.map(f64::to_radians),
        component: row.whole("component")?.unwrap_or(0),
        status: status(row)?,
        ..Placed::new(id, Pose::from_parts(needed(row, POSITION)?.into(), rotation))
    })
}

fn needed<const N: usize>(row: &Record, names: [&str; N]) -> Result<[f64; N]> {
    let mut numbers = [0.0; N];
    for (number, name) in numbers.iter_mut().zip(names) {
        *number = row.number(name, checked_number)?.with_context(|| format!("{name} is empty"))?;
    }
    Ok(numbers)
}

fn status(row: &Record) -> Result<MarkerStatus> {
    let Some(cell) = row.cell("status") else { return Ok(MarkerStatus::Resolved) };
    let statuses = [MarkerStatus::Resolved, MarkerStatus::Ambiguous, MarkerStatus::Tentative];
    let status = statuses.into_iter().find(|status| status.name().eq_ignore_ascii_case(cell));
    status.with_context(|| format!("status: {} is not resolved, ambiguous or tentative", quoted(cell)))
}
