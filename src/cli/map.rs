//! `marker_disambig map`.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::calibrations::Calibrations;
use super::input::{InputArguments, SizeArguments};
use super::pins::{self, PinArguments};
use super::{console, summary};
use crate::io::layouts::Layout;
use crate::io::output::Output;
use crate::io::sizes::MarkerFile;
use crate::io::{bodies, distances, map_file, output, results};
use crate::mapping;
use crate::mapping::settings::{Calibrate, MarkerSizes, Method, Settings};
use crate::online::Snapshot;
use crate::report::Report;

const EXAMPLES: &str = "\
Examples:
  marker_disambig map my_bag --size 0.16 --out result
  marker_disambig map detections.csv --camera camera.yaml --markers markers.yaml --out result
  marker_disambig map detections.csv --image-size 1920x1080 --size 0.16 --distances tape.csv --out result
  marker_disambig map my_bag --size 0.1651 --pins field.json --out result
  marker_disambig map second_bag --size 0.16 --extend result/map.yaml --out extended";

const MAP: &str = "map.yaml";
const FILES: [&str; 5] = [MAP, "observations.csv", "cameras.csv", "markers.csv", "report.html"];
/// The threshold of the paper's M3.
const DEFAULT_RATIO: f64 = 0.6;

/// Build a marker map from a bag or a CSV of detections
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// The folder for map.yaml, markers.csv, cameras.csv, observations.csv, calibration_N.yaml and report.html
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    sizes: SizeArguments,
    /// Measured distances, which set the scale: a CSV of id_a,id_b,distance, with corner_a,corner_b for corners
    #[arg(long, value_name = "FILE")]
    distances: Option<PathBuf>,
    /// How each detection's pose is chosen
    #[arg(long, value_enum, default_value_t = MethodName::Full)]
    method: MethodName,
    /// For ratio-test: keep detections whose lower error is under this share of the higher [default: 0.6]
    #[arg(long, value_name = "R", allow_negative_numbers = true)]
    ratio: Option<f64>,
    /// A map.yaml to add this input to. The result keeps its markers' sizes, and its frame unless that is given
    #[arg(long, value_name = "FILE", conflicts_with = "method")]
    extend: Option<PathBuf>,
    #[command(flatten)]
    input: InputArguments,
    #[command(flatten)]
    pins: PinArguments,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum MethodName {
    /// The paper's method and all that this project adds to it
    Full,
    /// The paper's clique-constrained rotation averaging
    Lifted,
    /// The pose with the lower corner error (the paper's M1)
    LowestError,
    /// The same, dropping doubtful detections (M2 and M3)
    RatioTest,
    /// Robust rotation averaging (M4)
    Irls,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let settings = arguments.settings()?;
    arguments.check_out()?;
    let earlier = arguments.extend.as_deref().map(earlier_map).transpose()?;
    let recording = arguments.input.read()?;
    recording.check_lenses(&settings.sizes);

    let (solution, extended) = match earlier {
        Some(earlier) => {
            tracing::info!("solving with the {} keyframes of the earlier map", earlier.keyframes.len());
            let (solution, extended) = earlier.extended(&recording.frames, &settings);
            (solution, Some(extended))
        }
        None => (mapping::solve_with_progress(&recording.frames, &settings, &|stage| tracing::info!("{stage}")), None),
    };
    ensure!(!solution.map.markers.is_empty(), "no marker could be mapped. {}", summary::detections(&solution.frames));
    pins::warn_of_unused(&settings.pins, &solution.map);

    tracing::info!("writing the results");
    // Choosing keyframes takes a while, so it is done beside the writing of the other files.
    let snapshot =
        || extended.clone().unwrap_or_else(|| Snapshot::of_solution(&recording.frames, &settings, &solution));
    let report =
        Report { input: &arguments.input.path, method: settings.method, recording: &recording, solution: &solution };
    let [map, observations, cameras, markers, page] = FILES;
    let files: [Output; FILES.len()] = [
        (map, &|out| map_file::write(out, &snapshot())),
        (observations, &|out| results::write_observations(out, &recording, &solution.frames)),
        (cameras, &|out| results::write_cameras(out, &recording, &solution.frames)),
        (markers, &|out| results::write_markers(out, &solution.map)),
        (page, &|out| report.write(out)),
    ];
    let of_bodies: Output = (bodies::CSV, &|out| bodies::write_csv(out, &recording, &solution.frames));
    let of_bodies = bodies::is_written(&solution.map.bodies, &arguments.out).then_some(of_bodies);
    let files = Vec::from_iter(files.into_iter().chain(of_bodies));
    Calibrations::of(&recording, &solution.map.sensor).write_with(&files, &arguments.out, &arguments.input.camera)?;
    let summary = summary::of_solution(&solution, &settings);
    // The program ends here, and need not free each frame first.
    std::mem::forget((recording, solution));
    console::print(&format!("{summary}Results are in {}\n", arguments.out.display()))
}

/// The map that `--extend` names.
fn earlier_map(path: &Path) -> Result<Snapshot> {
    let is_foreign = || Layout::read(path, &MarkerSizes::default()).is_ok_and(|layout| !layout.is_ours());
    map_file::load(path).or_else(|error| {
        ensure!(!is_foreign(), "--extend takes this program's map.yaml; give {} with --pins", path.display());
        Err(error)
    })
}

impl Arguments {
    fn settings(&self) -> Result<Settings> {
        let MarkerFile { mut sizes, bodies } = self.sizes.read()?;
        let pins = self.pins.read(&mut sizes, &bodies)?;
        ensure!(sizes != MarkerSizes::default(), "give the markers' size with --size METRES or --markers FILE");
        let distances = self.distances.as_deref().map(distances::load).transpose()?.unwrap_or_default();
        let calibrate = self.input.calibrate();
        if calibrate == Calibrate::Off && !distances.is_empty() {
            tracing::warn!("with --calibrate off, the distances are only compared with the map");
        }
        Ok(Settings {
            method: self.method()?,
            pins,
            bodies,
            ignored: self.input.ignored(),
            calibrate,
            distances,
            ..Settings::new(sizes)
        })
    }

    /// Fails, before any long work, if the results could not be written or would replace what must stay.
    fn check_out(&self) -> Result<()> {
        output::check_folder(&self.out)?;
        for input in std::iter::once(&self.input.path).chain(&self.pins.pins).chain(&self.distances) {
            output::check_spared(input, &self.out, &[&FILES[..], &[bodies::CSV]].concat())?;
        }
        map_file::check_replaceable(&self.out.join(MAP))
    }

    fn method(&self) -> Result<Method> {
        let ratio = self.ratio.unwrap_or(DEFAULT_RATIO);
        ensure!(ratio > 0.0 && ratio <= 1.0, "--ratio must be above 0 and at most 1, not {ratio}");
        if self.ratio.is_some() && self.method != MethodName::RatioTest {
            tracing::warn!("--ratio has no effect without --method ratio-test");
        }
        Ok(match self.method {
            MethodName::Full => Method::Full,
            MethodName::Lifted => Method::Lifted,
            MethodName::LowestError => Method::LowestError,
            MethodName::RatioTest => Method::RatioTest(ratio),
            MethodName::Irls => Method::Irls,
        })
    }
}
