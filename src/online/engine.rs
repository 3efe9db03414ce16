//! The live pipeline.

use std::sync::Arc;

use super::frozen::Refiner;
use super::history::{History, KEPT_MEANWHILE};
use super::keyframes::Keyframes;
use super::localisation::Localiser;
use super::resolve::{self, FrameUse, Scope, SolveJob, SolveOutcome};
use super::sensing::{self, Changeover};
use super::snapshot::{self, Snapshot};
use super::timeline::Timeline;
use super::{Health, Mode, NoPose, Processed};
use crate::geometry::pose::Pose;
use crate::mapping::input::{Frame, MarkerId};
use crate::mapping::map::{Map, Marker, MarkerStatus, Origin};
use crate::mapping::sensor::Sensor;
use crate::mapping::settings::{Calibrate, MarkerSizes, Settings};

/// Everything is solved again once this share of the keyframes has changed, which spreads its cost evenly over them.
const STALE_SHARE: f64 = 0.2;

/// Takes frames one at a time, answers each at once, and keeps a map up to date through solve jobs.
pub(crate) struct Engine {
    mode: Mode,
    /// As the user gave them.
    own_settings: Settings,
    /// With what the loaded map adds.
    settings: Arc<Settings>,
    /// The loaded markers that have no evidence.
    given: Arc<[Marker]>,
    frame_use: FrameUse,
    /// Whether any frame with markers has had odometry.
    has_odometry: bool,
    solved: Arc<Map>,
    /// What frames are localised in: the solved map, but when frozen with the sensor that was found since.
    working: Arc<Map>,
    /// The solved map with the moved markers flagged.
    published: Arc<Map>,
    revision: u64,
    timeline: Timeline,
    history: History,
    changeover: Changeover,
    /// Only when frozen.
    refiner: Option<Refiner>,
    localiser: Localiser,
    keyframes: Keyframes,
    /// Keyframes that have come or gone since the last full solve, up to the last job.
    unsettled: usize,
    /// A marker has been flagged since the last job. Only a full solve can tell a move from a loop that is closing.
    disputed: bool,
    /// The ticket of the job that is out.
    awaited: Option<u64>,
    health: Health,
}

impl Engine {
    /// Goes on from `stored`; `Snapshot::default()` starts a new map.
    pub fn new(own_settings: Settings, stored: Snapshot, mode: Mode) -> Self {
        let mut settings = Settings { multigraph: Some(Arc::default()), ..own_settings.clone() };
        let stored = stored.adapted(&mut settings);
        let given = resolve::inherit(&mut settings, &stored).into();
        let mut keyframes = Keyframes::restore(&stored.keyframes, &settings.bodies, stored.map.noise_px);
        // Pins that differ from the saved ones call for a solve, though no keyframe is new.
        let unsettled = usize::from(mode == Mode::Mapping && keyframes.len() > 0 && settings.pins != stored.pins);
        keyframes.recall_unsolved(&stored.map);
        let refiner = (mode == Mode::Frozen).then(|| Refiner::new(stored.map.clone(), settings.calibrate));
        Self {
            mode,
            working: refiner.as_ref().map_or_else(|| stored.map.clone(), |refiner| Arc::new(refiner.first_map())),
            refiner,
            history: History::default(),
            changeover: Changeover::after(&stored.keyframes),
            own_settings,
            settings: Arc::new(settings),
            given,
            frame_use: if stored.map.markers.is_empty() { FrameUse::Nobody } else { FrameUse::Stored },
            has_odometry: stored.keyframes.iter().any(|frame| frame.odometry.is_some()),
            published: stored.map.clone(),
            solved: stored.map,
            revision: 0,
            timeline: Timeline::after(&stored.keyframes),
            localiser: Localiser::new(mode),
            unsettled,
            disputed: false,
            awaited: None,
            health: Health { keyframes: keyframes.len(), ..Health::default() },
            keyframes,
        }
    }

