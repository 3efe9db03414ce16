//! What the command says. Results go to standard output; `tracing`'s events go to standard error.

use std::fmt;
use std::io::{ErrorKind, Write};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::{FilterExt, LevelFilter, dynamic_filter_fn};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

/// A run that is over sooner than this shows no progress.
const PATIENCE: Duration = Duration::from_secs(1);

/// Prints warnings and errors from now on, and `info` events as progress once the run has proved long.
/// `RUST_LOG=debug` also shows what each stage of the solver did.
pub(super) fn start(quiet: bool) {
    let started = Instant::now();
    let debug = std::env::var("RUST_LOG").is_ok_and(|level| level == "debug");
    let level = if debug { LevelFilter::DEBUG } else { LevelFilter::INFO };
    let shown = dynamic_filter_fn(move |event, _| {
        *event.level() < Level::INFO || debug || !quiet && started.elapsed() > PATIENCE
    });
    let lines =
        tracing_subscriber::fmt::layer().with_ansi(false).with_writer(std::io::stderr).event_format(Plain { started });
    tracing_subscriber::registry().with(lines.log_internal_errors(false).with_filter(level.and(shown))).try_init().ok();
}

/// Writes to standard output. A reader that has gone, such as `head`, is no failure.
pub(super) fn print(text: &str) -> Result<()> {
    match std::io::stdout().write_all(text.as_bytes()).and_then(|()| std::io::stdout().flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("cannot write to standard output"),
    }
}

struct Plain {
    started: Instant,
}

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static> FormatEvent<S, N> for Plain {
    fn format_event(&self, context: &FmtContext<'_, S, N>, mut line: Writer<'_>, event: &Event<'_>) -> fmt::Result {
        match *event.metadata().level() {
            Level::ERROR => write!(line, "error: ")?,
            Level::WARN => write!(line, "warning: ")?,
            _ => write!(line, "[{:6.3} s] ", self.started.elapsed().as_secs_f64())?,
        }
        context.format_fields(line.by_ref(), event)?;
        writeln!(line)
    }
}
