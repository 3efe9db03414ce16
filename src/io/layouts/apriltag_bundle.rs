//! apriltag_ros's tags.yaml. A bundle's tags have our axes; each bundle has a frame of its own.

use std::cmp::Reverse;

use anyhow::{Result, ensure};

use super::placed::{Group, Placed, as_components, checked_rotation, checked_size, decimal};
use super::tree::Node;
use crate::geometry::pose::Pose;

const KEYS: [&str; 10] = ["id", "size", "name", "x", "y", "z", "qx", "qy", "qz", "qw"];

/// Each bundle is a component, the largest first.
pub(super) fn read(root: &Node) -> Result<Vec<Placed>> {
    let bundles = root.items_of("tag_bundles")?;
    ensure!(!bundles.is_empty(), "it has no `tag_bundles`, and apriltag_ros gives standalone tags no pose");
    let mut groups = Vec::new();
    for bundle in bundles {
        let mut group = Group::default();
        for tag in bundle.get("layout")?.items()? {
            tag.check(group.add(marker(&tag)?))?;
        }
        groups.push(group);
    }
    groups.sort_by_key(|group| Reverse(group.markers.len()));
    Ok(as_components(groups))
}

fn marker(tag: &Node) -> Result<Placed> {
    // Any part of the pose may be left out, so a misspelt key, or the tail of `0,5`, would pass for a zero.
    if tag.keys().any(|key| !KEYS.contains(&key.as_str())) {
        return Err(tag.error(format_args!("it has a key other than {}", KEYS.join(", "))));
    }
    let or = |key, default| tag.optional(key).map_or(Ok(default), |value| value.number());
    let (id, size) = (tag.get("id")?.whole_number()?, tag.get("size")?.number_by(checked_size)?);
    let position = [or("x", 0.0)?, or("y", 0.0)?, or("z", 0.0)?];
    // apriltag_ros normalises, so `qz: 1` alone is a quarter turn.
    let quaternion = nalgebra::Vector4::new(or("qx", 0.0)?, or("qy", 0.0)?, or("qz", 0.0)?, or("qw", 1.0)?);
    let rotation = tag.check(checked_rotation(quaternion.try_normalize(1e-9).unwrap_or(quaternion).into()))?;
    Ok(Placed { size: Some(size), ..Placed::new(id, Pose::from_parts(position.into(), rotation)) })
}

pub(super) fn write(markers: &[Placed]) -> Result<String> {
    let mut text = "standalone_tags: []\ntag_bundles:\n  - name: marker_map\n    layout:\n".to_owned();
    for marker in markers {
        let (id, size) = (marker.id, decimal(marker.needed_size()?));
        let [x, y, z] = <[f64; 3]>::from(marker.map_from_marker.translation).map(decimal);
        let [qx, qy, qz, qw] = <[f64; 4]>::from(marker.map_from_marker.rotation.coords).map(decimal);
        let pose = format!("x: {x}, y: {y}, z: {z}, qw: {qw}, qx: {qx}, qy: {qy}, qz: {qz}");
        text += &format!("      - {{id: {id}, size: {size}, {pose}}}\n");
    }
    Ok(text)
}
