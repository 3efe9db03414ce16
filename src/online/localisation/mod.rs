//! Places each frame in the map as it comes, and decides its detections.

mod belief;
mod bodies;
mod choices;
mod correction;
mod decisions;
mod landmark;
mod moved;
mod noise;
mod observer;
mod pnp;
mod tracker;
mod viewpoints;

use std::cmp::Reverse;
use std::collections::BTreeMap;

use nalgebra::Matrix6;

use self::belief::Belief;
use self::correction::Correction;
use self::decisions::{MapMatch, PlacedCamera};
use self::moved::MovedMarkers;
use self::noise::RunningNoise;
use self::observer::Observer;
use self::pnp::Pnp;
use self::tracker::{Fix, Tracker, Tracking};
use self::viewpoints::LatestViewpoints;
use super::{LEVER, Localisation, Mode, NoPose, Processed};
use crate::geometry::pose::{Pose, Twist, align, carry_covariance};
use crate::geometry::sighting::Sighting;
use crate::mapping::corners;
use crate::mapping::input::{Detection, Frame, MarkerId};
use crate::mapping::map::{Map, Marker, MarkerStatus, Suspicion};
use crate::mapping::settings::Settings;
use crate::mapping::solution::{CameraPose, Decision, Rejection};
use crate::mapping::thresholds::RESOLVED;

pub(super) struct Localiser {
    /// By component, and by camera for those with no mounting: nothing ties those to each other.
    trackers: BTreeMap<(u32, Option<u16>), Tracker>,
    correction: Correction,
    viewpoints: LatestViewpoints,
    noise: RunningNoise,
    last_choices: choices::LastChoices,
    moved: MovedMarkers,
}

impl Localiser {
    pub fn new(mode: Mode) -> Self {
        Self {
            trackers: BTreeMap::new(),
            correction: Correction::default(),
            viewpoints: LatestViewpoints::default(),
            noise: RunningNoise::default(),
            last_choices: choices::LastChoices::default(),
            moved: MovedMarkers::new(mode),
        }
    }

    pub fn process(&mut self, frame: &Frame, map: &Map, settings: &Settings) -> Processed {
        self.correction.follow(frame);
        match &map.bodies.shown_in(frame)[..] {
            [] => self.process_rigid(frame, None, map, settings),
            shown => self.process_with_bodies(frame, shown, map, settings),
        }
    }

    /// Places a camera among markers that are all fixed, or all on this one body, and decides their detections.
    fn process_rigid(&mut self, frame: &Frame, body: Option<usize>, map: &Map, settings: &Settings) -> Processed {
        let seen: Vec<_> =
            frame.detections.iter().map(|detection| associate(frame, detection, map, settings)).collect();
        let usable = frame.detections.iter().zip(&seen);
        let usable: Vec<_> = usable.filter_map(|(each, seen)| Some((each, seen.sighting.as_ref().ok()?))).collect();
        let detections = usable.iter().map(|(detection, _)| *detection);
        let (viewpoint, repeated) = self.viewpoints.visit(frame, body, detections, self.noise_px(map));
        self.noise.add(viewpoint, &usable);
        let trusted = self.trusted(&seen);
        let Some(component) = trusted.first().map(|(_, marker)| marker.component) else {
            return self.unplaced(frame, map, &seen, why_none_is_trusted(&seen));
        };
        let pnp = Pnp::new(frame, &trusted, self.noise_px(map), repeated);
        let tracker = self.trackers.entry(track_of(frame, component)).or_default();
        let tracking = tracker.update(&pnp);
        let inlier_ids = tracker.inlier_ids.clone();
        let observer = |map_from_base: &Pose, local: &Matrix6<f64>, whole: &Matrix6<f64>| {
            let (map_from_camera, local_covariance) = camera_on(frame, map_from_base, local);
            let covariance = camera_on(frame, map_from_base, whole).1;
            Observer { map_from_camera, local_covariance, covariance, inlier_ids: &inlier_ids, noise_px: pnp.noise_px }
        };
        match tracking {
            Tracking::Fixed(fix) => {
                let observer = observer(&fix.map_from_base, &fix.local_covariance, &fix.covariance);
                let Observer { map_from_camera, covariance, .. } = observer;
                let Fix { map_from_base, probability, corroborated, .. } = fix;
                let placed = PlacedCamera { component, observer, probability, corroborated };
                let mut processed = Processed::default();
                processed.result.camera = Some(CameraPose { component, map_from_camera, covariance, probability });
                processed.result.decisions = self.decide(frame, map, &seen, Some(&placed));
                if component == 0 {
                    self.correction.set(&map_from_base, frame.odometry);
                    processed.localisation = Some(Localisation { map_from_base, covariance: fix.covariance });
                } else {
                    processed.no_pose = Some(NoPose::OtherComponent);
                }
                // Only a fixed marker can tell whether odometry was right.
                if body.is_none() {
                    self.moved.settle_disputes(fix.continues);
                }
                processed
            }
            Tracking::Disputed(held) => {
                let observer = observer(&held.map_from_base, &held.covariance, &held.whole_covariance());
                for (sighting, marker) in
                    trusted.iter().filter(|(seen, marker)| !observer.sees_bad_corner(marker, seen))
                {
                    if let Some(place) = observer.sees_elsewhere(map, marker, sighting) {
                        self.moved.seen_away(marker.id, place, false);
                    }
                }
                self.unplaced(frame, map, &seen, NoPose::OffTrack)
            }
            Tracking::Unsettled(cause) => self.unplaced(frame, map, &seen, cause),
        }
    }

