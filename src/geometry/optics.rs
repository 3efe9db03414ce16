//! A camera as a vector of terms that can be estimated, and how each term moves a corner.

use nalgebra::{Matrix2, Matrix2x3, SVector, Vector2, Vector3};

use super::camera::{Camera, Lens};

/// The logarithm of the mean focal length.
pub(crate) const FOCAL: usize = 0;
/// The logarithm of `fx / fy`.
pub(crate) const PIXEL_ASPECT: usize = 1;
pub(crate) const CENTRE: [usize; 2] = [2, 3];
/// `k1 k2 k3`, of either lens model.
pub(crate) const RADIAL: [usize; 3] = [4, 5, 6];
/// `p1 p2`, which a fisheye does not have.
pub(crate) const TANGENTIAL: [usize; 2] = [7, 8];
/// The terms up to here decide where a point is projected.
pub(crate) const LENS_TERMS: usize = 9;
pub(crate) const EDGE_BIAS: usize = 9;
pub(crate) const READOUT: usize = 10;
pub(crate) const TERMS: usize = 11;

pub(crate) type Terms = SVector<f64, TERMS>;

/// Pixel corners: top-left, top-right, bottom-right and bottom-left of the printed marker.
pub type Corners = [[f64; 2]; 4];
/// The velocity of each corner in the image, in pixels a second.
pub(crate) type Flow = [[f32; 2]; 4];

/// A pixel and its derivatives.
pub(crate) struct Projection {
    pub pixel: Vector2<f64>,
    pub by_point: Matrix2x3<f64>,
    pub by_terms: [Vector2<f64>; LENS_TERMS],
}

impl Camera {
    pub(crate) fn terms(&self) -> Terms {
        let [k1, k2, k3, p1, p2] = match self.lens {
            Lens::Pinhole => [0.0; 5],
            Lens::Polynomial([k1, k2, p1, p2, k3, ..]) => [k1, k2, k3, p1, p2],
            Lens::Equidistant([k1, k2, k3, _]) => [k1, k2, k3, 0.0, 0.0],
        };
        let (fx, fy, centre) = (self.focal.x.ln(), self.focal.y.ln(), self.centre);
        [(fx + fy) / 2.0, fx - fy, centre.x, centre.y, k1, k2, k3, p1, p2, self.edge_bias_px, self.readout].into()
    }

    /// The camera of this kind that has other terms.
    pub(crate) fn with_terms(&self, terms: &Terms) -> Self {
        if *terms == self.terms() {
            return self.clone();
        }
        let [focal, aspect, cx, cy, k1, k2, k3, p1, p2, edge_bias_px, readout] = (*terms).into();
        let lens = match self.lens {
            Lens::Pinhole => Lens::Polynomial([k1, k2, p1, p2, k3, 0.0, 0.0, 0.0]),
            Lens::Polynomial([.., k4, k5, k6]) => Lens::Polynomial([k1, k2, p1, p2, k3, k4, k5, k6]),
            Lens::Equidistant([.., k4]) => Lens::Equidistant([k1, k2, k3, k4]),
        };
        let focal = Vector2::new(focal + aspect / 2.0, focal - aspect / 2.0).map(f64::exp);
        Self { focal, centre: Vector2::new(cx, cy), lens, edge_bias_px, readout, ..self.clone() }
    }

