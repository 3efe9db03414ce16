//! Places each frame in the map as it comes, and decides its detections.

mod belief;
mod choices;
mod correction;
mod decisions;
mod moved;
mod noise;
mod observer;
mod tracker;
mod view;

use std::cmp::Reverse;
use std::collections::BTreeMap;

use nalgebra::Matrix6;

use self::belief::Belief;
use self::correction::Correction;
use self::decisions::{Seen, Standpoint};
use self::moved::Watch;
use self::noise::Noise;
use self::observer::Observer;
use self::tracker::{Tracker, Verdict};
use self::view::View;
use super::{LEVER, Localisation, Mode, Processed};
use crate::geometry::pose::{Pose, Twist, align, carry_covariance};
use crate::geometry::sighting::Sighting;
use crate::mapping::input::{Detection, Frame, MarkerId, MarkerSizes};
use crate::mapping::loss;
use crate::mapping::map::{Map, Marker, MarkerStatus, Suspicion};
use crate::mapping::solution::{CameraPose, Decision, FrameResult, Rejection};

/// The cost by which a pose must beat its mirror to be acted on. A wrong one does so once in 100,000 frames at worst.
const SURE_MARGIN: f64 = 18.0;

pub(super) struct Localiser {
    /// By component, and by camera for those with no mounting: each of these is a body of its own.
    trackers: BTreeMap<(u32, Option<u16>), Tracker>,
    correction: Correction,
    noise: Noise,
    memory: choices::Memory,
    watch: Watch,
}

impl Localiser {
    pub fn new(mode: Mode) -> Self {
        Self {
            trackers: BTreeMap::new(),
            correction: Correction::default(),
            noise: Noise::default(),
            memory: choices::Memory::default(),
            watch: Watch::new(mode),
        }
    }

    pub fn process(&mut self, frame: &Frame, map: &Map, sizes: &MarkerSizes) -> Processed {
        self.correction.follow(frame);
        let seen: Vec<_> = frame.detections.iter().map(|detection| self.look(frame, detection, map, sizes)).collect();
        let noise_px = self.noise_px(map);
        let trusted = self.trusted(&seen);
        let Some(component) = trusted.first().map(|(_, marker)| marker.component) else {
            return self.processed(frame, map, &seen, None, None);
        };
        let view = View::new(frame, &trusted, noise_px);
        let body = frame.base_from_camera.is_none().then_some(frame.sensor);
        let tracker = self.trackers.entry((component, body)).or_default();
        let verdict = tracker.update(&view);
        let witnesses = tracker.witnesses.clone();
        let observer = |map_from_base: &Pose, local: &Matrix6<f64>, whole: &Matrix6<f64>| {
            let map_from_camera = map_from_base * frame.base_from_camera.unwrap_or_default();
            let shift = Pose::from(map_from_base.translation.vector - map_from_camera.translation.vector);
            let (local_covariance, covariance) = (carry_covariance(&shift, local), carry_covariance(&shift, whole));
            Observer { map_from_camera, local_covariance, covariance, witnesses: &witnesses, noise_px: view.noise_px }
        };
        match verdict {
            Verdict::Fixed(fix) => {
                let observer = observer(&fix.map_from_base, &fix.local_covariance, &fix.covariance);
                let localisation = Localisation { map_from_base: fix.map_from_base, covariance: fix.covariance };
                if component == 0 {
                    self.correction.set(&fix.map_from_base, frame.odometry);
                }
                let standpoint =
                    Standpoint { component, observer, probability: fix.probability, corroborated: fix.corroborated };
                let processed =
                    self.processed(frame, map, &seen, Some(&standpoint), (component == 0).then_some(localisation));
                self.watch.settle_disputes(fix.continues);
                processed
            }
            Verdict::Disputed(held) => {
                let whole = held.covariance + held.map_error * held.map_error.transpose();
                let observer = observer(&held.map_from_base, &held.covariance, &whole);
                for (sighting, marker) in trusted.iter().filter(|(sighting, _)| observer.sees_a_square(sighting)) {
                    if let Some(place) = observer.sees_elsewhere(map, marker, sighting) {
                        self.watch.seen_away(marker.id, place, false);
                    }
                }
                self.processed(frame, map, &seen, None, None)
            }
            Verdict::Unsettled => self.processed(frame, map, &seen, None, None),
        }
    }

