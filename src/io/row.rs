//! How cells are spelt in the CSV files that are written.

use std::io::Write;

use anyhow::Result;
use nalgebra::Matrix6;

use crate::geometry::pose::Pose;
use crate::mapping::input::Stamp;

pub(super) const POSE: &str = "x,y,z,qx,qy,qz,qw";
pub(super) const POSE_CELLS: usize = 7;
/// The axes of a covariance, in ROS's order.
const AXES: [&str; 6] = ["x", "y", "z", "rx", "ry", "rz"];

/// The rows and columns of a covariance, in the order in which files list it.
pub(super) fn upper_triangle() -> impl Iterator<Item = (usize, usize)> {
    (0..6).flat_map(|row| (row..6).map(move |column| (row, column)))
}

pub(super) fn covariance_header() -> String {
    upper_triangle().map(|(row, column)| format!("cov_{}_{}", AXES[row], AXES[column])).collect::<Vec<_>>().join(",")
}

/// Appends a number with at most so many decimals, and no zeros or point at its end.
pub(super) fn push_rounded(text: &mut String, number: f64, decimals: u32) {
    let unit = 10u64.pow(decimals);
    let scaled = number.abs() * unit as f64 + 0.5;
    if scaled >= u64::MAX as f64 {
        return text.push_str(ryu::Buffer::new().format(number));
    }
    // Whole numbers print several times faster than floats.
    let (scaled, mut digits) = (scaled as u64, itoa::Buffer::new());
    if number < 0.0 && scaled > 0 {
        text.push('-');
    }
    text.push_str(digits.format(scaled / unit));
    if !scaled.is_multiple_of(unit) {
        text.push('.');
        // Adding the unit keeps the fraction's leading zeros.
        text.push_str(digits.format(unit + scaled % unit)[1..].trim_end_matches('0'));
    }
}

/// One line of a CSV, built in a buffer that is used again for the next.
#[derive(Default)]
pub(crate) struct Row(String);

impl Row {
    fn cell(&mut self, cell: &str) -> &mut Self {
        self.0.push_str(cell);
        self.empty(1)
    }

    pub fn empty(&mut self, cells: usize) -> &mut Self {
        self.0.extend(std::iter::repeat_n(',', cells));
        self
    }

    /// Any text. What a spreadsheet would run as a formula, or a reader skip as a comment, gets an apostrophe before it.
    pub fn text(&mut self, text: &str) -> &mut Self {
        let formula = text.trim_start().starts_with(['=', '+', '-', '@', '#']) && text.parse::<f64>().is_err();
        if formula || text.contains([',', ';', '"', '\t', '\n', '\r']) {
            return self.cell(&format!("\"{}{}\"", if formula { "'" } else { "" }, text.replace('"', "\"\"")));
        }
        self.cell(text)
    }

    pub fn whole(&mut self, number: u32) -> &mut Self {
        self.cell(itoa::Buffer::new().format(number))
    }

    /// A number with at most so many decimals; an empty cell for NaN.
    pub fn rounded(&mut self, number: f64, decimals: u32) -> &mut Self {
        if !number.is_nan() {
            let start = self.0.len();
            push_rounded(&mut self.0, number, decimals);
            // With a point, programs that guess a column's type take it for floats.
            if self.0[start..].bytes().all(|byte| byte == b'-' || byte.is_ascii_digit()) {
                self.0.push_str(".0");
            }
        }
        self.empty(1)
    }

    pub fn probability(&mut self, probability: f64) -> &mut Self {
        self.rounded(probability, 6)
    }

    /// Seconds, exact to the nanosecond.
    pub fn stamp(&mut self, stamp: Option<Stamp>) -> &mut Self {
        use std::fmt::Write;
        if let Some(Stamp(nanoseconds)) = stamp {
            let (sign, size) = (if nanoseconds < 0 { "-" } else { "" }, nanoseconds.unsigned_abs());
            // Writing to a string cannot fail.
            write!(self.0, "{sign}{}.{:09}", size / 1_000_000_000, size % 1_000_000_000).ok();
        }
        self.empty(1)
    }

    /// The seven cells `x,y,z,qx,qy,qz,qw`, with `qw` never negative.
    pub fn pose(&mut self, pose: &Pose) -> &mut Self {
        for &metres in &pose.translation.vector {
            self.rounded(metres, 7);
        }
        for &part in &pose.rotation.coords {
            self.rounded(part * pose.rotation.w.signum(), 9);
        }
        self
    }

    pub fn covariance(&mut self, covariance: &Matrix6<f64>) -> &mut Self {
        for place in upper_triangle() {
            self.cell(ryu::Buffer::new().format(covariance[place] as f32 + 0.0));
        }
        self
    }

    /// Writes the line and starts the next.
    pub fn end(&mut self, out: &mut dyn Write) -> Result<()> {
        self.0.pop();
        self.0.push('\n');
        out.write_all(self.0.as_bytes())?;
        self.0.clear();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_rounded_to_their_decimals() {
        let mut row = Row::default();
        row.rounded(-12.00304, 4).rounded(0.99999996, 7).rounded(-0.05, 9).rounded(7.4, 0).rounded(-1e30, 3);
        assert_eq!(row.0, "-12.003,1.0,-0.05,7.0,-1e30,");
    }

    #[test]
    fn names_stay_text_and_stamps_stay_exact() {
        let (mut row, mut line) = (Row::default(), Vec::new());
        row.text("=1+1").text("a,\"b\"\n").text("-3").stamp(Some(Stamp(1_626_886_928_479_468_346))).stamp(None);
        row.stamp(Some(Stamp(-500_000_000))).rounded(-1e-12, 6).rounded(f64::NAN, 6).end(&mut line).unwrap();
        let cells = csv::ReaderBuilder::new().has_headers(false).from_reader(line.as_slice()).into_records().next();
        let expected = ["'=1+1", "a,\"b\"\n", "-3", "1626886928.479468346", "", "-0.500000000", "0.0", ""];
        assert_eq!(cells.unwrap().unwrap(), expected.to_vec());
    }
}
