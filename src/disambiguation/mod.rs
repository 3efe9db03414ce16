//! Choosing between each detection's two poses from rotations alone.
//!
//! This is the method of Ch'ng, Sogi, Purkait, Chin and Fukui, *Resolving Marker Pose Ambiguity by Robust Rotation
//! Averaging with Clique Constraints*, and the baselines that they compare it with.

pub(crate) mod baselines;
mod clique;
pub(crate) mod growing;
mod irls;
pub(crate) mod lifted;
pub(crate) mod multigraph;

use nalgebra::UnitQuaternion;

/// A method's verdict on a multigraph.
pub(crate) struct Selection {
    /// For each detection, which of its two poses was chosen.
    pub choices: Vec<usize>,
    /// For each detection, the method's own weight on that choice, from 0.5 to 1.
    pub weights: Vec<f64>,
    /// For each marker, `marker_from_world`, in the frame of its connected group.
    pub rotations: Vec<UnitQuaternion<f64>>,
}
