//! The map as RViz markers. Each kind has a namespace, which RViz can hide.

use std::collections::BTreeMap;

use nalgebra::{Matrix3, Vector3};
use r2r::std_msgs::msg::ColorRGBA;
use r2r::visualization_msgs::msg::{Marker as Shape, MarkerArray};

use super::messages::{self, point, vector};
use crate::geometry::pose::{Pose, rotation_from_axes};
use crate::mapping::input::Stamp;
use crate::mapping::map::{Map, Marker, MarkerStatus};

// r2r gives each constant a type of its own.
const CUBE: i32 = Shape::CUBE as i32;
const SPHERE: i32 = Shape::SPHERE as i32;
const LINE_LIST: i32 = Shape::LINE_LIST as i32;
const LINE_STRIP: i32 = Shape::LINE_STRIP as i32;
const TEXT_VIEW_FACING: i32 = Shape::TEXT_VIEW_FACING as i32;

type Colour = [f32; 4];

const RESOLVED: Colour = [0.1, 0.7, 0.45, 1.0];
const AMBIGUOUS: Colour = [0.95, 0.65, 0.1, 1.0];
const TENTATIVE: Colour = [0.6, 0.6, 0.6, 0.6];
const SUSPECT: Colour = [0.9, 0.2, 0.2, 1.0];
const TEXT: Colour = [1.0, 1.0, 1.0, 1.0];
const LINK: Colour = [0.7, 0.7, 0.7, 0.4];
const PATH: Colour = [0.3, 0.6, 1.0, 1.0];

/// An ellipsoid of this many standard deviations holds 95% of a Gaussian in three dimensions.
const SIGMAS_FOR_95_PERCENT: f64 = 2.796;
/// RViz refuses a scale of zero. In metres.
const THINNEST: f64 = 1e-3;
/// Line widths and the height of the note, in metres.
const LINK_WIDTH: f64 = 0.004;
const PATH_WIDTH: f64 = 0.01;
const NOTE_HEIGHT: f64 = 0.15;

/// The whole scene. It begins by deleting the one before, so that removed markers disappear.
///
/// `frames` has the TF frame of component 0, and of each body's.
pub(super) fn scene(frames: &BTreeMap<u32, String>, map: &Map, path: &[[f64; 3]]) -> MarkerArray {
    // A zero stamp means "now" to RViz, on whatever clock it runs.
    let shape = |namespace: &str, id: usize, kind, pose: &Pose, scale, [r, g, b, a]: Colour| Shape {
        header: messages::header(&frames[&0], Stamp(0)),
        ns: namespace.to_owned(),
        id: id as i32,
        type_: kind,
        pose: messages::pose(pose),
        scale: vector(scale),
        color: ColorRGBA { r, g, b, a },
        ..Shape::default()
    };
    let origin = Pose::identity();
    let mut shapes = vec![Shape { action: Shape::DELETEALL as i32, ..shape("", 0, CUBE, &origin, [1.0; 3], TEXT) }];

    let (placed, elsewhere): (Vec<_>, Vec<_>) =
        map.markers.iter().partition(|marker| frames.contains_key(&marker.component));
    for marker in placed {
        let first = shapes.len();
        let (id, pose, size, colour) = (marker.id.0 as usize, &marker.map_from_marker, marker.size, colour(marker));
        shapes.push(shape("markers", id, CUBE, pose, [size, size, THINNEST], colour));
        // In front of the face, which also shows the side that the face is on.
        let in_front = pose * Pose::translation(0.0, 0.0, size / 2.0);
        let label = shape("labels", id, TEXT_VIEW_FACING, &in_front, [0.0, 0.0, size / 2.0], TEXT);
        shapes.push(Shape { text: self::label(marker), ..label });
        if let Some((pose, diameters)) = uncertainty(marker) {
            let [r, g, b, _] = colour;
            shapes.push(shape("uncertainty", id, SPHERE, &pose, diameters, [r, g, b, 0.3]));
        }
        follow(&mut shapes[first..], frames, marker.component);
    }
    for (index, body) in map.bodies.iter().enumerate() {
        if let Some(component) = map.body_component(body).filter(|component| frames.contains_key(component)) {
            let name = shape(
                "bodies",
                index,
                TEXT_VIEW_FACING,
                &Pose::translation(0.0, 2.0 * NOTE_HEIGHT, 0.0),
                [0.0, 0.0, NOTE_HEIGHT],
                PATH,
            );
            let mut name = [Shape { text: body.name.to_string(), ..name }];
            follow(&mut name, frames, component);
            shapes.extend(name);
        }
    }

    let place = |id| Some(point(&map.marker(id).filter(|m| m.component == 0)?.map_from_marker.translation.into()));
    let links = map.covisibility.iter().filter_map(|link| Some([place(link.ids[0])?, place(link.ids[1])?]));
    let lines = [
        ("links", LINE_LIST, LINK_WIDTH, LINK, links.flatten().collect::<Vec<_>>()),
        ("path", LINE_STRIP, PATH_WIDTH, PATH, path.iter().map(point).collect()),
    ];
    for (namespace, kind, width, colour, points) in lines.into_iter().filter(|line| line.4.len() >= 2) {
        shapes.push(Shape { points, ..shape(namespace, 0, kind, &origin, [width, 0.0, 0.0], colour) });
    }
    let unjoined = elsewhere.iter().filter(|marker| map.bodies.of(marker.id).is_none()).count();
    if unjoined > 0 {
        let text = format!("Markers not yet joined to this map: {unjoined}");
        let note = shape("notes", 0, TEXT_VIEW_FACING, &origin, [0.0, 0.0, NOTE_HEIGHT], AMBIGUOUS);
        shapes.push(Shape { text, ..note });
    }
    MarkerArray { markers: shapes }
}

