//! From the solver's state to what users get: markers with a status, and a decision for every detection.

pub(super) mod association;
pub(super) mod components;
pub(super) mod confidence;
pub(super) mod moving;
mod reasons;
pub(super) mod uncertainty;

use std::collections::BTreeMap;

use rayon::prelude::*;

use self::association::{Associated, Association};
use self::components::Placement;
use self::confidence::Confidence;
use self::uncertainty::{Uncertainty, ViewUncertainty, nearer_probability};
use super::estimate::Estimate;
use super::index::{IndexRange, ObservationIndex, PerLandmark, ViewIndex, filled};
use super::input::{Frame, MarkerId};
use super::map::{Covisibility, Map, Marker, MarkerStatus, Withheld};
use super::scene::{self, Scene};
use super::settings::Settings;
use super::solution::{CameraPose, Choice, Decision, FrameResult, Rejection, Solution};
use super::thresholds::RESOLVED;
use crate::disambiguation::multigraph::banded_pairs;
use crate::geometry::pose::{Pose, ros_covariance};

pub(super) struct Verdict<'a> {
    pub frames: &'a [Frame],
    pub settings: &'a Settings,
    pub scene: &'a Scene,
    pub estimate: &'a Estimate,
    pub association: &'a Association,
    pub confidence: &'a Confidence,
    pub placement: &'a Placement,
    /// With the placement's gauges held.
    pub uncertainty: &'a Uncertainty<'a>,
}

