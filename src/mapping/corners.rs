//! When a detection's corners are not to be trusted, for the offline and the live path.

use nalgebra::Vector2;

use super::input::{Detection, Frame};
use super::loss;
use super::solution::Rejection;
use crate::geometry::camera::Camera;
use crate::geometry::pose::Pose;
use crate::geometry::sighting::{Corners, Sighting};

/// A corner this many pixels from the outermost ones may be where the image ends, and not the marker.
const BORDER_PX: f64 = 2.0;
/// One corner is to blame if it has this share of the squared error, once the shift common to all four is taken out.
/// A lone bad corner then has three quarters.
const ONE_CORNER: f64 = 0.6;

/// A detection as rays, or why its corners cannot be used at all.
pub(crate) fn sighting(frame: &Frame, detection: &Detection, size: f64) -> Result<Sighting, Rejection> {
    let sighting = frame.sighting(detection, size).map_err(Rejection::Corners)?;
    if is_cut(&frame.camera, &detection.corners, &sighting) { Err(Rejection::CutByBorder) } else { Ok(sighting) }
}

/// Whether the image's border has spoilt the outline. Where a side runs along or over it, a detector follows the border
/// or guesses, and either outline passes for a square in another pose. A lone corner there is where two visible sides
/// meet, and stands if the other three bear it out.
///
/// A marker that lies wholly outside shows that the stated image size is wrong, and is not cut.
fn is_cut(camera: &Camera, corners: &Corners, sighting: &Sighting) -> bool {
    let Some(size) = camera.image_size else { return false };
    let is_within = |corner: &[f64; 2], margin: f64| {
        (0..2).all(|axis| (margin..=f64::from(size[axis]) - 1.0 - margin).contains(&corner[axis]))
    };
    match corners.iter().filter(|corner| !is_within(corner, BORDER_PX)).count() {
        0 => false,
        // A square's best pose leaves a quarter of one corner's squared error.
        1 => sighting.errors[0] > BORDER_PX.powi(2) / 4.0,
        _ => corners.iter().any(|corner| is_within(corner, 0.0)),
    }
}

/// Whether a detection misses its `expected` pose because a corner is covered or misplaced, and not because the marker
/// is elsewhere: no square has such corners, or three of them fit.
pub(crate) fn has_bad_corner(sighting: &Sighting, expected: &Pose, noise_px: f64) -> bool {
    let is_one_corner = |corners: [Vector2<f64>; 4]| {
        let shift = corners.iter().sum::<Vector2<f64>>() / 4.0;
        let errors = corners.map(|corner| (corner - shift).norm_squared());
        let worst = errors.iter().copied().fold(0.0, f64::max);
        worst > ONE_CORNER * errors.iter().sum::<f64>() && worst > shift.norm_squared()
    };
    loss::weight(sighting.errors[0] / noise_px.powi(2)) < 1.0 || sighting.residuals(expected).is_some_and(is_one_corner)
}
