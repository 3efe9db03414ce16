//! Bags, detectors' messages, CSV, camera and map files.

pub(crate) mod map_file;
