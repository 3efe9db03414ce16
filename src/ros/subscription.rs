//! A subscription that follows its publishers' type and quality of service.
//!
//! A process can hold a topic under one type only, and r2r ends a subscription only when a message arrives for it. So a
//! type is never guessed: detections are subscribed to once the graph shows their publisher, and keep that type.

use anyhow::{Context, Result, ensure};
use futures::FutureExt;
use futures::stream::{BoxStream, StreamExt};
use r2r::QosProfile;
use r2r::qos::{DurabilityPolicy, ReliabilityPolicy};

use super::names::Topic;
use super::search::Search;
use crate::io::messages::Detector;

/// DDS holds this many messages while the listener is not scheduled: ten seconds at 200 Hz.
const DEPTH: usize = 2000;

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

struct Reader {
    source: Source,
    service: Service,
    stream: BoxStream<'static, Vec<u8>>,
}

impl Reader {
    fn new(node: &mut r2r::Node, topic: &Topic, source: Source, service: Service) -> Result<Self> {
        let stream = node.subscribe_raw(&topic.asked, source.type_name(), service.profile());
        let stream = stream.with_context(|| format!("cannot subscribe to {}", topic.full))?.boxed();
        Ok(Self { source, service, stream })
    }
}

enum State {
    /// For the first publisher of this camera's detections.
    Waiting(usize),
    Subscribed(Reader),
}

pub(super) struct Subscription {
    topic: Topic,
    state: State,
    /// Why nothing that is published on the topic can be used.
    refusal: Option<String>,
    /// Until the topic has had a publisher.
    search: Option<Search>,
    /// What the search has found, to be read until then.
    substitute: Option<Box<Subscription>>,
}

impl Subscription {
    /// Subscribes at once. A `latched` subscription stays so, and hears only latched publishers.
    pub fn open(node: &mut r2r::Node, topic: &Topic, source: Source, latched: bool) -> Result<Self> {
        let subscription = Reader::new(node, topic, source, Service { reliable: true, latched })?;
        Ok(Self::new(topic, State::Subscribed(subscription)))
    }

    /// Subscribes when [`follow`](Self::follow) finds a detector.
    pub fn for_detections(topic: &Topic, sensor: usize) -> Self {
        Self::new(topic, State::Waiting(sensor))
    }

    fn new(topic: &Topic, state: State) -> Self {
        Self { topic: topic.clone(), state, refusal: None, search: None, substitute: None }
    }

    pub fn with_search(self, search: Search) -> Self {
        Self { search: Some(search), ..self }
    }

    /// The full name of the topic that is being read.
    pub fn name(&self) -> &str {
        &self.substitute.as_deref().unwrap_or(self).topic.full
    }

    /// The message that the last spin brought, if any.
    pub fn take(&mut self) -> Option<(Source, Vec<u8>)> {
        if let State::Subscribed(subscription) = &mut self.state
            && let Some(Some(bytes)) = subscription.stream.next().now_or_never()
        {
            (self.search, self.substitute) = (None, None);
            return Some((subscription.source, bytes));
        }
        self.substitute.as_mut()?.take()
    }

    /// Why nothing can come from the topic, if the graph shows why.
    pub fn refusal(&self) -> Option<String> {
        let Self { refusal, search, topic, .. } = self.substitute.as_deref().unwrap_or(self);
        refusal.clone().or_else(|| search.as_ref()?.advice(topic))
    }

    /// Looks at the topic's publishers, and subscribes anew if they call for it.
    pub fn follow(&mut self, node: &mut r2r::Node) {
        self.refusal = self.adapt(node).err().map(|error| format!("{} cannot be used: {error:#}", self.topic.full));
    }

    fn adapt(&mut self, node: &mut r2r::Node) -> Result<()> {
        let publishers = node.get_publishers_info_by_topic(&self.topic.full, false)?;
        if publishers.is_empty() {
            return self.look_elsewhere(node);
        }
        (self.search, self.substitute) = (None, None);
        let offers = publishers.iter().map(|publisher| self.source_of(&publisher.topic_type));
        let Some(source) = offers.max_by_key(Result::is_ok).transpose()? else { return Ok(()) };
        let held = if let State::Subscribed(held) = &self.state { Some(held.service) } else { None };

        let mut profiles = publishers.iter().filter(|p| p.topic_type == source.type_name()).map(|p| &p.qos_profile);
        let reliable = profiles.clone().all(|profile| profile.reliability != ReliabilityPolicy::BestEffort);
        let latched = match source {
            // It may have been sent only once, before the node started.
            Source::CameraInfo(_) => profiles.all(|profile| profile.durability == DurabilityPolicy::TransientLocal),
            _ => held.is_some_and(|service| service.latched),
        };
        let service = Service { reliable, latched };
        if held != Some(service) {
            self.state = State::Subscribed(Reader::new(node, &self.topic, source, service)?);
            let reliability = if reliable { "reliable" } else { "best effort" };
            tracing::info!("reading {} as {}, {reliability}", self.topic.full, source.type_name());
        }
        Ok(())
    }

    fn look_elsewhere(&mut self, node: &mut r2r::Node) -> Result<()> {
        if let Some(substitute) = &mut self.substitute {
            substitute.follow(node);
        } else if let Some(mut search) = self.search.take() {
            search.look(node, |name| self.source_of(name).is_ok());
            if let Some(topic) = self.search.insert(search).only_one() {
                tracing::info!(
                    "nothing publishes {}, so {} is used: it is the only one of its kind",
                    self.topic.full,
                    topic.full
                );
                self.substitute = Some(Box::new(match &self.state {
                    State::Waiting(sensor) => Self::for_detections(&topic, *sensor),
                    State::Subscribed(subscription) => Self::open(node, &topic, subscription.source, false)?,
                }));
            }
        }
        Ok(())
    }

    /// What a publisher of this type would be, or why it cannot be heard.
    fn source_of(&self, name: &str) -> Result<Source> {
        let source = match &self.state {
            State::Waiting(sensor) => return Ok(Source::Detections(*sensor, Detector::from_type(name)?)),
            State::Subscribed(subscription) => subscription.source,
        };
        let held = source.type_name();
        if let Source::Detections(..) = source {
            Detector::from_type(name)?;
            ensure!(name == held, "its type has changed from {held} to {name}: restart the node");
        }
        ensure!(name == held, "its type is {name}, not {held}");
        Ok(source)
    }
}