    /// Decides the frame's detections and localises it. Feed frames with no detections too: they carry odometry.
    pub fn process(&mut self, frame: &Frame) -> Processed {
        let mut frame = frame.clone();
        let jumped_back = self.timeline.place(&mut frame);
        let matured = self.history.measure(&mut frame);
        let processed = Processed { jumped_back, ..self.localise(&frame) };
        let news = self.localiser.take_news();
        if !news.is_empty() {
            self.publish();
        }
        if let Some(refiner) = &mut self.refiner {
            self.history.revise(refiner.sample.newest_mut(KEPT_MEANWHILE), frame.sensor, &matured);
            refiner.offer(frame, &self.settings);
        } else {
            self.history.revise(self.keyframes.newest_mut(KEPT_MEANWHILE), frame.sensor, &matured);
            self.changeover.renewals(&frame).into_iter().for_each(|id| self.keyframes.renew(id));
            for (id, _) in news.into_iter().filter(|(_, moved)| *moved) {
                self.keyframes.renew(id);
                self.disputed = true;
            }
            if !self.has_odometry && frame.odometry.is_some() && !frame.detections.is_empty() {
                // The first view with odometry ties the map to it, even if the robot has not moved.
                self.has_odometry = true;
                frame.detections.iter().for_each(|detection| self.keyframes.renew(detection.id));
            }
            let decisions = &processed.result.decisions;
            let evidence = snapshot::evidence(frame, decisions, |id, each| self.localiser.is_one_off(id, each));
            self.keyframes.offer(evidence, self.noise_px());
        }
        self.health.count(&processed, self.keyframes.len());
        processed
    }

    /// Answers a stated frame through the sensor as it was found.
    fn localise(&mut self, stated: &Frame) -> Processed {
        let (map, sensor) = (&*self.working, &self.working.sensor);
        let corrected = sensor.corrected(stated);
        if !stated.detections.is_empty() && !sensing::is_usable(sensor, stated) {
            let unplaced = self.localiser.process(&corrected, &Map::default(), &self.settings);
            return Processed { no_pose: Some(NoPose::UnknownCamera), ..unplaced };
        }
        let processed = self.localiser.process(&corrected, map, &self.settings);
        let at_stamp = |fix| sensing::at_stamp(fix, sensor, [stated, &corrected], map);
        Processed { localisation: processed.localisation.map(at_stamp), ..processed }
    }

    /// When frozen, refines the sensor on a whole recording at once, so that its first frames gain by it too.
    pub fn refine_sensor(&mut self, frames: &[Frame]) -> Result<(), String> {
        let Some(refiner) = &mut self.refiner else { return Ok(()) };
        let mut timeline = Timeline::default();
        for mut frame in frames.iter().cloned() {
            timeline.place(&mut frame);
            refiner.offer(frame, &self.settings);
        }
        self.take_full_job().map_or(Ok(()), |job| self.adopt(job.run()))
    }

    /// The sensor that frames are corrected by.
    pub fn sensor(&self) -> &Sensor {
        &self.working.sensor
    }

    /// The latest correction. It stays while no marker is in view, and is `None` until there is one. A new map starts
    /// at `odom`, so there it is the identity from the first odometry on.
    pub fn map_from_odom(&self) -> Option<Pose> {
        let starts_at_odom = self.mode == Mode::Mapping
            && self.frame_use == FrameUse::Nobody
            && self.settings.pins.is_empty()
            && matches!(self.solved.origin, Origin::Unset | Origin::Odometry)
            && self.localiser.has_odometry();
        self.localiser.map_from_odom().or(starts_at_odom.then(Pose::identity))
    }

    /// Says that a pose has gone out, so that a frame at a marker is not replaced by that of odometry which starts late.
    pub fn keep_frame(&mut self) {
        if matches!(self.solved.origin, Origin::Levelled(_)) {
            self.frame_use = FrameUse::Published;
        }
    }

    /// The work that new keyframes call for. `None` if there are none, or while an earlier job is still out.
    pub fn take_job(&mut self) -> Option<SolveJob> {
        self.job(false)
    }

    /// As [`take_job`](Self::take_job), but solves everything, and also if the map has only had local solves since
    /// its last full one. For when the input has gone quiet, and for before the last save.
    pub fn take_full_job(&mut self) -> Option<SolveJob> {
        self.job(true)
    }

