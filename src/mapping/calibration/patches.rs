//! A small sample of a scene that shows its cameras: groups of a few markers, each with some of its views.
//!
//! Every patch gets ids of its own, so the patches are separate maps that share only the sensor. With no loops to close
//! and no chains to bend, they can be assembled with a camera that is far off.

use std::collections::{BTreeMap, BTreeSet};

use nalgebra::Vector3;

use crate::mapping::index::{ObservationIndex, ViewIndex};
use crate::mapping::input::{Detection, Frame, MarkerId, Stamp};
use crate::mapping::scene::{Scene, spread};
use crate::mapping::sensor::Sensor;
use crate::mapping::settings::{MarkerSizes, Settings};

const MARKERS: usize = 3;
const MOST_PATCHES: usize = 20;
/// For each camera, shared among the patches.
const VIEWS: usize = 200;
/// A patch's views are chosen from this many sightings of each of its markers.
const SEARCHED: usize = 200;
/// The seconds between the views of the sample, which have nothing to do with each other.
const APART: f64 = 100.0;

pub(super) struct Patches {
    frames: Vec<Frame>,
    settings: Settings,
}

impl Patches {
    /// From the frames that are `wanted`, which are those of so many `cameras`.
    pub fn new(scene: &Scene, cameras: usize, wanted: impl Fn(usize) -> bool) -> Self {
        let seen_in = |view: ViewIndex| {
            scene.views[view].observations.clone().filter(|&seen| wanted(scene.observations[seen].frame))
        };
        let views = distinct_views(scene, |view| seen_in(view).nth(1).is_some());
        let choose = |&view: &ViewIndex| far_apart(scene, &seen_in(view).collect::<Vec<_>>());
        let groups: BTreeSet<Vec<MarkerId>> = spread(&views, MOST_PATCHES * cameras).map(choose).collect();
        let mut views_of: BTreeMap<MarkerId, Vec<ViewIndex>> =
            groups.iter().flatten().map(|&id| (id, Vec::new())).collect();
        for seen in views.iter().flat_map(|&view| seen_in(view)).map(|seen| &scene.observations[seen]) {
            views_of.entry(seen.id).and_modify(|views| views.push(seen.view));
        }
        let (mut frames, mut sizes) = (Vec::new(), MarkerSizes::default());
        for (index, ids) in groups.iter().enumerate() {
            let shown = |view: ViewIndex| seen_in(view).filter(|&seen| ids.contains(&scene.observations[seen].id));
            let candidates: BTreeSet<ViewIndex> =
                ids.iter().flat_map(|id| spread(&views_of[id], SEARCHED)).copied().collect();
            let shared: Vec<ViewIndex> = candidates.into_iter().filter(|&view| shown(view).nth(1).is_some()).collect();
            for &view in spread(&shared, VIEWS * cameras / groups.len()) {
                let mut by_frame: BTreeMap<usize, Vec<Detection>> = BTreeMap::new();
                for seen in shown(view).map(|seen| &scene.observations[seen]) {
                    let id = MarkerId((index * MARKERS + ids.partition_point(|&id| id < seen.id)) as u32);
                    sizes.set(id, seen.sighting.size / scene.sensor.print.scale).ok();
                    by_frame
                        .entry(seen.frame)
                        .or_default()
                        .push(Detection { id, ..scene.frames[seen.frame].detections[seen.slot] });
                }
                let stamp = Some(Stamp::from_seconds(APART * frames.len() as f64));
                let alone = |(frame, detections): (usize, _)| Frame {
                    stamp,
                    odometry: None,
                    trail: None,
                    ..scene.stated[frame].with_detections(detections)
                };
                frames.extend(by_frame.into_iter().map(alone));
            }
        }
        Self { frames, settings: Settings::new(sizes) }
    }

    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    pub fn detections(&self) -> usize {
        self.frames.iter().map(|frame| frame.detections.len()).sum()
    }

    pub fn scene(&self, sensor: Sensor, prior: Option<&Sensor>) -> Scene {
        Scene { sensor_prior: prior.cloned(), ..Scene::new(&self.frames, &self.settings, sensor) }
    }
}

/// The views that `qualify`, with about one for each viewpoint.
fn distinct_views(scene: &Scene, qualifies: impl Fn(ViewIndex) -> bool) -> Vec<ViewIndex> {
    let mut credit = 1.0;
    let is_due = |&view: &ViewIndex| {
        credit += scene.views[view].weight;
        let due = credit >= 1.0;
        credit -= f64::from(due);
        due
    };
    scene.views.keys().filter(|&view| qualifies(view)).filter(is_due).collect()
}

/// Of one view's observations, the ids of the widest and of those that lie furthest from it and from each other.
fn far_apart(scene: &Scene, seen: &[ObservationIndex]) -> Vec<MarkerId> {
    let sighting = |seen: ObservationIndex| &scene.observations[seen].sighting;
    let bearing = |seen: ObservationIndex| -> Vector3<f64> { sighting(seen).poses[0].translation.vector.normalize() };
    let mut chosen: Vec<ObservationIndex> = Vec::new();
    for _ in 0..MARKERS.min(seen.len()) {
        let merit = |&seen: &ObservationIndex| {
            let away = chosen.iter().map(|&other| (bearing(seen) - bearing(other)).norm());
            sighting(seen).width_px() * away.fold(2.0, f64::min)
        };
        chosen.extend(seen.iter().copied().max_by(|a, b| merit(a).total_cmp(&merit(b))));
    }
    chosen.iter().map(|&seen| scene.observations[seen].id).collect::<BTreeSet<_>>().into_iter().collect()
}
