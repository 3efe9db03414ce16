//! Fiducial marker maps that are never silently flipped.

#![allow(dead_code)] // SCAFFOLD: goes once the shells use the library.

mod cli;
mod disambiguation;
mod geometry;
mod io;
mod mapping;
mod online;
mod simulation;

#[doc(hidden)]
pub use cli::run_command;
