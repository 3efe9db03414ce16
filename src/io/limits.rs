//! The largest inputs that are read. Each lies well above real use; past it, input is refused before memory is spent.

const MEBIBYTE: usize = 1 << 20;
const GIBIBYTE: u64 = 1 << 30;

/// A wall of calibration boards shows a few hundred markers.
pub(super) const MARKERS_PER_FRAME: usize = 4096;
/// An image's width or height in pixels.
pub(super) const IMAGE_SIDE: std::ops::RangeInclusive<u32> = 16..=1 << 17;
/// The sizes of the images in one CSV. Each is a camera to calibrate.
pub(super) const IMAGE_SIZES: usize = 16;
/// Some ten million detections as CSV.
pub(super) const TEXT_FILE_BYTES: usize = 1024 * MEBIBYTE;
/// A parsed YAML tree takes some fifty times the room of its text. Ten thousand surveyed markers take 4 MiB.
pub(super) const YAML_BYTES: usize = 16 * MEBIBYTE;
/// A line of a table, with any number of extra columns.
pub(super) const LINE_BYTES: usize = MEBIBYTE;
/// One message that is decoded, after decompression. A full frame of AprilTags takes under 1 MiB.
pub(super) const MESSAGE_BYTES: usize = 16 * MEBIBYTE;
/// One compressed MCAP chunk, unpacked. Recorders close a chunk at a few MiB.
pub(super) const CHUNK_BYTES: u64 = 4 * GIBIBYTE;
/// One file of a bag that is compressed whole, unpacked.
pub(super) const UNPACKED_FILE_BYTES: u64 = 256 * GIBIBYTE;
/// A bag's detections, CameraInfo and TF together: about ten hours of a robot with two cameras.
pub(super) const KEPT_BYTES: u64 = 4 * GIBIBYTE - 1;
/// The same, counted.
pub(super) const KEPT_MESSAGES: usize = 16_000_000;
/// The topics of one bag. A self-driving car has about a thousand.
pub(super) const TOPICS: usize = 10_000;

/// Input past one of the limits. Unlike damage, which is skipped, this ends the reading of a bag.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Exceeded(String);

impl Exceeded {
    pub fn bytes(what: &str, limit: u64) -> Self {
        let (unit, name) = if limit < GIBIBYTE { (MEBIBYTE as u64, "MiB") } else { (GIBIBYTE, "GiB") };
        Self(format!("{what} is larger than the limit of {} {name}", limit.div_ceil(unit)))
    }

    pub fn count(what: &str, limit: usize, things: &str) -> Self {
        Self(format!("{what} has more than the limit of {limit} {things}"))
    }

    pub fn markers() -> Self {
        Self::count("a frame", MARKERS_PER_FRAME, "markers")
    }
}
