//! The options that fix a new map's frame by markers whose poses are known.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use crate::io::layouts::{self, Layout};
use crate::io::text::id_list;
use crate::mapping::input::Bodies;
use crate::mapping::map::{Map, Origin};
use crate::mapping::settings::{MarkerSizes, Pin};

const HEADING: &str = "Map frame";

#[derive(clap::Args)]
pub(super) struct PinArguments {
    /// Put this marker at this pose; without a pose, the map's frame is the marker's own
    #[arg(long, value_name = "ID[,X,Y,Z,QX,QY,QZ,QW]", value_parser = anchor, help_heading = HEADING)]
    anchor: Option<Pin>,
    /// Surveyed poses: a CSV with id,x,y,z,qx,qy,qz,qw, or a map in any format that `export` knows.
    /// Markers that are not where it says are named
    #[arg(long, value_name = "FILE", conflicts_with = "anchor", help_heading = HEADING)]
    pub pins: Option<PathBuf>,
    /// The standard deviations of those poses [default: the file's, else 0.01 1]
    #[arg(long, num_args = 2, value_names = ["METRES", "DEGREES"], action = clap::ArgAction::Set)]
    #[arg(requires = "pins", allow_negative_numbers = true, help_heading = HEADING)]
    pin_sigma: Vec<f64>,
}

impl PinArguments {
    /// The pins. Sizes that their file states are added to `sizes`.
    pub fn read(&self, sizes: &mut MarkerSizes, bodies: &Bodies) -> Result<Vec<Pin>> {
        let Some(path) = &self.pins else { return Ok(self.anchor.into_iter().collect()) };
        let usable = self.pin_sigma.iter().all(|sigma| sigma.is_finite() && *sigma >= 0.0);
        ensure!(usable, "--pin-sigma must be zero or more");
        let layout = Layout::read(path, sizes)?;
        layout.add_sizes_to(sizes);
        let (metres, radians) = (self.pin_sigma.first().copied(), self.pin_sigma.get(1).map(|deg| deg.to_radians()));
        let pins = layout.to_pins(metres, radians);
        ensure!(!pins.is_empty(), "{} has no resolved marker in component 0", path.display());
        Ok([pins, layout.to_body_pins(bodies, metres, radians)].concat())
    }
}

fn anchor(text: &str) -> Result<Pin> {
    let number = |part: &str| part.trim().parse().ok().with_context(|| format!("{part:?} is not a number"));
    layouts::anchor(&text.split(',').map(number).collect::<Result<Vec<_>>>()?)
}

/// Says which pins had nothing to hold, so that silence about a marker means that it is where its pin says.
pub(super) fn warn_of_unused(pins: &[Pin], map: &Map) {
    let unmapped = pins.iter().map(|pin| pin.id).filter(|&id| map.marker(id).is_none());
    if let Some(ids) = id_list(unmapped) {
        tracing::warn!("given a pose but not mapped from this input, so not checked: {ids}");
    }
    if !pins.is_empty() && map.origin != Origin::Pins {
        tracing::warn!("no given pose could be used, so the map is not in their frame");
    }
}
