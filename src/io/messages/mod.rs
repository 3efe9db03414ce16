//! The ROS 2 messages that are read, decoded from their bytes so that neither ROS nor their packages are needed.

mod cdr;
mod detector;
mod header;
#[cfg(test)]
pub(super) mod tests;

use anyhow::Result;
use nalgebra::{Quaternion, UnitQuaternion};

use self::cdr::Reader;
pub(crate) use self::detector::{Detector, IMAGE_TYPES};
pub(super) use self::header::Header;
use super::calibration::Calibration;
use crate::geometry::pose::Pose;
use crate::mapping::input::Stamp;

pub(crate) const CAMERA_INFO_TYPE: &str = "sensor_msgs/msg/CameraInfo";
pub(crate) const TF_TYPE: &str = "tf2_msgs/msg/TFMessage";

/// tf2 refuses a quaternion whose squared length is further than this from 1.
const QUATERNION_TOLERANCE: f64 = 0.01;
/// Beyond this many metres a translation is garbage. Coordinates about the Earth's centre stay below it.
const FARTHEST: f64 = 1e8;
/// A stamp, two names' lengths and seven numbers.
const LEAST_TRANSFORM_BYTES: usize = 8 + 2 * 4 + 7 * 8;

/// One entry of a `tf2_msgs/TFMessage`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Transform<'a> {
    pub stamp: Stamp,
    pub parent: &'a str,
    pub child: &'a str,
    pub parent_from_child: Pose,
}

/// The `frame_id` of any message that starts with a header.
pub(super) fn frame_id(message: &[u8]) -> Result<&str> {
    Ok(Reader::new(message)?.header()?.frame_id)
}

pub(super) fn camera_info(message: &[u8]) -> Result<(Header<'_>, Calibration)> {
    cdr::decode(message, |reader| {
        let header = reader.header()?;
        let (height, width, model) = (reader.u32()?, reader.u32()?, reader.string()?.to_owned());
        let d = (0..reader.count(size_of::<f64>())?).map(|_| reader.f64()).collect::<Result<_>>()?;
        let (k, r, p) = (reader.f64s()?, reader.f64s()?, reader.f64s()?);
        let (binning, roi_offset) = ([reader.u32()?, reader.u32()?], [reader.u32()?, reader.u32()?]);
        let (roi_height, roi_width, _do_rectify) = (reader.u32()?, reader.u32()?, reader.bool()?);
        let (size, roi_size) = ([width, height], [roi_width, roi_height]);
        Ok((header, Calibration { size, model, d, k, r, p, binning, roi_offset, roi_size, ..Calibration::default() }))
    })
}

/// The transforms of a message, less those that tf2 would drop.
pub(super) fn transforms(message: &[u8]) -> Result<Vec<Transform<'_>>> {
    cdr::decode(message, |reader| {
        let mut transforms = Vec::new();
        for _ in 0..reader.count(LEAST_TRANSFORM_BYTES)? {
            let (Header { stamp, frame_id: parent }, child) = (reader.header()?, reader.frame_name()?);
            let (translation, [x, y, z, w]) = (reader.f64s::<3>()?, reader.f64s()?);
            let rotation = Quaternion::new(w, x, y, z);
            let named = !parent.is_empty() && !child.is_empty() && parent != child;
            let near = translation.iter().all(|metres| metres.abs() < FARTHEST);
            if named && near && (rotation.norm_squared() - 1.0).abs() < QUATERNION_TOLERANCE {
                let parent_from_child = Pose::from_parts(translation.into(), UnitQuaternion::new_normalize(rotation));
                transforms.push(Transform { stamp, parent, child, parent_from_child });
            }
        }
        Ok(transforms)
    })
}
