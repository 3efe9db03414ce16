//! Fiducial marker maps that are never silently flipped.
//!
//! A square marker seen in one image has two plausible poses. [`solve`] keeps both for every detection, lets all
//! views decide, and says which markers are still [ambiguous](MarkerStatus::Ambiguous).
//!
//! Lengths are metres. A marker's frame has its origin at the centre, x right, y up and z out of the face; a camera's
//! is the optical frame. Pixel centres lie on whole numbers.
//!
//! ```
#![doc = include_str!("../examples/two_markers.rs")]
//! ```

#![warn(missing_docs)]
mod cli;
mod disambiguation;
mod geometry;
#[cfg_attr(not(feature = "ros"), allow(dead_code, reason = "the node uses the rest, and its build checks that"))]
mod io;
mod mapping;
mod online;
mod report;
#[cfg(feature = "ros")]
mod ros;
mod simulation;

pub use geometry::camera::{Camera, CameraError, Lens};
pub use geometry::pose::Transform;
pub use geometry::sighting::Corners;
pub use mapping::input::{Frame, MarkerId};
pub use mapping::map::{Map, Marker, MarkerStatus};
pub use mapping::settings::{MarkerSizes, Settings, SizeError};
pub use mapping::solution::{CameraPose, Solution};
pub use mapping::solve;

#[doc(hidden)]
pub use cli::run_command;
#[cfg(feature = "ros")]
#[doc(hidden)]
pub use ros::run_node;
