//! The input as the solver sees it: views in time order, their usable detections, and the noise.

mod companions;
pub(crate) mod landmarks;
pub(crate) mod noise;
pub(crate) mod range_bearing;
pub(crate) mod tracks;
pub(crate) mod viewpoints;

use std::collections::BTreeSet;
use std::sync::Arc;

use rayon::prelude::*;

use super::budget::Budget;
use super::index::{IndexRange, ObservationIndex, PerObservation, PerView, ViewIndex};
use super::input::{Frame, MarkerId, Stamp, time_order};
use super::motion;
use super::odometry::Reading;
use super::sensor::Sensor;
use super::settings::{Distance, Method, Settings};
use super::solution::Rejection;
use crate::disambiguation::growing::GrowingMultigraph;
use crate::geometry::pose::Pose;
use crate::geometry::sighting::Sighting;

/// Views further apart in seconds say nothing about each other.
const CONTINUOUS: f64 = 1.5;

pub(crate) struct Scene {
    /// The input's frames, corrected by the sensor.
    pub frames: Vec<Frame>,
    /// The same as they were stated, without their detections.
    pub stated: Vec<Frame>,
    pub sensor: Sensor,
    /// What is expected of the sensor, or `None` if it is held as it is.
    pub sensor_prior: Option<Sensor>,
    /// The measured distances, once the map has about their scale.
    pub distances: Vec<Distance>,
    /// As [`Settings::multigraph`].
    pub multigraph: Option<Arc<GrowingMultigraph>>,
    pub views: PerView<View>,
    /// View by view, and by id within a view.
    pub observations: PerObservation<Observation>,
    /// The standard deviation of a corner coordinate, refined as the solve goes on.
    pub noise_px: f64,
    pub budget: Budget,
}

/// One pose to solve for: an image, or the simultaneous images of a rig, in the frame of the first one's camera.
pub(crate) struct View {
    pub frame: usize,
    pub observations: IndexRange<ObservationIndex>,
    pub sensor: u16,
    pub stamp: Option<Stamp>,
    pub odometry: Option<Reading>,
    /// The views from one viewpoint share a weight of one, so that repeating it adds no confidence.
    pub weight: f64,
    /// Names that viewpoint, where the camera rested.
    pub resting_at: Option<usize>,
}

/// A usable detection.
pub(crate) struct Observation {
    pub view: ViewIndex,
    pub frame: usize,
    /// Its place among the frame's detections.
    pub slot: usize,
    pub id: MarkerId,
    pub sighting: Sighting,
}

/// A detection's sighting, or why it cannot be used at all.
pub(crate) fn sighting(frame: &Frame, slot: usize, settings: &Settings) -> Result<Sighting, Rejection> {
    let detection = &frame.detections[slot];
    if settings.ignored.contains(detection.id) {
        return Err(Rejection::Ignored);
    }
    let size = settings.sizes.of(detection.id).ok_or(Rejection::NoSize)?;
    let sighting = super::corners::sighting(frame, detection, size)?;
    match settings.method {
        Method::RatioTest(ratio) if sighting.error_ratio() >= ratio => Err(Rejection::RatioTest),
        _ => Ok(sighting),
    }
}

/// The pose of a frame's camera in the frame of its view's.
pub(crate) fn view_from_camera(frames: &[Frame], view: &View, frame: usize) -> Option<Pose> {
    (frame != view.frame)
        .then(|| Some(frames[view.frame].base_from_camera?.inv_mul(&frames[frame].base_from_camera?)))?
}

impl Scene {
    pub fn new(frames: &[Frame], settings: &Settings, sensor: Sensor) -> Self {
        let mut corrected = frames.to_vec();
        motion::measure_all(&mut corrected);
        let stated = corrected.iter().map(|frame| frame.with_detections(Vec::new())).collect();
        corrected.iter_mut().for_each(|frame| sensor.correct(frame));
        let (frames, settings) =
            (&corrected[..], &Settings { sizes: settings.sizes.scaled(sensor.print.scale), ..settings.clone() });
        let (mut views, placed) = group_into_views(frames);
        let slots: Vec<_> = placed
            .iter()
            .flat_map(|&(view, frame)| (0..frames[frame].detections.len()).map(move |slot| (view, frame, slot)))
            .collect();
        let observe = |&(view, frame, slot): &(ViewIndex, usize, usize)| {
            let mut sighting = sighting(&frames[frame], slot, settings).ok()?;
            if let Some(view_from_camera) = view_from_camera(frames, &views[view], frame) {
                sighting = sighting.seen_from(&view_from_camera);
            }
            Some(Observation { view, frame, slot, id: frames[frame].detections[slot].id, sighting })
        };
        let observed: Vec<Option<Observation>> = slots.par_iter().map(observe).collect();
        #[allow(clippy::filter_map_identity, reason = "unlike `flatten`, this reuses the allocation")]
        let mut observations: PerObservation<Observation> =
            observed.into_iter().filter_map(|observed| observed).collect::<Vec<_>>().into();
        share_out(&mut views, &mut observations);
        let budget = Budget::new(observations.len(), settings.cancel.clone());
        let mut scene = Self {
            frames: Vec::new(),
            stated,
            sensor,
            sensor_prior: None,
            distances: Vec::new(),
            multigraph: None,
            views,
            observations,
            noise_px: 0.0,
            budget,
        };
        let planar_noise = noise::of_single_markers(&scene, frames);
        viewpoints::weigh(&mut scene, frames, planar_noise);
        if scene.views.iter().any(|view| view.resting_at.is_some()) {
            // The first estimate counted every repeat.
            scene.noise_px = noise::with_prior(&scene, noise::of_single_markers(&scene, frames));
        } else {
            scene.noise_px = noise::with_prior(&scene, planar_noise);
        }
        Self { frames: corrected, ..scene }
    }

