//! `bodies: {cart: [100, 101]}` in markers.yaml and map.yaml, and bodies.csv.

use std::io::{Read, Write};
use std::path::Path;

use anyhow::{Context, Result};

use super::recording::Recording;
use super::row::{POSE, Row, covariance_header};
use super::yaml::{self, Value};
use crate::mapping::input::{Bodies, MarkerId};
use crate::mapping::solution::FrameResult;

pub(crate) const CSV: &str = "bodies.csv";
const LEADING_COLUMNS: &str = "frame,stamp,body,";

/// The bodies in the value of a `bodies` key. `text` is the whole file, to name lines by.
pub(crate) fn interpret(value: &Value, text: &str) -> Result<Bodies> {
    const EXPECTED: &str = "list each body's ids under its name, as in `bodies: {cart: [100, 101]}`";
    let mut bodies = Bodies::default();
    if value.is_null() || value.as_sequence().is_some_and(Vec::is_empty) {
        return Ok(bodies);
    }
    for (name, ids) in value.as_mapping().context(EXPECTED)? {
        let mut add = || -> Result<()> {
            let name =
                name.as_str().map(str::to_owned).or_else(|| yaml::whole_number(name).ok().map(|n: u32| n.to_string()));
            let ids = ids.as_sequence().map_or(std::slice::from_ref(ids), Vec::as_slice);
            let ids = ids.iter().map(|id| Ok(MarkerId(yaml::whole_number(id).context(EXPECTED)?)));
            Ok(bodies.add(&name.context(EXPECTED)?, ids.collect::<Result<Vec<_>>>()?)?)
        };
        add().with_context(|| yaml::place_of(name, text))?;
    }
    Ok(bodies)
}

/// Whether the results in `folder` include [`CSV`]: if there are bodies, or else an earlier run's would stay behind.
pub(crate) fn is_written(bodies: &Bodies, folder: &Path) -> bool {
    let is_ours = |mut file: std::fs::File| {
        let mut start = [0; LEADING_COLUMNS.len()];
        file.read_exact(&mut start).is_ok() && start == LEADING_COLUMNS.as_bytes()
    };
    let path = folder.join(CSV);
    !bodies.is_empty() || (path.is_file() && std::fs::File::open(path).is_ok_and(is_ours))
}

/// One row for each body in each frame that gives its pose. `results` has one entry for each of the recording's frames.
pub(crate) fn write_csv(out: &mut dyn Write, recording: &Recording, results: &[FrameResult]) -> Result<()> {
    writeln!(out, "{LEADING_COLUMNS}{POSE},probability,sensor,{}", covariance_header())?;
    let mut row = Row::default();
    for ((name, frame), result) in recording.names.iter().zip(&recording.frames).zip(results) {
        for body in &result.bodies {
            row.text(name).stamp(frame.stamp).text(&body.name).pose(&body.map_from_body).probability(body.probability);
            row.whole(frame.sensor.into()).covariance(&body.covariance).end(out)?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Bodies> {
        interpret(&yaml::parse(text)?, text)
    }

    #[test]
    fn bodies_keep_the_order_of_their_ids() {
        let bodies = read("cart: [101, '100']\ndock-2: 7").unwrap();
        let listed: Vec<_> =
            bodies.iter().map(|body| (&*body.name, body.ids.iter().map(|id| id.0).collect())).collect();
        assert_eq!(listed, [("cart", vec![101, 100]), ("dock-2", vec![7])]);
    }

    #[test]
    fn bad_bodies_are_refused_with_line_and_cause() {
        for (text, cause) in [
            ("cart: [1]\ndock: [2, 1]", "line 2: dock: marker 1 is already on body cart"),
            ("cart: [1, 1]", "marker 1 is already on body cart"),
            ("cart: []", "body cart has no marker"),
            ("my cart: [1]", "becomes a TF frame"),
            ("cart: [-1]", "list each body's ids"),
            ("[100, 101]", "list each body's ids"),
        ] {
            let message = format!("{:#}", read(text).unwrap_err());
            assert!(message.contains(cause), "{message}");
        }
    }
}
