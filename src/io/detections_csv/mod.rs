//! The detections CSV: `frame,stamp,id,x0,y0,x1,y1,x2,y2,x3,y3`, one row for each marker in each image.

use anyhow::{Context, Result, bail, ensure};
use csv::StringRecord;
use foldhash::HashMap;

use super::convention::Convention;
use super::family::FamilyFilter;
use super::limits::{Exceeded, IMAGE_SIDE, MARKERS_PER_FRAME};
use super::table::{Numbers, Table, without_zero_fraction};
use super::text::{natural_order, quoted};
use crate::mapping::input::{Detection, MarkerId, Stamp};

#[cfg(test)]
pub(super) mod tests;

const HEADER: &str = "frame,stamp,id,x0,y0,x1,y1,x2,y2,x3,y3";
// A column's own name comes first; the others count only where it is absent.
const FRAME: &[&str] = &["frame", "frameid", "framenumber", "frameindex", "image", "imagename", "filename", "file"];
const STAMP: &[&str] = &["stamp", "timestamp", "time"];
const ID: &[&str] = &["id", "markerid", "tagid", "marker", "tag"];
const SIZE: [&[&str]; 2] = [&["imagewidth"], &["imageheight"]];
const CORNERS: [&str; 10] = ["x0", "y0", "x1", "y1", "x2", "y2", "x3", "y3", "x4", "y4"];
/// About where nanoseconds stop fitting 64 bits. Today's date in milliseconds is far beyond it.
const LATEST_SECONDS: f64 = 9e9;

/// What a CSV says of one image.
#[derive(Debug, Default)]
pub(super) struct Image {
    pub name: String,
    pub stamp: Option<Stamp>,
    /// Its width and height in pixels.
    pub size: Option<[u32; 2]>,
    /// In order of id.
    pub detections: Vec<Detection>,
}

/// The images in a CSV's text, in the natural order of their names.
pub(super) fn parse(text: &str, convention: Convention, families: &mut FamilyFilter) -> Result<Vec<Image>> {
    let known = |heading: &str| [FRAME, STAMP, ID, &CORNERS].iter().any(|names| names.contains(&heading));
    let table = Table::find(text, known).map_err(|error| anyhow::anyhow!("{error}; expected the header {HEADER}"))?;
    let columns = Columns::find(&table.headings).with_context(|| format!("line {}", table.header_line))?;
    let numbers = table.numbers(&columns.corners.iter().copied().chain(columns.stamp).collect::<Vec<_>>())?;
    let mut rows = Rows { columns, numbers, convention, families, frames: Frames::default(), sensor: None };
    let mut comments = 0;
    table.for_each_row(|row| {
        let first = row[0].trim_start();
        if first.starts_with('#') && !first.starts_with("#N/A") {
            comments += 1;
        } else if let Err(error) = rows.add(row) {
            ensure!(table.is_header(row), error);
            rows.frames.closed = rows.frames.list.len();
        }
        Ok(())
    })?;
    if comments > 0 {
        tracing::warn!("{comments} rows start with # and were skipped as comments");
    }
    let mut frames = rows.frames.list;
    frames.sort_by(|a, b| natural_order(&a.name, &b.name));
    for frame in &mut frames {
        frame.detections.sort_by_key(|detection| (detection.id, detection.corners.map(|xy| xy.map(f64::to_bits))));
    }
    Ok(frames)
}

struct Columns {
    frame: usize,
    stamp: Option<usize>,
    id: usize,
    corners: [usize; 8],
    corner_names: &'static [&'static str],
    size: Option<[usize; 2]>,
    family: Option<usize>,
    sensor: Option<usize>,
    count: usize,
}

impl Columns {
    fn find(headings: &[String]) -> Result<Self> {
        let optional = |names: &[&str]| {
            let Some(name) = names.iter().find(|name| headings.iter().any(|heading| heading == *name)) else {
                return Ok(None);
            };
            ensure!(headings.iter().filter(|heading| heading == name).count() == 1, "two columns are named {name}");
            Ok(headings.iter().position(|heading| heading == name))
        };
        let required = |names: &[&str]| {
            optional(names)?.with_context(|| format!("no column is named {}; expected the header {HEADER}", names[0]))
        };
        let counted_from_one = optional(&["x0"])?.is_none() && optional(&["x4"])?.is_some();
        let (mut corners, corner_names) = ([0; 8], &CORNERS[if counted_from_one { 2 } else { 0 }..]);
        for (column, name) in corners.iter_mut().zip(corner_names) {
            *column = required(&[name])?;
        }
        let size = optional(SIZE[0])?.zip(optional(SIZE[1])?).map(Into::into);
        Ok(Self {
            frame: required(FRAME)?,
            stamp: optional(STAMP)?,
            id: required(ID)?,
            corners,
            corner_names,
            size,
            family: optional(&["family", "dictionary"])?,
            sensor: optional(&["camera", "sensor"])?,
            count: headings.len(),
        })
    }

    /// A row may lack the optional cells at its end, but have nothing beyond the header's.
    fn check_length(&self, row: &StringRecord) -> Result<()> {
        let last_needed = self.corners.iter().fold(self.frame.max(self.id), |last, &column| last.max(column));
        let spills = row.iter().skip(self.count).any(|cell| !cell.trim().is_empty());
        let hint = if spills { ": does a cell hold an unquoted comma, such as a decimal one?" } else { "" };
        ensure!(
            row.len() > last_needed && !spills,
            "it has {} cells and the header has {}{hint}",
            row.len(),
            self.count
        );
        Ok(())
    }
}

