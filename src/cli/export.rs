//! `marker_disambig export`.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use super::console;
use super::input::SizeArguments;
use crate::io::layouts::{Format, Layout};
use crate::io::output;

const EXAMPLES: &str = "\
Examples:
  marker_disambig export result/map.yaml --format tagslam > poses.yaml
  marker_disambig export result/map.yaml --format wpilib --field 16.54 8.07 --out field.json
  marker_disambig export field.json --size 0.1651 --format apriltag-bundle --out tags.yaml";

/// Write a map in another system's format
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A map.yaml, a markers.csv, or a file in any of the formats below
    #[arg(value_name = "MAP")]
    map: PathBuf,
    /// The system to write for
    #[arg(long, value_enum)]
    format: Format,
    /// The file to write [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Which component to write: each has a frame of its own, and these formats hold one
    #[arg(long, value_name = "N", default_value_t = 0)]
    component: u32,
    /// Also write ambiguous markers, although they may be flipped and the file cannot say so
    #[arg(long)]
    include_ambiguous: bool,
    /// For wpilib and limelight: the size in metres of the field that has its corner at the map's origin
    #[arg(long, num_args = 2, value_names = ["LENGTH", "WIDTH"], action = clap::ArgAction::Set)]
    field: Vec<f64>,
    #[command(flatten, next_help_heading = "Sizes, where MAP has none")]
    sizes: SizeArguments,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let mut layout = Layout::read(&arguments.map, &arguments.sizes.read()?.sizes)?;
    if let [length, width] = arguments.field[..] {
        ensure!(
            matches!(arguments.format, Format::Wpilib | Format::Limelight),
            "only --format wpilib and limelight have a --field"
        );
        ensure!([length, width].iter().all(|side| side.is_finite() && *side > 0.0), "--field must be above zero");
        layout.field = Some([length, width]);
    }
    let text = layout.export(arguments.format, arguments.component, arguments.include_ambiguous);
    let text = text.with_context(|| arguments.map.display().to_string())?;
    let Some(out) = &arguments.out else { return console::print(&text) };
    let same = out.canonicalize().is_ok_and(|out| arguments.map.canonicalize().is_ok_and(|map| map == out));
    ensure!(!same, "--out {} is the map itself, which would be lost", out.display());
    output::write_file(out, |file| Ok(file.write_all(text.as_bytes())?))
}
