//! `marker_disambig localize`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::input::{InputArguments, SizeArguments};
use super::{console, summary};
use crate::geometry::pose::Pose;
use crate::io::layouts::Layout;
use crate::io::recording::Recording;
use crate::io::results::{POSE, Row, covariance_header};
use crate::io::{output, results};
use crate::mapping::input::Settings;
use crate::mapping::map::{Marker, MarkerStatus};
use crate::online::{Engine, Localisation, Mode};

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
    /// The folder for cameras.csv, localization.csv, observations.csv and markers.csv
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    sizes: SizeArguments,
    #[command(flatten)]
    input: InputArguments,
}

/// What the node would have published after a frame.
struct Published {
    localisation: Option<Localisation>,
    map_from_odom: Option<Pose>,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let mut sizes = arguments.sizes.read()?.unwrap_or_default();
    let layout = Layout::read(&arguments.map, &sizes)?;
    let map = layout.to_map()?;
    let usable = map.markers.iter().any(|marker| marker.status == MarkerStatus::Resolved);
    ensure!(usable, "{} has no resolved marker to localise by", arguments.map.display());
    output::check_folder(&arguments.out)?;
    for input in [&arguments.input.path, &arguments.map] {
        output::check_spared(input, &arguments.out, &FILES)?;
    }
    let recording = arguments.input.read()?;
    let mut ids = recording.frames.iter().flat_map(|frame| &frame.detections).map(|detection| detection.id);
    ensure!(ids.any(|id| map.marker(id).is_some()), "none of the detected markers is in {}", arguments.map.display());
    layout.add_sizes_to(&mut sizes);
    recording.check_lenses(&sizes);

    tracing::info!("localising");
    let mut engine = Engine::new(Settings::new(sizes), map.into(), Mode::Frozen);
    let (mut frames, mut published) = (Vec::new(), Vec::new());
    for (name, frame) in recording.names.iter().zip(&recording.frames) {
        let processed = engine.process(frame);
        if let Some(seconds) = processed.jumped_back {
            tracing::warn!("time jumps back by {seconds:.1} s at frame {name}; the track starts again there");
        }
        published.push(Published { localisation: processed.localisation, map_from_odom: engine.map_from_odom() });
        frames.push(processed.result);
    }
    let map = engine.map();
    let [observations, cameras, localization, markers] = FILES;
    output::write_folder(
        &arguments.out,
        &[
            (observations, &|out| results::write_observations(out, &recording, &frames)),
            (cameras, &|out| results::write_cameras(out, &recording, &frames)),
            (localization, &|out| write_localization(out, &recording, &published)),
            (markers, &|out| results::write_markers(out, map)),
        ],
    )?;
    if frames.iter().all(|frame| frame.camera.is_none()) {
        tracing::warn!("no frame could be localised: check the calibration, and that two markers are seen together");
    }
    let mut lines = vec![summary::frames(&frames), summary::detections(&frames)];
    lines.extend(map.markers.iter().filter_map(Marker::warning).map(|warning| format!("Check: {warning}")));
    console::print(&format!("{}\nResults are in {}\n", lines.join("\n"), arguments.out.display()))
}

/// The base in the map, for each frame where markers or, between them, the corrected odometry place it.
fn write_localization(out: &mut dyn Write, recording: &Recording, published: &[Published]) -> Result<()> {
    let (correction, covariance) = (POSE.replace(',', ",odom_"), covariance_header());
    writeln!(out, "frame,stamp,source,{POSE},odom_{correction},{covariance}")?;
    let mut row = Row::default();
    for ((name, frame), now) in recording.names.iter().zip(&recording.frames).zip(published) {
        let (source, map_from_base) = match (now.localisation, now.map_from_odom.zip(frame.odometry)) {
            (Some(localisation), _) => ("markers", localisation.map_from_base),
            (None, Some((map_from_odom, odometry))) => ("odometry", map_from_odom * odometry.odom_from_base),
            (None, None) => continue,
        };
        row.text(name).stamp(frame.stamp).text(source).pose(&map_from_base);
        match &now.map_from_odom {
            Some(map_from_odom) => row.pose(map_from_odom),
            None => row.empty(POSE.split(',').count()),
        };
        match &now.localisation {
            Some(localisation) => row.covariance(&localisation.covariance),
            None => row.empty(covariance.split(',').count()),
        };
        row.end(out)?;
    }
    Ok(())
}
