//! The thread that takes messages from DDS. It does nothing else, so that whatever is lost is lost where it is counted.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tokio::sync::mpsc;

use super::config::Topics;
use super::search::Search;
use super::subscription::{Source, Subscription};
use crate::io::intake::CameraTopics;

/// How often the graph is searched for new publishers, and so how long a new detector goes unheard.
const GRAPH_PERIOD: Duration = Duration::from_millis(50);
/// A bound on memory. The mapper sheds stale detections long before the queue is this full.
const QUEUE_LENGTH: usize = 16_384;

pub(super) enum Event {
    Message { source: Source, bytes: Vec<u8>, arrived: Instant },
    Graph(Graph),
}

/// What the listener makes of the publishers that there are now.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Graph {
    /// The topics that it reads.
    pub cameras: Vec<CameraTopics>,
    /// Which topics have no publisher that can be used, and why.
    pub refusals: Vec<String>,
}

/// The subscriptions of TF come first, and then two for each camera.
const TF_SUBSCRIPTIONS: usize = 3;

impl Graph {
    fn of(subscriptions: &[Subscription]) -> Self {
        let camera = |pair: &[Subscription]| CameraTopics {
            camera_info: pair[0].name().to_owned(),
            detections: pair[1].name().to_owned(),
        };
        Self {
            cameras: subscriptions[TF_SUBSCRIPTIONS..].chunks(2).map(camera).collect(),
            refusals: subscriptions.iter().filter_map(Subscription::refusal).collect(),
        }
    }
}

#[derive(Default)]
struct Shared {
    stop: AtomicBool,
    overflow: AtomicU64,
}

/// Owns the ROS node, which ends when this is dropped.
pub(super) struct Listener {
    events: mpsc::Receiver<Event>,
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

impl Listener {
    pub fn start(mut node: r2r::Node, topics: &Topics) -> Result<Self> {
        // What a frame depends on comes before it, for messages that arrive together. Players of bags do not always
        // latch /tf_static.
        let mut subscriptions = vec![
            Subscription::open(&mut node, &topics.tf_static, Source::TfStatic, true)?,
            Subscription::open(&mut node, &topics.tf_static, Source::TfStatic, false)?,
            Subscription::open(&mut node, &topics.tf, Source::Tf, false)?,
        ];
        for (sensor, (detections, camera_info)) in topics.cameras.iter().enumerate() {
            let search = |topic, argument| Search::new(topics.free_in(topic, argument), argument);
            let subscription = Subscription::open(&mut node, camera_info, Source::CameraInfo(sensor), false)?;
            subscriptions.push(subscription.with_search(search(camera_info, "camera_info")));
            subscriptions
                .push(Subscription::for_detections(detections, sensor).with_search(search(detections, "detections")));
        }

        let (sender, events) = mpsc::channel(QUEUE_LENGTH);
        let shared = Arc::<Shared>::default();
        let its_share = shared.clone();
        let thread = std::thread::Builder::new().name("listener".into());
        let thread = thread.spawn(move || listen(node, subscriptions, &sender, &its_share))?;
        Ok(Self { events, shared, thread: Some(thread) })
    }

    pub async fn next(&mut self) -> Result<Event> {
        self.events.recv().await.context("the thread that receives messages has failed")
    }

    /// The events that are waiting now.
    pub fn backlog(&mut self) -> impl Iterator<Item = Event> {
        (0..self.events.len()).map_while(|_| self.events.try_recv().ok())
    }

    /// How many messages found the queue full since the last call.
    pub fn take_overflow(&self) -> u64 {
        self.shared.overflow.swap(0, Relaxed)
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.shared.stop.store(true, Relaxed);
        self.thread.take().map(JoinHandle::join);
    }
}

fn listen(mut node: r2r::Node, mut subscriptions: Vec<Subscription>, events: &mpsc::Sender<Event>, shared: &Shared) {
    let (mut searched, mut graph) = (Instant::now(), Graph::default());
    while !shared.stop.load(Relaxed) {
        node.spin_once(GRAPH_PERIOD);
        let arrived = Instant::now();
        // r2r drops what exceeds ten messages a stream, so every stream is emptied after every spin.
        for (source, bytes) in
            subscriptions.iter_mut().flat_map(|subscription| std::iter::from_fn(|| subscription.take()))
        {
            if events.try_send(Event::Message { source, bytes, arrived }).is_err() {
                shared.overflow.fetch_add(1, Relaxed);
            }
        }
        if arrived.duration_since(searched) >= GRAPH_PERIOD {
            searched = arrived;
            subscriptions.iter_mut().for_each(|subscription| subscription.follow(&mut node));
            let now = Graph::of(&subscriptions);
            if now != graph && events.try_send(Event::Graph(now.clone())).is_ok() {
                graph = now;
            }
        }
    }
}