    /// The markers that may place the camera: those of component 0 or, failing that, of the one most in view.
    fn trusted<'a>(&self, seen: &'a [MapMatch<'a>]) -> Vec<(&'a Sighting, &'a Marker)> {
        let mut trusted: Vec<_> = seen.iter().filter_map(|each| each.sighting.as_ref().ok().zip(each.marker)).collect();
        trusted.retain(|(_, marker)| {
            marker.status == MarkerStatus::Resolved
                && !matches!(marker.suspicion, Some(Suspicion::PrintedTwice { .. }))
                && !self.moved.is_flagged(marker.id)
        });
        let mut counts = BTreeMap::<u32, usize>::new();
        trusted.iter().for_each(|(_, marker)| *counts.entry(marker.component).or_default() += 1);
        let chosen = counts.into_iter().min_by_key(|&(component, count)| (component != 0, Reverse(count)));
        trusted.retain(|(_, marker)| chosen.is_some_and(|(component, _)| component == marker.component));
        trusted
    }

    fn unplaced(&mut self, frame: &Frame, map: &Map, seen: &[MapMatch], cause: NoPose) -> Processed {
        let mut processed = Processed { no_pose: Some(cause), ..Processed::default() };
        processed.result.decisions = self.decide(frame, map, seen, None);
        processed
    }

    /// Notes that a solve has begun on all the frames so far.
    pub fn note_job(&mut self) {
        self.moved.refer();
    }

    /// Carries the tracks into a new map, each along with the markers that it last saw.
    pub fn follow(&mut self, old: &Map, new: &Map, is_full: bool) {
        self.moved.follow(old, new, is_full);
        self.trackers.retain(|&(component, _), tracker| {
            let both = |id: &MarkerId| new.marker(*id).zip(old.marker(*id));
            let kept = tracker.inlier_ids.iter().filter_map(both).filter(|(new, _)| new.component == component);
            let pairs: Vec<_> = kept.map(|(new, old)| (new.map_from_marker, old.map_from_marker)).collect();
            let (Some(new_from_old), Some(held)) = (align(&pairs, LEVER), tracker.held_mut()) else {
                return tracker.inlier_ids.is_empty();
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
        if tracked || camera.probability < RESOLVED {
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
        tracker.inlier_ids = keyframe.detections.iter().map(|detection| detection.id).collect();
        self.correction.set(&map_from_base, keyframe.odometry);
    }

    /// Whether a detection of the latest frame is far from its marker for the first time, as a misread id is.
    pub fn is_one_off(&self, id: MarkerId, decision: &Decision) -> bool {
        decision.outcome == Err(Rejection::Inconsistent) && self.moved.is_one_off(id)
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
        std::mem::take(&mut self.moved.news).into_iter().map(|id| (id, self.moved.is_flagged(id))).collect()
    }

    /// The map with the markers that were seen to move marked, or `None` if there are none.
    pub fn marked(&self, map: &Map) -> Option<Map> {
        self.moved.marked(map)
    }
}

/// The key of the tracker that follows a frame's camera.
fn track_of(frame: &Frame, component: u32) -> (u32, Option<u16>) {
    (component, frame.base_from_camera.is_none().then_some(frame.sensor))
}

/// The pose and covariance of a frame's camera, from those of its base.
fn camera_on(frame: &Frame, map_from_base: &Pose, covariance: &Matrix6<f64>) -> (Pose, Matrix6<f64>) {
    let map_from_camera = map_from_base * frame.base_from_camera.unwrap_or_default();
    let shift = Pose::from(map_from_base.translation.vector - map_from_camera.translation.vector);
    (map_from_camera, carry_covariance(&shift, covariance))
}

fn associate<'a>(frame: &Frame, detection: &Detection, map: &'a Map, settings: &Settings) -> MapMatch<'a> {
    let marker = map.marker(detection.id);
    let size = marker.map(|marker| marker.size).or_else(|| settings.sizes.of(detection.id)).ok_or(Rejection::NoSize);
    let size = if settings.ignored.contains(detection.id) { Err(Rejection::Ignored) } else { size };
    let sighting = size.and_then(|size| corners::sighting(frame, detection, size));
    let is_moving = marker.is_some_and(|marker| matches!(marker.suspicion, Some(Suspicion::Moving)));
    MapMatch { sighting, is_moving, marker: marker.filter(|marker| marker.status != MarkerStatus::Tentative) }
}

fn why_none_is_trusted(seen: &[MapMatch]) -> NoPose {
    let cause = |each: &MapMatch| match (each.marker, &each.sighting) {
        (None, _) | (_, Err(Rejection::Ignored)) => NoPose::NotMapped,
        (Some(_), Err(_)) => NoPose::Unusable,
        (Some(_), Ok(_)) => NoPose::Unresolved,
    };
    seen.iter().map(cause).max().unwrap_or(NoPose::NoMarker)
}
