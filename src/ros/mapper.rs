//! The node's state, and what it does on each message, tick and request. Nothing here waits, except on the way out.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::sync::oneshot;

use super::clock::InputClock;
use super::config::Config;
use super::diagnostics::{Diagnostics, Vitals};
use super::display::Display;
use super::listener::Event;
use super::messages;
use super::origin::OriginWatch;
use super::outputs::Outputs;
use super::saver::{MapSaver, Reply};
use super::solver::{Finished, Solver};
use super::subscription::Source;
use crate::io::intake::{Arrival, Axes, CameraTopics, Intake, IntakeOptions, Upward};
use crate::mapping::input::Stamp;
use crate::mapping::settings::MarkerSizes;
use crate::online::{Engine, Mode};

/// Detections that have waited this long for their turn are shed: by then newer ones say more.
const STALE: Duration = Duration::from_secs(1);
/// Odometry brings out map to odom after this many seconds without it, as when a simulation outruns the ticks.
const LONGEST_GAP: f64 = 0.1;
/// On exit, the last solve gets this long before the map is left as it was saved.
const LAST_SOLVE: Duration = Duration::from_secs(10);

pub(super) struct Mapper {
    intake: Intake,
    engine: Engine,
    mode: Mode,
    origin: OriginWatch,
    /// Whether the map began with this run, so that nothing else is lost by starting it again.
    is_new: bool,
    solver: Solver,
    saver: MapSaver,
    outputs: Outputs,
    display: Display,
    /// The engine's revision that was last published.
    shown: u64,
    diagnostics: Diagnostics,
    vitals: Vitals,
    ros_clock: Arc<Mutex<r2r::Clock>>,
    input_clock: InputClock,
    started: Instant,
}

impl Mapper {
    pub fn new(node: &mut r2r::Node, config: Config) -> Result<Self> {
        log_sizes(&config.settings.sizes, config.mode);
        let (saver, mut stored) = MapSaver::open(&config)?;
        config.map_sigma.apply(Arc::make_mut(&mut stored.map));
        let cameras = config.topics.cameras.iter().map(|(detections, camera_info)| {
            tracing::info!("listening to {} and {}", detections.full, camera_info.full);
            CameraTopics { detections: detections.full.clone(), camera_info: camera_info.full.clone() }
        });
        let origin = OriginWatch::new(config.intake.odometry, !config.settings.pins.is_empty(), &stored.map);
        let (is_new, upward) = (stored.map.markers.is_empty(), Upward::of(&stored.map));
        let solver = Solver::new(config.settings.cancel.clone())?;
        let engine = Engine::new(config.settings, stored, config.mode);
        let mut mapper = Self {
            intake: Intake::new(IntakeOptions { upward, ..config.intake }, cameras.collect()),
            shown: engine.revision(),
            engine,
            mode: config.mode,
            origin,
            is_new,
            solver,
            saver,
            outputs: Outputs::new(node, config.tf.clone())?,
            display: Display::start(node, config.tf)?,
            diagnostics: Diagnostics::new(
                node,
                config.topics.cameras.iter().map(|(detections, _)| detections.full.clone()).collect(),
            )?,
            vitals: Vitals::default(),
            ros_clock: node.get_ros_clock(),
            input_clock: InputClock::new(config.use_sim_time),
            started: Instant::now(),
        };
        if !mapper.engine.map().markers.is_empty() {
            mapper.show_map();
        }
        Ok(mapper)
    }

