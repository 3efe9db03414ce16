//! The one test of whether a camera has come to a new viewpoint, for the offline and the live path.
//!
//! A camera at rest sees the same corner errors again and again, so its images are not independent evidence. Only the
//! corners are compared, never a pose, so a wrong choice of pose cannot make a view seem new or old.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use foldhash::HashMap;
use nalgebra::{SVector, Vector2};

use super::{Scene, spread};
use crate::geometry::sighting::Corners;
use crate::mapping::index::ViewIndex;
use crate::mapping::input::{Frame, MarkerId};

/// The distance given to outlines that have nothing in common, such as those in two cameras.
pub(crate) const UNRELATED: f32 = 1.0;
/// Noise alone changes an outline's shape and its centre by less than this many standard deviations, but for a few times
/// in a million.
const JITTER_SIGMAS: f32 = 3.5;
/// A mount shakes by this many radians, and the corners' errors stay the same.
const SHAKE: f32 = 0.002;
/// A shift in the image may be a mere turn of the camera, so it counts for less than a change of shape.
const SHIFT_WEIGHT: f32 = 0.5;
/// Earlier viewpoints are looked up by this many of a view's markers.
const LOOKED_UP_BY: usize = 2;
/// A marker is compared with this many of its latest outlines.
const REMEMBERED: usize = 1000;
/// A camera rests where it repeats a viewpoint at least this often.
const RESTING_FROM: usize = 4;
/// A search takes this many views of each marker from a rest, in case one of them is spoilt.
const SEARCHED_PER_REST: usize = 2;

/// How a marker looks in one camera, in units of the focal length.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Outline {
    sensor: u16,
    centre: Vector2<f32>,
    /// The corners about the centre, scaled so that the norm is their root mean square.
    shape: SVector<f32, 8>,
    span: f32,
    pixel: f32,
}

impl Outline {
    pub fn new(frame: &Frame, corners: &Corners) -> Self {
        let camera = &frame.camera;
        let points = corners.map(|corner| (Vector2::from(corner) - camera.centre).component_div(&camera.focal));
        let centre = points.iter().sum::<Vector2<f64>>() / 4.0;
        let shape = SVector::<f32, 8>::from_fn(|i, _| ((points[i / 2] - centre)[i % 2] / 8f64.sqrt()) as f32);
        let pixel = (1.0 / camera.focal.min()) as f32;
        Self { sensor: frame.sensor, centre: centre.cast(), shape, span: shape.norm(), pixel }
    }

    /// Roughly the angle in radians between two views of the marker, less what noise and a shaking mount explain. It
    /// is zero for the same viewpoint.
    #[inline]
    pub fn distance(&self, other: &Self, noise_px: f32) -> f32 {
        if self.sensor != other.sensor {
            return UNRELATED;
        }
        let shift = ((self.centre - other.centre).norm() - self.reach(noise_px)).max(0.0);
        let reshaping = ((self.shape - other.shape).norm() - JITTER_SIGMAS * noise_px * self.pixel).max(0.0);
        let reshaping = reshaping / self.span.max(other.span);
        (SHIFT_WEIGHT * shift + reshaping).min(UNRELATED)
    }

    /// The [`distance`](Self::distance), if it is less than `limit`. Most outlines are ruled out by their centres.
    #[inline]
    pub fn distance_below(&self, other: &Self, noise_px: f32, limit: f32) -> Option<f32> {
        let furthest = limit / SHIFT_WEIGHT + self.reach(noise_px);
        let is_near = (self.centre - other.centre).norm_squared() <= furthest * furthest;
        is_near.then(|| self.distance(other, noise_px)).filter(|&distance| distance < limit)
    }

    /// Whether the two show the marker from the same viewpoint.
    #[inline]
    pub fn repeats(&self, other: &Self, noise_px: f32) -> bool {
        (self.centre.x - other.centre.x).abs() <= self.reach(noise_px) && self.distance(other, noise_px) == 0.0
    }

    /// How far the centre may stray at one viewpoint.
    fn reach(&self, noise_px: f32) -> f32 {
        SHAKE.max(JITTER_SIGMAS * noise_px * self.pixel)
    }
}

/// Where a camera or a rig stands, known by the first outline of each marker that it saw from there.
#[derive(Default)]
pub(crate) struct Viewpoint {
    /// In order of id and sensor.
    outlines: Vec<(MarkerId, Outline)>,
}

impl Viewpoint {
    /// Whether a camera that was here for its last image still is: most markers look as they did. So neither a hand
    /// over one marker nor a marker that rides along with the camera misleads.
    pub fn is_kept(&self, view: &[(MarkerId, Outline)], noise_px: f32) -> bool {
        self.repeats(view, noise_px).map(|repeats| if repeats { 1 } else { -1 }).sum::<i32>() > 0
    }

    /// For each of a view's markers that was seen from here, whether it looks as it did.
    fn repeats(&self, view: &[(MarkerId, Outline)], noise_px: f32) -> impl Iterator<Item = bool> {
        let first = |id: MarkerId, outline: &Outline| Some(&self.outlines[self.find(id, outline).ok()?].1);
        view.iter().filter_map(move |(id, outline)| Some(first(*id, outline)?.repeats(outline, noise_px)))
    }

    /// Takes in a marker's outline. Returns whether it is the first of that marker from here.
    pub fn add(&mut self, id: MarkerId, outline: Outline) -> bool {
        self.find(id, &outline).map_err(|place| self.outlines.insert(place, (id, outline))).is_err()
    }