    fn look<'a>(&mut self, frame: &Frame, detection: &Detection, map: &'a Map, sizes: &MarkerSizes) -> Seen<'a> {
        let marker = map.marker(detection.id);
        let size = marker.map(|marker| marker.size).or_else(|| sizes.of(detection.id)).ok_or(Rejection::NoSize);
        let sighting = size.and_then(|size| frame.sighting(detection, size).map_err(Rejection::Corners));
        sighting.iter().for_each(|sighting| self.noise.add(sighting));
        Seen { sighting, marker: marker.filter(|marker| marker.status != MarkerStatus::Tentative) }
    }

    /// The markers that may place the camera: those of component 0 or, failing that, of the one most in view.
    fn trusted<'a>(&self, seen: &'a [Seen<'a>]) -> Vec<(&'a Sighting, &'a Marker)> {
        let mut trusted: Vec<_> = seen.iter().filter_map(|each| each.sighting.as_ref().ok().zip(each.marker)).collect();
        trusted.retain(|(_, marker)| {
            marker.status == MarkerStatus::Resolved
                && !matches!(marker.suspicion, Some(Suspicion::PrintedTwice { .. }))
                && !self.watch.is_flagged(marker.id)
        });
        let mut counts = BTreeMap::<u32, usize>::new();
        trusted.iter().for_each(|(_, marker)| *counts.entry(marker.component).or_default() += 1);
        let chosen = counts.into_iter().min_by_key(|&(component, count)| (component != 0, Reverse(count)));
        trusted.retain(|(_, marker)| chosen.is_some_and(|(component, _)| component == marker.component));
        trusted
    }

    fn processed(
        &mut self,
        frame: &Frame,
        map: &Map,
        seen: &[Seen],
        standpoint: Option<&Standpoint>,
        localisation: Option<Localisation>,
    ) -> Processed {
        let camera = standpoint.map(|Standpoint { component, observer, probability, .. }| CameraPose {
            component: *component,
            map_from_camera: observer.map_from_camera,
            covariance: observer.covariance,
            probability: *probability,
        });
        let decisions = self.decide(frame, map, seen, standpoint);
        Processed { result: FrameResult { camera, decisions }, localisation, jumped_back: None }
    }

    /// Notes that a solve has begun on all the frames so far.
    pub fn note_job(&mut self) {
        self.watch.refer();
    }

    /// Carries the tracks into a new map, each along with the markers that it last saw.
    pub fn follow(&mut self, old: &Map, new: &Map, is_full: bool) {
        self.watch.follow(old, new, is_full);
        self.trackers.retain(|&(component, _), tracker| {
            let both = |id: &MarkerId| new.marker(*id).zip(old.marker(*id));
            let kept = tracker.witnesses.iter().filter_map(both).filter(|(new, _)| new.component == component);
            let pairs: Vec<_> = kept.map(|(new, old)| (new.map_from_marker, old.map_from_marker)).collect();
            let (Some(new_from_old), Some(held)) = (align(&pairs, LEVER), tracker.held_mut()) else {
                return tracker.witnesses.is_empty();
            };
            let before = held.map_from_base;
            held.map_from_base = new_from_old * before;
            // The markers may have shifted for reasons of their own, so the robot may as well have stayed.
            let shift = held.map_from_base.translation.vector - before.translation.vector;
            let doubt = Twist::from_iterator(shift.iter().chain(&new_from_old.rotation.scaled_axis()).copied());
            held.covariance += doubt * doubt.transpose();
            if component == 0 {
                self.correction.set(&held.map_from_base, held.odometry);
            }
            true
        });
    }

    /// Starts the base's track from the solver's pose for a keyframe, unless there is a track already.
    pub fn seed(&mut self, keyframe: &Frame, camera: &CameraPose) {
        /// In metres and radians. The keyframe that fixes the map's frame has no uncertainty in it at all.
        const FLOOR: f64 = 0.01;
        let (Some(base_from_camera), Some(odometry)) = (keyframe.base_from_camera, keyframe.odometry) else { return };
        let tracker = self.trackers.entry((0, None)).or_default();
        let tracked =
            tracker.held_mut().as_ref().and_then(|held| held.odometry).is_some_and(|at| at.run >= odometry.run);
        if tracked || camera.probability < loss::probability(SURE_MARGIN) {
            return;
        }
        let map_from_base = camera.map_from_camera * base_from_camera.inverse();
        let shift = Pose::from(camera.map_from_camera.translation.vector - map_from_base.translation.vector);
        *tracker.held_mut() = Some(Belief {
            map_from_base,
            covariance: carry_covariance(&shift, &camera.covariance) + Matrix6::identity() * FLOOR.powi(2),
            map_error: Matrix6::zeros(),
            stamp: keyframe.stamp,
            odometry: keyframe.odometry,
            counted_at: None,
        });
        tracker.witnesses = keyframe.detections.iter().map(|detection| detection.id).collect();
        self.correction.set(&map_from_base, keyframe.odometry);
    }

    /// Whether a detection of the latest frame is far from its marker for the first time, as a misread id is.
    pub fn is_one_off(&self, id: MarkerId, decision: &Decision) -> bool {
        decision.outcome == Err(Rejection::Inconsistent) && self.watch.is_one_off(id)
    }

    pub fn noise_px(&self, map: &Map) -> f64 {
        self.noise.pixels(map.noise_px)
    }

    pub fn map_from_odom(&self) -> Option<Pose> {
        self.correction.map_from_odom
    }

    pub fn has_odometry(&self) -> bool {
        self.correction.latest.is_some()
    }

    /// The markers flagged as moved (`true`) or cleared since this was last called.
    pub fn take_news(&mut self) -> Vec<(MarkerId, bool)> {
        std::mem::take(&mut self.watch.news).into_iter().map(|id| (id, self.watch.is_flagged(id))).collect()
    }

    /// The map with the markers that were seen to move marked, or `None` if there are none.
    pub fn marked(&self, map: &Map) -> Option<Map> {
        self.watch.marked(map)
    }
}
