//! A table of marker poses in our conventions: markers.csv, or a survey typed into a spreadsheet.

use anyhow::{Context, Result, bail, ensure};
use csv::StringRecord;
use nalgebra::UnitQuaternion;

use super::placed::{Group, Placed, checked_number, checked_rotation, checked_sigma, checked_size};
use crate::geometry::pose::Pose;
use crate::io::table::{Numbers, Table, without_zero_fraction};
use crate::io::text::{bare_name, quoted};
use crate::mapping::map::MarkerStatus;

const ID: [&str; 3] = ["id", "markerid", "tagid"];
const POSITION: [&str; 3] = ["x", "y", "z"];
const QUATERNION: [&str; 4] = ["qx", "qy", "qz", "qw"];
const ANGLES: [&str; 3] = ["roll_degrees", "pitch_degrees", "yaw_degrees"];
const OPTIONAL: [&str; 3] = ["size", "sigma_metres", "sigma_degrees"];
/// Headings lose their units in brackets, so these must be looked for.
const OTHER_UNITS: [&str; 10] = ["mm", "cm", "in", "inch", "inches", "ft", "feet", "rad", "radian", "radians"];

/// The table in a text, if some line of it names an id and a position.
pub(super) fn find(text: &str) -> Option<Table<'_>> {
    let known = |heading: &str| ID.contains(&heading) || POSITION.contains(&heading) || QUATERNION.contains(&heading);
    let table = Table::find(text, known).ok()?;
    let (line, has) = (header(&table, text), |name: &&str| column(&table, name).is_some());
    // A tag of a bundle, `{id: 1, x: 0, y: 0}`, has the same words, and so may a comment in any other format.
    let is_yaml = line.matches(':').count() > 1;
    let is_comment = line.trim_start().starts_with('#') && !QUATERNION.iter().all(has) && !ANGLES.iter().all(has);
    (!is_yaml && !is_comment && ID.iter().any(has) && POSITION.iter().any(has)).then_some(table)
}

fn header<'a>(table: &Table, text: &'a str) -> &'a str {
    text.lines().nth(table.header_line - 1).unwrap_or_default()
}

pub(super) fn read(table: &Table, text: &str) -> Result<Vec<Placed>> {
    check_header(table, header(table, text)).with_context(|| format!("line {}", table.header_line))?;
    let numeric = POSITION.iter().chain(&QUATERNION).chain(&ANGLES).chain(&OPTIONAL);
    let numbers = table.numbers(&numeric.filter_map(|name| column(table, name)).collect::<Vec<_>>())?;
    let mut group = Group::default();
    table.for_each_row(|cells| {
        if table.is_header(cells) { Ok(()) } else { group.add(Row { table, numbers, cells }.marker()?) }
    })?;
    Ok(group.markers)
}

fn column(table: &Table, name: &str) -> Option<usize> {
    let name = bare_name(name);
    table.headings.iter().position(|heading| *heading == name)
}

fn check_header(table: &Table, line: &str) -> Result<()> {
    let has = |name: &&str| column(table, name).is_some();
    ensure!(POSITION.iter().all(has), "a position needs the columns {}", POSITION.join(", "));
    let choices = format!("{}, or {}", QUATERNION.join(", "), ANGLES.join(", "));
    ensure!(QUATERNION.iter().all(has) || ANGLES.iter().all(has), "an orientation needs the columns {choices}");
    ensure!(!has(&"frame"), "it has a column `frame`, so it lists detections and not markers");
    let units = line.split(['(', '[']).skip(1).filter_map(|rest| rest.split([')', ']']).next());
    if let Some(unit) = units.map(bare_name).find(|unit| OTHER_UNITS.contains(&unit.as_str())) {
        bail!("a column is in {unit}: lengths must be in metres and angles in degrees");
    }
    for (index, heading) in table.headings.iter().enumerate() {
        let is = |names: &[&str]| names.iter().any(|name| bare_name(name) == *heading);
        let used = is(&ID) || is(&POSITION) || is(&QUATERNION) || is(&ANGLES) || is(&OPTIONAL);
        ensure!(!used || column(table, heading) == Some(index), "the column {} comes twice", quoted(heading));
        let sigmas = "the standard deviations are sigma_metres and sigma_degrees";
        ensure!(used || !heading.starts_with("sigma"), "unknown column {}: {sigmas}", quoted(heading));
    }
    Ok(())
}

struct Row<'a> {
    table: &'a Table<'a>,
    numbers: Numbers,
    cells: &'a StringRecord,
}

impl Row<'_> {
    fn marker(&self) -> Result<Placed> {
        let surplus = self.cells.iter().skip(self.table.headings.len()).any(|cell| !cell.trim().is_empty());
        ensure!(!surplus, "it has more cells than the header: are decimal commas mixed with commas between cells?");
        let id = ID.iter().find_map(|name| self.whole(name).transpose()).context("the id is empty")??;
        let rotation = if QUATERNION.iter().all(|name| column(self.table, name).is_some()) {
            checked_rotation(self.needed(QUATERNION)?)?
        } else {
            let [roll, pitch, yaw] = self.needed(ANGLES)?.map(f64::to_radians);
            UnitQuaternion::from_euler_angles(roll, pitch, yaw)
        };
        Ok(Placed {
            size: self.number("size", checked_size)?,
            sigma_metres: self.number("sigma_metres", checked_sigma)?,
            sigma_radians: self.number("sigma_degrees", checked_sigma)?.map(f64::to_radians),
            component: self.whole("component")?.unwrap_or(0),
            status: self.status()?,
            ..Placed::new(id, Pose::from_parts(self.needed(POSITION)?.into(), rotation))
        })
    }

    /// `None` where the cell is empty or there is no such column.
    fn cell(&self, name: &str) -> Option<&str> {
        Some(self.cells.get(column(self.table, name)?)?.trim()).filter(|cell| !cell.is_empty())
    }

    fn number(&self, name: &str, check: fn(f64) -> Result<f64>) -> Result<Option<f64>> {
        let read = |cell| self.numbers.read(cell).and_then(checked_number).and_then(check);
        self.cell(name).map(read).transpose().with_context(|| name.to_owned())
    }

    fn needed<const N: usize>(&self, names: [&str; N]) -> Result<[f64; N]> {
        let mut numbers = [0.0; N];
        for (number, name) in numbers.iter_mut().zip(names) {
            *number = self.number(name, Ok)?.with_context(|| format!("{name} is empty"))?;
        }
        Ok(numbers)
    }

    fn whole(&self, name: &str) -> Result<Option<u32>> {
        let wrong = |cell| format!("{name}: {} is not a whole number from 0 up", quoted(cell));
        self.cell(name).map(|cell| without_zero_fraction(cell).parse().ok().with_context(|| wrong(cell))).transpose()
    }

    fn status(&self) -> Result<MarkerStatus> {
        let Some(cell) = self.cell("status") else { return Ok(MarkerStatus::Resolved) };
        let statuses = [MarkerStatus::Resolved, MarkerStatus::Ambiguous, MarkerStatus::Tentative];
        let status = statuses.into_iter().find(|status| status.name().eq_ignore_ascii_case(cell));
        status.with_context(|| format!("status: {} is not resolved, ambiguous or tentative", quoted(cell)))
    }
}
