//! How a detector orders corners and counts pixels, and the one conversion to this project's way.

use std::fmt;
use std::str::FromStr;

use crate::geometry::sighting::Corners;

const CORNER_NAMES: [&str; 4] = ["tl", "tr", "br", "bl"];

/// The order in which a detector lists the printed marker's corners, written like `bl,br,tr,tl`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CornerOrder(
    /// Where in the detector's list the top-left, top-right, bottom-right and bottom-left are.
    [usize; 4],
);

impl CornerOrder {
    /// This project's, and OpenCV's with an ArUco dictionary.
    pub const STANDARD: Self = Self([0, 1, 2, 3]);
    /// The AprilTag library's.
    pub const APRILTAG: Self = Self([3, 2, 1, 0]);

    /// Whether it goes clockwise round the marker's face.
    pub fn is_clockwise(self) -> bool {
        (self.0[0] + 1) % 4 == self.0[1]
    }
}

impl FromStr for CornerOrder {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let listed: Vec<_> = text.split([',', ' ', '-']).filter(|name| !name.is_empty()).collect();
        let place = |name: &str| listed.iter().position(|listed| listed.eq_ignore_ascii_case(name));
        match CORNER_NAMES.map(place) {
            [Some(a), Some(b), Some(c), Some(d)] if listed.len() == 4 && a.abs_diff(c) == 2 => Ok(Self([a, b, c, d])),
            _ => Err("list the corners going round the marker, such as tl,tr,br,bl or bl,br,tr,tl".to_owned()),
        }
    }
}

impl fmt::Display for CornerOrder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut listed = CORNER_NAMES;
        for (place, name) in self.0.into_iter().zip(CORNER_NAMES) {
            listed[place] = name;
        }
        formatter.write_str(&listed.join(","))
    }
}

/// What a detector's corners mean.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Convention {
    pub order: CornerOrder,
    /// Whether it puts the centre of the first pixel at (0.5, 0.5) rather than at (0, 0).
    pub half_pixel: bool,
    /// Whether it looks at rectified images.
    pub rectified: bool,
}

/// What a user says about the detector. Where nothing is said, the detector's usual habit holds.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct DetectorOptions {
    pub order: Option<CornerOrder>,
    pub half_pixel: Option<bool>,
    pub rectified: Option<bool>,
    /// The one tag family to use.
    pub family: Option<String>,
}

impl Convention {
    /// This project's own.
    pub const STANDARD: Self = Self { order: CornerOrder::STANDARD, half_pixel: false, rectified: false };

    pub fn overridden_by(self, options: &DetectorOptions) -> Self {
        Self {
            order: options.order.unwrap_or(self.order),
            half_pixel: options.half_pixel.unwrap_or(self.half_pixel),
            rectified: options.rectified.unwrap_or(self.rectified),
        }
    }

    /// A detector's corners as this project states them.
    pub fn standardise(&self, corners: &Corners) -> Corners {
        let shift = if self.half_pixel { 0.5 } else { 0.0 };
        self.order.0.map(|place| corners[place].map(|coordinate| coordinate - shift))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_order_names_where_each_corner_is() {
        for (text, order) in [
            ("tl,tr,br,bl", CornerOrder::STANDARD),
            ("bl,br,tr,tl", CornerOrder::APRILTAG),
            ("br,bl,tl,tr", CornerOrder([2, 3, 0, 1])),
            ("tr,br,bl,tl", CornerOrder([3, 0, 1, 2])),
        ] {
            assert_eq!((text.to_uppercase().parse(), order.to_string()), (Ok(order), text.to_owned()));
        }
        assert!(CornerOrder::STANDARD.is_clockwise() && !CornerOrder::APRILTAG.is_clockwise());
        for crossed in ["tl,tr,bl,br", "tl,tr,br", "tl,tr,br,bl,tl", "0,1,2,3"] {
            assert!(crossed.parse::<CornerOrder>().is_err());
        }
    }
}
