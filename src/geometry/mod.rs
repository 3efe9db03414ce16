//! Camera models, poses, and the two planar poses of a square.

pub(crate) mod camera;
pub(crate) mod ippe;
pub(crate) mod lanes;
pub(crate) mod optics;
pub(crate) mod pose;
pub(crate) mod sighting;
