//! Accuracy over many simulated scenes: the figures in the docs, and the checks on them.

pub(crate) mod comparison;
pub(crate) mod seeds;
pub(crate) mod stress;
mod trial;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Sensor {
    /// Exactly as stated
    Ideal,
    /// With some of every imperfection, drawn from the seed
    Realistic,
}
