//! When to solve, and the threads that do it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::sync::mpsc;

use crate::online::{Engine, SolveJob, SolveOutcome};

/// Solves start at least this far apart, so that each takes in several keyframes.
const PERIOD: Duration = Duration::from_millis(250);
/// After this long with nothing new, everything is solved once more.
const QUIET: Duration = Duration::from_secs(2);
/// Solving gives way to answering frames, and to the rest of the robot.
const NICENESS: i32 = 5;

pub(super) struct Finished {
    pub outcome: SolveOutcome,
    pub took: Duration,
}

pub(super) struct Solver {
    pool: rayon::ThreadPool,
    sender: mpsc::UnboundedSender<Finished>,
    outcomes: mpsc::UnboundedReceiver<Finished>,
    /// The flag in the settings that ends a solve's searches.
    cancel: Arc<AtomicBool>,
    busy: bool,
    started: Instant,
    finished: Instant,
}

impl Solver {
    pub fn new(cancel: Arc<AtomicBool>) -> Result<Self> {
        let pool = rayon::ThreadPoolBuilder::new()
            .thread_name(|index| format!("solver {index}"))
            // On Linux this holds for the calling thread alone.
            .start_handler(|_| _ = rustix::process::nice(NICENESS))
            .panic_handler(|_| tracing::error!("a background check has panicked"))
            .build()?;
        let (sender, outcomes) = mpsc::unbounded_channel();
        Ok(Self { pool, sender, outcomes, cancel, busy: false, started: Instant::now(), finished: Instant::now() })
    }

    pub fn is_busy(&self) -> bool {
        self.busy
    }

    /// How long the job that is out has been running.
    pub fn busy_for(&self) -> Option<Duration> {
        self.busy.then(|| self.started.elapsed())
    }

    /// Starts the engine's next job, if it has one and one is due.
    ///
    /// `last_news` is when something last came that the engine may keep to itself until it has more.
    pub fn poll(&mut self, engine: &mut Engine, last_news: Option<Instant>) {
        if !self.busy && self.started.elapsed() >= PERIOD {
            let is_quiet = self.finished.max(last_news.unwrap_or(self.finished)).elapsed() >= QUIET;
            if let Some(job) = engine.take_job().or_else(|| is_quiet.then(|| engine.take_full_job())?) {
                self.start(job);
            }
        }
    }

    pub fn start(&mut self, job: SolveJob) {
        let (sender, started) = (self.sender.clone(), Instant::now());
        (self.busy, self.started) = (true, started);
        self.cancel.store(false, Relaxed);
        self.pool.spawn(move || {
            let outcome = job.run();
            sender.send(Finished { outcome, took: started.elapsed() }).ok();
        });
    }

    /// Hurries the job that is out to its end, since its outcome is no longer wanted.
    pub fn cancel(&self) {
        self.cancel.store(true, Relaxed);
    }

    /// Runs other heavy work at the solver's priority.
    pub fn run_aside(&self, work: impl FnOnce() + Send + 'static) {
        self.pool.spawn(work);
    }

    /// Waits for the job that is out; for ever, if there is none.
    pub async fn solved(&mut self) -> Finished {
        let solved = self.outcomes.recv().await.expect("the solver holds a sender");
        (self.busy, self.finished) = (false, Instant::now());
        solved
    }
}
