//! What corners show without any solving: their winding, and whether they lie in the calibrated image.

use super::audience::Audience;
use crate::geometry::sighting::Corners;
use crate::io::convention::CornerOrder;
use crate::mapping::input::Frame;

/// A detector finds a marker that the image's border cuts by extending its edges. Real ones put a corner up to 7% of
/// the image beyond the border, but never the marker's centre.
const BORDER: f64 = 0.1;
/// Fewer detections outside the image than this share are stray values, not a sign of the calibration.
const STRAY: f64 = 0.005;

/// Tallies of one camera's detections.
#[derive(Debug, Default)]
pub(in crate::io) struct CornerCheck {
    detections: u64,
    wound_right: u64,
    wound_wrong: u64,
    order: Option<CornerOrder>,
    outside: u64,
    /// The latest corner outside the image, and that image's size.
    example: Option<([f64; 2], [u32; 2])>,
}

impl CornerCheck {
    /// `order` is the one that the detector's corners were taken to be in.
    pub fn observe(&mut self, frame: &Frame, order: CornerOrder) {
        self.order = Some(order);
        self.detections += frame.detections.len() as u64;
        for detection in &frame.detections {
            let turns = turns(&detection.corners);
            self.wound_right += u64::from(turns.iter().all(|&turn| turn > 0.0));
            self.wound_wrong += u64::from(turns.iter().all(|&turn| turn < 0.0));
            let Some(size) = frame.camera.image_size else { continue };
            let overshoot = |point: &[f64; 2]| {
                let [x, y] = [0, 1].map(|axis| (point[axis] / f64::from(size[axis]) - 0.5).abs() - 0.5);
                x.max(y)
            };
            let corners = detection.corners;
            let centre = [0, 1].map(|axis| corners.iter().map(|corner| corner[axis]).sum::<f64>() / 4.0);
            let corner = corners.into_iter().max_by(|a, b| overshoot(a).total_cmp(&overshoot(b))).unwrap_or(centre);
            if (centre[0] + centre[1]).is_finite() && (overshoot(&centre) > 0.0 || overshoot(&corner) > BORDER) {
                (self.outside, self.example) = (self.outside + 1, Some((corner, size)));
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.detections == 0
    }

    /// Advice, if most outlines run the wrong way round.
    pub fn winding(&self, audience: Audience) -> Option<String> {
        let order = self.order.filter(|_| self.wound_wrong > self.wound_right)?;
        let likely = if order.is_clockwise() { CornerOrder::APRILTAG } else { CornerOrder::STANDARD };
        Some(format!(
            "wrong winding: the corners of {} of {} detections run the other way round than {order}, as if seen from \
             behind. Give their order with {}, probably {likely}; or the image is mirrored",
            self.wound_wrong,
            self.detections,
            audience.setting("corner_order"),
        ))
    }

    /// Advice, if corners lie outside the image that the camera was calibrated for.
    pub fn outside_image(&self) -> Option<String> {
        let ([x, y], [width, height]) =
            self.example.filter(|_| self.outside as f64 > STRAY * self.detections as f64)?;
        Some(format!(
            "{} of {} detections have corners outside the calibrated image size of {width}x{height}, such as \
             ({x:.0}, {y:.0}): the calibration is probably of another camera or resolution",
            self.outside, self.detections
        ))
    }
}

/// The cross product at each corner: positive all round for top-left, top-right, bottom-right, bottom-left.
fn turns(corners: &Corners) -> [f64; 4] {
    std::array::from_fn(|index| {
        let [[ax, ay], [bx, by], [cx, cy]] = [0, 1, 2].map(|step| corners[(index + step) % 4]);
        (bx - ax) * (cy - by) - (by - ay) * (cx - bx)
    })
}
