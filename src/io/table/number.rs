//! Numbers with a decimal point or a decimal comma, with or without thousands separators.

use std::borrow::Cow;

use anyhow::{Context, Result, bail};

use crate::io::text::quoted;

const MARKS: [char; 2] = ['.', ','];

/// What a table's cells show about each of [`MARKS`]. It settles cells such as `1,036`, which alone could be either.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::io) struct Numbers {
    decimal: [bool; 2],
    grouping: [bool; 2],
}

/// What one cell shows by itself, as an index into [`MARKS`].
enum Spelling {
    NoMark,
    Decimal(usize),
    /// This mark groups thousands, so any other is the decimal one.
    Grouped(usize),
    Either(usize),
}

impl Numbers {
    /// A decimal point and nothing else.
    pub const PLAIN: Self = Self { decimal: [true, false], grouping: [false; 2] };

    pub fn learn_from(&mut self, cell: &str) {
        match spelling(&tidy(cell)) {
            Spelling::Decimal(mark) => self.decimal[mark] = true,
            Spelling::Grouped(mark) => (self.grouping[mark], self.decimal[1 - mark]) = (true, true),
            Spelling::NoMark | Spelling::Either(_) => {}
        }
    }

    /// The number in a cell. An empty cell, and a spreadsheet's or a script's word for a missing value, give NaN.
    pub fn read(&self, cell: &str) -> Result<f64> {
        if self.decimal == Self::PLAIN.decimal
            && let Ok(number) = cell.parse()
        {
            return Ok(number);
        }
        let plain = self.plain_form(cell)?;
        let missing = ["", "-", "na", "n/a", "#n/a", "null", "none", "#num!", "#div/0!", "#value!", "-nan(ind)"];
        if missing.iter().any(|word| word.eq_ignore_ascii_case(&plain)) {
            return Ok(f64::NAN);
        }
        plain.parse().ok().with_context(|| format!("{} is not a number", quoted(cell)))
    }

    /// The cell with a decimal point and no thousands separators.
    pub fn plain_form<'a>(&self, cell: &'a str) -> Result<Cow<'a, str>> {
        let tidy = tidy(cell);
        let grouping = match spelling(&tidy) {
            Spelling::NoMark | Spelling::Decimal(_) => None,
            Spelling::Grouped(mark) => Some(mark),
            Spelling::Either(mark) if self.decimal[mark] && !self.decimal[1 - mark] => None,
            Spelling::Either(mark) if self.grouping[mark] && !self.decimal[mark] => Some(mark),
            Spelling::Either(_) => {
                bail!(
                    "{} could be thousands or decimals: save the numbers with one decimal mark and no thousands separators",
                    quoted(cell)
                )
            }
        };
        Ok(match grouping {
            Some(mark) => tidy.replace(MARKS[mark], "").replace(',', ".").into(),
            None if tidy.contains(',') => tidy.replace(',', ".").into(),
            None => tidy,
        })
    }
}

/// Without what spreadsheets put around a number, or between its thousands, that is never a decimal mark.
fn tidy(cell: &str) -> Cow<'_, str> {
    if cell.bytes().all(|byte| byte.is_ascii_digit() || b".,-".contains(&byte)) {
        return cell.into();
    }
    let cell = cell.trim().trim_start_matches('=').trim_matches(['"', '\'']).trim().replace('−', "-");
    let separators = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];
    let whole = cell.split(MARKS).next().unwrap_or_default();
    if is_grouped(whole, &separators) { cell.replace(separators, "").into() } else { cell.into() }
}

fn spelling(cell: &str) -> Spelling {
    let Some(first) = cell.find(MARKS) else { return Spelling::NoMark };
    let mark = usize::from(cell[first..].starts_with(','));
    let (whole, rest) = (cell[..first].trim_start_matches(['-', '+']), &cell[first + 1..]);
    if rest.contains(MARKS) {
        let (whole, fraction) = cell.split_once(MARKS[1 - mark]).unwrap_or((cell, ""));
        let grouped = is_grouped(whole, &[MARKS[mark]]) && !fraction.contains(MARKS);
        return if grouped { Spelling::Grouped(mark) } else { Spelling::NoMark };
    }
    // No image is ten thousand pixels wide, so two digits before the mark already make it a decimal one.
    let thousands = whole.len() == 1 && whole != "0" && is_grouped(cell, &MARKS);
    let digits = rest.starts_with(|letter: char| letter.is_ascii_digit());
    match (thousands, digits) {
        (true, _) => Spelling::Either(mark),
        (false, true) => Spelling::Decimal(mark),
        (false, false) => Spelling::NoMark,
    }
}

/// Whether every separator in a whole number is followed by three digits.
fn is_grouped(whole: &str, separators: &[char]) -> bool {
    whole.split(separators).skip(1).all(|group| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit()))
}

/// `7` for a cell such as `7.0` or `7,00`, where a column of whole numbers was given decimals. Others stay as they are.
pub(in crate::io) fn without_zero_fraction(cell: &str) -> &str {
    let whole = cell.split_once(MARKS).filter(|(whole, fraction)| {
        let thousands = fraction.len() == 3 && *whole != "0";
        !thousands && fraction.bytes().all(|byte| byte == b'0') && whole.parse::<i64>().is_ok()
    });
    whole.map_or(cell, |(whole, _)| whole)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(cell: &str, others: &[&str]) -> Option<f64> {
        let mut numbers = Numbers::default();
        others.iter().chain([&cell]).for_each(|other| numbers.learn_from(other));
        numbers.read(cell).ok()
    }

    #[test]
    fn a_number_that_is_clear_by_itself_needs_no_others() {
        for cell in ["1036.5", "1036,5", "1,036.5", "1.036,5", "1 036,5", "1'036.5", " +1036.5 ", "1,0365E+03"] {
            assert_eq!(read(cell, &[]), Some(1036.5), "{cell}");
        }
        for cell in ["1.2.3", "10 36", "12px", "1,03.5", "1.036,5,0"] {
            assert_eq!(read(cell, &[]), None, "{cell}");
        }
    }

    #[test]
    fn thousands_or_decimals_is_settled_by_the_other_cells_or_refused() {
        assert_eq!(read("1,036", &["238,57"]), Some(1.036));
        assert_eq!(read("1,036", &["1,073.77"]), Some(1036.0));
        assert_eq!(read("1.036", &["1.073,77"]), Some(1036.0));
        assert_eq!(read("1,036", &["950"]), None);
        assert_eq!(read("1,036", &["238.57"]), None);
        assert_eq!(read("1.036", &["238,57", "12.5"]), None);
    }
}
