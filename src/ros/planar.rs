//! Map to odom for a robot that stays on one floor.

use nalgebra::Vector3;

use crate::geometry::pose::Pose;

/// A correction that tilts by more than this cosine, 10 degrees, is no noise: the map's z is not up.
const LEVEL: f64 = 0.985;

/// The correction in x, y and yaw alone that leaves the base the x, y and heading that it has under the whole one.
pub(super) fn flattened(map_from_odom: &Pose, odom_from_base: &Pose) -> Pose {
    let on_floor = |pose: &Pose| {
        let (position, forward) = (pose.translation.vector, pose.rotation * Vector3::x());
        Pose::new(Vector3::new(position.x, position.y, 0.0), Vector3::z() * forward.y.atan2(forward.x))
    };
    on_floor(&(map_from_odom * odom_from_base)) * on_floor(odom_from_base).inverse()
}

/// A warning, if flattening this correction would throw away more than noise.
pub(super) fn tilt_warning(map_from_odom: &Pose) -> Option<String> {
    ((map_from_odom.rotation * Vector3::z()).z < LEVEL).then(|| {
        "planar is set, but the map's z is over 10° from the odometry's: check anchor_pose and the camera's TF"
            .to_owned()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn far_from_the_odometrys_origin_the_base_keeps_its_place_and_comes_down_to_the_floor() {
        let odom_from_base = Pose::new([80.0, -30.0, 0.0].into(), Vector3::z() * 2.0);
        let map_from_base =
            Pose::new([5.0, 6.0, -0.11].into(), Vector3::z() * 0.5) * Pose::rotation(Vector3::y() * 0.05);
        let whole = map_from_base * odom_from_base.inverse();
        let found = flattened(&whole, &odom_from_base) * odom_from_base;
        assert!((found.translation.vector - Vector3::new(5.0, 6.0, 0.0)).norm() < 1e-9);
        assert!((found.rotation.scaled_axis() - Vector3::z() * 0.5).norm() < 1e-9);
        assert!(tilt_warning(&whole).is_none() && tilt_warning(&Pose::rotation(Vector3::x())).is_some());
    }
}
