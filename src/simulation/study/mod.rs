//! Accuracy over many simulated scenes: the figures in the docs, and the checks on them.

pub(crate) mod comparison;
pub(crate) mod seeds;
pub(crate) mod stress;
mod trial;
