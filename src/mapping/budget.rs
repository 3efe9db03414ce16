//! How much searching a solve may do.
//!
//! It is counted in work and not in seconds, so the same input gives the same map on any machine. A unit is about one
//! detection taken through one adjustment. Work may be added from any thread, but the budget is only consulted between
//! parallel sweeps, where the total does not depend on their timing.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

/// The work allowed for any input, and for each of its detections.
const ALLOWED: [usize; 2] = [1_000_000, 300];

pub(crate) struct Budget {
    allowed: usize,
    spent: AtomicUsize,
    refused: AtomicBool,
    cancel: Arc<AtomicBool>,
}

impl Budget {
    /// Setting `cancel` uses up what is left.
    pub fn new(detections: usize, cancel: Arc<AtomicBool>) -> Self {
        Self::of(ALLOWED[0] + ALLOWED[1] * detections, cancel)
    }

    pub fn of(allowed: usize, cancel: Arc<AtomicBool>) -> Self {
        Self { allowed, spent: AtomicUsize::new(0), refused: AtomicBool::new(false), cancel }
    }

    pub fn spend(&self, work: usize) {
        self.spent.fetch_add(work, Ordering::Relaxed);
    }

    /// Whether a search that has more to do may go on.
    pub fn allows_more(&self) -> bool {
        let allowed = self.spent.load(Ordering::Relaxed) < self.allowed && !self.cancel.load(Ordering::Relaxed);
        self.refused.fetch_or(!allowed, Ordering::Relaxed);
        allowed
    }

    /// Whether any search had to stop early.
    pub fn ran_out(&self) -> bool {
        self.refused.load(Ordering::Relaxed)
    }

    pub fn share_spent(&self) -> f64 {
        self.spent.load(Ordering::Relaxed) as f64 / self.allowed as f64
    }
}
