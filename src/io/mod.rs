//! Bags, detectors' messages, CSV, camera and map files.

pub(crate) mod bag;
pub(crate) mod calibration;
pub(crate) mod checks;
pub(crate) mod convention;
pub(crate) mod detections_csv;
mod family;
#[cfg(test)]
mod fuzz;
pub(crate) mod intake;
pub(crate) mod layouts;
pub(crate) mod limits;
pub(crate) mod map_file;
pub(crate) mod messages;
pub(crate) mod output;
pub(crate) mod recording;
pub(crate) mod results;
pub(crate) mod sizes;
mod table;
pub(crate) mod text;
pub(crate) mod yaml;
