//! The other detections of a view. An image can hold a thousand, so what is done for each may not look at them all.

use super::Scene;
use crate::mapping::index::{IndexRange, ObservationIndex, ViewIndex};
use crate::mapping::input::MarkerId;

/// This many other markers place a camera well, and say what a marker's surroundings are.
const SAMPLED: usize = 24;

impl Scene {
    /// How many other observations an observation's view has.
    pub fn companion_count(&self, seen: ObservationIndex) -> usize {
        self.views[self.observations[seen].view].observations.len() - 1
    }

    /// The other observations of an observation's view; in a crowded one, an even sample of them.
    pub fn some_companions(&self, seen: ObservationIndex) -> impl Iterator<Item = ObservationIndex> + Clone + use<> {
        let all = self.views[self.observations[seen].view].observations.clone();
        all.clone().step_by(all.len().div_ceil(SAMPLED)).filter(move |&other| other != seen)
    }

    /// The observations of an id in a view.
    pub fn with_id(&self, view: ViewIndex, id: MarkerId) -> IndexRange<ObservationIndex> {
        let all = self.observed_in(view);
        let before = all.partition_point(|other| other.id < id);
        let first = self.views[view].observations.raw.start + before;
        IndexRange::new(first..first + all[before..].iter().take_while(|other| other.id == id).count())
    }

    /// The other observations of an observation's id in its view.
    pub fn repeats(&self, seen: ObservationIndex) -> impl Iterator<Item = ObservationIndex> + Clone + use<> {
        self.with_id(self.observations[seen].view, self.observations[seen].id).filter(move |&other| other != seen)
    }
}
