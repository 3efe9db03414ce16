//! Bags, detectors' messages, CSV, camera and map files.

pub(crate) mod bag;
pub(crate) mod bodies;
pub(crate) mod calibration;
mod checks;
pub(crate) mod convention;
mod detections_csv;
pub(crate) mod distances;
mod family;
mod footage;
mod foreign;
#[cfg(test)]
mod fuzz;
pub(crate) mod intake;
pub(crate) mod layouts;
mod limits;
pub(crate) mod map_file;
pub(crate) mod messages;
pub(crate) mod output;
mod reading;
pub(crate) mod recording;
pub(crate) mod results;
pub(crate) mod row;
pub(crate) mod sizes;
mod table;
pub(crate) mod text;
mod yaml;
