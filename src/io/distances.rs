//! Measured distances between markers: a CSV of `id_a,id_b,distance`, with `corner_a` and `corner_b` for corners.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::table::{Record, Table};
use super::text::{self, bare_name, quoted};
use crate::mapping::input::MarkerId;
use crate::mapping::settings::Distance;

const IDS: [&str; 2] = ["id_a", "id_b"];
const CORNERS: [&str; 2] = ["corner_a", "corner_b"];
const DISTANCE: &str = "distance";
const EXPECTED: &str = "expected the header id_a,id_b,distance, and corner_a,corner_b to name corners";
/// No tape or laser reaches further, in metres.
const LONGEST: f64 = 1e4;

pub(crate) fn load(path: &Path) -> Result<Vec<Distance>> {
    parse(&text::read(path)?).with_context(|| path.display().to_string())
}

fn parse(text: &str) -> Result<Vec<Distance>> {
    let names = [IDS[0], IDS[1], DISTANCE, CORNERS[0], CORNERS[1]];
    let known = |heading: &str| names.iter().any(|name| bare_name(name) == heading);
    let table = Table::find(text, known).map_err(|error| anyhow::anyhow!("{error}; {EXPECTED}"))?;
    let header = || {
        for name in &names[..3] {
            ensure!(table.column(name).is_some(), "no column is named {name}; {EXPECTED}");
        }
        for heading in table.headings.iter().filter(|heading| heading.contains("corner")) {
            ensure!(known(heading), "unknown column {}; {EXPECTED}", quoted(heading));
        }
        table.check_header(&names)
    };
    header().with_context(|| format!("line {}", table.header_line))?;
    let mut distances = Vec::new();
    table.for_each_record(&[DISTANCE], |row| distance(&row).map(|distance| distances.push(distance)))?;
    ensure!(!distances.is_empty(), "it lists no distance");
    Ok(distances)
}

fn distance(row: &Record) -> Result<Distance> {
    let id = |name| row.whole(name)?.map(MarkerId).with_context(|| format!("{name} is empty"));
    let corner = |name| {
        let corner = row.whole(name)?;
        ensure!(corner < Some(4), "{name}: corners are 0 to 3, clockwise from the top left; empty is the centre");
        Ok(corner.map(|corner| corner as u8))
    };
    let length = |metres: f64| {
        ensure!(metres > 0.0 && metres < LONGEST, "{metres} is not a usable number of metres");
        Ok(metres)
    };
    let (ids, corners) = ([id(IDS[0])?, id(IDS[1])?], [corner(CORNERS[0])?, corner(CORNERS[1])?]);
    ensure!(ids[0] != ids[1] || corners[0] != corners[1], "both ends are the same point of marker {}", ids[0]);
    Ok(Distance { ids, corners, metres: row.number(DISTANCE, length)?.context("distance is empty")? })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn centres_and_corners_are_read_however_they_are_typed() {
        let between = |corners, metres| Distance { ids: [MarkerId(3), MarkerId(7)], corners, metres };
        assert_eq!(parse("id_a,id_b,distance\n3,7,6.017\n").unwrap(), [between([None; 2], 6.017)]);
        let typed = "Tape, hall 2\n\nID A;Corner A;ID B;Corner B;Distance (m);Note\n3;0;7;3;6,25;door\n3;;7;1;2,5;\n";
        assert_eq!(parse(typed).unwrap(), [between([Some(0), Some(3)], 6.25), between([None, Some(1)], 2.5)]);
    }

    #[test]
    fn a_bad_table_is_refused_with_line_and_cause() {
        for (text, cause) in [
            ("3,7,6.0", "no line names the columns; expected"),
            ("id_a,id_b,length\n3,7,6", "line 1: no column is named distance"),
            ("id_a,id_b,distance (cm)\n3,7,600", "line 1: a column is in cm"),
            ("id_a,id_b,distance,corner\n3,7,6,1", "unknown column \"corner\""),
            ("id_a,id_b,distance\n3,7,6,5", "line 2: it has more cells"),
            ("id_a,id_b,distance\n3,7,-6", "line 2: distance: -6 is not a usable"),
            ("id_a,id_b,distance\n3,7,nan", "line 2: distance"),
            ("id_a,id_b,distance\n3,3,6", "the same point"),
            ("id_a,id_b,distance,corner_a\n3,7,6,4", "corner_a: corners are 0 to 3"),
            ("id_a,id_b,distance\n", "no distance"),
        ] {
            let message = format!("{:#}", parse(text).unwrap_err());
            assert!(message.contains(cause), "{message}");
        }
    }
}
