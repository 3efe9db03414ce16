//! Re-solves the bodies beside the site.

use std::sync::Arc;

use super::{RigidSolver, Scope, SolveJob, Solved, given};
use crate::mapping::bodies;
use crate::mapping::map::{Map, Marker};

impl SolveJob {
    /// Solves the site, and each body, as far as the job's scope touches them. A body is small, and is solved whole.
    pub(super) fn solve_with_bodies(&self, solver: RigidSolver) -> Solved {
        let declared = &self.settings.bodies;
        if declared.is_empty() {
            return self.solve(solver);
        }
        let changed = |body: Option<usize>| match &self.scope {
            Scope::Around(changed) => {
                Some(changed.iter().copied().filter(|id| declared.index_of(*id) == body).collect())
            }
            Scope::Everything | Scope::Afresh => None,
        };
        let of_site = self.keyframes.iter().map(|frame| declared.part(frame, None));
        let site = Self {
            keyframes: of_site.filter(|frame| !frame.detections.is_empty()).map(Arc::new).collect(),
            settings: Arc::new(bodies::settings_of(&self.settings, None)),
            previous: Arc::new(self.previous.site()),
            given: self.given.iter().filter(|marker| declared.of(marker.id).is_none()).cloned().collect(),
            scope: changed(None).map_or_else(|| self.scope.clone(), Scope::Around),
            ..*self
        };
        let mut solved = match &site.scope {
            Scope::Around(changed) if changed.is_empty() => {
                Solved { map: Map::clone(&site.previous), is_full: false, work: 0, latest: None }
            }
            _ => site.solve(solver),
        };
        let mut shapes = Vec::new();
        for (index, body) in declared.iter().enumerate() {
            let mut shape = self.previous.shape(body);
            if solved.is_full || changed(Some(index)).is_none_or(|changed| !changed.is_empty()) {
                let frames = self.keyframes.iter().map(|frame| &**frame);
                let frames = frames.filter(|frame| declared.shown_in(frame).contains(&index));
                let found = bodies::shape(frames, &self.settings, (index, body), &shape, &solved.map.sensor, solver);
                (shape, solved.work) = (found.map, solved.work + found.frames.len());
            }
            shapes.push(shape);
        }
        solved.map = solved.map.with_shapes(declared, shapes);
        restore_given(&mut solved.map, &self.given);
        solved
    }
}

/// Puts back the `given` markers that the solver has too little evidence to place, each in the site or on its body.
pub(super) fn restore_given(map: &mut Map, given: &[Marker]) {
    let restored = |mut part: Map, body: Option<usize>| {
        let own = given.iter().filter(|marker| map.bodies.index_of(marker.id) == body);
        given::restore(&mut part, &own.map(|marker| Marker { component: 0, ..marker.clone() }).collect::<Vec<_>>());
        part
    };
    let shapes = map.bodies.iter().enumerate().map(|(index, body)| restored(map.shape(body), Some(index)));
    *map = restored(map.site(), None).with_shapes(&map.bodies, shapes);
}
