//! A walk through an MCAP file that holds no more than one wanted message at a time.
//!
//! The `mcap` crate's readers load every record whole, images too, and stop for good at a damaged chunk. Here other
//! topics' messages stream past, no index or summary is needed, and a damaged chunk costs only itself.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, ErrorKind, Read};

use anyhow::{Context, Error, Result, bail, ensure};

use super::spool::{Spool, is_fatal};
use crate::io::limits::{CHUNK_BYTES, Exceeded, MESSAGE_BYTES};
use crate::io::text::quoted;

pub(super) const MAGIC: &[u8] = b"\x89MCAP0\r\n";

const FOOTER: u8 = 0x02;
const SCHEMA: u8 = 0x03;
const CHANNEL: u8 = 0x04;
const MESSAGE: u8 = 0x05;
const CHUNK: u8 = 0x06;
/// The name of a topic, a type or an encoding.
const LONGEST_NAME: u64 = 1024;

pub(super) fn scan(file: &mut dyn BufRead, spool: &mut Spool) -> Result<()> {
    ensure!(bytes::<8>(file)? == MAGIC, "it is neither MCAP nor SQLite");
    let mut walk = Walk { spool, types: HashMap::new(), topics: HashMap::new(), message: Vec::new() };
    let mut damage = None;
    loop {
        let (opcode, length) = record_start(file)?;
        let mut body = file.take(length);
        match opcode {
            FOOTER => return damage.map_or(Ok(()), Err),
            CHUNK => {
                let before = walk.spool.len();
                if let Err(error) = walk.chunk(&mut body) {
                    ensure!(!is_fatal(&error), error);
                    // A chunk that is cut short keeps its whole messages. In one that is all there, none can be trusted.
                    skip(&mut body)?;
                    walk.spool.truncate(before);
                    damage.get_or_insert(error.context("a chunk was left out"));
                }
            }
            _ => walk.record(opcode, &mut body)?,
        }
        skip(&mut body)?;
    }
}

struct Walk<'a> {
    spool: &'a mut Spool,
    /// By the id of the schema.
    types: HashMap<u16, String>,
    /// The spool's topics, by the id of the channel.
    topics: HashMap<u16, usize>,
    message: Vec<u8>,
}

impl Walk<'_> {
    fn chunk(&mut self, body: &mut dyn BufRead) -> Result<()> {
        let (_times, size, checksum) = (bytes::<16>(body)?, u64::from_le_bytes(bytes(body)?), bytes(body)?);
        let (compression, packed_size) = (name(body)?, u64::from_le_bytes(bytes(body)?));
        let packed = body.take(packed_size);
        let unpacked: Box<dyn Read> = match compression.as_str() {
            "" => Box::new(packed),
            "zstd" => Box::new(zstd::Decoder::with_buffer(packed)?),
            "lz4" => Box::new(lz4::Decoder::new(packed)?),
            other => bail!("its compression, {}, is unknown", quoted(other)),
        };
        ensure!(size <= CHUNK_BYTES || compression.is_empty(), Exceeded::bytes("an unpacked chunk", CHUNK_BYTES));
        let checksum = u32::from_le_bytes(checksum);
        let hasher = (checksum != 0).then(crc32fast::Hasher::new);
        let mut records = BufReader::new(Checksummed { source: unpacked.take(size), hasher });
        while !records.fill_buf()?.is_empty() {
            let (opcode, length) = record_start(&mut records)?;
            let mut body = (&mut records).take(length);
            self.record(opcode, &mut body)?;
            skip(&mut body)?;
        }
        let Checksummed { source, hasher } = records.into_inner();
        ensure!(source.limit() == 0, cut_short());
        ensure!(hasher.is_none_or(|hasher| hasher.finalize() == checksum), "its checksum is wrong");
        Ok(())
    }

    fn record(&mut self, opcode: u8, body: &mut io::Take<impl BufRead>) -> Result<()> {
        match opcode {
            SCHEMA => drop(self.types.insert(u16::from_le_bytes(bytes(body)?), name(body)?)),
            CHANNEL => {
                let (id, schema) = (u16::from_le_bytes(bytes(body)?), u16::from_le_bytes(bytes(body)?));
                let type_name = self.types.get(&schema).map_or("", String::as_str);
                self.topics.insert(id, self.spool.topic(&name(body)?, type_name)?);
            }
            MESSAGE => {
                let (channel, _sequence) = (u16::from_le_bytes(bytes(body)?), bytes::<4>(body)?);
                let (received, _sent) = (i64::from_le_bytes(bytes(body)?), bytes::<8>(body)?);
                let topic = *self.topics.get(&channel).context("a message has no channel")?;
                if self.spool.notice(topic) {
                    ensure!(body.limit() <= MESSAGE_BYTES as u64, self.spool.too_large(topic));
                    self.message.resize(body.limit() as usize, 0);
                    fill(body, &mut self.message)?;
                    self.spool.keep(topic, received, &self.message)?;
                }
            }
            _ => {}
        }
        Ok(())
    }
}

struct Checksummed<R> {
    source: R,
    hasher: Option<crc32fast::Hasher>,
}

impl<R: Read> Read for Checksummed<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        if let Some(hasher) = &mut self.hasher {
            hasher.update(&buffer[..count]);
        }
        Ok(count)
    }
}

fn cut_short() -> Error {
    Error::msg("it is truncated, as when a recorder is killed")
}

fn record_start(source: &mut dyn BufRead) -> Result<(u8, u64)> {
    let [opcode, length @ ..] = bytes::<9>(source)?;
    // No record has this opcode. A power cut leaves a tail of zeros.
    ensure!(opcode != 0, "it has zeros where a record should be");
    Ok((opcode, u64::from_le_bytes(length)))
}

fn fill(source: &mut dyn BufRead, buffer: &mut [u8]) -> Result<()> {
    source
        .read_exact(buffer)
        .map_err(|error| if error.kind() == ErrorKind::UnexpectedEof { cut_short() } else { error.into() })
}

fn bytes<const N: usize>(source: &mut dyn BufRead) -> Result<[u8; N]> {
    let mut bytes = [0; N];
    fill(source, &mut bytes).map(|()| bytes)
}

fn name(source: &mut dyn BufRead) -> Result<String> {
    let length = u32::from_le_bytes(bytes(source)?);
    ensure!(u64::from(length) <= LONGEST_NAME, "a name is longer than {LONGEST_NAME} bytes");
    let mut name = vec![0; length as usize];
    fill(source, &mut name)?;
    Ok(String::from_utf8_lossy(&name).into_owned())
}

/// Passes over the rest of a record.
fn skip(body: &mut io::Take<impl BufRead>) -> Result<()> {
    while body.limit() > 0 {
        let count = body.fill_buf()?.len();
        ensure!(count > 0, cut_short());
        body.consume(count);
    }
    Ok(())
}
