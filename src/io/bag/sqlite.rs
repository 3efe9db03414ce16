//! rosbag2's SQLite storage. Only the columns that every version has are read.

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use rusqlite::{Connection, OpenFlags};

use super::spool::Spool;
use crate::io::limits::MESSAGE_BYTES;

pub(super) const MAGIC: &[u8] = b"SQLite format 3\0";
const HEADER_BYTES: u64 = 100;

pub(super) fn scan(path: &Path, spool: &mut Spool) -> Result<()> {
    let mut log = path.to_owned();
    log.as_mut_os_string().push("-wal");
    // A killed recorder leaves its last messages in a write-ahead log. With none, `immutable` keeps SQLite from
    // making files beside the bag, so a read-only bag opens too.
    if log.metadata().is_ok_and(|log| log.len() > 0) {
        match open(path, "mode=ro") {
            Ok(database) => return read(&database, spool),
            Err(error) => {
                tracing::warn!("cannot use {}, so the last messages may be missing: {error:#}", log.display())
            }
        }
    }
    let outcome = open(path, "immutable=1").and_then(|database| read(&database, spool));
    let mut file = File::open(path)?;
    let is_whole = stated_length(&first_bytes(&mut file)?) <= Some(file.metadata()?.len());
    if is_whole { outcome } else { outcome.and(Err(anyhow::anyhow!("pages are missing"))).context("it is truncated") }
}

/// The length in bytes that a database's header gives for it, where that is up to date.
pub(super) fn stated_length(header: &[u8]) -> Option<u64> {
    let number =
        |range| header.get(range).map(|bytes: &[u8]| bytes.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte)));
    let (page_size, changes, pages, valid_for) = (number(16..18)?, number(24..28)?, number(28..32)?, number(92..96)?);
    (pages > 0 && changes == valid_for).then_some(pages * if page_size == 1 { 1 << 16 } else { page_size })
}

fn open(path: &Path, option: &str) -> Result<Connection> {
    let path = std::path::absolute(path)?;
    let escaped: String = path.as_os_str().as_encoded_bytes().iter().map(|byte| format!("%{byte:02X}")).collect();
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    let database = Connection::open_with_flags(format!("file:{escaped}?{option}"), flags)?;
    // Nothing is written. This setting is also what lets SQLite open a file that is shorter than its header says.
    database.pragma_update(None, "writable_schema", true)?;
    let query = "SELECT count(*) FROM sqlite_master WHERE type = 'table' AND name IN ('topics', 'messages')";
    let tables: u32 = database.query_row(query, [], |row| row.get(0)).map_err(plain)?;
    ensure!(tables == 2, "it lacks the tables of a bag");
    Ok(database)
}

fn read(database: &Connection, spool: &mut Spool) -> Result<()> {
    let mut topics = HashMap::new();
    let mut statement = database.prepare("SELECT id, name, type FROM topics").map_err(plain)?;
    let mut rows = statement.query([])?;
    while let Some(row) = rows.next().map_err(plain)? {
        topics.insert(row.get::<_, i64>(0)?, spool.topic(row.get_ref(1)?.as_str()?, row.get_ref(2)?.as_str()?)?);
    }
    let wanted: Vec<_> =
        topics.iter().filter(|(_, topic)| spool.wants(**topic)).map(|(id, _)| id.to_string()).collect();
    // SQLite knows a blob's length without loading it. The index on time lies among the last pages, so it is not used.
    let query = format!(
        "SELECT topic_id, timestamp, length(data), CASE WHEN topic_id IN ({}) AND length(data) <= {MESSAGE_BYTES} \
         THEN data END FROM messages NOT INDEXED",
        wanted.join(",")
    );
    let mut statement = database.prepare(&query).map_err(plain)?;
    let mut rows = statement.query([])?;
    while let Some(row) = rows.next().map_err(plain)? {
        let topic = row.get(0).ok().and_then(|id: i64| topics.get(&id).copied()).context("a message has no topic")?;
        if spool.notice(topic) {
            ensure!(row.get::<_, i64>(2)? <= MESSAGE_BYTES as i64, spool.too_large(topic));
            spool.keep(topic, row.get(1)?, row.get_ref(3)?.as_bytes()?)?;
        }
    }
    Ok(())
}

/// Without the error code, which only repeats the text.
fn plain(error: rusqlite::Error) -> anyhow::Error {
    anyhow::anyhow!("{error}")
}

/// As many bytes as hold SQLite's header, and so any other format's mark.
pub(super) fn first_bytes(source: &mut impl Read) -> std::io::Result<Vec<u8>> {
    let mut start = Vec::new();
    source.take(HEADER_BYTES).read_to_end(&mut start).map(|_| start)
}
