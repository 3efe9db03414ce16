//! Fiducial marker maps that are never silently flipped.

#![allow(dead_code)] // SCAFFOLD: goes once the shells use the library.

mod cli;
mod disambiguation;
mod geometry;
mod io;
mod mapping;
mod online;
mod report;
#[cfg(feature = "ros")]
mod ros;
mod simulation;

#[doc(hidden)]
pub use cli::run_command;
#[cfg(feature = "ros")]
#[doc(hidden)]
pub use ros::run_node;