    pub fn receive(&mut self, event: Event) {
        let (source, bytes, arrived) = match event {
            Event::Message { source, bytes, arrived } => (source, bytes, arrived),
            Event::Graph(graph) => {
                self.intake.rename(graph.cameras);
                return self.vitals.refusals = graph.refusals;
            }
        };
        match source {
            Source::Detections(..) if arrived.elapsed() > STALE => self.vitals.shed += 1,
            Source::Detections(sensor, detector) => {
                self.vitals.last_frame = Some(arrived);
                self.intake.detections(sensor, detector, &bytes, self.started.elapsed());
            }
            Source::CameraInfo(sensor) => self.intake.camera_info(sensor, &bytes),
            Source::TfStatic => self.intake.tf_static(&bytes),
            Source::Tf => {
                let before = self.intake.latest_odometry();
                self.intake.tf(&bytes);
                if let Some(stamp) = self.intake.latest_odometry().filter(|&stamp| Some(stamp) != before) {
                    self.input_clock.observe(stamp, self.ros_now());
                    self.correct_odometry(LONGEST_GAP);
                }
            }
        }
        self.answer_frames(self.started.elapsed());
    }

    fn answer_frames(&mut self, now: Duration) {
        while let Some(arrival) = self.intake.next(now) {
            self.answer(&arrival);
        }
    }

    fn answer(&mut self, arrival: &Arrival) {
        let Arrival { frame, frame_id, .. } = arrival;
        let starts_again = match arrival.axes {
            Axes::Overturned => self.is_new || self.mode == Mode::Frozen,
            // The views so far have no odometry, and would leave the map's frame with markers that nothing joins.
            Axes::Cleared => self.is_new && self.vitals.last_localised.is_none(),
            Axes::Trusted | Axes::Doubtful => false,
        };
        if starts_again {
            tracing::info!("starting again, now that the axes of {frame_id} are known");
            self.forget();
        }
        self.origin.observe(frame);
        let processed = self.engine.process(frame);
        self.outputs.marker_poses(&messages::marker_poses(arrival, &processed.result.decisions, &self.engine));
        let is_fit = arrival.axes != Axes::Doubtful && self.origin.objection(self.engine.map()).is_none();
        if let Some(localisation) = processed.localisation.as_ref().filter(|_| is_fit) {
            self.engine.keep_frame();
            self.outputs.localisation(arrival, localisation, self.intake.has_parent(frame_id));
            self.display.extend_path(localisation.map_from_base.translation.vector);
            self.vitals.last_localised = Some(Instant::now());
        }
        if is_fit && !self.engine.map().bodies.is_empty() {
            self.outputs.bodies(arrival.stamp, &processed.result.bodies);
        }
        self.vitals.no_pose = processed.no_pose;
        if let Some(seconds) = processed.jumped_back {
            tracing::warn!("time has jumped back by {seconds:.1} s, as when a bag loops: the map is kept");
        }
        if let Some(stamp) = frame.stamp {
            self.input_clock.observe(stamp, self.ros_now());
        }
        self.correct_odometry(0.0);
    }

    /// `overflow` counts the messages that the listener has had to drop since the last tick.
    pub fn tick(&mut self, overflow: u64) {
        self.vitals.shed += overflow;
        self.answer_frames(self.started.elapsed());
        self.correct_odometry(0.0);
        if self.origin.may_solve() {
            self.solver.poll(&mut self.engine, self.vitals.last_frame.filter(|_| self.mode == Mode::Frozen));
        }
        self.show_changes();
        self.saver.save_if_due(&self.engine);

        self.intake.take_notices().iter().for_each(|notice| tracing::warn!("{notice}"));
        if let Some(check) = self.intake.take_lens_check() {
            let sizes = self.engine.sizes().clone();
            self.solver.run_aside(move || check.run(&sizes).iter().for_each(|advice| tracing::warn!("{advice}")));
        }
        if self.diagnostics.is_due() {
            self.vitals.save_failure = self.saver.failure();
            let tilt = self.engine.map_from_odom().and_then(|pose| self.outputs.tilt_warning(&pose));
            self.vitals.pose_trouble = self.origin.objection(self.engine.map()).map(str::to_owned).or(tilt);
            self.vitals.solving_for = self.solver.busy_for();
            self.diagnostics.report(self.now(), &self.vitals, &self.intake, &self.engine);
        }
    }

    pub async fn solved(&mut self) -> Finished {
        self.solver.solved().await
    }

