//! Hands `tracing`'s events to ROS's logger, so that `--log-level` and the log files work as for any node.

use std::fmt::{Debug, Write};
use std::sync::OnceLock;

use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;

static LOGGER: OnceLock<String> = OnceLock::new();

pub(super) fn start() {
    tracing_subscriber::registry().with(ToRos).try_init().ok();
}

/// Logs under the node's own name, once that is known.
pub(super) fn name(logger: &str) {
    LOGGER.get_or_init(|| logger.to_owned());
}

struct ToRos;

impl<S: Subscriber> Layer<S> for ToRos {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut text = String::new();
        event.record(&mut |_: &Field, value: &dyn Debug| {
            write!(text, "{value:?}").ok();
        });
        // Text from a message may hold a NUL, on which r2r panics.
        let text = text.replace('\0', "\\0");
        let logger = LOGGER.get().map_or(super::NODE_NAME, String::as_str);
        match *event.metadata().level() {
            Level::ERROR => r2r::log_error!(logger, "{text}"),
            Level::WARN => r2r::log_warn!(logger, "{text}"),
            Level::INFO => r2r::log_info!(logger, "{text}"),
            _ => r2r::log_debug!(logger, "{text}"),
        }
    }
}
