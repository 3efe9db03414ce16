//! A row whose cells are asked for by the names of their columns.

use anyhow::{Context, Result};
use csv::StringRecord;

use super::number::{Numbers, without_zero_fraction};
use crate::io::text::{bare_name, quoted};

pub(in crate::io) struct Record<'a> {
    pub(super) headings: &'a [String],
    pub(super) numbers: Numbers,
    pub(super) cells: &'a StringRecord,
}

impl Record<'_> {
    pub fn has(&self, name: &str) -> bool {
        self.headings.contains(&bare_name(name))
    }

    /// `None` where the cell is empty or there is no such column.
    pub fn cell(&self, name: &str) -> Option<&str> {
        let name = bare_name(name);
        let column = self.headings.iter().position(|heading| *heading == name)?;
        Some(self.cells.get(column)?.trim()).filter(|cell| !cell.is_empty())
    }

    pub fn number(&self, name: &str, check: impl Fn(f64) -> Result<f64>) -> Result<Option<f64>> {
        self.cell(name).map(|cell| self.numbers.read(cell).and_then(check)).transpose().with_context(|| name.to_owned())
    }

    pub fn whole(&self, name: &str) -> Result<Option<u32>> {
        let wrong = |cell| format!("{name}: {} is not a whole number from 0 up", quoted(cell));
        self.cell(name).map(|cell| without_zero_fraction(cell).parse().ok().with_context(|| wrong(cell))).transpose()
    }
}
