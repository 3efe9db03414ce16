//! Hands `tracing`'s events to ROS's logger and to `/rosout`, so that `--log-level`, the log files and rqt_console work
//! as for any node.

use std::ffi::CString;
use std::fmt::{Debug, Write};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use r2r::rcl_interfaces::msg::Log;
use r2r::{LogSeverity, Publisher, QosProfile};
use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;

use super::messages;
use crate::mapping::input::Stamp;

/// In these, rcl gives every node a `/rosout` publisher. In later ones the client library must, and r2r does not.
const WITH_ROSOUT: [&str; 4] = ["foxy", "galactic", "humble", "iron"];

static LOGGER: OnceLock<CString> = OnceLock::new();
static ROSOUT: OnceLock<Mutex<Publisher<Log>>> = OnceLock::new();

pub(super) fn start() {
    tracing_subscriber::registry().with(ToRos).try_init().ok();
}

/// Logs under the node's own name from now on.
pub(super) fn attach(node: &mut r2r::Node) -> Result<()> {
    LOGGER.set(CString::new(node.logger())?).ok();
    // SAFETY: it reads a flag that was set when the context was made.
    if unsafe { r2r_rcl::rcl_logging_rosout_enabled() } && !WITH_ROSOUT.contains(&r2r::ROS_DISTRO) {
        let service = QosProfile::default().keep_last(1000).transient_local().lifespan(Duration::from_secs(10));
        ROSOUT.set(Mutex::new(node.create_publisher("/rosout", service)?)).ok();
    }
    Ok(())
}

struct ToRos;

impl<S: Subscriber> Layer<S> for ToRos {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let (severity, level) = match *event.metadata().level() {
            Level::ERROR => (LogSeverity::Error, Log::ERROR as u8),
            Level::WARN => (LogSeverity::Warn, Log::WARN as u8),
            Level::INFO => (LogSeverity::Info, Log::INFO as u8),
            _ => (LogSeverity::Debug, Log::DEBUG as u8),
        };
        // SAFETY: the name is a C string, and levels are set only before the logger has one.
        let is_off =
            |name: &CString| unsafe { !r2r_rcl::rcutils_logging_logger_is_enabled_for(name.as_ptr(), level.into()) };
        if LOGGER.get().is_some_and(is_off) {
            return;
        }
        let mut text = String::new();
        event.record(&mut |_: &Field, value: &dyn Debug| {
            write!(text, "{value:?}").ok();
        });
        // Text from a message may hold a NUL, on which r2r panics.
        let msg = text.replace('\0', "\\0");
        let name = LOGGER.get().and_then(|name| name.to_str().ok()).unwrap_or(super::NODE_NAME);
        let (file, line) = (event.metadata().file().unwrap_or(""), event.metadata().line().unwrap_or(0));
        r2r::log(&msg, name, file, line, severity);
        if let Some(Ok(rosout)) = ROSOUT.get().map(Mutex::lock) {
            let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
            let stamp = messages::header("", Stamp(now.as_nanos() as i64)).stamp;
            let (name, file) = (name.to_owned(), file.to_owned());
            rosout.publish(&Log { stamp, level, name, msg, file, line, function: String::new() }).ok();
        }
    }
}
