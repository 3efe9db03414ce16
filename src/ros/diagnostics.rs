//! The node's health, on `/diagnostics` and in the log.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::{Duration, Instant};

use anyhow::Result;
use r2r::diagnostic_msgs::msg::{DiagnosticArray, DiagnosticStatus, KeyValue};
use r2r::{Publisher, QosProfile};

use super::findings::Findings;
use super::messages;
use super::outputs::send;
use crate::io::intake::{Counts, Intake};
use crate::io::layouts::id_list;
use crate::io::text::marker_warnings;
use crate::mapping::input::{MarkerId, Stamp};
use crate::mapping::map::{Map, Marker, MarkerStatus, Origin};
use crate::mapping::sensor::{FoundCamera, Sensor};
use crate::online::{Engine, NoPose};

const PERIOD: Duration = Duration::from_secs(1);
/// Other nodes get this long to start, or to pause, before the log says that they are silent.
const PATIENCE: Duration = Duration::from_secs(3);
/// A trouble that lasts is logged again after this long.
const REMINDER: Duration = Duration::from_secs(30);
/// A solve that has run this long is worth a warning.
const SLOW_SOLVE: Duration = Duration::from_secs(10);

/// What only the node knows about itself.
#[derive(Default)]
pub(super) struct Vitals {
    /// Messages dropped because they came faster than they could be handled.
    pub shed: u64,
    /// Why topics cannot be used.
    pub refusals: Vec<String>,
    pub solve_time: Duration,
    pub solving_for: Option<Duration>,
    /// Why the robot's pose is withheld, or is not to be trusted.
    pub pose_trouble: Option<String>,
    pub save_failure: Option<String>,
    pub last_frame: Option<Instant>,
    /// Why the latest frame gave no pose.
    pub no_pose: Option<NoPose>,
    pub last_localised: Option<Instant>,
}

pub(super) struct Diagnostics {
    publisher: Publisher<DiagnosticArray>,
    node: String,
    started: Instant,
    /// When the last report went out, and how many messages had been received and shed by then.
    reported: (Instant, u64, u64),
    /// When each present trouble was last logged.
    logged: HashMap<String, Instant>,
    suspects: BTreeSet<(MarkerId, &'static str)>,
    origin: Origin,
    findings: Findings,
}

impl Diagnostics {
    /// `cameras` are the topics of detections.
    pub fn new(node: &mut r2r::Node, cameras: Vec<String>) -> Result<Self> {
        Ok(Self {
            publisher: node.create_publisher("/diagnostics", QosProfile::default())?,
            node: node.fully_qualified_name()?.trim_start_matches('/').to_owned(),
            started: Instant::now(),
            reported: (Instant::now(), 0, 0),
            logged: HashMap::new(),
            suspects: BTreeSet::new(),
            origin: Origin::Unset,
            findings: Findings::new(cameras),
        })
    }

    pub fn is_due(&self) -> bool {
        self.reported.0.elapsed() >= PERIOD
    }

    pub fn report(&mut self, now: Stamp, vitals: &Vitals, intake: &Intake, engine: &Engine) {
        let status = [
            self.input(vitals, intake),
            map(vitals, engine),
            localisation(vitals, engine),
            self.sensor(engine.sensor()),
        ];
        let status = status.into_iter().map(|status| status.into_message(&self.node)).collect();
        send(&self.publisher, &DiagnosticArray { header: messages::header("", now), status });
    }

    /// Logs what is new in a map: how its frame is fixed, and markers to look at.
    pub fn log_news(&mut self, map: &Map) {
        if std::mem::replace(&mut self.origin, map.origin) != map.origin {
            match map.origin {
                Origin::Unset => {}
                Origin::Odometry => tracing::info!("the map frame starts at the odometry's, with z up"),
                Origin::Pins => tracing::info!("the map frame is that of the given marker poses"),
                Origin::Levelled(id) => tracing::info!("the map frame is at marker {id}, with z the best guess of up"),
            }
        }
        let before = std::mem::take(&mut self.suspects);
        for marker in &map.markers {
            if let (Some(suspicion), Some(warning)) = (marker.suspicion, marker.warning()) {
                self.suspects.insert((marker.id, suspicion.name()));
                if !before.contains(&(marker.id, suspicion.name())) {
                    tracing::warn!("{warning}");
                }
            }
        }
    }

