//! TagSLAM's `bodies`: tags with our axes, each posed in a body. A rotation is an axis times an angle in radians.

use std::cmp::Reverse;

use anyhow::Result;
use nalgebra::{Matrix6, Vector3};

use super::placed::{Group, Placed, as_components, checked_sigma, checked_size, decimal};
use super::tree::Node;
use crate::geometry::pose::Pose;
use crate::io::limits;
use crate::io::text::id_list;
use crate::mapping::input::Bodies;
use crate::mapping::settings::MarkerSizes;

/// TagSLAM divides by a pose's noise, so none may be zero. Its own example holds a pose still with this much.
const LEAST_SIGMA: f64 = 1e-5;

/// The markers of the static bodies, and those of the others. Static bodies with a pose share component 0; one without
/// has a frame of its own.
pub(super) fn read(root: &Node) -> Result<[Vec<Placed>; 2]> {
    let (mut world, mut adrift, mut carried) = (Group::default(), Vec::new(), Vec::new());
    for body in bodies(root)? {
        let markers = posed(&body)?;
        if !body.get("is_static")?.boolean()? {
            if let Some(ids) = id_list(markers.iter().map(|marker| marker.id)) {
                tracing::warn!("no part of the fixed map, as {} is not static: {ids}", body.name());
            }
            carried.extend(markers);
            continue;
        }
        let (group, world_from_body) = match body.optional("pose") {
            Some(stated) => (&mut world, pose(&stated)?),
            None => {
                adrift.push(Group::default());
                (adrift.last_mut().expect("one was just added"), Pose::identity())
            }
        };
        for marker in markers {
            body.check(group.add(Placed { map_from_marker: world_from_body * marker.map_from_marker, ..marker }))?;
        }
    }
    adrift.sort_by_key(|group| Reverse(group.markers.len()));
    Ok([as_components([world].into_iter().chain(adrift)), carried])
}

/// The size of every tag that is listed, posed or not. All others have that of the `default_body`.
pub(super) fn sizes(root: &Node) -> Result<MarkerSizes> {
    let bodies = bodies(root)?;
    let mut sizes = MarkerSizes::default();
    if let Some(name) = root.optional("default_body").filter(|name| name.text() != Some("")) {
        let body = bodies.iter().find(|body| Some(body.key()) == name.text());
        let size = default_size(body.ok_or_else(|| name.error("there is no such body"))?)?;
        sizes = size.map(MarkerSizes::uniform).transpose()?.unwrap_or_default();
    }
    for body in &bodies {
        for Tag { marker: Placed { id, size, .. }, .. } in tags(body)? {
            size.map_or(Ok(()), |size| sizes.set(id, size))?;
        }
    }
    Ok(sizes)
}

/// The bodies that are not static and carry tags. A camera's rig usually carries none.
pub(super) fn moving_bodies(root: &Node) -> Result<Bodies> {
    let mut moving = Bodies::default();
    for body in bodies(root)? {
        let ids: Vec<_> = tags(&body)?.iter().map(|tag| tag.marker.id).collect();
        if !ids.is_empty() && !body.get("is_static")?.boolean()? {
            moving.add(body.key(), ids).map_err(|cause| body.error(cause))?;
        }
    }
    Ok(moving)
}

fn bodies<'a>(root: &Node<'a>) -> Result<Vec<Node<'a>>> {
    let named = root.items_of("bodies")?.iter().map(Node::values).collect::<Result<Vec<_>>>()?;
    Ok(named.into_iter().flatten().collect())
}

fn default_size(body: &Node) -> Result<Option<f64>> {
    // TagSLAM writes a default of 0 for a body that has none.
    let stated = body.optional("default_tag_size").filter(|size| !size.number().is_ok_and(|size| size == 0.0));
    stated.map(|size| size.number_by(checked_size)).transpose()
}

struct Tag {
    /// Posed in its body.
    marker: Placed,
    has_pose: bool,
}

/// Those of a body's markers that have a pose in it.
fn posed(body: &Node) -> Result<Vec<Placed>> {
    if body.has("staggered_board") {
        tracing::warn!("left out as staggered boards are not read: {}", body.name());
    }
    let (posed, others): (Vec<Tag>, _) = tags(body)?.into_iter().partition(|tag| tag.has_pose);
    if let Some(ids) = id_list(others.iter().map(|tag| tag.marker.id)) {
        tracing::warn!("given no pose in {}: {ids}", body.name());
    }
    Ok(posed.into_iter().map(|tag| tag.marker).collect())
}

