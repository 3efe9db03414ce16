//! One re-solve, packed so that it can run on another thread.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use crate::mapping::input::{Frame, Settings};
use crate::mapping::map::Map;

/// Everything that a re-solve needs. It shares nothing that the engine changes.
pub(crate) struct SolveJob {
    pub(super) keyframes: Vec<Arc<Frame>>,
    pub(super) settings: Arc<Settings>,
}

/// What a job came to, for [`Engine::adopt`](super::Engine::adopt).
pub(crate) struct SolveOutcome {
    pub(super) result: Result<Map, String>,
}

impl SolveJob {
    /// Does the work. A panic in the solver becomes a failed outcome.
    pub fn run(self) -> SolveOutcome {
        let frames: Vec<Frame> = self.keyframes.iter().map(|frame| Frame::clone(frame)).collect();
        let result = catch_unwind(AssertUnwindSafe(|| crate::mapping::solve(&frames, &self.settings).map));
        SolveOutcome { result: result.map_err(|_| "the solver panicked".to_owned()) }
    }
}
