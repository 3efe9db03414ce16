//! One square in one image: its rays, its two planar poses, and the corner error of any pose.

use nalgebra::{Matrix3, Matrix6, Vector2, Vector3};

use super::camera::Camera;
use super::ippe::{CORNER_SIGNS, CornerFault, planar_poses};
use super::lanes::{Lanes, Vectors, widest};
pub use super::optics::Corners;
use super::pose::{Pose, Twist, for_each_axis, rotation_matrix};

/// The squared pixel error given to a pose that puts a corner behind its ray, or shows the marker's back.
pub(crate) const IMPOSSIBLE: f64 = 1e12;

/// A detection made independent of the camera model.
#[derive(Clone, Debug)]
pub(crate) struct Sighting {
    /// The corners' [rays](super::camera::Ray): their bearings, and both rows of their derivatives.
    bearings: Vectors,
    to_pixels: [Vectors; 2],
    /// Where the rays start: zero, unless the sighting is expressed in another camera of a rig.
    pub origin: Vector3<f64>,
    /// The side of the marker in metres.
    pub size: f64,
    /// Its width over that.
    aspect: f64,
    /// Both planar poses `camera_from_marker`, the one with the lower error first.
    pub poses: [Pose; 2],
    /// Their summed squared corner errors in pixels.
    pub errors: [f64; 2],
}

/// The corner error to second order in a map-frame twist of the marker: `error + 2 gradient·d + d·hessian·d`.
///
/// A twist of the camera has the same Hessian and the opposite gradient.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Quadratic {
    pub error: f64,
    pub gradient: Twist,
    pub hessian: Matrix6<f64>,
}

impl Sighting {
    pub fn new(camera: &Camera, corners: &Corners, size: f64) -> Result<Self, CornerFault> {
        Self::of_rectangle(camera, corners, size, 1.0)
    }

    /// Of a marker that is `size` high and `aspect` times as wide.
    pub fn of_rectangle(camera: &Camera, corners: &Corners, size: f64, aspect: f64) -> Result<Self, CornerFault> {
        if !corners.as_flattened().iter().all(|coordinate| coordinate.is_finite()) {
            return Err(CornerFault::NotFinite);
        }
        let ray = |corner: usize| camera.ray(corners[corner]).ok_or(CornerFault::OutsideLens);
        let rays = [ray(0)?, ray(1)?, ray(2)?, ray(3)?];
        let mut sighting = Self {
            bearings: Vectors::of(rays.map(|ray| ray.bearing)),
            to_pixels: [0, 1].map(|axis| Vectors::of(rays.map(|ray| ray.to_pixels.row(axis).transpose()))),
            origin: Vector3::zeros(),
            size,
            aspect,
            poses: planar_poses(&rays, size, aspect)?,
            errors: [0.0; 2],
        };
        sighting.errors = sighting.poses.map(|pose| sighting.error(&pose));
        if sighting.errors[1] < sighting.errors[0] {
            sighting.poses.swap(0, 1);
            sighting.errors.swap(0, 1);
        }
        Ok(sighting)
    }

    /// The same detection in the frame of a rig's reference camera.
    pub fn seen_from(&self, rig_from_camera: &Pose) -> Self {
        let rotation = rotation_matrix(rig_from_camera);
        let turn = |vectors: Vectors| vectors.turned(&rotation.data.0);
        let origin = rotation * self.origin + rig_from_camera.translation.vector;
        Self {
            bearings: turn(self.bearings),
            to_pixels: self.to_pixels.map(turn),
            origin,
            poses: self.poses.map(|pose| rig_from_camera * pose),
            ..*self
        }
    }

    /// The same corners, were the marker this size: it only slides along the line of sight.
    pub fn resized(&self, size: f64) -> Self {
        let slide = |pose: Pose| {
            let position = self.origin + (pose.translation.vector - self.origin) * (size / self.size);
            Pose::from_parts(position.into(), pose.rotation)
        };
        Self { size, poses: self.poses.map(slide), ..*self }
    }

