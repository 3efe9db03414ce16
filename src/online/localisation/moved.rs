//! Notices markers that are no longer where the map has them.

use std::collections::{BTreeMap, BTreeSet};

use super::observer::Place;
use crate::geometry::pose::{Pose, angle_between, distance_between};
use crate::mapping::input::MarkerId;
use crate::mapping::map::{Map, Marker, Suspicion};
use crate::online::Mode;

/// A marker is flagged after this many sightings in one new place, and cleared after as many in its old one.
const SIGHTINGS: u32 = 5;
/// Two sightings show one place if they are within this share of the range.
const SAME_PLACE: f64 = 0.1;

/// The markers under suspicion.
pub(super) struct MovedMarkers {
    mode: Mode,
    suspects: BTreeMap<MarkerId, Suspect>,
    /// Flagged markers that a full solve has left in their place, and that have not been seen there since.
    unexplained: BTreeSet<MarkerId>,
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

impl MovedMarkers {
    pub fn new(mode: Mode) -> Self {
        Self { mode, suspects: BTreeMap::new(), unexplained: BTreeSet::new(), news: Vec::new() }
    }

    /// Whether the marker is too suspect to place a camera.
    pub fn is_flagged(&self, id: MarkerId) -> bool {
        self.suspects.get(&id).is_some_and(|suspect| suspect.flagged)
    }

    /// Whether users are told that it has moved. While mapping, a loop that has yet to close looks just the same, so a
    /// full solve gets the first word.
    pub fn is_reported(&self, id: MarkerId) -> bool {
        self.is_flagged(id) && (self.mode == Mode::Frozen || self.unexplained.contains(&id))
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
        let Some(suspect) = self.suspects.get_mut(&id) else {
            self.unexplained.remove(&id);
            return;
        };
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
        let both = |id: MarkerId| old.marker(id).zip(new.marker(id));
        self.suspects.retain(|&id, Suspect { place, .. }| {
            let Some(((old, new), (old_reference, new_reference))) = both(id).zip(place.reference.and_then(both))
            else {
                return false;
            };
            let before = corner_shift(&place.map_from_marker, &old.map_from_marker, old.size);
            place.map_from_marker =
                new_reference.map_from_marker * old_reference.map_from_marker.inv_mul(&place.map_from_marker);
            corner_shift(&place.map_from_marker, &new.map_from_marker, new.size) > before / 2.0
                && !matches!(new.suspicion, Some(Suspicion::PrintedTwice { .. }))
        });
        let is_judged = |suspect: &Suspect| is_full && suspect.referred;
        let upheld = self.suspects.iter().filter(|(_, suspect)| is_judged(suspect) && suspect.flagged);
        self.unexplained.extend(upheld.map(|(id, _)| *id));
        self.suspects.retain(|_, suspect| !is_judged(suspect));
    }

    /// The map with the reported markers marked, or `None` if there are none.
    pub fn marked(&self, map: &Map) -> Option<Map> {
        self.suspects.keys().any(|id| self.is_reported(*id)).then(|| {
            let mut marked = map.clone();
            for marker in &mut marked.markers {
                if let Some(suspect) = self.suspects.get(&marker.id).filter(|_| self.is_reported(marker.id)) {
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
