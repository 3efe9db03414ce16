//! The measurements as functions of the sensor too: corners, odometry and measured distances.

use nalgebra::{Vector2, Vector3};

use super::scale::Span;
use super::unknowns::{BorderValues, Unknowns};
use crate::geometry::ippe::CORNER_SIGNS;
use crate::geometry::optics::{self, EDGE_BIAS, LENS_TERMS, READOUT, edge_shifts};
use crate::geometry::pose::{Pose, Twist, adjoint, exp, log, right_jacobian, rotation_matrix};
use crate::geometry::sighting::faces_the_camera;
use crate::mapping::adjustment::block::{self, Block};
use crate::mapping::adjustment::{Border, Column, Rows};
use crate::mapping::estimate::BundleLayout;
use crate::mapping::index::ObservationIndex;
use crate::mapping::odometry::Reading;
use crate::mapping::scene::Scene;
use crate::mapping::sensor::{DELAY, MOUNTING, PRINT_ASPECT, PRINT_SCALE, WHEEL_SCALE};

/// A bundle's measurements under one trial of the unknowns.
pub(super) struct Residuals<'a> {
    pub scene: &'a Scene,
    pub layout: &'a BundleLayout,
    pub spans: &'a [Span],
    pub unknowns: &'a Unknowns,
    pub trial: &'a BorderValues,
}

impl Residuals<'_> {
    /// A frame's mounting, the first unknown of its twist, and the derivative of the mounting by that twist.
    fn mounting(&self, frame: usize) -> Option<(Pose, Option<usize>, Block)> {
        let camera = self.unknowns.camera_of[frame];
        let twist = camera.map_or(Twist::zeros(), |camera| self.trial.sensor.cameras[camera].mounting);
        let first = camera.and_then(|camera| self.unknowns.of_cameras[camera][MOUNTING]);
        Some((self.scene.stated[frame].base_from_camera? * exp(&twist), first, right_jacobian(&twist)))
    }

    /// The factor on the sizes that the scene has now.
    fn growth(&self) -> f64 {
        self.trial.sensor.print.scale / self.scene.sensor.print.scale
    }

    /// Half a marker's width and height, and the unknown of its own size if it has one.
    fn half_sides(&self, observation: ObservationIndex) -> (Vector2<f64>, Option<usize>) {
        let seen = &self.scene.observations[observation];
        let own = self.unknowns.of_sizes.iter().zip(&self.trial.sizes).find(|((id, _), _)| *id == seen.id);
        let half = seen.sighting.size / 2.0 * self.growth() * own.map_or(1.0, |(_, log_factor)| log_factor.exp());
        let aspect = self.scene.stated[seen.frame].print_aspect * self.trial.sensor.print.aspect;
        (Vector2::new(half * aspect, half), own.map(|((_, unknown), _)| *unknown))
    }
}

#[inline(always)]
fn column([a, b, c, d]: [Vector2<f64>; 4]) -> Column {
    [a.x, a.y, b.x, b.y, c.x, c.y, d.x, d.y]
}

#[inline(always)]
fn of_corners(value: impl Fn(usize) -> Vector2<f64>) -> Column {
    column([value(0), value(1), value(2), value(3)])
}

fn padded(values: Twist) -> Column {
    std::array::from_fn(|row| if row < 6 { values[row] } else { 0.0 })
}