fn tags(body: &Node) -> Result<Vec<Tag>> {
    if let Some(grid) = body.optional("board") {
        return Ok(board(&grid)?.into_iter().map(|marker| Tag { marker, has_pose: true }).collect());
    }
    let default_size = default_size(body)?;
    let tag = |tag: &Node| {
        let id = tag.get("id")?.whole_number()?;
        let size = tag.optional("size").map(|size| size.number_by(checked_size)).transpose()?.or(default_size);
        let Some(stated) = tag.optional("pose") else {
            return Ok(Tag { marker: Placed { size, ..Placed::new(id, Pose::identity()) }, has_pose: false });
        };
        let [sigma_metres, sigma_radians] = noise(&stated)?;
        let marker = Placed { size, sigma_metres, sigma_radians, ..Placed::new(id, pose(&stated)?) };
        Ok(Tag { marker, has_pose: true })
    };
    body.items_of("tags")?.iter().map(tag).collect()
}

/// Ids count along x and then along y, from a tag at the board's origin. The gap is a share of the size.
fn board(grid: &Node) -> Result<Vec<Placed>> {
    let whole = |key| grid.get(key)?.whole_number();
    let (first, rows, columns) = (whole("tag_start_id")?, whole("tag_rows")?, whole("tag_columns")?);
    let count = rows.saturating_mul(columns);
    if count as usize > limits::MARKERS_PER_FRAME || first.checked_add(count).is_none() {
        return Err(grid.error(format_args!("{rows} by {columns} tags from id {first} are more than a board can hold")));
    }
    let size = grid.get("tag_size")?.number_by(checked_size)?;
    let pitch = size * (1.0 + grid.get("tag_spacing")?.number()?);
    let board_from_body = grid.optional("pose").map_or(Ok(Pose::identity()), |stated| pose(&stated))?;
    let tag = |index: u32| {
        let in_board = Pose::translation(f64::from(index % columns) * pitch, f64::from(index / columns) * pitch, 0.0);
        Placed { size: Some(size), ..Placed::new(first + index, board_from_body.inv_mul(&in_board)) }
    };
    Ok((0..count).map(tag).collect())
}

fn pose(stated: &Node) -> Result<Pose> {
    Ok(Pose::new(vector(&stated.get("position")?)?, vector(&stated.get("rotation")?)?))
}

fn vector(node: &Node) -> Result<Vector3<f64>> {
    Ok(node.numbers(["x", "y", "z"])?.into())
}

/// The standard deviations of a pose's worst axes: metres, then radians.
fn noise(stated: &Node) -> Result<[Option<f64>; 2]> {
    // Some files have the square root of the information instead, row by row and rotation first.
    if let Some(root) = stated.optional("R") {
        let terms = root.items()?.iter().map(Node::number).collect::<Result<Vec<_>>>()?;
        let inverse = (terms.len() == 36).then(|| Matrix6::from_row_slice(&terms)).and_then(Matrix6::try_inverse);
        let inverse = inverse.filter(|inverse| inverse.norm().is_finite());
        let inverse = inverse.ok_or_else(|| root.error("expected an invertible matrix of 36 numbers"))?;
        let variances = (inverse * inverse.transpose()).diagonal();
        return Ok([3, 0].map(|first| Some(variances.fixed_rows::<3>(first).max().sqrt())));
    }
    let worst = |sigmas: Node| {
        let axes = vector(&sigmas)?;
        sigmas.check(checked_sigma(axes.min())).map(|_| axes.max())
    };
    let [metres, radians] = ["position_noise", "rotation_noise"].map(|key| stated.optional(key).map(worst).transpose());
    Ok([metres?, radians?])
}

/// One static body at the origin, which holds every marker.
pub(super) fn write(markers: &[Placed]) -> Result<String> {
    let mut sizes = markers.iter().map(Placed::needed_size).collect::<Result<Vec<_>>>()?;
    sizes.sort_by(f64::total_cmp);
    let commonest = sizes.chunk_by(|a, b| a == b).max_by_key(|same| same.len()).map_or(0.0, |same| same[0]);
    let mut text = "bodies:\n  - marker_map:\n      type: simple\n      is_static: true\n".to_owned();
    text += &format!("      default_tag_size: {}\n", decimal(commonest));
    text += &pose_text("      ", &Pose::identity(), [0.0; 2]);
    text += "      tags:\n";
    for marker in markers {
        let pin = marker.to_pin(None, None);
        text += &format!("        - id: {}\n          size: {}\n", marker.id, decimal(marker.needed_size()?));
        text += &pose_text("          ", &marker.map_from_marker, [pin.sigma_metres, pin.sigma_radians]);
    }
    Ok(text)
}

fn pose_text(indent: &str, pose: &Pose, sigmas: [f64; 2]) -> String {
    let [metres, radians] = sigmas.map(|sigma| Vector3::repeat(sigma.max(LEAST_SIGMA)));
    let parts = [
        ("position", pose.translation.vector),
        ("rotation", pose.rotation.scaled_axis()),
        ("position_noise", metres),
        ("rotation_noise", radians),
    ];
    let lines = parts.map(|(key, vector)| {
        let [x, y, z] = <[f64; 3]>::from(vector).map(decimal);
        format!("{indent}  {key}: {{x: {x}, y: {y}, z: {z}}}\n")
    });
    format!("{indent}pose:\n{}", lines.concat())
}
