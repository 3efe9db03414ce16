//! What the command says. Results go to standard output; `tracing`'s events go to standard error.

use std::fmt;
use std::io::{ErrorKind, Write};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

/// A run that is over sooner than this shows no progress.
const PATIENCE: Duration = Duration::from_secs(1);
/// After this long with nothing printed, the stage that is running is named again.
const SILENCE: Duration = Duration::from_millis(1500);

/// The latest `info` event, and when it or a reminder of it was printed.
static STAGE: Mutex<Option<(String, Instant)>> = Mutex::new(None);

/// Prints warnings and errors from now on, and `info` events as progress once the run has proved long.
/// `RUST_LOG=debug` also shows what each stage of the solver did.
pub(super) fn start(quiet: bool) {
    let started = Instant::now();
    let debug = std::env::var("RUST_LOG").is_ok_and(|level| level == "debug");
    let level = if debug { LevelFilter::DEBUG } else { LevelFilter::INFO };
    if !quiet {
        // Without this thread there are only fewer lines of progress.
        std::thread::Builder::new().spawn(move || remind(started)).ok();
    }
    let level = if quiet && !debug { LevelFilter::WARN } else { level };
    let lines = tracing_subscriber::fmt::layer()
        .with_ansi(false)
        .with_writer(std::io::stderr)
        .event_format(Plain { started, debug });
    tracing_subscriber::registry().with(lines.log_internal_errors(false).with_filter(level)).try_init().ok();
}

/// Breaks every long silence, until the program ends.
fn remind(started: Instant) {
    loop {
        std::thread::sleep(SILENCE / 10);
        let Ok(mut stage) = STAGE.lock() else { return };
        let (name, printed) = stage.get_or_insert_with(|| ("working".to_owned(), started));
        if printed.elapsed() > SILENCE {
            *printed = Instant::now();
            writeln!(std::io::stderr(), "[{:6.3} s] {name} ...", started.elapsed().as_secs_f64()).ok();
        }
    }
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
    debug: bool,
}

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static> FormatEvent<S, N> for Plain {
    fn format_event(&self, context: &FmtContext<'_, S, N>, mut line: Writer<'_>, event: &Event<'_>) -> fmt::Result {
        if *event.metadata().level() == Level::INFO {
            let (mut name, shown) = (String::new(), self.debug || self.started.elapsed() > PATIENCE);
            context.format_fields(Writer::new(&mut name), event)?;
            if let Ok(mut stage) = STAGE.lock() {
                *stage = Some((name, if shown { Instant::now() } else { self.started }));
            }
            if !shown {
                return Ok(());
            }
        }
        match *event.metadata().level() {
            Level::ERROR => write!(line, "error: ")?,
            Level::WARN => write!(line, "warning: ")?,
            _ => write!(line, "[{:6.3} s] ", self.started.elapsed().as_secs_f64())?,
        }
        context.format_fields(line.by_ref(), event)?;
        writeln!(line)
    }
}
