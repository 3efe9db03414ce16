//! The live path's figures, for `benches/run`. They are ignored unit tests so that the engine need not be public.

use std::collections::BTreeMap;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use super::*;
use crate::io::map_file;
use crate::simulation::{Recipe, Site};

/// One line for `benches/run`. `bar` is the most that is allowed.
fn report(name: &str, value: f64, unit: &str, bar: Option<f64>) {
    println!("\nfigure {}", serde_json::json!({ "name": name, "value": value, "unit": unit, "bar": bar }));
}

fn milliseconds<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64() * 1e3)
}

fn warehouse() -> Scene {
    let shared = shared::folders().into_iter().find(|folder| folder.ends_with("warehouse"));
    shared.map_or_else(|| Recipe { markers: 1136, ..Recipe::new(Site::Hall, 0) }.simulate(), |at| shared::load(&at))
}

/// An engine that has mapped the first `count` frames.
fn having_mapped(scene: &Scene, count: usize) -> Engine {
    let mut engine = mapping(scene);
    stream_solving_every(count, &mut engine, &scene.frames[..count]);
    engine
}

/// Feeds frames in real time with a worker thread, taking a job whenever `take` gives one. After each frame, `watch` is
/// told the milliseconds spent on it, the hand-overs to and from the worker included.
fn in_real_time(
    engine: &mut Engine,
    frames: &[Frame],
    hertz: f64,
    mut take: impl FnMut(&mut Engine, usize) -> Option<SolveJob>,
    mut watch: impl FnMut(&Engine, &Frame, f64),
) {
    let ((to_worker, jobs), (to_engine, outcomes)) = (mpsc::channel::<SolveJob>(), mpsc::channel());
    let worker = std::thread::spawn(move || jobs.into_iter().for_each(|job| to_engine.send(job.run()).unwrap()));
    let start = Instant::now();
    for (index, frame) in frames.iter().enumerate() {
        std::thread::sleep(Duration::from_secs_f64(index as f64 / hertz).saturating_sub(start.elapsed()));
        let (job, spent) = milliseconds(|| {
            outcomes.try_iter().for_each(|outcome| engine.adopt(outcome).unwrap());
            engine.process(frame);
            take(engine, index)
        });
        job.into_iter().for_each(|job| to_worker.send(job).unwrap());
        watch(engine, frame, spent);
    }
    drop(to_worker);
    worker.join().unwrap();
}

#[test]
#[ignore = "a benchmark"]
fn streamed_accuracy() {
    let name = |folder: &std::path::Path| folder.file_name().unwrap().to_string_lossy().into_owned();
    let mut scenes: Vec<_> = shared::folders().iter().map(|folder| (name(folder), shared::load(folder))).collect();
    if scenes.is_empty() {
        let sites = [Site::Room, Site::Wall, Site::Ceiling, Site::Stairs, Site::Corridor, Site::Hall, Site::Robot];
        scenes.extend(sites.map(|site| (format!("simulated {site:?}"), Recipe::new(site, 0).simulate())));
    }
    let mut wrong = 0;
    for (name, scene) in scenes {
        let [live, offline] = shared::live_and_offline(&scene);
        wrong += live.markers.flipped + offline.markers.count.saturating_sub(live.markers.count);
        let name = format!("{name}: streamed error ({:.2} cm) over offline", live.markers.mean_cm);
        report(&name, live.markers.mean_cm / offline.markers.mean_cm, "x", Some(1.5));
    }
    report("streamed markers that are flipped or missing", wrong as f64, "", Some(0.0));
}

#[test]
#[ignore = "a benchmark"]
fn latency_beside_full_solves() {
    let scene = warehouse();
    let mapped = scene.frames.len() - 2000;
    let (mut engine, mut times) = (having_mapped(&scene, mapped), Vec::new());
    let markers = engine.map().markers.len();
    let take = |engine: &mut Engine, _| engine.take_full_job();
    in_real_time(&mut engine, &scene.frames[mapped..], 200.0, take, |_, _, spent| times.push(spent));
    let name = format!("per frame, while {markers} markers are solved");
    report(&format!("{name}: median"), quantile(0.5, times.clone()), "ms", None);
    report(&format!("{name}: p99"), quantile(0.99, times), "ms", Some(1.0));
}

#[test]
#[ignore = "a benchmark"]
fn latency_in_crowded_frames() {
    let mut studio = Studio::new(0, 0.08, 0.3);
    for id in 0..120 {
        studio.place(id, facing([0.11 * f64::from(id % 12), 0.0, 0.7 + 0.11 * f64::from(id / 12)], [0.0, 1.0, 0.0]));
    }
    (0..2000).for_each(|step| _ = studio.shoot(swaying(step)));
    let mut engine = having_mapped(&studio.scene, 100);
    let times = studio.scene.frames[100..].iter().map(|frame| milliseconds(|| engine.process(frame)).1);
    report("per frame of 120 markers: p99", quantile(0.99, times), "ms", None);
}

