//! Tells a bag's kinds of file apart by their first bytes, and unpacks those that are compressed whole.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use anyhow::{Error, Result, anyhow, bail, ensure};

use super::spool::{Spool, SpoolError, ZSTD_MAGIC, is_fatal};
use super::sqlite::first_bytes;
use super::{mcap, sqlite};
use crate::io::footage;
use crate::io::limits::{Exceeded, UNPACKED_FILE_BYTES};

const ROS1_MAGIC: &[u8] = b"#ROSBAG";
const BUFFER_BYTES: usize = 1 << 18;

/// Whether a path is meant as a bag rather than as a CSV.
pub(in crate::io) fn is_bag(path: &Path) -> bool {
    let named_so = path.extension().is_some_and(|ending| ["mcap", "db3", "zstd"].iter().any(|bag| ending == *bag));
    // Looking into a pipe would use up its first bytes.
    let starts_so = || {
        let start = File::open(path).and_then(|mut file| first_bytes(&mut file)).unwrap_or_default();
        [mcap::MAGIC, sqlite::MAGIC, ZSTD_MAGIC, ROS1_MAGIC].iter().any(|magic| start.starts_with(magic))
    };
    path.is_dir() || path.ends_with("metadata.yaml") || named_so || path.is_file() && starts_so()
}

/// Adds a file's messages to the spool. Damage is no error: it is returned, and what came before it stays.
pub(super) fn scan(path: &Path, spool: &mut Spool) -> Result<Option<Error>> {
    let mut file = BufReader::with_capacity(BUFFER_BYTES, File::open(path)?);
    let start = file.fill_buf()?;
    let outcome = if start.starts_with(sqlite::MAGIC) {
        sqlite::scan(path, spool)
    } else if start.starts_with(ZSTD_MAGIC) {
        scan_packed(file, spool)
    } else if start.starts_with(ROS1_MAGIC) {
        bail!(
            "it is a ROS 1 bag. If it holds detections, convert it with `rosbags-convert` from the Python package \
             rosbags. If it holds images: {}",
            footage::for_bag(path)
        );
    } else {
        mcap::scan(&mut file, spool)
    };
    match outcome {
        Err(error) if is_fatal(&error) => Err(error),
        outcome => Ok(outcome.err()),
    }
}

fn scan_packed(file: impl BufRead, spool: &mut Spool) -> Result<()> {
    let mut unpacked = zstd::Decoder::with_buffer(file)?;
    let start = first_bytes(&mut unpacked)?;
    let mut unpacked = BufReader::with_capacity(BUFFER_BYTES, start.as_slice().chain(unpacked));
    let too_large = || Exceeded::bytes("the unpacked file", UNPACKED_FILE_BYTES);
    if !start.starts_with(sqlite::MAGIC) {
        let mut limited = unpacked.take(UNPACKED_FILE_BYTES);
        let outcome = mcap::scan(&mut limited, spool);
        return if limited.limit() == 0 { Err(too_large().into()) } else { outcome };
    }
    // SQLite can only read from a file.
    let length = sqlite::stated_length(&start).unwrap_or(UNPACKED_FILE_BYTES);
    ensure!(length <= UNPACKED_FILE_BYTES, too_large());
    let mut copy = tempfile::NamedTempFile::new().map_err(SpoolError)?;
    let mut rest = (&mut unpacked).take(length);
    let damage = loop {
        match rest.fill_buf() {
            Ok([]) => break None,
            Ok(bytes) => {
                let written = io::Write::write(&mut copy, bytes).map_err(SpoolError)?;
                rest.consume(written);
            }
            Err(error) => break Some(anyhow!(error)),
        }
    };
    ensure!(rest.limit() > 0 || length < UNPACKED_FILE_BYTES, too_large());
    sqlite::scan(copy.path(), spool).and(damage.map_or(Ok(()), Err))
}
