//! The stamp and the frame that most messages start with.

use anyhow::Result;

use super::cdr::Reader;
use crate::mapping::input::Stamp;

/// A `std_msgs/Header`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::io) struct Header<'a> {
    pub stamp: Stamp,
    pub frame_id: &'a str,
}

impl<'a> Reader<'a> {
    pub fn header(&mut self) -> Result<Header<'a>> {
        let stamp = Stamp(i64::from(self.i32()?) * 1_000_000_000 + i64::from(self.u32()?));
        Ok(Header { stamp, frame_id: self.frame_name()? })
    }

    /// As in tf2, a leading slash is no part of the name.
    pub fn frame_name(&mut self) -> Result<&'a str> {
        Ok(self.string()?.trim_start_matches('/'))
    }
}