    /// About how wide the marker is in the image, from its diagonals.
    pub fn width_px(&self) -> f64 {
        let diagonal =
            |from: usize| Vector2::from(self.to_pixels.map(|row| row.at(from).dot(&self.bearings.at(from + 2)))).norm();
        (diagonal(0) + diagonal(1)) / 8f64.sqrt()
    }

    /// The lower planar error over the higher: near 1 when the image alone cannot tell the two poses apart.
    pub fn error_ratio(&self) -> f64 {
        if self.errors[1] > 0.0 { self.errors[0] / self.errors[1] } else { 1.0 }
    }

    /// How much better the first planar pose fits, in squared pixels.
    pub fn clarity(&self) -> f64 {
        self.errors[1] - self.errors[0]
    }

    /// Which of the two planar poses is turned more like the given one.
    pub fn nearer_pose(&self, camera_from_marker: &Pose) -> usize {
        let likeness = |which: usize| self.poses[which].rotation.coords.dot(&camera_from_marker.rotation.coords).abs();
        usize::from(likeness(1) > likeness(0))
    }

    /// Each corner's offset in pixels, predicted less seen, or `None` if no camera could see the marker so.
    pub fn residuals(&self, camera_from_marker: &Pose) -> Option<[Vector2<f64>; 4]> {
        let [x, y] = self.offsets(camera_from_marker)?;
        Some(std::array::from_fn(|k| Vector2::new(x.0[k], y.0[k])))
    }

    /// The summed squared corner error in pixels.
    pub fn error(&self, camera_from_marker: &Pose) -> f64 {
        self.offsets(camera_from_marker).map_or(IMPOSSIBLE, |[x, y]| (x * x + y * y).sum())
    }

    #[inline(always)]
    fn offsets(&self, camera_from_marker: &Pose) -> Option<[Lanes; 2]> {
        let (points, nearness) =
            self.corner_points(&rotation_matrix(camera_from_marker), &camera_from_marker.translation.vector)?;
        Some([self.to_pixels[0].dot(&points) * nearness, self.to_pixels[1].dot(&points) * nearness])
    }

    pub fn linearise(&self, map_from_camera: &Pose, map_from_marker: &Pose) -> Quadratic {
        widest(
            #[inline(always)]
            || self.linearise_inline(map_from_camera, map_from_marker),
        )
    }

    /// As [`linearise`](Self::linearise), for a loop that has chosen its instructions already.
    #[inline(always)]
    pub fn linearise_inline(&self, map_from_camera: &Pose, map_from_marker: &Pose) -> Quadratic {
        let (rotation, eye) = (rotation_matrix(map_from_camera), map_from_camera.translation.vector);
        let turn = map_from_camera.rotation.conjugate() * map_from_marker.rotation;
        let centre = rotation.transpose() * (map_from_marker.translation.vector - eye);
        let Some((points, nearness)) = self.corner_points(turn.to_rotation_matrix().matrix(), &centre) else {
            return Quadratic { error: IMPOSSIBLE, ..Quadratic::default() };
        };
        let in_map = points.plus(&Vectors::all(&self.origin)).turned(&rotation.data.0).plus(&Vectors::all(&eye));
        // For each axis of the image, the Jacobian's six columns and then the residuals.
        let mut rows = [[Lanes::all(0.0); 7]; 2];
        for (columns, to_pixel) in rows.iter_mut().zip(&self.to_pixels) {
            let residual = to_pixel.dot(&points) * nearness;
            let shift = to_pixel
                .plus(&self.bearings.times(Lanes::all(0.0) - residual))
                .times(nearness)
                .turned(&rotation.data.0);
            let ([x, y, z], [roll, pitch, yaw]) = (shift.0, in_map.cross(&shift).0);
            *columns = [x, y, z, roll, pitch, yaw, residual];
        }
        let ([across, down], mut gradient, mut hessian) = (rows, [0.0; 6], [[0.0; 6]; 6]);
        for_each_axis!(i, {
            gradient[i] = (across[i] * across[6] + down[i] * down[6]).sum();
            for_each_axis!(
                j,
                if j <= i {
                    hessian[i][j] = (across[i] * across[j] + down[i] * down[j]).sum();
                    hessian[j][i] = hessian[i][j];
                }
            );
        });
        let error = (across[6] * across[6] + down[6] * down[6]).sum();
        Quadratic { error, gradient: gradient.into(), hessian: hessian.into() }
    }

