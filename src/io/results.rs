//! markers.csv, cameras.csv and observations.csv.

use std::io::Write;

use anyhow::Result;
use nalgebra::Matrix6;

use super::recording::Recording;
use crate::geometry::pose::Pose;
use crate::mapping::input::Stamp;
use crate::mapping::map::Map;
use crate::mapping::solution::{FrameResult, Rejection};

pub(crate) const POSE: &str = "x,y,z,qx,qy,qz,qw";
/// The axes of a covariance, in ROS's order.
const AXES: [&str; 6] = ["x", "y", "z", "rx", "ry", "rz"];

/// One row for each marker.
pub(crate) fn write_markers(out: &mut dyn Write, map: &Map) -> Result<()> {
    let covariance = covariance_header();
    writeln!(out, "id,component,status,size,{POSE},probability,observations,residual_px,suspicion,{covariance}")?;
    let mut row = Row::default();
    for marker in &map.markers {
        row.whole(marker.id.0).whole(marker.component).text(marker.status.name()).rounded(marker.size, 9);
        row.pose(&marker.map_from_marker).probability(marker.probability).whole(marker.observations);
        row.rounded(marker.residual_px, 4).text(marker.suspicion.map_or("", |suspicion| suspicion.name()));
        row.covariance(&marker.covariance).end(out)?;
    }
    Ok(())
}

/// One row for each frame that is localised. `results` has one entry for each of the recording's frames.
pub(crate) fn write_cameras(out: &mut dyn Write, recording: &Recording, results: &[FrameResult]) -> Result<()> {
    writeln!(out, "frame,stamp,component,{POSE},probability,sensor,{}", covariance_header())?;
    let mut row = Row::default();
    for ((name, frame), result) in recording.names.iter().zip(&recording.frames).zip(results) {
        let Some(camera) = &result.camera else { continue };
        row.text(name).stamp(frame.stamp).whole(camera.component).pose(&camera.map_from_camera);
        row.probability(camera.probability).whole(frame.sensor.into()).covariance(&camera.covariance).end(out)?;
    }
    Ok(())
}

/// One row for each detection. `results` has one entry for each of the recording's frames.
pub(crate) fn write_observations(out: &mut dyn Write, recording: &Recording, results: &[FrameResult]) -> Result<()> {
    writeln!(out, "frame,id,status,probability,{POSE},residual_px,error_ratio,reason,likely_id,sensor")?;
    let mut row = Row::default();
    for ((name, frame), result) in recording.names.iter().zip(&recording.frames).zip(results) {
        for (detection, decision) in frame.detections.iter().zip(&result.decisions) {
            row.text(name).whole(detection.id.0).text(decision.status());
            match &decision.outcome {
                Ok(choice) => {
                    row.probability(choice.probability).pose(&choice.camera_from_marker).rounded(choice.residual_px, 4)
                }
                Err(_) => row.empty(9),
            };
            row.rounded(decision.error_ratio.unwrap_or(f64::NAN), 6);
            match decision.outcome {
                Ok(_) => row.empty(2),
                Err(reason @ Rejection::MisreadId(likely)) => row.text(reason.name()).whole(likely.0),
                Err(reason) => row.text(reason.name()).empty(1),
            };
            row.whole(frame.sensor.into()).end(out)?;
        }
    }
    Ok(())
}

pub(super) fn upper_triangle() -> impl Iterator<Item = (usize, usize)> {
    (0..6).flat_map(|row| (row..6).map(move |column| (row, column)))
}

pub(crate) fn covariance_header() -> String {
    upper_triangle().map(|(row, column)| format!("cov_{}_{}", AXES[row], AXES[column])).collect::<Vec<_>>().join(",")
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
        let scale = 10u64.pow(decimals);
        let scaled = number.abs() * scale as f64 + 0.5;
        if number.is_nan() {
            return self.empty(1);
        } else if scaled >= u64::MAX as f64 {
            return self.cell(ryu::Buffer::new().format(number));
        }
        // Whole numbers print several times faster than floats.
        let (scaled, mut digits) = (scaled as u64, itoa::Buffer::new());
        if number < 0.0 && scaled > 0 {
            self.0.push('-');
        }
        self.0.push_str(digits.format(scaled / scale));
        self.0.push('.');
        // The added 1 keeps the fraction's leading zeros.
        let fraction = digits.format(scale + scaled % scale)[1..].trim_end_matches('0');
        self.cell(if fraction.is_empty() { "0" } else { fraction })
    }

    fn probability(&mut self, probability: f64) -> &mut Self {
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