    pub fn adopt(&mut self, solved: Finished) {
        self.vitals.solve_time = solved.took;
        if let Err(cause) = self.engine.adopt(solved.outcome) {
            tracing::error!("a solve has failed, so the map stays as it was until the next: {cause}");
        }
        self.show_changes();
    }

    pub fn save(&mut self, reply: Reply) {
        self.saver.save(&self.engine, reply);
    }

    /// Says what was forgotten and what was kept.
    pub fn reset(&mut self) -> String {
        self.forget();
        self.is_new = true;
        let sentence = match self.mode {
            Mode::Frozen => "the robot's pose is forgotten; the frozen map stays".to_owned(),
            Mode::Mapping => {
                let file = self.saver.reset().map(|fate| format!("; {fate}"));
                format!("the map is forgotten{}", file.unwrap_or_default())
            }
        };
        tracing::info!("{sentence}");
        sentence
    }

    fn forget(&mut self) {
        self.solver.cancel();
        self.engine.reset();
        self.origin.restart();
        self.display.clear_path();
        self.vitals.last_localised = None;
        self.show_map();
    }

    /// Saves at once, in case the node is killed next. Then solves what is left, unless `impatience` comes first, and
    /// saves again.
    pub async fn finish(mut self, impatience: impl Future<Output = ()>) -> Result<()> {
        if !self.saver.is_automatic() {
            return Ok(());
        }
        self.answer_frames(Duration::MAX);
        // A failure is logged, and the second save tries again.
        self.save_changes().await.ok();
        let is_solved = tokio::select! {
            solved = tokio::time::timeout(LAST_SOLVE, self.solve_everything()) => solved.is_ok(),
            () = impatience => false,
        };
        if !is_solved {
            tracing::warn!("the last solve takes too long, and is left to the next start");
            self.saver.fall_behind();
        }
        self.save_changes().await.map_err(|_| anyhow::anyhow!("the latest map is not saved"))
    }

    async fn solve_everything(&mut self) {
        if self.solver.is_busy() {
            let solved = self.solved().await;
            self.adopt(solved);
        }
        if let Some(job) = self.engine.take_full_job() {
            self.solver.start(job);
            let solved = self.solved().await;
            self.adopt(solved);
        }
    }

    async fn save_changes(&mut self) -> Result<()> {
        if self.saver.is_behind(&self.engine) {
            let (sender, outcome) = oneshot::channel();
            self.save(Box::new(|outcome| _ = sender.send(outcome)));
            outcome.await??;
        }
        Ok(())
    }

    fn show_changes(&mut self) {
        if self.shown != self.engine.revision() {
            self.show_map();
        }
        self.display.refresh(self.engine.map());
    }

    fn show_map(&mut self) {
        self.shown = self.engine.revision();
        self.display.show_map(self.engine.map(), self.now());
        self.diagnostics.log_news(self.engine.map());
    }

    fn correct_odometry(&mut self, gap: f64) {
        if let Some(map_from_odom) =
            self.engine.map_from_odom().filter(|_| self.origin.objection(self.engine.map()).is_none())
        {
            self.outputs.map_to_odom(&map_from_odom, self.now(), gap);
        }
    }

    fn now(&self) -> Stamp {
        self.input_clock.now(self.ros_now())
    }

    fn ros_now(&self) -> Stamp {
        let now = self.ros_clock.lock().ok().and_then(|mut clock| clock.get_now().ok());
        Stamp(now.unwrap_or_default().as_nanos() as i64)
    }
}

fn log_sizes(sizes: &MarkerSizes, mode: Mode) {
    let whose = if mode == Mode::Frozen { " for markers that the map does not hold" } else { "" };
    match sizes.default_size() {
        Some(metres) => tracing::info!("marker size: {metres} m{whose}"),
        None => tracing::info!("marker size: none{whose}, so ids without a size of their own are ignored"),
    }
    let listed = sizes.listed().iter().map(|(id, metres)| format!("{id}: {metres} m"));
    if let Some(listed) = crate::io::layouts::id_list(listed) {
        tracing::info!("sizes of single ids: {listed}");
    }
}