    fn job(&mut self, full: bool) -> Option<SolveJob> {
        if self.awaited.is_some() {
            return None;
        }
        if let Some(refiner) = &mut self.refiner {
            let (keyframes, settings) = refiner.take_work(full, &self.settings)?;
            let (ticket, settings) = (*self.awaited.insert(self.revision), Arc::new(settings));
            let (previous, given) = (Arc::default(), Arc::default());
            return Some(SolveJob {
                ticket,
                keyframes,
                settings,
                previous,
                given,
                frame_use: FrameUse::Nobody,
                scope: Scope::Afresh,
            });
        }
        let changes = self.keyframes.take_changes();
        self.unsettled += changes.keyframes;
        let (disputed, failed) = (std::mem::take(&mut self.disputed), self.health.last_failure.is_some());
        // The same keyframes would most likely fail again, so a failure alone waits for the input to go quiet.
        if changes.keyframes == 0 && !disputed && !(full && (failed || self.unsettled > 0)) {
            return None;
        }
        let keyframes = self.keyframes.frames();
        // Only a full solve estimates the sensor.
        let is_new =
            |frame: &Arc<Frame>| self.solved.sensor.camera_of(frame).is_none_or(|camera| !camera.is_understood());
        let new_camera = self.settings.calibrate == Calibrate::Auto
            && self.solved.sensor.has_room()
            && keyframes.last().is_some_and(is_new);
        let scope = if disputed || failed {
            Scope::Afresh
        } else if full || new_camera || self.unsettled as f64 > STALE_SHARE * self.keyframes.len() as f64 {
            Scope::Everything
        } else {
            Scope::Around(changes.markers)
        };
        self.localiser.note_job();
        // A reset makes a new revision, so no job from before one has this ticket.
        self.awaited = Some(self.revision);
        Some(SolveJob {
            ticket: self.revision,
            keyframes,
            settings: self.settings.clone(),
            previous: self.solved.clone(),
            given: self.given.clone(),
            frame_use: self.frame_use,
            scope,
        })
    }

    /// Takes a job's map into use. On a failure, whose cause is returned, the map stays and the next job starts afresh.
    pub fn adopt(&mut self, outcome: SolveOutcome) -> Result<(), String> {
        if self.awaited.take_if(|ticket| *ticket == outcome.ticket).is_none() {
            return Ok(());
        }
        self.health.last_failure = outcome.result.as_ref().err().cloned();
        let solved = outcome.result.inspect_err(|_| self.health.failed_solves += 1)?;
        self.health.solved_keyframes += solved.work as u64;
        if let Some(refiner) = &self.refiner {
            // A sample that gave no map has shown nothing of the sensor.
            if !solved.map.markers.is_empty() {
                self.working = Arc::new(refiner.map_with(solved.map.sensor));
            }
            return Ok(());
        }
        if solved.is_full {
            self.health.full_solves += 1;
            self.unsettled = 0;
        } else {
            self.health.local_solves += 1;
        }
        self.localiser.follow(&self.solved, &solved.map, solved.is_full);
        if let Some((keyframe, camera)) = &solved.latest {
            self.localiser.seed(&solved.map.sensor.corrected(keyframe), camera);
        }
        for marker in solved.map.markers.iter().filter(|marker| marker.status == MarkerStatus::Tentative) {
            self.keyframes.allow_repeat(marker.id);
        }
        self.solved = Arc::new(solved.map);
        self.working = self.solved.clone();
        self.publish();
        Ok(())
    }

    fn publish(&mut self) {
        self.published = self.localiser.marked(&self.solved).map_or_else(|| self.solved.clone(), Arc::new);
        self.revision += 1;
    }

    /// The map to publish, with the markers that have been seen to move flagged.
    pub fn map(&self) -> &Arc<Map> {
        &self.published
    }

    /// The sizes that were given, and those of the loaded map.
    pub fn sizes(&self) -> &MarkerSizes {
        &self.settings.sizes
    }

    /// The size that detections of this id are solved with: the map's, which may have corrected the stated one.
    pub fn size_of(&self, id: MarkerId) -> Option<f64> {
        self.working.marker(id).map(|marker| marker.size).or_else(|| self.sizes().of(id))
    }

    /// The standard deviation of a corner coordinate in the frames that are coming in.
    pub fn noise_px(&self) -> f64 {
        self.localiser.noise_px(&self.solved)
    }

    /// Grows whenever [`map`](Self::map) changes: on a solve, a reset, or a marker flagged between solves.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// What to save. It shares its data with the engine, so it is cheap to take and can be written on another thread.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot { map: self.solved.clone(), keyframes: self.keyframes.frames(), pins: self.settings.pins.clone() }
    }

    /// Forgets the map and the robot's pose; when frozen, only the pose. The outcome of a job still out is ignored.
    pub fn reset(&mut self) {
        let kept = if self.mode == Mode::Frozen { self.snapshot() } else { Snapshot::default() };
        *self = Self { revision: self.revision + 1, ..Self::new(self.own_settings.clone(), kept, self.mode) };
    }

    pub fn health(&self) -> &Health {
        &self.health
    }
}