#[test]
#[ignore = "a benchmark"]
fn new_markers_in_a_large_map() {
    /// A marker counts as well seen from this many frames on.
    const WELL_SEEN: u32 = 5;
    const HERTZ: f64 = 30.0;
    let scene = warehouse();
    let first_seen = |id| scene.frames.iter().position(|frame| frame.detections.iter().any(|each| each.id == id));
    let mut debuts: Vec<_> = scene.truth.markers.keys().filter_map(|id| first_seen(*id)).collect();
    debuts.sort_unstable();
    let (from, mut seen, mut delays) = (debuts[debuts.len() * 9 / 10], BTreeMap::new(), Vec::new());
    let mut engine = having_mapped(&scene, from);
    let (before, old) = (engine.health().clone(), engine.map().clone());
    let take = |engine: &mut Engine, index: usize| index.is_multiple_of(15).then(|| engine.take_job()).flatten();
    in_real_time(&mut engine, &scene.frames[from..][..600], HERTZ, take, |engine, frame, _| {
        for detection in frame.detections.iter().filter(|detection| old.marker(detection.id).is_none()) {
            let (views, since) = seen.entry(detection.id).or_insert((0, None));
            *views += 1;
            *since = since.or((*views == WELL_SEEN).then(Instant::now));
        }
        for (id, (_, since)) in &mut seen {
            delays.extend(since.map(|since| since.elapsed().as_secs_f64()));
            since.take_if(|_| engine.map().marker(*id).is_some_and(|each| each.status != MarkerStatus::Tentative));
        }
    });
    let (after, markers) = (engine.health(), old.markers.len());
    report(&format!("slowest new marker into a map of {markers}"), quantile(1.0, delays), "s", Some(2.0));
    let solves = after.local_solves + after.full_solves - before.local_solves - before.full_solves;
    let work = (after.solved_keyframes - before.solved_keyframes) as f64 / solves as f64;
    report("share of the keyframes in a re-solve there: mean", 100.0 * work / after.keyframes as f64, "%", None);
}

#[test]
#[ignore = "a benchmark"]
fn a_hundred_thousand_frames() {
    let resident_megabytes = || {
        let status = std::fs::read_to_string("/proc/self/status").unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
        line.split_whitespace().next().unwrap().parse::<f64>().unwrap() / 1024.0
    };
    let mut studio = ring_of_twenty();
    let (mut engine, mut tenths) = (mapping(&studio.scene), Vec::new());
    for tenth in 0..10 {
        let mut times = Vec::new();
        for step in tenth * 10_000..(tenth + 1) * 10_000 {
            let frame = wander(&mut studio, step);
            times.push(milliseconds(|| engine.process(&frame)).1);
            if let Some(job) = (step % 300 == 0).then(|| engine.take_job()).flatten() {
                engine.adopt(job.run()).unwrap();
            }
        }
        tenths.push((quantile(0.5, times.clone()), quantile(0.99, times), resident_megabytes()));
    }
    let (second, last) = (tenths[1], tenths[9]);
    report("100,000 frames: median latency, last tenth over second", last.0 / second.0, "x", Some(1.25));
    report("100,000 frames: p99 latency in the last tenth", last.1, "ms", Some(1.0));
    report("100,000 frames: memory, last tenth over second", last.2 / second.2, "x", Some(1.25));
    report("100,000 frames: keyframes held", engine.health().keyframes as f64, "", None);
}

#[test]
#[ignore = "a benchmark"]
fn saving_and_loading() {
    let (scene, folder) = (warehouse(), tempfile::tempdir().unwrap());
    let (snapshot, path) = (having_mapped(&scene, scene.frames.len()).snapshot(), folder.path().join("map.yaml"));
    let median = |work: &dyn Fn()| quantile(0.5, (0..5).map(|_| milliseconds(work).1));
    let name = format!("map.yaml of {} keyframes", snapshot.keyframes.len());
    report(&format!("{name}: writing"), median(&|| map_file::write(&mut Vec::new(), &snapshot).unwrap()), "ms", None);
    report(&format!("{name}: saving to disk"), median(&|| map_file::save(&path, &snapshot).unwrap()), "ms", None);
    report(&format!("{name}: loading"), median(&|| drop(map_file::load(&path).unwrap())), "ms", None);
    report(&format!("{name}: size"), path.metadata().unwrap().len() as f64 / 1e6, "MB", None);
}
