//! The largest inputs that are read. Each lies well above real use; past it, input is refused before memory is spent.

const MEBIBYTE: usize = 1 << 20;

/// A page of calibration boards shows a few hundred markers.
pub(crate) const MARKERS_PER_FRAME: usize = 4096;
/// Some ten million detections as CSV.
pub(crate) const TEXT_FILE_BYTES: usize = 1024 * MEBIBYTE;
/// A parsed YAML tree takes some fifty times the room of its text. Ten thousand surveyed markers take 4 MiB.
pub(crate) const YAML_BYTES: usize = 16 * MEBIBYTE;
/// A line of a table, with any number of extra columns.
pub(crate) const LINE_BYTES: usize = MEBIBYTE;
/// One message that is decoded, after decompression. A full frame of AprilTags takes under 1 MiB.
pub(crate) const MESSAGE_BYTES: usize = 16 * MEBIBYTE;

/// A size for a message to the user.
pub(crate) fn mebibytes(bytes: usize) -> String {
    format!("{} MiB", bytes / MEBIBYTE)
}

/// Input past one of the limits. Unlike damage, which is skipped, this ends the reading of a bag.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Exceeded(String);

impl Exceeded {
    pub fn bytes(what: &str, limit: usize) -> Self {
        Self(format!("{what} is larger than the limit of {}", mebibytes(limit)))
    }

    pub fn message() -> Self {
        Self::bytes("a message", MESSAGE_BYTES)
    }

    pub fn markers() -> Self {
        Self(format!("a frame has more than the limit of {MARKERS_PER_FRAME} markers"))
    }
}