    /// The corners from the rays' origin, and one over their depths along the rays, if each is in front and the face
    /// is not turned well away.
    #[inline(always)]
    fn corner_points(&self, axes: &Matrix3<f64>, position: &Vector3<f64>) -> Option<(Vectors, Lanes)> {
        let (centre, [x, y, _]) = (position - self.origin, axes.data.0);
        let (right, up) = (self.size * self.aspect / 2.0, self.size / 2.0);
        let along = Vectors::all(&x.into()).times(Lanes([-right, right, right, -right]));
        let points = Vectors::all(&centre).plus(&along).plus(&Vectors::all(&y.into()).times(Lanes([up, up, -up, -up])));
        let depths = self.bearings.dot(&points);
        if faces_the_camera(axes, &centre) && depths.are_positive() {
            Some((points, depths.reciprocal()))
        } else {
            None
        }
    }
}

/// Whether a marker with these axes and this centre, in a camera's frame, is not turned well away from it.
#[inline(always)]
pub(crate) fn faces_the_camera(axes: &Matrix3<f64>, centre: &Vector3<f64>) -> bool {
    /// The sine of how far past edge-on a marker may be estimated while its detection still pulls it back.
    const PAST_EDGE_ON: f64 = 0.3;
    let away = axes.column(2).dot(centre);
    away < 0.0 || away * away < PAST_EDGE_ON * PAST_EDGE_ON * centre.norm_squared()
}

/// Where a camera sees the corners of a marker of side `size`, or `None` if its lens cannot see one of them.
pub(crate) fn project_marker(camera: &Camera, camera_from_marker: &Pose, size: f64) -> Option<Corners> {
    let [a, b, c, d] = marker_corners(camera_from_marker, size).map(|point| camera.project(&point));
    Some([a?, b?, c?, d?])
}

/// A marker's corners in the frame that its pose is given in.
pub(crate) fn marker_corners(frame_from_marker: &Pose, size: f64) -> [Vector3<f64>; 4] {
    CORNER_SIGNS.map(|(x, y)| {
        frame_from_marker.rotation * Vector3::new(x, y, 0.0) * (size / 2.0) + frame_from_marker.translation.vector
    })
}

#[cfg(test)]
mod tests {
    use std::f64::consts::{FRAC_PI_2, PI};

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::geometry::camera::Lens;
    use crate::geometry::camera::tests::every_model;
    use crate::geometry::pose::{angle_between, distance_between, exp, moved};

    fn facing(position: [f64; 3], tilt: [f64; 3]) -> Pose {
        Pose::new(position.into(), Vector3::x() * PI) * Pose::rotation(tilt.into())
    }

    fn pinhole() -> Camera {
        Camera::new([600.0; 2], [320.0, 240.0], Lens::Pinhole).unwrap()
    }

    #[test]
    fn field_report_03_a_square_on_marker_gets_its_exact_pose() {
        let (centred, shifted) = ([0.0, 0.0, 1.0], [1.0 / 6.0, -1.0 / 6.0, 1.0]);
        for (position, turn) in [(centred, 0.0), (shifted, 0.0), (centred, FRAC_PI_2), (shifted, PI)] {
            let truth = facing(position, [0.0, 0.0, turn]);
            let sighting = Sighting::new(&pinhole(), &project_marker(&pinhole(), &truth, 0.1).unwrap(), 0.1).unwrap();
            assert!(angle_between(&sighting.poses[0], &truth) < 1e-6);
            assert!(distance_between(&sighting.poses[0], &truth) < 1e-7);
            assert!(sighting.errors[0] < 1e-10 && sighting.errors[1].is_finite());
        }
    }

