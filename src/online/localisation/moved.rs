//! Notices markers that are no longer where the map has them.

use std::collections::BTreeMap;

use nalgebra::Matrix6;

use crate::geometry::pose::{Pose, angle_between, carry_covariance, distance_between, isotropic, log};
use crate::geometry::sighting::Sighting;
use crate::mapping::adjustment::block;
use crate::mapping::input::MarkerId;
use crate::mapping::loss;
use crate::mapping::map::{Map, Marker, Suspicion};
use crate::online::survey::stated_covariance;

/// A marker is flagged after this many sightings in one new place, and cleared after as many in its old one.
const SIGHTINGS: u32 = 5;
/// A squared Mahalanobis distance that no marker in its place reaches.
const ELSEWHERE: f64 = 40.0;
/// What an imperfect calibration does to a marker's pose: a share of its range, and radians.
const CALIBRATION_SHARE: f64 = 0.004;
const CALIBRATION_RADIANS: f64 = 0.017;
/// Two sightings show one place if they are within this share of the range.
const SAME_PLACE: f64 = 0.1;
/// With this many observations a marker is known, relative to its neighbours, far better than one view shows it.
const WELL_OBSERVED: u32 = 16;

/// A camera whose pose does not rest on the marker in question.
pub(super) struct Observer<'a> {
    pub map_from_camera: Pose,
    /// In ROS's order, with its markers taken as exact.
    pub local_covariance: Matrix6<f64>,
    /// With their uncertainty.
    pub covariance: Matrix6<f64>,
    pub witnesses: &'a [MarkerId],
    pub noise_px: f64,
}

/// Where a marker was seen.
#[derive(Clone, Copy)]
pub(super) struct Place {
    map_from_marker: Pose,
    range: f64,
    /// A marker that placed the camera.
    witness: Option<MarkerId>,
}

impl Observer<'_> {
    /// Where the marker is seen to be, if that is further from the map's pose than all the uncertainties allow.
    pub fn sees_elsewhere(&self, map: &Map, marker: &Marker, sighting: &Sighting) -> Option<Place> {
        let linked = |other: &MarkerId| {
            let ids = [marker.id.min(*other), marker.id.max(*other)];
            map.covisibility.binary_search_by_key(&ids, |link| link.ids).is_ok()
        };
        // Drift is shared with a neighbour, but not across a loop that has yet to close.
        let (of_camera, of_marker) = if marker.observations >= WELL_OBSERVED && self.witnesses.iter().any(linked) {
            (self.local_covariance, Matrix6::zeros())
        } else {
            (self.covariance, stated_covariance(marker))
        };
        let centred = Pose::from(-marker.map_from_marker.translation.vector);
        let (camera, mapped) = (centred * self.map_from_camera, centred * marker.map_from_marker);
        let range = sighting.poses[0].translation.vector.norm();
        let allowed = carry_covariance(&Pose::from(camera.translation.vector), &of_camera)
            + of_marker
            + isotropic((CALIBRATION_SHARE * range).powi(2), CALIBRATION_RADIANS.powi(2));
        let is_elsewhere = |camera_from_marker: &Pose| {
            let seen = camera * camera_from_marker;
            let offset = log(&(seen * mapped.inverse()));
            block::inverse(&sighting.linearise(&camera, &seen).hessian)
                .and_then(|own| block::solve(&(allowed + own * self.noise_px.powi(2)), &offset))
                .is_some_and(|weighted| offset.dot(&weighted) > ELSEWHERE)
        };
        let nearer = &sighting.poses[sighting.nearer_pose(&camera.inv_mul(&mapped))];
        sighting.poses.iter().all(is_elsewhere).then(|| Place {
            map_from_marker: self.map_from_camera * nearer,
            range,
            witness: self.witnesses.first().copied(),
        })
    }

    /// Whether the corners are those of a square at all. One that is covered or misplaced is not a move.
    pub fn sees_a_square(&self, sighting: &Sighting) -> bool {
        loss::weight(sighting.errors[0] / self.noise_px.powi(2)) >= 1.0
    }
}

/// The markers under suspicion.
#[derive(Default)]
pub(super) struct Watch {
    suspects: BTreeMap<MarkerId, Suspect>,
    /// Markers flagged or cleared since this was last emptied.
    pub news: Vec<MarkerId>,
}

struct Suspect {
    place: Place,
    away: u32,
    home: u32,
    /// Something other than odometry alone spoke against it.
    corroborated: bool,
    flagged: bool,
    /// Every sighting against it is in the hands of the solver.
    referred: bool,
}

impl Watch {
    pub fn is_flagged(&self, id: MarkerId) -> bool {
        self.suspects.get(&id).is_some_and(|suspect| suspect.flagged)
    }

