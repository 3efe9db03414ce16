//! What becomes of each detection, once the camera has been placed or has failed to be.

use super::landmark::Landmark;
use super::observer::Observer;
use super::{Localiser, choices};
use crate::geometry::sighting::Sighting;
use crate::mapping::input::{Frame, MarkerId};
use crate::mapping::loss;
use crate::mapping::map::{Map, Marker, MarkerStatus, Suspicion};
use crate::mapping::resection::Correspondence;
use crate::mapping::solution::{Choice, Decision, Rejection};

/// One detection, and its marker if that is in the map.
pub(super) struct MapMatch<'a> {
    pub sighting: Result<Sighting, Rejection>,
    pub marker: Option<&'a Marker>,
    /// The last solve found that its marker moves.
    pub is_moving: bool,
}

/// A placed camera.
pub(super) struct PlacedCamera<'a> {
    pub component: u32,
    pub observer: Observer<'a>,
    pub probability: f64,
    /// It rests on more than one marker's word.
    pub corroborated: bool,
}

impl Localiser {
    pub(super) fn decide(
        &mut self,
        frame: &Frame,
        map: &Map,
        seen: &[MapMatch],
        at: Option<&PlacedCamera>,
    ) -> Vec<Decision> {
        let noise_px = self.noise_px(map);
        let costs: Vec<_> = seen.iter().map(|each| at.and_then(|at| at.cost(each))).collect();
        let outdone = |id: MarkerId, index: usize| {
            let mut others = frame.detections.iter().zip(&costs).enumerate().filter(|(_, (other, _))| other.id == id);
            others.any(|(other, (_, cost))| {
                cost.is_some_and(|cost| cost < loss::OUTLIER) && (*cost, &other) < (costs[index], &index)
            })
        };
        let mut decisions = Vec::with_capacity(seen.len());
        for (index, (detection, each)) in frame.detections.iter().zip(seen).enumerate() {
            let outcome = each.sighting.as_ref().map_err(|rejection| *rejection).and_then(|sighting| {
                let by_map = match (at, each.marker, costs[index]) {
                    _ if each.is_moving => Some(Err(Rejection::MarkerMoving)),
                    (_, _, Some(_)) if outdone(detection.id, index) => Some(Err(Rejection::RepeatedInFrame)),
                    (Some(at), Some(marker), Some(cost)) => self.by_map(at, map, marker, sighting, cost),
                    _ => None,
                };
                by_map.unwrap_or_else(|| Ok(self.last_choices.by_image(frame, detection.id, sighting, noise_px)))
            });
            outcome.iter().for_each(|choice| self.last_choices.note(frame, detection, choice, noise_px));
            decisions.push(Decision { error_ratio: each.sighting.as_ref().ok().map(Sighting::error_ratio), outcome });
        }
        decisions
    }

    /// The map's word on a detection, or `None` where the map is too unsure of the marker to have one.
    fn by_map(
        &mut self,
        at: &PlacedCamera,
        map: &Map,
        marker: &Marker,
        sighting: &Sighting,
        cost: f64,
    ) -> Option<Result<Choice, Rejection>> {
        let observer = &at.observer;
        let flagged = self.moved.is_flagged(marker.id);
        let misplaced =
            if self.moved.is_reported(marker.id) { Rejection::MarkerMoved } else { Rejection::Inconsistent };
        if cost >= loss::OUTLIER {
            if marker.status != MarkerStatus::Resolved {
                return None;
            } else if observer.sees_bad_corner(marker, sighting) {
                return Some(Err(Rejection::BadCorner));
            } else if matches!(marker.suspicion, Some(Suspicion::PrintedTwice { .. })) {
                return Some(Err(Rejection::OtherCopy));
            } else if let Some(place) = observer.sees_elsewhere(map, marker, sighting) {
                self.moved.seen_away(marker.id, place, at.corroborated);
                return Some(Err(misplaced));
            }
        }
        let expected = observer.map_from_camera.inv_mul(&marker.map_from_marker);
        self.moved.seen_home(marker, &(observer.map_from_camera * sighting.poses[sighting.nearer_pose(&expected)]));
        if flagged {
            return Some(Err(misplaced));
        }
        // A resolved marker that is off by no more than drift explains still shows which way it faces.
        let covariance =
            if cost < loss::OUTLIER { observer.local_covariance } else { observer.covariance + marker.covariance };
        let variance = (3..6).map(|axis| covariance[(axis, axis)]).sum();
        Some(Ok(choices::by_map(sighting, &expected, variance, at.probability.min(marker.probability))))
    }
}

impl PlacedCamera<'_> {
    /// The corner error against the map in units of the noise, for a marker of the camera's component.
    fn cost(&self, seen: &MapMatch) -> Option<f64> {
        let marker = seen.marker.filter(|marker| marker.component == self.component)?;
        let Observer { map_from_camera, noise_px, .. } = self.observer;
        let centred = marker.map_from_marker.translation.inverse();
        let landmark = Landmark::held(seen.sighting.as_ref().ok()?, marker, centred * marker.map_from_marker);
        Some(landmark.yielding(noise_px).error(&(centred * map_from_camera)) / noise_px.powi(2))
    }
}
