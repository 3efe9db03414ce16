//! ROS 2's wire format: plain CDR, in either byte order.

use anyhow::{Context, Result, bail, ensure};

use crate::io::limits::{Exceeded, MESSAGE_BYTES};

/// Middlewares pad a message to a multiple of four or eight bytes.
const MOST_PADDING: usize = 7;
/// A frame's or a family's name.
const LONGEST_STRING: usize = 4096;

/// Reads one message's fields in order.
pub(super) struct Reader<'a> {
    /// What follows the four header bytes. Alignment counts from here.
    body: &'a [u8],
    position: usize,
    big_endian: bool,
}

/// Decodes a message with `fields`, which must use it up: bytes left over mean that it has another layout.
pub(super) fn decode<'a, T>(message: &'a [u8], fields: impl FnOnce(&mut Reader<'a>) -> Result<T>) -> Result<T> {
    let mut reader = Reader::new(message)?;
    let value = fields(&mut reader)?;
    let rest = reader.body.len() - reader.position;
    ensure!(rest <= MOST_PADDING, "{rest} bytes are left over");
    Ok(value)
}

impl<'a> Reader<'a> {
    pub fn new(message: &'a [u8]) -> Result<Self> {
        ensure!(message.len() <= MESSAGE_BYTES, Exceeded::bytes("a message", MESSAGE_BYTES as u64));
        let [0, order @ (0 | 1), _, _, body @ ..] = message else { bail!("it is not in plain CDR encoding") };
        Ok(Self { body, position: 0, big_endian: *order == 0 })
    }

    /// The little-endian bytes of a primitive, which is aligned to its own size.
    fn primitive<const N: usize>(&mut self) -> Result<[u8; N]> {
        let start = self.position.next_multiple_of(N);
        let mut bytes = *self.body.get(start..).and_then(<[u8]>::first_chunk).context("it ends too soon")?;
        self.position = start + N;
        if self.big_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    pub fn bool(&mut self) -> Result<bool> {
        Ok(self.primitive()? != [0])
    }

    pub fn u32(&mut self) -> Result<u32> {
        self.primitive().map(u32::from_le_bytes)
    }

    pub fn i32(&mut self) -> Result<i32> {
        self.primitive().map(i32::from_le_bytes)
    }

    pub fn f64(&mut self) -> Result<f64> {
        self.primitive().map(f64::from_le_bytes)
    }

    pub fn f64s<const N: usize>(&mut self) -> Result<[f64; N]> {
        let mut values = [0.0; N];
        for value in &mut values {
            *value = self.f64()?;
        }
        Ok(values)
    }

    pub fn string(&mut self) -> Result<&'a str> {
        let length = self.u32()? as usize;
        ensure!(length <= LONGEST_STRING, "a name is longer than {LONGEST_STRING} bytes");
        let bytes = self.body[self.position..].get(..length).context("it ends too soon")?;
        self.position += length;
        match bytes {
            [] => Ok(""),
            [text @ .., 0] => str::from_utf8(text).ok().context("a name is not text"),
            _ => bail!("a name has no end"),
        }
    }

    /// A sequence's length, which the rest of the message must have room for at `least_bytes` an element.
    pub fn count(&mut self, least_bytes: usize) -> Result<usize> {
        let count = self.u32()? as usize;
        ensure!(count <= (self.body.len() - self.position) / least_bytes, "it ends too soon");
        Ok(count)
    }
}
