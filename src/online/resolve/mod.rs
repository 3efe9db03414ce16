//! One re-solve, packed so that it can run on another thread.

mod bodies;
mod extension;
mod frame;
mod given;
mod splice;
mod window;

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

pub(super) use self::frame::FrameUse;
pub(super) use self::given::{inherit, pin_of};
use self::window::LocalWindow;
use crate::geometry::pose::{Pose, carry_covariance};
use crate::mapping::bodies::RigidSolver;
use crate::mapping::input::{Detection, Frame, MarkerId};
use crate::mapping::map::{Map, Marker, MarkerStatus, Suspicion};
use crate::mapping::settings::{Calibrate, Settings};
use crate::mapping::solution::CameraPose;

/// Everything that a re-solve needs. It shares nothing that the engine changes.
pub(crate) struct SolveJob {
    pub(super) ticket: u64,
    pub(super) keyframes: Vec<Arc<Frame>>,
    pub(super) settings: Arc<Settings>,
    pub(super) previous: Arc<Map>,
    /// Markers that came with the map and that no keyframe shows.
    pub(super) given: Arc<[Marker]>,
    pub(super) frame_use: FrameUse,
    pub(super) scope: Scope,
}

/// How much a job sets out to solve.
#[derive(Clone)]
pub(super) enum Scope {
    /// The keyframes around these markers, or everything if that does not fit the rest.
    Around(BTreeSet<MarkerId>),
    Everything,
    /// Everything, and with nothing taken over from the previous map.
    Afresh,
}

/// What a job came to, for [`Engine::adopt`](super::Engine::adopt).
pub(crate) struct SolveOutcome {
    pub(super) ticket: u64,
    pub(super) result: Result<Solved, String>,
}

pub(super) struct Solved {
    pub map: Map,
    pub is_full: bool,
    /// How many keyframes went through the solver.
    pub work: usize,
    /// The latest keyframe that was placed in component 0.
    pub latest: Option<(Arc<Frame>, CameraPose)>,
}

impl SolveJob {
    /// Does the work. A panic in the solver becomes a failed outcome.
    pub fn run(self) -> SolveOutcome {
        self.run_with(crate::mapping::solve_from)
    }

    pub(super) fn run_with(self, solver: RigidSolver) -> SolveOutcome {
        let result = match catch_unwind(AssertUnwindSafe(|| self.solve_with_bodies(solver))) {
            Ok(solved) if solved.map.markers.iter().all(is_finite) => Ok(solved),
            Ok(_) => Err("the solver gave a pose that is not finite".to_owned()),
            Err(panic) => {
                let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
                Err(format!("the solver panicked: {}", text.unwrap_or("no message")))
            }
        };
        SolveOutcome { ticket: self.ticket, result }
    }

    fn solve(&self, solver: RigidSolver) -> Solved {
        let mut work = 0;
        let mut afresh = matches!(self.scope, Scope::Afresh);
        if let Scope::Around(changed) = &self.scope
            && let Some(mut window) = LocalWindow::around(changed, &self.keyframes)
        {
            work = window.frames.len();
            // A window shows too little of the sensor to have a say in it.
            let (calibrate, sensor) = (Calibrate::Off, self.previous.sensor.clone());
            let mut unpinned = Settings { pins: Vec::new(), calibrate, sensor, ..Settings::clone(&self.settings) };
            // A window may hold only the views in which a moving marker stood still.
            for marker in self.previous.markers.iter().filter(|marker| marker.suspicion == Some(Suspicion::Moving)) {
                unpinned.ignored.extend([marker.id]);
                window.inner.remove(&marker.id);
            }
            let local = solver(&window.frames, &unpinned, &self.previous).map;
            match splice::splice(&self.previous, local, &window.inner, &self.settings.pins) {
                Some(map) => return Solved { map, is_full: false, work, latest: None },
                // A loop has closed or the old map is wrong, so it is no place to start from.
                None => afresh = true,
            }
        }
        let frames: Vec<_> = self.keyframes.iter().map(|frame| Frame::clone(frame)).collect();
        if let Some(multigraph) = &self.settings.multigraph {
            let kept = frames.iter().filter(|_| !afresh).flat_map(|frame| &frame.detections);
            multigraph.retain(kept.map(Detection::fingerprint));
        }
        let mut solution = solver(&frames, &self.settings, &start_from(&self.previous, afresh));
        frame::hold(&mut solution, &self.previous, self.frame_use);
        given::restore(&mut solution.map, &self.given);
        let latest =
            self.keyframes.iter().zip(solution.frames).rev().find_map(|(frame, result)| {
                Some((frame.clone(), result.camera.filter(|camera| camera.component == 0)?))
            });
        Solved { map: solution.map, is_full: true, work: work + frames.len(), latest }
    }
}

/// The map for a full solve to start from. To start `afresh` it is sure of nothing, and only names the anchor and
/// the sensor.
fn start_from(previous: &Map, afresh: bool) -> Map {
    let mut start = previous.clone();
    if !start.markers.iter().any(|marker| marker.component == 0 && is_resolved(marker)) {
        // The anchor may be a phantom, or a marker that is never seen again.
        return Map { sensor: start.sensor, ..Map::default() };
    }
    if afresh {
        start.markers.iter_mut().for_each(|marker| marker.status = MarkerStatus::Ambiguous);
    }
    start
}

fn is_finite(marker: &Marker) -> bool {
    let pose = &marker.map_from_marker;
    pose.translation.vector.iter().chain(&pose.rotation.coords).all(|value| value.is_finite())
}

fn is_mapped(marker: &Marker) -> bool {
    marker.status != MarkerStatus::Tentative
}

fn is_resolved(marker: &Marker) -> bool {
    marker.status == MarkerStatus::Resolved
}

/// Expresses a pose and its covariance, in ROS's order, in another frame.
fn reframe(new_from_old: &Pose, pose: &mut Pose, covariance: &mut nalgebra::Matrix6<f64>) {
    *pose = new_from_old * *pose;
    *covariance = carry_covariance(&Pose::from_parts(Default::default(), new_from_old.rotation), covariance);
}
