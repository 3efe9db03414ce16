//! A bag's topics, and the messages of those that may be needed: in memory while they are few, else in a temporary file.

use std::io::{self, BufReader, Read, Write};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use tempfile::SpooledTempFile;

use crate::io::limits::{Exceeded, KEPT_BYTES, KEPT_MESSAGES, MESSAGE_BYTES, TOPICS};
use crate::io::messages::{CAMERA_INFO_TYPE, Detector, TF_TYPE};

pub(super) const ZSTD_MAGIC: &[u8] = &[0x28, 0xB5, 0x2F, 0xFD];
const IN_MEMORY_BYTES: usize = 16 << 20;
const PROGRESS_INTERVAL: Duration = Duration::from_secs(3);

/// A failure of the temporary file, which is no fault of the bag.
#[derive(Debug, thiserror::Error)]
#[error("cannot use a temporary file in {} (TMPDIR chooses the folder): {}", std::env::temp_dir().display(), .0)]
pub(super) struct SpoolError(pub io::Error);

/// Whether an error must end the reading, rather than only cost a part of the bag.
pub(super) fn is_fatal(error: &anyhow::Error) -> bool {
    error.is::<Exceeded>() || error.is::<SpoolError>()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Detections(Detector),
    CameraInfo,
    Tf,
    TfStatic,
    Other,
}

#[derive(Debug)]
pub(super) struct Topic {
    /// With a leading slash.
    pub name: String,
    /// As `package/msg/Type`.
    pub type_name: String,
    pub kind: Kind,
    pub messages: u64,
    wanted: bool,
}

/// Where one message is kept.
#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    /// When the recorder received it, in nanoseconds.
    pub received: i64,
    pub topic: usize,
    offset: u32,
    length: u32,
}

pub(super) struct Spool {
    pub topics: Vec<Topic>,
    /// If any are named, other topics of detections are only counted.
    named: Vec<String>,
    entries: Vec<Entry>,
    /// Every write comes before the first read.
    store: BufReader<SpooledTempFile>,
    position: u64,
    message: Vec<u8>,
    reported: Instant,
}

/// A topic's name with its leading slash, which users and some writers leave out.
pub(super) fn absolute(topic: &str) -> String {
    format!("/{}", topic.trim_start_matches('/'))
}

impl Spool {
    pub fn new(detections: &[String]) -> Self {
        Self {
            topics: Vec::new(),
            named: detections.iter().map(|topic| absolute(topic)).collect(),
            entries: Vec::new(),
            store: BufReader::new(SpooledTempFile::new(IN_MEMORY_BYTES)),
            position: 0,
            message: Vec::new(),
            reported: Instant::now(),
        }
    }

    /// The index of a topic, which is the same in every file of the bag.
    pub fn topic(&mut self, name: &str, type_name: &str) -> Result<usize> {
        let name = absolute(name);
        let type_name = match type_name.split_once('/') {
            Some((package, short)) if !short.contains('/') => format!("{package}/msg/{short}"),
            _ => type_name.to_owned(),
        };
        if let Some(index) = self.topics.iter().position(|topic| topic.name == name && topic.type_name == type_name) {
            return Ok(index);
        }
        ensure!(self.topics.len() < TOPICS, Exceeded::count("the bag", TOPICS, "topics"));
        let kind = match type_name.as_str() {
            CAMERA_INFO_TYPE => Kind::CameraInfo,
            TF_TYPE if name.ends_with("/tf") => Kind::Tf,
            TF_TYPE if name.ends_with("/tf_static") => Kind::TfStatic,
            other => Detector::from_type(other).map_or(Kind::Other, Kind::Detections),
        };
        let wanted = match kind {
            Kind::Detections(_) => self.named.is_empty() || self.named.contains(&name),
            other => other != Kind::Other,
        };
        self.topics.push(Topic { name, type_name, kind, messages: 0, wanted });
        Ok(self.topics.len() - 1)
    }

    pub fn wants(&self, topic: usize) -> bool {
        self.topics[topic].wanted
    }

    /// Counts a message, and says whether to [`keep`](Self::keep) it.
    pub fn notice(&mut self, topic: usize) -> bool {
        self.topics[topic].messages += 1;
        if self.reported.elapsed() > PROGRESS_INTERVAL {
            self.reported = Instant::now();
            tracing::info!("reading the bag: {} messages so far", self.messages());
        }
        self.wants(topic)
    }

    /// How many messages the bag has, on all topics.
    pub fn messages(&self) -> u64 {
        self.topics.iter().map(|topic| topic.messages).sum()
    }

    pub fn too_large(&self, topic: usize) -> Exceeded {
        Exceeded::bytes(&format!("a message on {}", self.topics[topic].name.escape_debug()), MESSAGE_BYTES as u64)
    }

    /// Keeps a message, unpacked if it is compressed by itself. No CDR message starts as zstd does.
    pub fn keep(&mut self, topic: usize, received: i64, stored: &[u8]) -> Result<()> {
        let mut message = stored;
        if message.starts_with(ZSTD_MAGIC) {
            self.message.clear();
            let unpacked =
                zstd::Decoder::with_buffer(message)?.take(MESSAGE_BYTES as u64 + 1).read_to_end(&mut self.message);
            ensure!(self.message.len() <= MESSAGE_BYTES, self.too_large(topic));
            // One that cannot be unpacked is kept as it is, to be counted among the unreadable.
            message = if unpacked.is_ok() { &self.message } else { message };
        }
        let what = "the bag's detections, CameraInfo and TF";
        let end = self.position + message.len() as u64;
        ensure!(end <= KEPT_BYTES, Exceeded::bytes(&format!("the sum of {what}"), KEPT_BYTES));
        ensure!(
            self.entries.len() < KEPT_MESSAGES,
            Exceeded::count(&format!("the sum of {what}"), KEPT_MESSAGES, "messages")
        );
        self.store.get_mut().write_all(message).map_err(SpoolError)?;
        self.entries.push(Entry { received, topic, offset: self.position as u32, length: message.len() as u32 });
        self.position = end;
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Forgets all but the first `count` messages kept.
    pub fn truncate(&mut self, count: usize) {
        self.entries.truncate(count);
    }

    /// Puts the messages in the order of their arrival. At one instant, detections come last.
    pub fn sort(&mut self) {
        let is_detections = |entry: &Entry| matches!(self.topics[entry.topic].kind, Kind::Detections(_));
        self.entries.sort_unstable_by_key(|entry| (entry.received, is_detections(entry), entry.offset));
    }

    pub fn entry(&self, index: usize) -> Entry {
        self.entries[index]
    }

    pub fn message(&mut self, index: usize) -> Result<&[u8], SpoolError> {
        let Entry { offset, length, .. } = self.entries[index];
        self.store.seek_relative(i64::from(offset) - self.position as i64).map_err(SpoolError)?;
        self.message.resize(length as usize, 0);
        self.store.read_exact(&mut self.message).map_err(SpoolError)?;
        self.position = u64::from(offset) + u64::from(length);
        Ok(&self.message)
    }
}