    fn input(&mut self, vitals: &Vitals, intake: &Intake) -> Status {
        let Counts { received, unreadable, uncalibrated, with_odometry, .. } = intake.counts();
        let (then, received_then, shed_then) =
            std::mem::replace(&mut self.reported, (Instant::now(), received, vitals.shed));
        let mut warnings = [vitals.refusals.clone(), intake.obstacles()].concat();
        if vitals.last_frame.is_some_and(|last| last.elapsed() > PATIENCE) {
            warnings.push("the detections have stopped".to_owned());
        }
        let errors = intake.doubts();
        self.log_troubles(&[errors.as_slice(), &warnings, vitals.pose_trouble.as_slice()].concat());
        warnings.extend(intake.caveats());
        if vitals.shed > shed_then {
            let count = vitals.shed - shed_then;
            let warning =
                format!("messages come faster than they can be handled: shed {count}, {} in all", vitals.shed);
            tracing::warn!("{warning}");
            warnings.push(warning);
        }
        let rate = (received - received_then) as f64 / then.elapsed().as_secs_f64();
        let values = vec![
            ("input_rate_hz", format!("{rate:.1}")),
            ("received", received.to_string()),
            ("with_odometry", with_odometry.to_string()),
            ("dropped_overload", vitals.shed.to_string()),
            ("dropped_unreadable", unreadable.to_string()),
            ("dropped_uncalibrated", uncalibrated.to_string()),
        ];
        Status { name: "input", summary: "receiving detections".to_owned(), errors, warnings, values }
    }

    fn sensor(&mut self, sensor: &Sensor) -> Status {
        let [problems, corrected] = self.findings.sentences(sensor);
        let corrected = (!corrected.is_empty()).then(|| format!("corrected for: {}", corrected.join("; ")));
        let mut values = vec![("wheel_scale", format!("{:.4}", sensor.wheels.scale))];
        // A camera is listed once for each calibration that it has had, the latest last.
        let cameras: BTreeMap<_, _> = sensor.cameras.iter().map(|camera| (camera.sensor, camera)).collect();
        let each = |value: fn(&FoundCamera) -> f64| {
            cameras
                .iter()
                .map(|(number, camera)| format!("{number}: {:.3}", value(camera)))
                .collect::<Vec<_>>()
                .join(", ")
        };
        values.extend([
            ("focal_length_px", each(|camera| camera.found.focal.x)),
            ("stamp_delay_s", each(|camera| camera.delay)),
        ]);
        let is_misfit = cameras.values().any(|camera| camera.misfit_px.is_some());
        let troubles =
            if problems.is_empty() { problems } else { problems.into_iter().chain(corrected.clone()).collect() };
        let (errors, warnings) = if is_misfit { (troubles, Vec::new()) } else { (Vec::new(), troubles) };
        Status { name: "sensor", summary: corrected.unwrap_or("as stated".to_owned()), errors, warnings, values }
    }