    /// Corrects everything afresh by another sensor. A detection that it has no rays for keeps those that it had.
    pub fn set_sensor(&mut self, sensor: Sensor) {
        let growth = sensor.print.scale / self.sensor.print.scale;
        for (frame, stated) in self.frames.iter_mut().zip(&self.stated) {
            *frame = stated.with_detections(std::mem::take(&mut frame.detections));
            sensor.correct(frame);
        }
        let (frames, views) = (&self.frames, &mut self.views);
        views.iter_mut().for_each(|view| view.odometry = Reading::of(&frames[view.frame]));
        self.observations.raw.par_iter_mut().for_each(|Observation { view, frame, slot, sighting, .. }| {
            let size = sighting.size * growth;
            let own = frames[*frame].sighting(&frames[*frame].detections[*slot], size);
            *sighting = match (own, view_from_camera(frames, &views[*view], *frame)) {
                (Ok(own), Some(view_from_camera)) => own.seen_from(&view_from_camera),
                (Ok(own), None) => own,
                (Err(_), _) => sighting.resized(size),
            };
        });
        self.sensor = sensor;
    }

    /// Takes the noise from single markers again, after a large change of the sensor.
    pub fn measure_noise(&mut self) {
        self.noise_px = noise::with_prior(self, noise::of_single_markers(self, &self.frames));
    }

    /// Drops the observations of these ids. The others get new indices.
    pub fn leave_out(&mut self, ids: &BTreeSet<MarkerId>) {
        self.observations.retain(|observation| !ids.contains(&observation.id));
        share_out(&mut self.views, &mut self.observations);
        // A camera may have rested while those markers moved.
        let frames = std::mem::take(&mut self.frames);
        let noise_px = noise::of_single_markers(self, &frames);
        viewpoints::weigh(self, &frames, noise_px);
        self.frames = frames;
        self.measure_noise();
    }

    /// Multiplies the size of each marker that has a factor.
    pub fn resize(&mut self, factor: impl Fn(MarkerId) -> Option<f64>) {
        for Observation { id, sighting, .. } in &mut self.observations {
            if let Some(factor) = factor(*id) {
                *sighting = sighting.resized(sighting.size * factor);
            }
        }
    }

    pub fn observed_in(&self, view: ViewIndex) -> &[Observation] {
        &self.observations.raw[self.views[view].observations.raw.clone()]
    }

    /// The other observations in an observation's view.
    pub fn companions(&self, observation: ObservationIndex) -> impl Iterator<Item = ObservationIndex> + Clone + use<> {
        self.views[self.observations[observation].view].observations.clone().filter(move |&other| other != observation)
    }

    /// The seconds between two views of one camera, if they are close enough to be one motion.
    pub fn interval(&self, earlier: ViewIndex, later: ViewIndex) -> Option<f64> {
        let (earlier, later) = (&self.views[earlier], &self.views[later]);
        let seconds = later.stamp?.since(earlier.stamp?).abs();
        (earlier.sensor == later.sensor && seconds > 0.0 && seconds <= CONTINUOUS).then_some(seconds)
    }
}

/// Gives each view its observations, sorted by id, and drops the views that have none.
fn share_out(views: &mut PerView<View>, observations: &mut PerObservation<Observation>) {
    views.iter_mut().for_each(|view| view.observations = IndexRange::new(0..0));
    let mut start = 0;
    for seen in observations.raw.chunk_by_mut(|a, b| a.view == b.view) {
        seen.sort_by_key(|observation| observation.id);
        views[seen[0].view].observations = IndexRange::new(start..start + seen.len());
        start += seen.len();
    }
    views.retain(|view| view.observations.len() > 0);
    for (index, view) in views.iter_enumerated() {
        observations.raw[view.observations.raw.clone()].iter_mut().for_each(|observation| observation.view = index);
    }
}

/// The views, and each frame that has detections beside its view's index.
fn group_into_views(frames: &[Frame]) -> (PerView<View>, Vec<(ViewIndex, usize)>) {
    let order = time_order(frames, (0..frames.len()).filter(|&frame| !frames[frame].detections.is_empty()).collect());
    let (mut views, mut placed, mut sensors) = (PerView::<View>::new(), Vec::new(), Vec::new());
    for index in order {
        let frame = &frames[index];
        let joins = views.last().is_some_and(|view| frame.is_rigged_with(&frames[view.frame]));
        if !joins || sensors.contains(&frame.sensor) {
            sensors.clear();
            views.push(View {
                frame: index,
                observations: IndexRange::new(0..0),
                sensor: frame.sensor,
                stamp: frame.stamp,
                odometry: Reading::of(frame),
                weight: 1.0,
                resting_at: None,
            });
        }
        sensors.push(frame.sensor);
        placed.push((ViewIndex(views.len() - 1), index));
    }
    (views, placed)
}

/// At most `most` of the items, evenly spread and including both ends.
pub(crate) fn spread<T>(items: &[T], most: usize) -> impl Iterator<Item = &T> + Clone {
    let count = items.len().min(most);
    (0..count).map(move |index| &items[index * (items.len() - 1) / (count - 1).max(1)])
}