    /// As [`project`](Self::project), with the derivatives. The point is in the image's frame, so after rectification.
    pub(crate) fn linearise(&self, point: &Vector3<f64>) -> Option<Projection> {
        let (distorted, by_point) = self.lens.project(point)?;
        let offset = distorted.component_mul(&self.focal);
        let (first, square, tangential) = if let Lens::Equidistant(_) = self.lens {
            let angle = point.xy().norm().atan2(point.z);
            let outward = point.xy().try_normalize(0.0).unwrap_or_default();
            (outward * angle.powi(3), angle * angle, [Vector2::zeros(); 2])
        } else {
            let plane = point.xy() / point.z;
            let (x, y, r2) = (plane.x, plane.y, plane.norm_squared());
            let below = match self.lens {
                Lens::Polynomial([.., k4, k5, k6]) => 1.0 + r2 * (k4 + r2 * (k5 + r2 * k6)),
                _ => 1.0,
            };
            let tangential = [Vector2::new(2.0 * x * y, r2 + 2.0 * y * y), Vector2::new(r2 + 2.0 * x * x, 2.0 * x * y)];
            (plane * (r2 / below), r2, tangential)
        };
        let [first, p1, p2] = [first, tangential[0], tangential[1]].map(|shift| shift.component_mul(&self.focal));
        let stretch = Vector2::new(offset.x, -offset.y) / 2.0;
        Some(Projection {
            pixel: offset + self.centre,
            by_point: Matrix2::from_diagonal(&self.focal) * by_point,
            by_terms: [
                offset,
                stretch,
                Vector2::x(),
                Vector2::y(),
                first,
                first * square,
                first * square.powi(2),
                p1,
                p2,
            ],
        })
    }

    /// How far each corner is displaced for each second of readout. The stamp is taken to be the middle row's.
    pub(crate) fn shutter_shifts(&self, corners: &Corners, flow: &Flow) -> [Vector2<f64>; 4] {
        let rows = self.extent().y;
        std::array::from_fn(|k| Vector2::from(flow[k]).cast() * ((corners[k][1] + 0.5) / rows - 0.5))
    }

    /// Where a global shutter and an unbiased detector would have had the corners.
    pub(crate) fn ideal_corners(&self, corners: &Corners, flow: &Flow) -> Corners {
        if self.edge_bias_px == 0.0 && self.readout == 0.0 {
            return *corners;
        }
        let seen = corners.map(Vector2::from);
        let (inward, late) = (edge_shifts(&seen), self.shutter_shifts(corners, flow));
        std::array::from_fn(|k| (seen[k] - inward[k] * self.edge_bias_px - late[k] * self.readout).into())
    }
}

/// How each corner moves when every side moves inward by a pixel: `(n₁ + n₂) / (1 + n₁·n₂)`, by the sides' normals.
pub(crate) fn edge_shifts(corners: &[Vector2<f64>; 4]) -> [Vector2<f64>; 4] {
    /// At corners sharper than 18 degrees the shift grows no further: blur has rounded them off.
    const SHARPEST: f64 = 0.05;
    let normals: [Vector2<f64>; 4] = std::array::from_fn(|k| {
        let side = corners[(k + 1) % 4] - corners[k];
        Vector2::new(-side.y, side.x) / side.norm().max(f64::MIN_POSITIVE)
    });
    std::array::from_fn(|k| {
        let (before, after) = (normals[(k + 3) % 4], normals[k]);
        (before + after) / (1.0 + before.dot(&after)).max(SHARPEST)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::camera::tests::every_model;

    #[test]
    fn the_derivatives_by_the_terms_match_numerical_ones() {
        let point = Vector3::new(0.7, -0.4, 1.3);
        for camera in every_model() {
            let found = camera.linearise(&(camera.image_from_optical * point)).unwrap();
            assert!((found.pixel - Vector2::from(camera.project(&point).unwrap())).norm() < 1e-9);
            for (term, derivative) in found.by_terms.iter().enumerate() {
                let at = |step: f64| camera.with_terms(&(camera.terms() + Terms::ith(term, step))).project(&point);
                let numerical = (Vector2::from(at(1e-6).unwrap()) - Vector2::from(at(-1e-6).unwrap())) / 2e-6;
                assert!((numerical - derivative).norm() < 1e-4, "term {term} of {camera:?}");
            }
        }
    }

    #[test]
    fn edge_bias_moves_every_side_of_a_skewed_outline_by_the_same_distance() {
        let corners = [[10.0, 10.0], [70.0, 20.0], [95.0, 60.0], [20.0, 45.0]].map(Vector2::from);
        let shifts = edge_shifts(&corners);
        for (from, to) in [(0, 1), (1, 2), (2, 3), (3, 0)] {
            let side = (corners[to] - corners[from]).normalize();
            assert!((side.perp(&shifts[from]) - 1.0).abs() < 1e-12 && (side.perp(&shifts[to]) - 1.0).abs() < 1e-12);
        }
    }
}
