//! `marker_disambig localize`.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::calibrations::Calibrations;
use super::input::{InputArguments, SizeArguments};
use super::{console, summary};
use crate::io::layouts::Layout;
use crate::io::output::Output;
use crate::io::recording::Recording;
use crate::io::results::Published;
use crate::io::sizes::MarkerFile;
use crate::io::text::quoted;
use crate::io::{bodies, output, results};
use crate::mapping::map::{Map, MarkerStatus};
use crate::mapping::settings::Settings;
use crate::mapping::solution::FrameResult;
use crate::online::survey::{self, SurveySigma};
use crate::online::{Engine, Mode, Processed};

const EXAMPLES: &str = "\
Examples:
  marker_disambig localize my_bag --map result/map.yaml --out drive
  marker_disambig localize detections.csv --camera camera.yaml --map field.json --size 0.1651 --out drive

The map gives its markers' sizes. --size and --markers serve for the ids and layouts that have none.";

const FILES: [&str; 4] = ["observations.csv", "cameras.csv", "localization.csv", "markers.csv"];

/// Localise each frame in a finished map, as the node does live
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// A map.yaml, or another system's map. It is not changed
    #[arg(long, value_name = "FILE")]
    map: PathBuf,
    /// The folder for cameras.csv, localization.csv, observations.csv, markers.csv and calibration_N.yaml
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The standard deviations of a surveyed map's poses [default: the file's, else 1 degree and what suits its size]
    #[arg(long, num_args = 2, value_names = ["METRES", "DEGREES"], action = clap::ArgAction::Set)]
    #[arg(allow_negative_numbers = true)]
    map_sigma: Vec<f64>,
    #[command(flatten)]
    sizes: SizeArguments,
    #[command(flatten)]
    input: InputArguments,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let MarkerFile { mut sizes, bodies } = arguments.sizes.read()?;
    let layout = Layout::read(&arguments.map, &sizes)?;
    layout.add_sizes_to(&mut sizes);
    let (mut map, map_name) = (layout.to_map()?, arguments.map.display());
    let assumption = state_uncertainty(&mut map, &arguments.map_sigma)?;
    let usable = map.markers.iter().any(|marker| marker.status == MarkerStatus::Resolved);
    ensure!(usable, "{map_name} has no resolved marker to localise by");
    output::check_folder(&arguments.out)?;
    check_not_a_map(&arguments.out)?;
    for input in [&arguments.input.path, &arguments.map] {
        output::check_spared(input, &arguments.out, &[&FILES[..], &[bodies::CSV]].concat())?;
    }
    let recording = arguments.input.read_in(&map)?;
    let mut ids = recording.frames.iter().flat_map(|frame| &frame.detections).map(|detection| detection.id);
    ensure!(ids.any(|id| map.marker(id).is_some()), "none of the detected markers is in {map_name}");
    recording.check_lenses(&sizes);

    tracing::info!("localising");
    let (ignored, calibrate) = (arguments.input.ignored(), arguments.input.calibrate());
    let mut engine =
        Engine::new(Settings { bodies, ignored, calibrate, ..Settings::new(sizes) }, map.into(), Mode::Frozen);
    if let Err(cause) = engine.refine_sensor(&recording.frames) {
        tracing::warn!("the sensor could not be refined, and is taken as it was: {cause}");
    }
    let (frames, published) = play(&recording, &mut engine);
    let lost: Vec<_> = published.iter().filter_map(|frame| frame.no_pose).collect();
    if lost.len() == frames.len()
        && let Some((cause, _)) = summary::causes(&lost).first()
    {
        tracing::warn!("no frame could be localised: {}", cause.advice());
    }

    let (map, sensor) = (engine.map(), engine.sensor());
    let [observations, cameras, localization, markers] = FILES;
    let files: [Output; FILES.len()] = [
        (observations, &|out| results::write_observations(out, &recording, &frames)),
        (cameras, &|out| results::write_cameras(out, &recording, &frames)),
        (localization, &|out| results::write_localization(out, &recording, &published)),
        (markers, &|out| results::write_markers(out, map)),
    ];
    let of_bodies: Output = (bodies::CSV, &|out| bodies::write_csv(out, &recording, &frames));
    let of_bodies = bodies::is_written(&map.bodies, &arguments.out).then_some(of_bodies);
    let files = Vec::from_iter(files.into_iter().chain(of_bodies));
    Calibrations::of(&recording, sensor).write_with(&files, &arguments.out, &arguments.input.camera)?;
    console::print(&format!(
        "{assumption}{}Results are in {}\n",
        summary::of_localisation(map, sensor, &frames, &lost),
        arguments.out.display()
    ))
}

/// Gives a surveyed map the uncertainty that `--map-sigma` states. Returns the summary's line on one that is assumed.
fn state_uncertainty(map: &mut Map, stated: &[f64]) -> Result<String> {
    if let &[metres, degrees] = stated {
        let is_usable = (0.0..=100.0).contains(&metres) && (0.0..=90.0).contains(&degrees);
        ensure!(is_usable, "--map-sigma takes 0 to 100 metres and 0 to 90 degrees, not {metres} and {degrees}");
        if !map.markers.iter().any(survey::is_surveyed) {
            tracing::warn!(
                "--map-sigma has no effect on a map that was solved from images: it has its own covariances"
            );
        }
        SurveySigma { metres: Some(metres), radians: Some(degrees.to_radians()) }.apply(map);
    }
    if !map.markers.iter().any(survey::lacks_covariance) {
        return Ok(String::new());
    }
    let millimetres = 1e3 * survey::assumed_metres(map, 0);
    Ok(format!("Map: it states no uncertainty, so {millimetres:.1} mm and 1° are assumed; --map-sigma changes that\n"))
}

/// Fails for the folder of a map's results, whose tables have the same names as ours. A map.yaml alone may stay.
fn check_not_a_map(folder: &Path) -> Result<()> {
    let has = |name: &&str| folder.join(name).exists();
    let is_ours = has(&"localization.csv") && !has(&"report.html");
    ensure!(
        !has(&"map.yaml") || is_ours || !FILES.iter().any(has),
        "{} holds a map, whose tables would be replaced: choose another folder with --out",
        folder.display()
    );
    Ok(())
}

/// Gives the engine each frame in turn, as the node does.
fn play(recording: &Recording, engine: &mut Engine) -> (Vec<FrameResult>, Vec<Published>) {
    let process = |(name, frame): (&String, _)| {
        let Processed { result, localisation, no_pose, jumped_back, .. } = engine.process(frame);
        if let Some(seconds) = jumped_back {
            tracing::warn!("time jumps back by {seconds:.1} s at frame {}; the track starts again there", quoted(name));
        }
        (result, Published { localisation, no_pose, map_from_odom: engine.map_from_odom() })
    };
    recording.names.iter().zip(&recording.frames).map(process).unzip()
}