/// Makes RViz move a body's shapes with its frame, so that the scene need not be sent again.
fn follow(shapes: &mut [Shape], frames: &BTreeMap<u32, String>, component: u32) {
    for shape in shapes.iter_mut().filter(|_| component != 0) {
        (shape.header.frame_id, shape.frame_locked) = (messages::text(&frames[&component]), true);
    }
}

fn colour(marker: &Marker) -> Colour {
    match marker.status {
        _ if marker.suspicion.is_some() => SUSPECT,
        MarkerStatus::Resolved => RESOLVED,
        MarkerStatus::Ambiguous => AMBIGUOUS,
        MarkerStatus::Tentative => TENTATIVE,
    }
}

/// The id, with the trouble in words for those who cannot tell the colours apart.
fn label(marker: &Marker) -> String {
    match (marker.suspicion, marker.status) {
        (Some(suspicion), _) => format!("{}\n{}", marker.id, suspicion.name()),
        (None, MarkerStatus::Resolved) => marker.id.to_string(),
        (None, status) => format!("{}\n{}", marker.id, status.name()),
    }
}

/// The pose and the diameters of the region that holds the marker's centre with 95% probability.
fn uncertainty(marker: &Marker) -> Option<(Pose, [f64; 3])> {
    let covariance: Matrix3<f64> = marker.covariance.fixed_view::<3, 3>(0, 0).into();
    let eigen = covariance.trace().is_normal().then(|| covariance.try_symmetric_eigen(f64::EPSILON, 100))??;
    let axis = |index| Vector3::from(eigen.eigenvectors.column(index));
    let diameter = |variance: f64| (2.0 * SIGMAS_FOR_95_PERCENT * variance.sqrt()).max(THINNEST);
    let pose = Pose::from_parts(marker.map_from_marker.translation, rotation_from_axes(axis(0), axis(1)));
    Some((pose, eigen.eigenvalues.map(diameter).into()))
}

#[cfg(test)]
mod tests {
    use nalgebra::Matrix6;

    use super::*;
    use crate::mapping::input::MarkerId;

    fn marker(id: u32, component: u32) -> Marker {
        Marker {
            id: MarkerId(id),
            component,
            status: MarkerStatus::Ambiguous,
            size: 0.2,
            map_from_marker: Pose::translation(1.0, 2.0, 3.0),
            covariance: Matrix6::zeros(),
            probability: 0.6,
            observations: 3,
            residual_px: 0.5,
            suspicion: None,
            withheld: None,
        }
    }

    #[test]
    fn the_ellipsoid_is_long_where_the_marker_is_uncertain() {
        let (mut marker, direction) = (marker(1, 0), Vector3::new(0.6, 0.0, 0.8));
        marker.covariance.fixed_view_mut::<3, 3>(0, 0).copy_from(&(direction * direction.transpose() * 0.01));
        let (pose, diameters) = uncertainty(&marker).unwrap();
        let longest = Vector3::from(diameters).imax();
        assert!((diameters[longest] - 0.5592).abs() < 1e-6);
        assert!((pose.rotation * Vector3::ith(longest, 1.0)).dot(&direction).abs() > 0.9999);
    }

    #[test]
    fn other_components_are_counted_and_not_drawn_in_the_map_frame() {
        let map = Map { markers: vec![marker(1, 0), marker(2, 1)], ..Map::default() };
        let shapes = scene(&[(0, "map".to_owned())].into(), &map, &[]).markers;
        let drawn: Vec<_> =
            shapes[1..].iter().map(|shape| (shape.ns.as_str(), shape.id, shape.text.as_str())).collect();
        let note = "Markers not yet joined to this map: 1";
        assert_eq!(drawn, [("markers", 1, ""), ("labels", 1, "1\nambiguous"), ("notes", 0, note)]);
    }
}