    fn find(&self, id: MarkerId, outline: &Outline) -> Result<usize, usize> {
        self.outlines.binary_search_by_key(&(id, outline.sensor), |(id, outline)| (*id, outline.sensor))
    }
}

/// Sets each view's weight and resting place. The views from one viewpoint share a weight of one.
pub(super) fn weigh(scene: &mut Scene, frames: &[Frame], noise_px: f64) {
    for (name, views) in group(scene, frames, noise_px as f32).iter().enumerate() {
        let shares = shares(scene, views);
        for (&view, share) in views.iter().zip(shares) {
            scene.views[view].weight = share;
            scene.views[view].resting_at = (views.len() >= RESTING_FROM).then_some(name);
        }
    }
}

/// The views from each viewpoint.
fn group(scene: &Scene, frames: &[Frame], noise_px: f32) -> Vec<Vec<ViewIndex>> {
    let (mut viewpoints, mut members) = (Vec::<Viewpoint>::new(), Vec::<Vec<ViewIndex>>::new());
    let mut by_marker: HashMap<MarkerId, Vec<(Outline, usize)>> = HashMap::default();
    let (mut outlines, mut latest) = (Vec::new(), BTreeMap::<u16, usize>::new());
    for (index, view) in scene.views.iter_enumerated() {
        outlines.clear();
        outlines.extend(scene.observed_in(index).iter().map(|seen| {
            let frame = &frames[seen.frame];
            (seen.id, Outline::new(frame, &frame.detections[seen.slot].corners))
        }));
        let latest_match = |(id, outline): &(MarkerId, Outline)| {
            let mut known = by_marker.get(id)?.iter().rev().take(REMEMBERED);
            known.find(|(first, _)| first.repeats(outline, noise_px)).map(|(_, name)| *name)
        };
        // To have come back takes every marker's word: from two sides, most of a flat wall looks much the same.
        let is_regained = |&name: &usize| viewpoints[name].repeats(&outlines, noise_px).all(|repeats| repeats);
        let kept = latest.get(&view.sensor).copied().filter(|&name| viewpoints[name].is_kept(&outlines, noise_px));
        let found = kept.or_else(|| spread(&outlines, LOOKED_UP_BY).filter_map(latest_match).find(is_regained));
        let name = found.unwrap_or(viewpoints.len());
        latest.insert(view.sensor, name);
        if name == viewpoints.len() {
            viewpoints.push(Viewpoint::default());
            members.push(Vec::new());
        }
        members[name].push(index);
        for &(id, outline) in &outlines {
            if viewpoints[name].add(id, outline) {
                by_marker.entry(id).or_default().push((outline, name));
            }
        }
    }
    members
}

/// Shares a weight of one among the views from a viewpoint. Those that show a seldom seen marker get more, so that it
/// does not fade as the camera waits.
fn shares(scene: &Scene, views: &[ViewIndex]) -> Vec<f64> {
    if views.len() == 1 {
        return vec![1.0];
    }
    let mut counts = HashMap::<MarkerId, f64>::default();
    views.iter().flat_map(|&view| ids(scene, view)).for_each(|id| *counts.entry(id).or_default() += 1.0);
    let claim = |&view: &ViewIndex| 1.0 / ids(scene, view).map(|id| counts[&id]).fold(f64::INFINITY, f64::min);
    let claims: Vec<f64> = views.iter().map(claim).collect();
    let total: f64 = claims.iter().sum();
    claims.iter().map(|claim| claim / total).collect()
}

/// The views with their weights, less those of a resting camera that only repeat the others. The few that are left of
/// each rest share its weight, so that a search costs no more, and finds no less, as the camera waits.
pub(crate) fn thinned(scene: &Scene, views: impl IntoIterator<Item = ViewIndex>) -> Vec<(ViewIndex, f64)> {
    let (mut kept, mut rests) = (Vec::new(), BTreeMap::<usize, Vec<ViewIndex>>::new());
    for view in views {
        match scene.views[view].resting_at {
            Some(rest) => rests.entry(rest).or_default().push(view),
            None => kept.push((view, scene.views[view].weight)),
        }
    }
    for mut views in rests.into_values() {
        let mut shown = HashMap::<MarkerId, usize>::default();
        views.sort_by_key(|&view| Reverse(scene.views[view].observations.len()));
        views.retain(|&view| {
            let adds = ids(scene, view).any(|id| shown.get(&id).is_none_or(|&count| count < SEARCHED_PER_REST));
            ids(scene, view).for_each(|id| *shown.entry(id).or_default() += 1);
            adds
        });
        kept.extend(views.iter().copied().zip(shares(scene, &views)));
    }
    kept.sort_by_key(|(view, _)| *view);
    kept
}

fn ids(scene: &Scene, view: ViewIndex) -> impl Iterator<Item = MarkerId> {
    scene.observed_in(view).iter().map(|seen| seen.id)
}

/// At most `most` of the items, spread evenly over their viewpoints, each with the weight of those that it stands for.
pub(super) fn sample<T: Copy>(items: &[T], weight: impl Fn(&T) -> f64, most: usize) -> Vec<(T, f64)> {
    if items.len() <= most {
        return items.iter().map(|item| (*item, weight(item))).collect();
    }
    let share = items.iter().map(&weight).sum::<f64>() / most as f64;
    let mut due = share / 2.0;
    let take = |item: &T| {
        due -= weight(item);
        let picks = (-due / share).ceil();
        (picks > 0.0).then(|| {
            due += picks * share;
            (*item, picks * share)
        })
    };
    items.iter().filter_map(take).collect()
}
