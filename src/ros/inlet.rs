//! A subscription that follows its publishers' type and quality of service.
//!
//! It subscribes at once to the usual type, reliably, so that the first messages of the usual publisher arrive. It
//! changes only when the graph shows a publisher that it could not hear.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures::FutureExt;
use futures::stream::{BoxStream, StreamExt};
use r2r::QosProfile;
use r2r::qos::{DurabilityPolicy, ReliabilityPolicy};

use super::names::Topic;
use crate::io::messages::Detector;

/// DDS holds this many messages while the listener is not scheduled: ten seconds at 200 Hz.
const DEPTH: usize = 2000;
/// Time for a message from this process to reach this process.
const LOOPBACK: Duration = Duration::from_millis(100);

/// What a message is, and from which camera.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    Detections(usize, Detector),
    CameraInfo(usize),
    Tf,
    TfStatic,
}

impl Source {
    fn type_name(self) -> &'static str {
        match self {
            Self::Detections(_, detector) => detector.type_name(),
            Self::CameraInfo(_) => "sensor_msgs/msg/CameraInfo",
            Self::Tf | Self::TfStatic => "tf2_msgs/msg/TFMessage",
        }
    }

    /// The same input with another type, or why it cannot have that type.
    fn with_type(self, name: &str) -> Result<Self> {
        if let Self::Detections(sensor, _) = self {
            return Ok(Self::Detections(sensor, Detector::from_type(name)?));
        }
        ensure!(name == self.type_name(), "its type is {name}, not {}", self.type_name());
        Ok(self)
    }
}

/// The two policies that decide whom a subscription hears.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Service {
    reliable: bool,
    latched: bool,
}

impl Service {
    fn profile(self) -> QosProfile {
        let profile = QosProfile::default().keep_last(DEPTH);
        let profile = if self.reliable { profile.reliable() } else { profile.best_effort() };
        if self.latched { profile.transient_local() } else { profile.volatile() }
    }
}

pub(super) struct Inlet {
    topic: Topic,
    source: Source,
    service: Service,
    stream: Option<BoxStream<'static, Vec<u8>>>,
    /// Why nothing that is published on the topic can be used.
    refusal: Option<String>,
}

impl Inlet {
    /// A `latched` inlet stays so, and hears only latched publishers.
    pub fn open(node: &mut r2r::Node, topic: Topic, source: Source, latched: bool) -> Result<Self> {
        let mut inlet =
            Self { topic, source, service: Service { reliable: true, latched }, stream: None, refusal: None };
        inlet.subscribe(node)?;
        Ok(inlet)
    }

    /// The message that the last spin brought, if any.
    pub fn take(&mut self) -> Option<(Source, Vec<u8>)> {
        Some((self.source, self.stream.as_mut()?.next().now_or_never()??))
    }

    pub fn refusal(&self) -> Option<&String> {
        self.refusal.as_ref()
    }

    /// Looks at the topic's publishers, and subscribes anew if they call for it.
    pub fn follow(&mut self, node: &mut r2r::Node) {
        if let Err(error) = self.adapt(node) {
            self.refusal = Some(format!("{} cannot be used: {error:#}", self.topic.full));
        }
    }

    fn adapt(&mut self, node: &mut r2r::Node) -> Result<()> {
        let publishers = node.get_publishers_info_by_topic(&self.topic.full, false)?;
        let offered = || publishers.iter().map(|publisher| self.source.with_type(&publisher.topic_type));
        let rank = |offer: &Result<Source>| offer.as_ref().ok().map(|source| *source == self.source);
        let Some(best) = offered().max_by_key(rank) else {
            self.refusal = None;
            return Ok(());
        };
        if best.as_ref().ok() != Some(&self.source) && self.stream.is_some() {
            self.unsubscribe(node)?;
        }
        let source = best?;
        let mut profiles = publishers.iter().filter(|p| p.topic_type == source.type_name()).map(|p| &p.qos_profile);
        let reliable = profiles.clone().all(|profile| profile.reliability != ReliabilityPolicy::BestEffort);
        let latched = match source {
            // It may have been sent only once, before the node started.
            Source::CameraInfo(_) => profiles.all(|profile| profile.durability == DurabilityPolicy::TransientLocal),
            _ => self.service.latched,
        };
        let service = Service { reliable, latched };
        if self.stream.is_none() || service != self.service {
            (self.source, self.service) = (source, service);
            self.subscribe(node)?;
            let reliability = if reliable { "reliable" } else { "best effort" };
            tracing::info!("reading {} as {}, {reliability}", self.topic.full, source.type_name());
        }
        self.refusal = None;
        Ok(())
    }

    fn subscribe(&mut self, node: &mut r2r::Node) -> Result<()> {
        let stream = node.subscribe_raw(&self.topic.asked, self.source.type_name(), self.service.profile());
        self.stream = Some(stream.with_context(|| format!("cannot subscribe to {:?}", self.topic.asked))?.boxed());
        Ok(())
    }

    /// A process can hold a topic under one type only, and r2r ends a subscription only when a message arrives for a
    /// dropped stream. So this sends one: an empty message, of a type that nobody else publishes there.
    fn unsubscribe(&mut self, node: &mut r2r::Node) -> Result<()> {
        self.stream = None;
        let heard_by_all = Service { reliable: true, latched: true }.profile();
        let publisher = node.create_publisher_untyped(&self.topic.asked, self.source.type_name(), heard_by_all)?;
        // Only CameraInfo has fixed arrays at its top level, and r2r insists on their lengths.
        let empty = serde_json::json!({ "k": vec![0.0; 9], "r": vec![0.0; 9], "p": vec![0.0; 12] });
        let sent = publisher.publish(empty);
        node.spin_once(LOOPBACK);
        node.destroy_publisher_untyped(publisher);
        Ok(sent?)
    }
}
