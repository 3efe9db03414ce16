//! Tables as spreadsheets and scripts save them: any delimiter, a title above the header, blank rows.

mod number;
mod record;

use std::borrow::Cow;

use anyhow::{Context, Result, ensure};
use csv::StringRecord;

pub(super) use self::number::{Numbers, without_zero_fraction};
pub(super) use self::record::Record;
use super::limits;
use super::text::{bare_name, quoted};

/// A header is looked for in this many lines that are not blank.
const TITLE_LINES: usize = 200;
const DELIMITERS: [u8; 5] = *b",;\t| ";
/// Headings lose their units in brackets, so these must be looked for.
const OTHER_UNITS: [&str; 10] = ["mm", "cm", "in", "inch", "inches", "ft", "feet", "rad", "radian", "radians"];

/// A header and the text below it.
pub(super) struct Table<'a> {
    /// The header's cells as bare names, less any unit in brackets.
    pub headings: Vec<String>,
    pub header_line: usize,
    delimiter: u8,
    /// From the header on.
    text: Cow<'a, str>,
}

impl<'a> Table<'a> {
    /// Finds the line, and the delimiter, that give the most headings that are `known`.
    pub fn find(text: &'a str, known: impl Fn(&str) -> bool) -> Result<Self> {
        if let Some(index) = text.lines().position(|line| line.len() > limits::LINE_BYTES) {
            anyhow::bail!(limits::Exceeded::bytes(&format!("line {}", index + 1), limits::LINE_BYTES as u64));
        }
        let starts =
            text.split_inclusive('\n').scan(0, |end, line| Some((std::mem::replace(end, *end + line.len()), line)));
        let lines = starts.enumerate().filter(|(_, (_, line))| !line.trim().is_empty()).take(TITLE_LINES);
        let (mut best, mut most) = (None, 0);
        for (index, (start, line)) in lines {
            for delimiter in DELIMITERS {
                // A CSV reader takes long to build, and a plain split finds the same names.
                let count = line.split(char::from(delimiter)).filter(|cell| known(&heading(cell))).count();
                if count > most {
                    (best, most) = (Some((index + 1, delimiter, &text[start..])), count);
                }
            }
        }
        ensure!(!text.trim().is_empty(), "the file is empty");
        let (header_line, delimiter, text) = best.context("no line names the columns")?;
        let text = if delimiter == b' ' { single_spaced(text).into() } else { Cow::from(text) };
        let header = reader(&text, delimiter).into_records().next().transpose()?.unwrap_or_default();
        let headings = header.iter().map(heading).collect();
        Ok(Self { headings, header_line, delimiter, text })
    }

    /// Visits each row that is not blank. Errors get the row's line.
    pub fn for_each_row(&self, mut visit: impl FnMut(&StringRecord) -> Result<()>) -> Result<()> {
        let (mut reader, mut row) = (reader(&self.text, self.delimiter), StringRecord::new());
        reader.read_record(&mut row)?;
        while reader.read_record(&mut row)? {
            let is_last = reader.position().byte() == self.text.len() as u64;
            if is_last && self.has_open_quote(&row) {
                anyhow::bail!("line {}: a quote is opened and never closed", self.line_of(&row));
            }
            if row.iter().any(|cell| !cell.trim().is_empty()) {
                visit(&row).with_context(|| format!("line {}", self.line_of(&row)))?;
            }
        }
        Ok(())
    }

    /// The same by the columns' names, passing over repeats of the header. The `numeric` columns hold decimals.
    pub fn for_each_record(&self, numeric: &[&str], mut visit: impl FnMut(Record) -> Result<()>) -> Result<()> {
        let numbers = self.numbers(&numeric.iter().filter_map(|name| self.column(name)).collect::<Vec<_>>())?;
        self.for_each_row(|cells| {
            let surplus = cells.iter().skip(self.headings.len()).any(|cell| !cell.trim().is_empty());
            ensure!(!surplus, "it has more cells than the header: are decimal commas mixed with commas between cells?");
            if self.is_header(cells) { Ok(()) } else { visit(Record { headings: &self.headings, numbers, cells }) }
        })
    }

    pub fn column(&self, name: &str) -> Option<usize> {
        let name = bare_name(name);
        self.headings.iter().position(|heading| *heading == name)
    }

    /// Fails if one of the `used` columns comes twice, or if the header names a unit that is not ours.
    pub fn check_header(&self, used: &[&str]) -> Result<()> {
        let line = self.text.lines().next().unwrap_or_default();
        let units = line.split(['(', '[']).skip(1).filter_map(|rest| rest.split([')', ']']).next());
        if let Some(unit) = units.map(bare_name).find(|unit| OTHER_UNITS.contains(&unit.as_str())) {
            anyhow::bail!("a column is in {unit}: lengths must be in metres and angles in degrees");
        }
        for name in used.iter().map(|name| bare_name(name)) {
            let count = self.headings.iter().filter(|heading| **heading == name).count();
            ensure!(count <= 1, "the column {} comes twice", quoted(&name));
        }
        Ok(())
    }

    /// Whether the last row has swallowed the rest of the file into one cell.
    fn has_open_quote(&self, row: &StringRecord) -> bool {
        let start = row.position().map_or(0, |position| position.byte() as usize);
        let quotes = self.text.bytes().skip(start).filter(|&byte| byte == b'"').count();
        quotes % 2 == 1 && row.iter().any(|cell| cell.trim_end().contains('\n'))
    }

    fn line_of(&self, row: &StringRecord) -> usize {
        let start = row.position().map_or(0, |position| position.byte() as usize);
        let (before, after) = self.text.as_bytes().split_at(start.min(self.text.len()));
        let blank_lines = after.iter().take_while(|&&byte| byte == b'\n').count();
        self.header_line + before.iter().filter(|&&byte| byte == b'\n').count() + blank_lines
    }

    /// Whether a row repeats the header, as where files were joined.
    pub fn is_header(&self, row: &StringRecord) -> bool {
        row.iter().map(heading).eq(self.headings.iter().map(String::as_str))
    }

    /// How the numbers in these columns are written.
    pub fn numbers(&self, columns: &[usize]) -> Result<Numbers> {
        if self.delimiter == b',' && !self.text.contains('"') {
            return Ok(Numbers::PLAIN);
        }
        let mut numbers = Numbers::default();
        self.for_each_row(|row| {
            columns.iter().filter_map(|&column| row.get(column)).for_each(|cell| numbers.learn_from(cell));
            Ok(())
        })?;
        Ok(numbers)
    }
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes())
}

fn heading(cell: &str) -> String {
    bare_name(cell.split(['(', '[']).next().unwrap_or_default())
}

/// Columns lined up with spaces, with one space between cells. NumPy starts its header with `#`.
fn single_spaced(text: &str) -> String {
    let cells = |(index, line): (usize, &str)| {
        let line = if index == 0 { line.trim_start().trim_start_matches('#') } else { line };
        line.split_whitespace().collect::<Vec<_>>().join(" ") + "\n"
    };
    text.lines().enumerate().map(cells).collect()
}