    /// Whether the marker was last seen out of place, and somewhere that it had not just been seen.
    pub fn is_one_off(&self, id: MarkerId) -> bool {
        self.suspects.get(&id).is_some_and(|suspect| suspect.away == 1)
    }

    pub fn seen_away(&mut self, id: MarkerId, place: Place, corroborated: bool) {
        let suspect = self.suspects.entry(id).or_insert(Suspect {
            place,
            away: 0,
            home: 0,
            corroborated,
            flagged: false,
            referred: false,
        });
        let step = distance_between(&place.map_from_marker, &suspect.place.map_from_marker);
        suspect.away = if step < SAME_PLACE * place.range { suspect.away.saturating_add(1) } else { 1 };
        (suspect.place, suspect.home, suspect.corroborated, suspect.referred) = (place, 0, corroborated, false);
        self.flag_if_proven(id);
    }

    /// Notes a sighting that the map's pose explains. It counts only if the new place does not explain it better.
    pub fn seen_home(&mut self, marker: &Marker, map_from_seen: &Pose) {
        let id = marker.id;
        let Some(suspect) = self.suspects.get_mut(&id) else { return };
        let shift = |pose: &Pose| corner_shift(map_from_seen, pose, marker.size);
        if shift(&suspect.place.map_from_marker) < shift(&marker.map_from_marker) {
            return;
        }
        suspect.home += 1;
        if !suspect.flagged || suspect.home >= SIGHTINGS {
            self.news.extend(suspect.flagged.then_some(id));
            self.suspects.remove(&id);
        }
    }

    /// Ends the disputes between odometry and lone markers, once another marker has shown which was right.
    pub fn settle_disputes(&mut self, odometry_was_right: bool) {
        let disputed: Vec<_> =
            self.suspects.iter().filter(|(_, each)| !each.corroborated && !each.flagged).map(|(id, _)| *id).collect();
        for id in disputed {
            if odometry_was_right {
                self.suspects.entry(id).and_modify(|suspect| suspect.corroborated = true);
                self.flag_if_proven(id);
            } else {
                self.suspects.remove(&id);
            }
        }
    }

    fn flag_if_proven(&mut self, id: MarkerId) {
        if let Some(suspect) = self.suspects.get_mut(&id)
            && !suspect.flagged
            && suspect.corroborated
            && suspect.away >= SIGHTINGS
        {
            suspect.flagged = true;
            self.news.push(id);
        }
    }

    /// Notes that a solve has begun on all the sightings so far.
    pub fn refer(&mut self) {
        self.suspects.values_mut().for_each(|suspect| suspect.referred = true);
    }

    /// Drops the suspicions that a new map has answered: by moving the marker, by moving those that spoke against it,
    /// or by finding a second copy of it. A full solve has the last word on all that were referred to it.
    pub fn follow(&mut self, old: &Map, new: &Map, is_full: bool) {
        self.suspects.retain(|_, suspect| !(is_full && suspect.referred));
        let both = |id: MarkerId| old.marker(id).zip(new.marker(id));
        self.suspects.retain(|&id, Suspect { place, .. }| {
            let Some(((old, new), (old_witness, new_witness))) = both(id).zip(place.witness.and_then(both)) else {
                return false;
            };
            let before = corner_shift(&place.map_from_marker, &old.map_from_marker, old.size);
            place.map_from_marker =
                new_witness.map_from_marker * old_witness.map_from_marker.inv_mul(&place.map_from_marker);
            corner_shift(&place.map_from_marker, &new.map_from_marker, new.size) > before / 2.0
                && !matches!(new.suspicion, Some(Suspicion::PrintedTwice { .. }))
        });
    }

    /// The map with the flagged markers marked, or `None` if there are none.
    pub fn marked(&self, map: &Map) -> Option<Map> {
        self.suspects.values().any(|suspect| suspect.flagged).then(|| {
            let mut marked = map.clone();
            for marker in &mut marked.markers {
                if let Some(suspect) = self.suspects.get(&marker.id).filter(|suspect| suspect.flagged) {
                    let (seen, mapped) = (&suspect.place.map_from_marker, &marker.map_from_marker);
                    let (metres, degrees) = (distance_between(seen, mapped), angle_between(seen, mapped).to_degrees());
                    marker.suspicion = Some(Suspicion::Moved { metres, degrees });
                }
            }
            marked
        })
    }
}

/// About how far apart, in metres, a marker's corners are in two poses.
fn corner_shift(a: &Pose, b: &Pose, size: f64) -> f64 {
    distance_between(a, b) + angle_between(a, b) * size / 2.0
}
