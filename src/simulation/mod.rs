//! Seeded scenes with their truth, for tests, benchmarks and the demo.
//!
//! A [`Recipe`] makes a whole site and a way through it; a [`Studio`] takes markers and cameras placed by hand. Both
//! give a [`Scene`], which scores what the mapper makes of it. The same recipe always gives the same scene.

mod aisles;
mod exposure;
mod faults;
pub(crate) mod files;
pub(crate) mod hazards;
pub(crate) mod imperfections;
pub(crate) mod recipe;
pub(crate) mod robot;
mod route;
pub(crate) mod scene;
pub(crate) mod score;
mod sites;
pub(crate) mod studio;
pub(crate) mod study;
#[cfg(test)]
mod tests;
mod world;

pub(crate) use recipe::{Recipe, Site};
pub(crate) use scene::Scene;
#[cfg(test)]
pub(crate) use studio::Studio;
