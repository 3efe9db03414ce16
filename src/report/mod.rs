//! report.html: one file that shows a map, says how far to trust it, and says what to do next.
//!
//! The words and figures are worked out here; the scripts in `page` only draw them.

mod advice;
mod data;
mod path;
mod rejections;
mod residuals;
#[cfg(test)]
mod tests;
mod verdict;
mod words;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::io::recording::Recording;
use crate::mapping::input::Detection;
use crate::mapping::settings::Method;
use crate::mapping::solution::{Decision, Solution};

const SCRIPTS: [&str; 8] = [
    include_str!("page/dom.js"),
    include_str!("page/orbit.js"),
    include_str!("page/drawing.js"),
    include_str!("page/viewer.js"),
    include_str!("page/histogram.js"),
    include_str!("page/sensor.js"),
    include_str!("page/table.js"),
    include_str!("page/main.js"),
];

/// One run of the mapper.
pub(crate) struct Report<'a> {
    pub input: &'a Path,
    pub method: Method,
    pub recording: &'a Recording,
    pub solution: &'a Solution,
}

impl Report<'_> {
    /// Writes the page. The verdict is plain HTML, so that it shows where scripts do not run.
    pub fn write(&self, out: &mut dyn Write) -> Result<()> {
        let verdict = verdict::of(self);
        // With no `<` in it, no name can end the element that holds the data.
        let data = serde_json::to_string(&data::Data::of(self))?.replace('<', "\\u003c");
        write!(
            out,
            include_str!("page/page.html"),
            source = html(&self.source()),
            version = env!("CARGO_PKG_VERSION"),
            level = verdict.level,
            headline = html(&verdict.headline),
            detail = html(&verdict.detail),
            style = include_str!("page/style.css"),
            data = data,
            script = SCRIPTS.join("\n"),
        )?;
        Ok(())
    }

    /// The input's name and its folder's. The page gets passed around, so the rest of the path stays out.
    fn source(&self) -> String {
        let parts: Vec<_> = self.input.iter().collect();
        words::shortened(&PathBuf::from_iter(&parts[parts.len().saturating_sub(2)..]).to_string_lossy())
    }

    /// Every detection, with the index of its frame and what became of it.
    fn decisions(&self) -> impl Iterator<Item = (usize, &Detection, &Decision)> {
        let frames = self.recording.frames.iter().zip(&self.solution.frames).enumerate();
        frames.flat_map(|(index, (frame, result))| {
            frame
                .detections
                .iter()
                .zip(&result.decisions)
                .map(move |(detection, decision)| (index, detection, decision))
        })
    }

    fn frame_name(&self, index: usize) -> String {
        words::shortened(&self.recording.names[index])
    }

    /// The indices of the frames by time; in the input's order where they have no stamps.
    fn frames_in_order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.solution.frames.len()).collect();
        order.sort_by_key(|&index| self.recording.frames[index].stamp);
        order
    }
}

/// The text as the content of an HTML element.
fn html(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