impl Verdict<'_> {
    pub fn solution(&self) -> Solution {
        let uncertainty = self.uncertainty;
        let markers =
            self.association.entries.par_iter().map(|(&id, entry)| self.marker(id, entry, uncertainty)).collect();
        let mut view_of = vec![None; self.frames.len()];
        self.scene.observations.iter().for_each(|observation| view_of[observation.frame] = Some(observation.view));
        let frames = view_of.par_iter().enumerate().map(|(frame, &view)| self.frame(frame, view, uncertainty));
        let (covisibility, frames) = rayon::join(|| self.covisibility(), || frames.collect());
        let (origin, noise_px) = (self.placement.origin, self.scene.noise_px);
        Solution {
            map: Map {
                markers,
                covisibility,
                origin,
                noise_px,
                bodies: Default::default(),
                sensor: self.scene.sensor.clone(),
            },
            frames,
            work: self.scene.budget.share_spent(),
        }
    }

    fn marker(&self, id: MarkerId, entry: &Associated, uncertainty: &Uncertainty) -> Marker {
        let (landmark, estimate) = (entry.landmark, self.estimate);
        let errors =
            estimate.used_of(landmark).filter_map(|seen| self.residual_px(seen)).map(|residual| residual * residual);
        let (count, sum) = errors.fold((0, 0.0), |(count, sum), error| (count + 1, sum + error));
        let component = self.placement.component(landmark);
        let withheld = estimate.doubts[landmark].withheld.or(self.confidence.withheld[landmark]);
        let probability = self.confidence.probabilities[landmark].min(if withheld.is_some() { 0.5 } else { 1.0 });
        let status = if probability >= RESOLVED { MarkerStatus::Resolved } else { MarkerStatus::Ambiguous };
        Marker {
            id,
            component,
            status: if entry.tentative { MarkerStatus::Tentative } else { status },
            size: estimate.size(self.scene, landmark),
            map_from_marker: self.placement.in_map(component, &estimate.markers[landmark]),
            covariance: ros_covariance(&estimate.markers[landmark], &uncertainty.of_marker(landmark)),
            probability,
            observations: count,
            residual_px: (sum / f64::from(count.max(1))).sqrt(),
            // Every marker looks faulty through a camera that is not understood.
            suspicion: entry
                .suspicion
                .filter(|_| !matches!(estimate.doubts[landmark].withheld, Some(Withheld::CameraMisfit { .. }))),
            withheld: withheld.filter(|_| !entry.tentative),
        }
    }

    fn frame(&self, frame: usize, view: Option<ViewIndex>, uncertainty: &Uncertainty) -> FrameResult {
        let (scene, detections) = (self.scene, self.frames[frame].detections.len());
        let own = view.and_then(|view| uncertainty.of_view(view));
        let view_from_camera = view.and_then(|view| scene::view_from_camera(self.frames, &scene.views[view], frame));
        let mut decisions = vec![None; detections];
        for seen in view.map_or(IndexRange::new(0..0), |view| scene.views[view].observations.clone()) {
            let observation = &scene.observations[seen];
            if observation.frame == frame {
                let outcome = self.choice(seen, uncertainty, own.as_ref()).map(|mut choice| {
                    choice.camera_from_marker =
                        view_from_camera.unwrap_or_default().inv_mul(&choice.camera_from_marker);
                    choice
                });
                decisions[observation.slot] =
                    Some(Decision { error_ratio: Some(observation.sighting.error_ratio()), outcome });
            }
        }
        let unusable = |slot: usize| {
            let reason =
                scene::sighting(&self.frames[frame], slot, self.settings).err().unwrap_or(Rejection::Inconsistent);
            Decision { error_ratio: None, outcome: Err(reason) }
        };
        let decisions = decisions.into_iter().enumerate().map(|(slot, known)| known.unwrap_or_else(|| unusable(slot)));
        let camera =
            view.zip(own).and_then(|(view, own)| self.camera(view, view_from_camera.unwrap_or_default(), &own));
        FrameResult { camera, decisions: decisions.collect(), bodies: Vec::new() }
    }

    fn camera(&self, view: ViewIndex, view_from_camera: Pose, own: &ViewUncertainty) -> Option<CameraPose> {
        let localised = self.estimate.cameras[view]?;
        let component = self.placement.components.get(&self.association.parts.of_views[view]).copied()?;
        let pose = localised.map_from_camera * view_from_camera;
        let placing = self
            .estimate
            .used_in(self.scene, view)
            .map(|seen| self.confidence.probabilities[self.estimate.landmarks.of[seen]]);
        Some(CameraPose {
            component,
            map_from_camera: self.placement.in_map(component, &pose),
            covariance: ros_covariance(&pose, &own.camera),
            probability: super::loss::probability(localised.margin) * placing.reduce(f64::max).unwrap_or(1.0),
        })
    }

    fn choice(
        &self,
        seen: ObservationIndex,
        uncertainty: &Uncertainty,
        view: Option<&ViewUncertainty>,
    ) -> Result<Choice, Rejection> {
        if let Some(reason) = reasons::rejection(self.scene, self.estimate, self.association, seen) {
            return Err(reason);
        }
        let (known, observation) = (self.estimate.known(self.scene, seen), &self.scene.observations[seen]);
        let camera = self.estimate.cameras[observation.view].ok_or(Rejection::CameraJump)?;
        let (poses, residual_px) = (&known.sighting.poses, self.residual_px(seen).unwrap_or_default());
        if let Some(selection) = &self.estimate.dictated {
            let (camera_from_marker, probability) = (poses[selection.choices[seen.0]], selection.weights[seen.0]);
            return Ok(Choice { camera_from_marker, probability, residual_px });
        }
        let camera = camera.at_rest.unwrap_or(camera.map_from_camera);
        let estimated = camera.inv_mul(&known.map_from_marker);
        let chosen = known.sighting.nearer_pose(&estimated);
        let covariance = uncertainty.relative_rotation(view, seen);
        let nearer = nearer_probability(&camera, &estimated, [&poses[chosen], &poses[1 - chosen]], &covariance);
        let probability = (nearer * uncertainty.basin_probability(seen)).max(0.5);
        Ok(Choice { camera_from_marker: poses[chosen], probability, residual_px })
    }

    fn residual_px(&self, seen: ObservationIndex) -> Option<f64> {
        let camera = self.estimate.cameras[self.scene.observations[seen].view]?;
        Some((self.estimate.known(self.scene, seen).cost(&camera.map_from_camera, 1.0) / 8.0).sqrt())
    }

    /// In frames of many markers only a band of the pairs is counted, which keeps the list linear in their number.
    fn covisibility(&self) -> Vec<Covisibility> {
        let mut stands_for: PerLandmark<Option<MarkerId>> = filled(None, self.estimate.landmarks.len());
        self.association.entries.iter().for_each(|(&id, entry)| stands_for[entry.landmark] = Some(id));
        let (mut counts, mut ids) = (BTreeMap::new(), Vec::new());
        for view in self.scene.views.keys() {
            ids.clear();
            ids.extend(
                self.estimate.used_in(self.scene, view).filter_map(|seen| stands_for[self.estimate.landmarks.of[seen]]),
            );
            ids.dedup();
            for (a, b) in banded_pairs(ids.len()).map(|(i, j)| (ids[i], ids[j])) {
                *counts.entry([a.min(b), a.max(b)]).or_insert(0) += 1;
            }
        }
        counts.into_iter().map(|(ids, views)| Covisibility { ids, views }).collect()
    }
}