    fn log_troubles(&mut self, troubles: &[String]) {
        self.logged.retain(|trouble, when| troubles.contains(trouble) && when.elapsed() < REMINDER);
        for trouble in troubles.iter().filter(|_| self.started.elapsed() >= PATIENCE) {
            self.logged.entry(trouble.clone()).or_insert_with(|| {
                tracing::warn!("{trouble}");
                Instant::now()
            });
        }
    }
}

fn map(vitals: &Vitals, engine: &Engine) -> Status {
    let (markers, health) = (&engine.map().markers, engine.health());
    let ids = |wanted: fn(&Marker) -> bool| id_list(markers.iter().filter(|m| wanted(m)).map(|marker| marker.id));
    let (ambiguous, suspect) = (ids(|m| m.status == MarkerStatus::Ambiguous), ids(|m| m.suspicion.is_some()));
    let of_site = markers.iter().filter(|marker| engine.map().bodies.of(marker.id).is_none());
    let components = of_site.map(|marker| marker.component).collect::<BTreeSet<_>>().len();
    let observations: f64 = markers.iter().map(|marker| f64::from(marker.observations)).sum();
    let squares: f64 = markers.iter().map(|marker| f64::from(marker.observations) * marker.residual_px.powi(2)).sum();

    let mut warnings = marker_warnings(engine.map());
    let mirrored = ids(|m| m.status == MarkerStatus::Ambiguous && m.withheld.is_none());
    warnings.extend(mirrored.map(|ids| format!("ambiguous until seen from another side: {ids}")));
    warnings.extend(engine.map().withheld().into_iter().filter_map(|(reason, ids)| {
        Some(format!("ambiguous because {}: {}. {}", reason.cause(), id_list(ids)?, reason.remedy()))
    }));
    warnings.extend((components > 1).then(|| format!("{components} groups of markers need views that join them")));
    let slow = vitals.solving_for.filter(|time| *time >= SLOW_SOLVE);
    warnings.extend(slow.map(|time| format!("a solve has been running for {} s", time.as_secs())));
    let solve_failure = health.last_failure.as_ref().map(|cause| format!("the latest solve failed: {cause}"));
    let values = vec![
        ("markers", markers.len().to_string()),
        ("components", components.to_string()),
        ("ambiguous_markers", ambiguous.unwrap_or_default()),
        ("suspect_markers", suspect.unwrap_or_default()),
        ("residual_px", format!("{:.3}", (squares / observations.max(1.0)).sqrt())),
        ("corner_noise_px", format!("{:.3}", engine.map().noise_px)),
        ("keyframes", health.keyframes.to_string()),
        ("solves", (health.local_solves + health.full_solves).to_string()),
        ("failed_solves", health.failed_solves.to_string()),
        ("solve_time_s", format!("{:.3}", vitals.solve_time.as_secs_f64())),
    ];
    let errors = solve_failure.into_iter().chain(vitals.save_failure.clone()).collect();
    Status { name: "map", summary: format!("{} markers", markers.len()), errors, warnings, values }
}

fn localisation(vitals: &Vitals, engine: &Engine) -> Status {
    let (health, age) = (engine.health(), vitals.last_localised.map(|last| last.elapsed()));
    let warning = match age {
        None => Some("not localised yet".to_owned()),
        Some(age) => (age > PATIENCE).then(|| format!("not localised for {} s", age.as_secs())),
    };
    let warning =
        warning.map(|text| vitals.no_pose.map_or(text.clone(), |cause| format!("{text}: {}", cause.advice())));
    let values = vec![
        ("frames", health.frames.to_string()),
        ("localised_frames", health.localised_frames.to_string()),
        ("detections", health.detections.to_string()),
        ("rejected_detections", health.rejected_detections.to_string()),
        ("time_jumps", health.time_jumps.to_string()),
    ];
    let warnings = warning.into_iter().chain(vitals.pose_trouble.clone()).collect();
    Status { name: "localization", summary: "localised".to_owned(), errors: Vec::new(), warnings, values }
}

struct Status {
    name: &'static str,
    /// What to say when nothing is wrong.
    summary: String,
    errors: Vec<String>,
    warnings: Vec<String>,
    values: Vec<(&'static str, String)>,
}

impl Status {
    fn into_message(self, node: &str) -> DiagnosticStatus {
        let (level, sentences) = match (self.errors.is_empty(), self.warnings.is_empty()) {
            (false, _) => (DiagnosticStatus::ERROR as u8, [self.errors, self.warnings].concat()),
            (true, false) => (DiagnosticStatus::WARN as u8, self.warnings),
            (true, true) => (DiagnosticStatus::OK as u8, vec![self.summary]),
        };
        DiagnosticStatus {
            level,
            name: format!("{node}: {}", self.name),
            message: messages::text(&sentences.join("; ")),
            hardware_id: "none".to_owned(),
            values: self.values.into_iter().map(|(key, value)| KeyValue { key: key.to_owned(), value }).collect(),
        }
    }
}