/// Turns rows into frames.
struct Rows<'a> {
    columns: Columns,
    numbers: Numbers,
    convention: Convention,
    families: &'a mut FamilyFilter,
    frames: Frames,
    sensor: Option<String>,
}

impl Rows<'_> {
    fn add(&mut self, row: &StringRecord) -> Result<()> {
        let Self { columns, numbers, .. } = self;
        columns.check_length(row)?;
        let cell = |column: usize| row.get(column).unwrap_or_default().trim();
        let stamp = columns.stamp.map(|column| stamp(numbers, cell(column))).transpose().context("stamp")?.flatten();
        let mut corners = [[0.0; 2]; 4];
        for (index, coordinate) in corners.as_flattened_mut().iter_mut().enumerate() {
            *coordinate = numbers.read(cell(columns.corners[index])).context(columns.corner_names[index])?;
        }
        // A row with no id and no corners stands for an image without markers.
        let no_marker = cell(columns.id).is_empty() && corners.as_flattened().iter().all(|value| value.is_nan());
        let id = (!no_marker).then(|| marker_id(numbers, cell(columns.id))).transpose().context("id")?;
        if let Some(sensor) = columns.sensor.map(cell) {
            let first = self.sensor.get_or_insert_with(|| sensor.to_owned());
            ensure!(first == sensor, "a second camera, {}: a CSV holds one camera's detections", quoted(sensor));
        }
        let size = columns.size.map(|columns| image_size(columns.map(cell))).transpose()?.flatten();
        let frame = self.frames.named(without_zero_fraction(cell(columns.frame)), stamp, size)?;
        if let Some(id) = id.filter(|_| self.families.admits(columns.family.map_or("", cell))) {
            ensure!(frame.detections.len() < MARKERS_PER_FRAME, Exceeded::markers());
            frame.detections.push(Detection::new(id, self.convention.standardise(&corners)));
        }
        Ok(())
    }
}

#[derive(Default)]
struct Frames {
    list: Vec<Image>,
    by_name: HashMap<String, usize>,
    latest: usize,
    /// This many frames came before the latest repeat of the header.
    closed: usize,
}

impl Frames {
    fn named(&mut self, name: &str, stamp: Option<Stamp>, size: Option<[u32; 2]>) -> Result<&mut Image> {
        ensure!(!name.is_empty(), "the frame cell is empty");
        if self.list.get(self.latest).is_none_or(|latest| latest.name != name) {
            self.latest = *self.by_name.entry(name.to_owned()).or_insert(self.list.len());
            ensure!(
                self.latest >= self.closed,
                "frame {} is in two joined files: give each image its own name",
                quoted(name)
            );
            if self.latest == self.list.len() {
                self.list.push(Image { name: name.to_owned(), ..Image::default() });
            }
        }
        let frame = &mut self.list[self.latest];
        (frame.stamp, frame.size) = (frame.stamp.or(stamp), frame.size.or(size));
        let same = [("stamp", stamp.or(frame.stamp) == frame.stamp), ("size", size.or(frame.size) == frame.size)];
        if let Some((what, _)) = same.iter().find(|(_, same)| !same) {
            bail!("frame {} has another {what} in an earlier row: give each image its own name", quoted(name));
        }
        Ok(frame)
    }
}

/// `None` where both cells are empty.
fn image_size(cells: [&str; 2]) -> Result<Option<[u32; 2]>> {
    let pixels = |cell: &str| {
        // No image is under 16 pixels wide, so three digits after a separator are thousands.
        let digits = match cell.split_once([',', '.']) {
            Some((high, low)) if high.len() <= 2 && low.len() == 3 => [high, low].concat(),
            Some((whole, zeros)) if zeros.bytes().all(|digit| digit == b'0') => whole.to_owned(),
            _ => cell.to_owned(),
        };
        let pixels = digits.parse().ok().filter(|side| IMAGE_SIDE.contains(side));
        pixels.with_context(|| format!("the image's size: {} is not a number of pixels", quoted(cell)))
    };
    if cells == ["", ""] { Ok(None) } else { Ok(Some([pixels(cells[0])?, pixels(cells[1])?])) }
}

fn marker_id(numbers: &Numbers, cell: &str) -> Result<MarkerId> {
    let id = numbers.read(without_zero_fraction(cell))?;
    ensure!(f64::from(id as u32) == id, "{} is not a whole number from 0 to {}", quoted(cell), u32::MAX);
    Ok(MarkerId(id as u32))
}

/// Seconds, read digit by digit where possible: a float cannot hold today's time to the nanosecond.
fn stamp(numbers: &Numbers, cell: &str) -> Result<Option<Stamp>> {
    let seconds = numbers.read(cell).context("expected seconds")?;
    if seconds.is_nan() {
        return Ok(None);
    }
    if seconds.abs() > LATEST_SECONDS {
        bail!("{} is too large to be seconds: convert it, or remove the column", quoted(cell));
    }
    let plain = numbers.plain_form(cell)?;
    let exact = plain.split_once('.').filter(|_| seconds > 0.0).and_then(|(whole, fraction)| {
        let digits = fraction.bytes().all(|digit| digit.is_ascii_digit()).then_some(fraction.bytes())?;
        let nanoseconds = digits.chain([b'0'; 9]).take(9).fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0'));
        Some(Stamp(whole.parse::<i64>().ok()? * 1_000_000_000 + nanoseconds))
    });
    Ok(Some(exact.unwrap_or_else(|| Stamp::from_seconds(seconds))))
}
