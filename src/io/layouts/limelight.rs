//! Limelight's `.fmap`: JSON, with sizes in millimetres, and for each tag a 4 by 4 matrix row by row. A tag's axes are
//! WPILib's, but the origin is the field's centre.

use anyhow::{Result, ensure};
use nalgebra::{Matrix3, Matrix4};

use super::placed::{Group, Placed, checked_size, decimal};
use super::tree::Node;
use super::wpilib::TAG_FROM_MARKER;
use crate::geometry::pose::{Pose, rotation_from_axes};
use crate::io::text::id_list;

/// A rotation typed to two decimals is this close to one.
const ROTATION_TOLERANCE: f64 = 0.03;
/// That of both FRC and FTC. Our maps do not know their family.
const USUAL_FAMILY: &str = "apriltag3_36h11_classic";

pub(super) fn read(root: &Node) -> Result<Vec<Placed>> {
    let (mut group, mut repeated) = (Group::default(), Vec::new());
    for tag in root.items_of("fiducials")? {
        let id = tag.get("id")?.whole_number()?;
        let flag = |unique: Node| unique.number().map(|number| number != 0.0).or_else(|_| unique.boolean());
        if tag.optional("unique").map(flag).transpose()? == Some(false) {
            repeated.push(id);
            continue;
        }
        let size = Some(tag.get("size")?.number_by(|millimetres| checked_size((millimetres * 1e6).round() / 1e9))?);
        let transform = tag.get("transform")?;
        let cells = transform.items()?.iter().map(Node::number).collect::<Result<Vec<_>>>()?;
        tag.check(group.add(Placed { size, ..Placed::new(id, transform.check(pose(&cells))? * TAG_FROM_MARKER) }))?;
    }
    if let Some(ids) = id_list(repeated) {
        tracing::warn!("left out as the file says that they are not unique: {ids}");
    }
    Ok(group.markers)
}

fn pose(cells: &[f64]) -> Result<Pose> {
    ensure!(cells.len() == 16, "expected 16 numbers, not {}", cells.len());
    ensure!(cells[12..] == [0.0, 0.0, 0.0, 1.0], "it must end in 0, 0, 0, 1: is it transposed?");
    let matrix = Matrix4::from_row_slice(cells);
    let turn: Matrix3<f64> = matrix.fixed_view::<3, 3>(0, 0).into();
    let orthonormal = (turn.tr_mul(&turn) - Matrix3::identity()).norm() < ROTATION_TOLERANCE;
    ensure!(orthonormal && turn.determinant() > 0.0, "it is not a rotation and a translation");
    let rotation = rotation_from_axes(turn.column(0).into(), turn.column(1).into());
    Ok(Pose::from_parts(matrix.column(3).xyz().into(), rotation))
}

/// Older files state none.
pub(super) fn read_field(root: &Node) -> Result<Option<[f64; 2]>> {
    root.optional("fieldlength").map(|_| root.numbers(["fieldlength", "fieldwidth"])).transpose()
}

pub(super) fn read_family(root: &Node) -> Option<String> {
    root.items_of("fiducials").ok()?.first()?.optional("family")?.text().map(str::to_owned)
}

pub(super) fn write(markers: &[Placed], field: Option<[f64; 2]>, family: Option<&str>) -> Result<String> {
    let family = serde_json::to_string(family.unwrap_or(USUAL_FAMILY))?;
    let tag = |marker: &Placed| {
        let rows = (marker.map_from_marker * TAG_FROM_MARKER.inverse()).to_matrix().transpose();
        let transform = rows.iter().copied().map(decimal).collect::<Vec<_>>().join(", ");
        let (id, size) = (marker.id, decimal(1e3 * marker.needed_size()?));
        Ok(format!(
            r#"    {{"family": {family}, "id": {id}, "size": {size}, "unique": true, "transform": [{transform}]}}"#
        ))
    };
    let tags = markers.iter().map(tag).collect::<Result<Vec<_>>>()?.join(",\n");
    let field = field.map(|field| field.map(decimal));
    let field = field.map(|[length, width]| format!("  \"fieldlength\": {length},\n  \"fieldwidth\": {width},\n"));
    Ok(format!("{{\n{}  \"fiducials\": [\n{tags}\n  ]\n}}\n", field.unwrap_or_default()))
}
