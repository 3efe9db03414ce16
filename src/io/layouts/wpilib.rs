//! WPILib's `AprilTagFieldLayout`: JSON, with no sizes. A tag has x out of its face and z up.

use anyhow::Result;
use nalgebra::{Quaternion, UnitQuaternion};

use super::placed::{Group, Placed, checked_rotation, decimal};
use super::tree::Node;
use crate::geometry::pose::Pose;

/// Lays our x, y and z on the tag's y, z and x.
pub(super) const TAG_FROM_MARKER: UnitQuaternion<f64> =
    UnitQuaternion::new_unchecked(Quaternion::new(0.5, 0.5, 0.5, 0.5));

/// The keys of the tags and of the field's size: until 2026, and since.
const KEYS: [[&str; 2]; 2] = [["tags", "field"], ["field-tags", "field-dimensions"]];

pub(super) fn recognises(root: &Node) -> bool {
    KEYS.iter().any(|[tags, _]| root.has(tags))
}

fn keys(root: &Node) -> [&'static str; 2] {
    KEYS[usize::from(root.has(KEYS[1][0]))]
}

pub(super) fn read(root: &Node) -> Result<Vec<Placed>> {
    let mut group = Group::default();
    for tag in root.items_of(keys(root)[0])? {
        let (id, pose) = (tag.get("ID")?.whole_number()?, tag.get("pose")?);
        let position = pose.get("translation")?.numbers(["x", "y", "z"])?;
        let quaternion = pose.get("rotation")?.get("quaternion")?;
        let field_from_tag = quaternion.check(checked_rotation(quaternion.numbers(["X", "Y", "Z", "W"])?))?;
        tag.check(group.add(Placed::new(id, Pose::from_parts(position.into(), field_from_tag * TAG_FROM_MARKER))))?;
    }
    Ok(group.markers)
}

pub(super) fn read_field(root: &Node) -> Result<Option<[f64; 2]>> {
    root.optional(keys(root)[1]).map(|field| field.numbers(["length", "width"])).transpose()
}

/// Without a `field`, it is as large as the markers spread, or reach from the origin.
pub(super) fn write(markers: &[Placed], field: Option<[f64; 2]>) -> String {
    let tags: Vec<_> = markers.iter().map(tag).collect();
    let [length, width] = field.map(|field| field.map(decimal)).unwrap_or_else(|| {
        let [length, width] = [0, 1].map(|axis| decimal(extent(markers, axis)));
        tracing::warn!("the field is taken to be {length} by {width} m, from the markers: --field gives its true size");
        [length, width]
    });
    let field = format!(r#""field": {{"length": {length}, "width": {width}}}"#);
    format!("{{\n  \"tags\": [\n{}\n  ],\n  {field}\n}}\n", tags.join(",\n"))
}

fn tag(marker: &Placed) -> String {
    let field_from_tag = marker.map_from_marker * TAG_FROM_MARKER.inverse();
    let [x, y, z] = <[f64; 3]>::from(field_from_tag.translation).map(decimal);
    let [qx, qy, qz, qw] = <[f64; 4]>::from(field_from_tag.rotation.coords).map(decimal);
    format!(
        r#"    {{
      "ID": {},
      "pose": {{
        "translation": {{"x": {x}, "y": {y}, "z": {z}}},
        "rotation": {{"quaternion": {{"W": {qw}, "X": {qx}, "Y": {qy}, "Z": {qz}}}}}
      }}
    }}"#,
        marker.id
    )
}

/// In whole decimetres, and never none.
fn extent(markers: &[Placed], axis: usize) -> f64 {
    let along = || markers.iter().map(|marker| marker.map_from_marker.translation.vector[axis]);
    ((along().fold(0.0, f64::max) - along().fold(0.0, f64::min)) * 10.0).ceil().max(1.0) / 10.0
}