    #[test]
    fn field_report_04_a_fisheye_passes_smoothly_over_a_marker() {
        let camera = &every_model()[3];
        // At step 5 either way a corner crosses the optical axis; at step 0 the centre does.
        for step in -40..=40 {
            let truth = facing([0.02 * f64::from(step), 0.02 * f64::from(step), 0.5], [0.0; 3]);
            let sighting = Sighting::new(camera, &project_marker(camera, &truth, 0.2).unwrap(), 0.2).unwrap();
            assert!(angle_between(&sighting.poses[0], &truth) < 1e-4, "step {step}");
            assert!(distance_between(&sighting.poses[0], &truth) < 1e-5, "step {step}");
        }
    }

    #[test]
    fn impossible_outlines_are_named() {
        let [a, b, c, d] = [[290.0, 210.0], [350.0, 210.0], [350.0, 270.0], [290.0, 270.0]];
        let fault = |corners| Sighting::new(&pinhole(), &corners, 0.1).err();
        assert_eq!(fault([a, b, c, d]), None);
        assert_eq!(fault([d, c, b, a]), Some(CornerFault::WrongWinding));
        assert_eq!(fault([a, c, b, d]), Some(CornerFault::Crossed));
        assert_eq!(fault([a, b, [400.0, 210.0], d]), Some(CornerFault::Collinear));
        assert_eq!(fault([a; 4]), Some(CornerFault::Collinear));
        assert_eq!(fault([a, b, c, [f64::NAN, 0.0]]), Some(CornerFault::NotFinite));
    }

    #[test]
    fn the_gradient_and_hessian_match_numerical_ones() {
        let (relative, camera_pose) = (facing([0.3, -0.2, 1.5], [0.4, 0.2, 1.0]), exp(&Twist::repeat(0.7)));
        for camera in every_model() {
            let sighting = Sighting::new(&camera, &project_marker(&camera, &relative, 0.2).unwrap(), 0.2).unwrap();
            let marker = moved(&(camera_pose * relative), &Twist::repeat(0.01));
            let at = |twist: Twist| sighting.residuals(&camera_pose.inv_mul(&moved(&marker, &twist))).unwrap();
            let flat = |twist: Twist| nalgebra::SVector::<f64, 8>::from_fn(|i, _| at(twist)[i / 2][i % 2]);
            let columns: [_; 6] =
                std::array::from_fn(|i| (flat(Twist::ith(i, 1e-6)) - flat(Twist::ith(i, -1e-6))) / 2e-6);
            let jacobian = nalgebra::SMatrix::<f64, 8, 6>::from_columns(&columns);
            let found = sighting.linearise(&camera_pose, &marker);
            assert!((found.gradient - jacobian.tr_mul(&flat(Twist::zeros()))).norm() < 1e-6 * found.gradient.norm());
            assert!((found.hessian - jacobian.tr_mul(&jacobian)).norm() < 1e-6 * found.hessian.norm());
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn exact_corners_give_the_true_pose_first(
            x in -0.5..0.5, y in -0.3..0.3, range in 0.5..8.0, tilt in prop::array::uniform3(-0.6..0.6),
        ) {
            let truth = facing([x * range, y * range, range], tilt);
            for camera in every_model() {
                let sighting = Sighting::new(&camera, &project_marker(&camera, &truth, 0.2).unwrap(), 0.2).unwrap();
                prop_assert!(angle_between(&sighting.poses[0], &truth) < 1e-4);
                prop_assert!(distance_between(&sighting.poses[0], &truth) < 1e-5);
            }
        }

        #[test]
        fn any_corners_give_finite_poses_or_a_fault(
            corners in prop::array::uniform4(prop::array::uniform2(prop_oneof![8 => -100.0..1400.0, 1 => any::<f64>()])),
        ) {
            for camera in every_model() {
                if let Ok(sighting) = Sighting::new(&camera, &corners, 0.2) {
                    prop_assert!(sighting.poses.iter().all(|pose| pose.to_matrix().iter().all(|v| v.is_finite())));
                    prop_assert!(sighting.errors[0] <= sighting.errors[1]);
                }
            }
        }
    }
}