impl Border for Residuals<'_> {
    fn detection(&self, index: usize, [view, marker]: [&Pose; 2], rows: &mut Rows) -> Option<()> {
        let (scene, observation) = (self.scene, self.layout.detections[index]);
        let seen = &scene.observations[observation];
        let (detection, first) = (&scene.frames[seen.frame].detections[seen.slot], scene.views[seen.view].frame);
        let place = self.unknowns.camera_of[seen.frame];
        let camera = place.map_or(&scene.stated[seen.frame].camera, |place| &self.trial.sensor.cameras[place].found);
        let rig = (first != seen.frame).then(|| self.mounting(first).zip(self.mounting(seen.frame))).flatten();
        let map_from_camera = rig.as_ref().map_or(*view, |(first, own)| view * first.0.inv_mul(&own.0));
        let map_from_image = map_from_camera * camera.image_from_optical.inverse();
        let image_from_marker = map_from_image.inv_mul(marker);

        let (axes, centre) = (rotation_matrix(&image_from_marker), image_from_marker.translation.vector);
        faces_the_camera(&axes, &centre).then_some(())?;
        let (half, own_size) = self.half_sides(observation);
        let (x, y) = (axes.column(0) * half.x, axes.column(1) * half.y);
        let points = CORNER_SIGNS.map(|(right, up)| centre + x * right + y * up);
        let project = |k: usize| camera.linearise(&points[k]);
        let projected = [project(0)?, project(1)?, project(2)?, project(3)?];
        // The sides' normals come from the predicted corners: the measured ones would share the residual's noise.
        let inward = edge_shifts(&projected.each_ref().map(|corner| corner.pixel));
        let late = camera.shutter_shifts(&detection.corners, &detection.flow);
        rows.residual = of_corners(|k| {
            projected[k].pixel + inward[k] * camera.edge_bias_px + late[k] * camera.readout
                - Vector2::from(detection.corners[k])
        });

        let rotation = rotation_matrix(&map_from_image);
        for (k, (corner, point)) in projected.iter().zip(&points).enumerate() {
            let in_map = rotation * point + map_from_image.translation.vector;
            for axis in 0..2 {
                let shift = rotation * corner.by_point.row(axis).transpose();
                let turn = in_map.cross(&shift);
                for (by_pose, value) in rows.by_pose.iter_mut().zip([shift.x, shift.y, shift.z, turn.x, turn.y, turn.z])
                {
                    by_pose[2 * k + axis] = value;
                }
            }
        }

        let of_camera = place.map_or(&[][..], |place| &self.unknowns.of_cameras[place][..optics::TERMS]);
        for (term, unknown) in of_camera.iter().enumerate().filter_map(|(term, unknown)| Some((term, (*unknown)?))) {
            let values = match term {
                ..LENS_TERMS => of_corners(|k| projected[k].by_terms[term]),
                EDGE_BIAS => column(inward),
                READOUT.. => column(late),
            };
            rows.by_border.push((unknown, values));
        }
        if let Some(unknown) = self.unknowns.of_shared[PRINT_ASPECT] {
            rows.by_border.push((unknown, of_corners(|k| projected[k].by_point * x * CORNER_SIGNS[k].0)));
        }
        for unknown in [self.unknowns.of_shared[PRINT_SCALE], own_size].into_iter().flatten() {
            rows.by_border.push((unknown, of_corners(|k| projected[k].by_point * (points[k] - centre))));
        }
        if let Some((first, own)) = &rig {
            for ((_, unknown, jacobian), pose, sign) in [(first, view, 1.0), (own, &map_from_camera, -1.0)] {
                let (Some(unknown), twists) = (unknown, adjoint(pose) * jacobian * sign) else { continue };
                for (axis, twist) in twists.column_iter().enumerate() {
                    let values = std::array::from_fn(|row| (0..6).map(|k| rows.by_pose[k][row] * twist[k]).sum());
                    rows.add(unknown + axis, values);
                }
            }
        }
        Some(())
    }

    fn between(&self, index: usize, [earlier, later]: [&Pose; 2], rows: &mut Rows) -> Option<()> {
        let (scene, sensor) = (self.scene, &self.trial.sensor);
        let views = self.layout.motions.get(index)?.map(|view| &scene.views[view]);
        // The weights stay those of the scene's own sensor, or a trial could win by making the odometry vaguer.
        let whitener = block::whitener(&views[0].odometry?.motion_to(&views[1].odometry?)?.1)?;
        let [from, to] = views.map(|view| Reading::of(&sensor.corrected(&scene.stated[view.frame])));
        let (from, to) = (from?, to?);
        let (measured, _) = from.motion_to(&to)?;
        rows.residual = padded(whitener * log(&(earlier * measured).inv_mul(later)));
        let by_pose = whitener * adjoint(&later.inverse());
        rows.by_pose = std::array::from_fn(|axis| padded(by_pose.column(axis).into()));

        // Each unknown moves the measured pose by a twist in its own frame, and the residual back by as much.
        let mut add = |unknown: Option<usize>, twist: Twist| {
            unknown.iter().for_each(|&unknown| rows.add(unknown, padded(-whitener * twist)));
        };
        let carries = [-adjoint(&measured.inverse()), Block::identity()];
        for ((view, reading), carry) in views.iter().zip([&from, &to]).zip(carries) {
            let (_, first, jacobian) = self.mounting(view.frame)?;
            let twists = carry * jacobian;
            (0..6).for_each(|axis| add(first.map(|first| first + axis), twists.column(axis).into()));
            let camera = self.unknowns.camera_of[view.frame];
            if let Some((camera, trail)) = camera.zip(scene.stated[view.frame].trail.as_ref()) {
                let (motion, rate) = trail.at(-sensor.cameras[camera].delay);
                let mut velocity = right_jacobian(&log(&motion)) * rate;
                velocity.fixed_rows_mut::<3>(0).scale_mut(reading.odometry.wheels.scale);
                let of_camera = adjoint(&reading.base_from_camera.inverse()) * velocity;
                add(self.unknowns.of_cameras[camera][DELAY], -carry * of_camera);
            }
        }
        let base_motion = from.base_from_camera * measured * to.base_from_camera.inverse();
        let driven = (base_motion.rotation * to.base_from_camera.rotation).inverse() * base_motion.translation.vector;
        add(self.unknowns.of_shared[WHEEL_SCALE], Twist::new(driven.x, driven.y, driven.z, 0.0, 0.0, 0.0));
        Some(())
    }

    fn pair(&self, index: usize, poses: [&Pose; 2], rows: &mut Rows) -> Option<()> {
        let span = &self.spans[index];
        let offset = |end: usize| {
            let (half, _) = self.half_sides(span.observations[end]);
            poses[end].rotation * span.point(end, half)
        };
        let offsets: [Vector3<f64>; 2] = [offset(0), offset(1)];
        let [from, to] = [0, 1].map(|end| poses[end].translation.vector + offsets[end]);
        let along = (to - from).try_normalize(0.0)? / span.sigma();
        let alone = |value: f64| padded(Twist::ith(0, value));
        let turn = to.cross(&along);
        rows.residual = alone(((to - from).norm() - span.distance.metres) / span.sigma());
        rows.by_pose = [along.x, along.y, along.z, turn.x, turn.y, turn.z].map(alone);
        let across = |end: usize| {
            let x = poses[end].rotation * Vector3::x();
            x * x.dot(&offsets[end])
        };
        let [first, second] = span.observations.map(|observation| self.half_sides(observation).1);
        let shared = &self.unknowns.of_shared;
        for (unknown, change) in [
            (shared[PRINT_SCALE], offsets[1] - offsets[0]),
            (shared[PRINT_ASPECT], across(1) - across(0)),
            (first, -offsets[0]),
            (second, offsets[1]),
        ] {
            rows.by_border.extend(unknown.map(|unknown| (unknown, alone(along.dot(&change)))));
        }
        Some(())
    }
}
