//! The text of a map file.
//!
//! It is written by hand because a YAML emitter is slow on a large map, and puts each number on a line of its own.

use std::fmt::{self, Display, Formatter};
use std::io::Write;

use super::cameras::{CameraList, write_camera, write_sensor};
use super::evidence;
use super::format::{VERSION, check_covariance};
use crate::geometry::pose::{Pose, isotropic};
use crate::io::row::upper_triangle;
use crate::io::yaml::{Number, Numbers};
use crate::mapping::map::{Covisibility, Marker, Origin, Suspicion, Withheld};
use crate::mapping::settings::Pin;
use crate::online::Snapshot;

/// Writes a map with its evidence.
pub(crate) fn write(out: &mut dyn Write, snapshot: &Snapshot) -> anyhow::Result<()> {
    let mut cameras = CameraList::default();
    let evidence = evidence::write(&snapshot.keyframes, &mut cameras);
    let sensor = snapshot.map.sensor.cameras.iter();
    let places = sensor.map(|camera| [&camera.stated, &camera.found].map(|camera| cameras.place_of(camera))).collect();
    write!(out, "{}", Head { snapshot, cameras, places })?;
    if !evidence.is_empty() {
        write!(out, "evidence: |\n{evidence}")?;
    }
    Ok(())
}

/// Everything before the evidence.
struct Head<'a> {
    snapshot: &'a Snapshot,
    cameras: CameraList<'a>,
    /// Those of the sensor's stated and found cameras in that list.
    places: Vec<[usize; 2]>,
}

impl Display for Head<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let Snapshot { map, keyframes, pins } = self.snapshot;
        writeln!(out, "# A marker_disambig map. Metres; quaternions are x y z w.")?;
        writeln!(out, "# A marker's frame has its origin at the centre, x right, y up and z out of the face.")?;
        writeln!(out, "version: {VERSION}")?;
        match map.origin {
            Origin::Unset => writeln!(out, "origin: {{kind: unset}}"),
            Origin::Odometry => writeln!(out, "origin: {{kind: odometry}}"),
            Origin::Pins => writeln!(out, "origin: {{kind: pins}}"),
            Origin::Levelled(id) => writeln!(out, "origin: {{kind: levelled, marker: {id}}}"),
        }?;
        writeln!(out, "noise_px: {}", Number(map.noise_px))?;
        writeln!(out, "keyframes: {}", keyframes.len())?;
        if !map.bodies.is_empty() {
            writeln!(out, "bodies:")?;
        }
        for body in map.bodies.iter() {
            // A name holds no quote, but bare it could pass for a number or a truth value.
            writeln!(out, "  \"{}\": {:?}", body.name, body.ids.iter().map(|id| id.0).collect::<Vec<_>>())?;
        }
        section(out, "markers", &map.markers, marker)?;
        section(out, "pins", pins, pin)?;
        section(out, "links", &map.covisibility, |out, Covisibility { ids: [a, b], views }| {
            writeln!(out, "[{a}, {b}, {views}]")
        })?;
        section(out, "cameras", &self.cameras.0, |out, camera| write_camera(out, camera))?;
        write_sensor(out, &map.sensor, &self.places)
    }
}

fn section<T>(
    out: &mut Formatter<'_>,
    name: &str,
    items: &[T],
    item: impl Fn(&mut Formatter<'_>, &T) -> fmt::Result,
) -> fmt::Result {
    writeln!(out, "{name}:{}", if items.is_empty() { " []" } else { "" })?;
    items.iter().try_for_each(|each| out.write_str("  - ").and_then(|()| item(out, each)))
}

fn marker(out: &mut Formatter<'_>, marker: &Marker) -> fmt::Result {
    writeln!(out, "id: {}", marker.id)?;
    field(out, "component", marker.component)?;
    field(out, "status", marker.status.name())?;
    field(out, "size", Number(marker.size))?;
    pose(out, &marker.map_from_marker)?;
    field(out, "probability", Number(marker.probability))?;
    field(out, "observations", marker.observations)?;
    field(out, "residual_px", Number(marker.residual_px))?;
    if let Some(suspicion) = marker.suspicion {
        let details = match suspicion {
            Suspicion::PrintedTwice { metres_apart } => format!(", metres_apart: {}", Number(metres_apart)),
            Suspicion::WrongSize { stated } => format!(", stated: {}", Number(stated)),
            Suspicion::Moved { metres, degrees } | Suspicion::OffItsPin { metres, degrees } => {
                format!(", metres: {}, degrees: {}", Number(metres), Number(degrees))
            }
            Suspicion::Moving => String::new(),
        };
        field(out, "suspicion", format_args!("{{kind: {}{details}}}", suspicion.name()))?;
    }
    if let Some(reason) = marker.withheld {
        let details = match reason {
            Withheld::CameraMisfit { camera } => format!(", camera: {camera}"),
            Withheld::Contested { by } => format!(", by: {by}"),
            Withheld::OutOfWork | Withheld::NotConverged | Withheld::MissedMotion | Withheld::Contradicted => {
                String::new()
            }
        };
        field(out, "withheld", format_args!("{{kind: {}{details}}}", reason.name()))?;
    }
    // A covariance that could not be worked out says that nothing is known, and leaves the file readable.
    let covariance = check_covariance(&marker.covariance).map_or(isotropic(1e6, 10.0), |()| marker.covariance);
    let upper: Vec<f64> = upper_triangle().map(|cell| covariance[cell]).collect();
    field(out, "covariance", Numbers(&upper))
}

fn pin(out: &mut Formatter<'_>, pin: &Pin) -> fmt::Result {
    writeln!(out, "id: {}", pin.id)?;
    pose(out, &pin.map_from_marker)?;
    field(out, "sigma_metres", Number(pin.sigma_metres))?;
    field(out, "sigma_radians", Number(pin.sigma_radians))
}

fn pose(out: &mut Formatter<'_>, pose: &Pose) -> fmt::Result {
    field(out, "position", Numbers(pose.translation.vector.as_slice()))?;
    field(out, "orientation", Numbers(pose.rotation.coords.as_slice()))
}

fn field(out: &mut Formatter<'_>, name: &str, value: impl Display) -> fmt::Result {
    writeln!(out, "    {name}: {value}")
}
