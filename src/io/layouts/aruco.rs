//! The ArUco library's `MarkerMap`: OpenCV's YAML, with each marker as four corners in our order.

use anyhow::{Context, Result, ensure};
use nalgebra::Vector3;

use super::placed::{GIVE_SIZES, Group, Placed, checked_size, decimal};
use super::tree::Node;
use crate::geometry::pose::{Pose, rotation_from_axes};
use crate::geometry::sighting::marker_corners;
use crate::mapping::input::MarkerId;
use crate::mapping::settings::MarkerSizes;

/// Corners measured by hand lie within this share of the side from a square. In a wrong order they lie much further.
const SQUARE_TOLERANCE: f64 = 0.05;

pub(super) fn read(root: &Node, sizes: &MarkerSizes) -> Result<Vec<Placed>> {
    let entries = root.items_of("aruco_bc_markers")?;
    if let Some(stated) = root.optional("aruco_bc_nmarkers")
        && stated.whole_number()? as usize != entries.len()
    {
        return Err(stated.error(format_args!("the file lists {} markers: is it cut short?", entries.len())));
    }
    let units = root.get("aruco_bc_mInfoType")?;
    let mut metres_per_unit = match units.number()? {
        0.0 => None,
        1.0 => Some(1.0),
        _ => return Err(units.error("the corners have no unit: expected 1 for metres or 0 for pixels")),
    };
    let mut group = Group::default();
    for entry in entries {
        let (id, outline) = (entry.get("id")?.whole_number()?, entry.get("corners")?);
        let (mut pose, side) = outline.check(square(&corners(&outline)?))?;
        // As in the library, the first marker sets the scale of a map in pixels.
        let scale = metres_per_unit.or_else(|| Some(sizes.of(MarkerId(id))? / side));
        let scale = units.check(scale.with_context(|| format!("a map in pixels needs a marker size: {GIVE_SIZES}")))?;
        metres_per_unit = Some(scale);
        pose.translation.vector *= scale;
        // The library keeps corners in single precision, so further digits of a size are rounding.
        let size = outline.check(checked_size((side * scale * 1e6).round() / 1e6))?;
        entry.check(group.add(Placed { size: Some(size), ..Placed::new(id, pose) }))?;
    }
    Ok(group.markers)
}

fn corners(outline: &Node) -> Result<[Vector3<f64>; 4]> {
    let point = |corner: &Node| match corner.items()?.as_slice() {
        [x, y, z] => Ok(Vector3::new(x.number()?, y.number()?, z.number()?)),
        other => Err(corner.error(format_args!("expected 3 numbers, not {}", other.len()))),
    };
    match outline.items()?.as_slice() {
        [a, b, c, d] => Ok([point(a)?, point(b)?, point(c)?, point(d)?]),
        other => Err(outline.error(format_args!("expected 4 corners, not {}", other.len()))),
    }
}

/// The pose and side of the square nearest to the corners.
fn square(corners: &[Vector3<f64>; 4]) -> Result<(Pose, f64)> {
    let [top_left, top_right, bottom_right, bottom_left] = corners;
    let (rising, falling) = (top_right - bottom_left, bottom_right - top_left);
    let side = (rising.norm() + falling.norm()) / 8f64.sqrt();
    // The two bisectors of the diagonals are at right angles, whatever the corners' errors.
    let (rising, falling) = (rising.normalize(), falling.normalize());
    let rotation = rotation_from_axes((rising + falling).normalize(), (rising - falling).normalize());
    let pose = Pose::from_parts((corners.iter().sum::<Vector3<f64>>() / 4.0).into(), rotation);
    let fits = marker_corners(&pose, side).iter().zip(corners).all(|(a, b)| (a - b).norm() < SQUARE_TOLERANCE * side);
    ensure!(fits, "they are not a square's corners, taken in turn");
    Ok((pose, side))
}

/// We do not know the markers' dictionary. `ALL_DICTS` has the library try each one that it has.
pub(super) fn write(markers: &[Placed]) -> Result<String> {
    let mut text = format!(
        "%YAML:1.0\n---\naruco_bc_dict: ALL_DICTS\naruco_bc_nmarkers: {}\naruco_bc_mInfoType: 1\naruco_bc_markers:\n",
        markers.len()
    );
    for marker in markers {
        let corners = marker_corners(&marker.map_from_marker, marker.needed_size()?);
        let corners = corners.map(|corner| format!("[ {} ]", <[f64; 3]>::from(corner).map(decimal).join(", ")));
        text += &format!("   - {{ id:{}, corners:[ {} ] }}\n", marker.id, corners.join(",\n       "));
    }
    Ok(text)
}
