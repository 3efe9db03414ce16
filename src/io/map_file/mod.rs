//! `map.yaml`: the map as users keep and reload it. docs/map-format.md describes the format.
#![cfg_attr(not(feature = "ros"), allow(dead_code, unused_imports, reason = "only the node saves over a map"))]

mod evidence;
mod read;
mod store;
#[cfg(test)]
mod tests;
mod write;

use std::path::{Path, PathBuf};

pub(crate) use read::parse;
pub(crate) use store::MapFile;
#[cfg(test)]
pub(crate) use store::save;
pub(crate) use write::write;

use crate::online::Snapshot;

/// The version that is written. Every earlier one must keep opening: tests/fixtures holds a file of each.
const VERSION: u64 = 1;

/// Why text is not a map that this program can use.
#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum FormatError {
    #[error("it has format version {0}, and this program reads up to version {VERSION}: update marker_disambig")]
    Newer(u64),
    #[error("{0}")]
    Malformed(String),
}

/// Why a map could not be loaded or saved.
#[derive(Debug, thiserror::Error)]
pub(crate) enum MapFileError {
    #[error("cannot read the map {}: {cause}", path.display())]
    Read { path: PathBuf, cause: std::io::Error },
    #[error("cannot use the map {}: {cause}", path.display())]
    Format { path: PathBuf, cause: FormatError },
    #[error("cannot save the map {}: {cause}; any earlier file is unchanged", path.display())]
    Write { path: PathBuf, cause: String },
}

/// Reads a map with its evidence.
pub(crate) fn load(path: &Path) -> Result<Snapshot, MapFileError> {
    let text = std::fs::read_to_string(path).map_err(|cause| MapFileError::Read { path: path.into(), cause })?;
    parse(&text).map_err(|cause| MapFileError::Format { path: path.into(), cause })
}
