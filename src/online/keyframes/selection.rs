//! Chooses the keyframes of markers that do not move against each other.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::coverage::{Coverage, Key};
use crate::mapping::input::{Detection, Frame, MarkerId};
use crate::mapping::map::Map;
use crate::mapping::viewpoints::Outline;

/// A marker's first views are kept even if they repeat each other: the solver wants two to believe in it.
const REPEATS: usize = 2;
/// While the solver still doubts a marker it gets one more repeat after each solve, up to this many.
const EXTRA_REPEATS: usize = 6;
/// A marker with this many views takes another only in place of a poorer one.
pub(in crate::online) const VIEWS: usize = 64;
/// A view this far from all the others may settle an ambiguity, and has a reserve of its own.
const DISTINCT_VIEW: f32 = 0.1;
pub(in crate::online) const VIEWS_WITH_RESERVE: usize = 96;
/// Each pair of markers keeps this many shared views, so that no link rests on one misreading.
pub(in crate::online) const LINK_VIEWS: u32 = 6;
/// A view displaces one that is worth this many times less. The gap makes the exchanges die out.
const DISPLACES: f32 = 2.0;
/// A marker gets a new allowance of views for each of this many moves.
const MOVES: usize = 16;

#[derive(Default)]
pub(super) struct KeyframeSelector {
    held: BTreeMap<Key, Keyframe>,
    coverage: BTreeMap<MarkerId, Coverage>,
    /// How often two markers were joined without sharing an image: by odometry, or across a rig.
    bridges: BTreeMap<[MarkerId; 2], u32>,
    /// Each mounted camera's last frame with markers in it, which a later frame may make worth keeping.
    recent: Vec<Recent>,
    next: Key,
    noise_px: f32,
    changes: Changes,
}

/// What has come and gone.
#[derive(Clone, Debug, Default)]
pub(in crate::online) struct Changes {
    /// The markers in those keyframes.
    pub markers: BTreeSet<MarkerId>,
    pub keyframes: usize,
}

struct Keyframe {
    frame: Arc<Frame>,
    /// The markers that it counts as a view of, in order.
    ids: Vec<MarkerId>,
    /// A marker's first view, or one end of a bridge.
    permanent: bool,
}

struct Recent {
    key: Key,
    frame: Arc<Frame>,
    /// It was kept for what it adds, so the other cameras' frames of that moment are wanted too.
    added: bool,
}

impl KeyframeSelector {
    /// Holds every one of `frames`, as they were when saved.
    pub fn restore(frames: &[Arc<Frame>], noise_px: f64) -> Self {
        let mut keyframes = Self { noise_px: noise_px as f32, ..Self::default() };
        for frame in frames.iter().filter(|frame| !frame.detections.is_empty()) {
            keyframes.admit(frame.clone(), true, true);
        }
        keyframes.take_changes();
        keyframes
    }

    /// Counts as changed the markers that have views enough but are not in `map`: it was saved before their solve.
    pub fn recall_unsolved(&mut self, map: &Map) {
        let unsolved =
            self.coverage.iter().filter(|(id, each)| each.views().len() >= REPEATS && map.marker(**id).is_none());
        unsolved.for_each(|(id, _)| self.changes.note(&[*id]));
    }

    /// Keeps `frame` if it adds something. Its detections must all have planar poses.
    pub fn offer(&mut self, frame: Frame, noise_px: f64) {
        if frame.detections.is_empty() {
            return;
        }
        self.noise_px = noise_px as f32;
        let ids = sorted_ids(&frame);
        let (mut adds, mut most_novel) = (false, (0.0, ids[0]));
        for Detection { id, corners, .. } in &frame.detections {
            let coverage = self.coverage.entry(*id).or_default();
            let (views, novelty) =
                (coverage.views().len(), coverage.novelty(&Outline::new(&frame, corners), self.noise_px));
            adds |= views < REPEATS + coverage.extra_repeats
                || (views < VIEWS && novelty > 0.0)
                || (views < VIEWS_WITH_RESERVE && novelty > DISTINCT_VIEW);
            if novelty > most_novel.0 {
                most_novel = (novelty, *id);
            }
        }
        let is_novel = most_novel.0 > 0.0;
        adds = adds || self.has_weak_link(&ids, if is_novel { LINK_VIEWS } else { REPEATS as u32 }, |_, _| true);
        let (key, frame) = (self.next, Arc::new(frame));
        self.admit(frame.clone(), adds, is_novel);
        if is_novel
            && !self.held.contains_key(&key)
            && let Some(poorer) = self.displaced_by(&ids, most_novel)
        {
            self.remove(poorer);
            self.insert(key, &frame);
        }
    }

    /// Keeps the frame if it `adds` something, and with it the frames that a rig or odometry ties it to.
    fn admit(&mut self, frame: Arc<Frame>, mut adds: bool, is_novel: bool) {
        let key = self.next;
        self.next += 1;
        if frame.base_from_camera.is_some() && frame.stamp.is_some() {
            let mut recent = std::mem::take(&mut self.recent);
            let same_moment = |other: &Recent| other.frame.is_rigged_with(&frame);
            adds |= recent.iter().any(|other| other.added && same_moment(other));
            let last = recent.last().map(|other| other.key);
            for other in &recent {
                if adds && same_moment(other) {
                    self.insert(other.key, &other.frame);
                }
                let tied = same_moment(other) || (Some(other.key) == last && same_run(&other.frame, &frame));
                if tied && self.takes_bridge(&other.frame, &frame, is_novel) {
                    self.insert(other.key, &other.frame).permanent = true;
                    self.insert(key, &frame).permanent = true;
                }
            }
            recent.retain(|other| other.frame.sensor != frame.sensor);
            recent.push(Recent { key, frame: frame.clone(), added: adds });
            self.recent = recent;
        }
        if adds {
            self.insert(key, &frame);
        }
    }

    /// Whether two tied frames join markers that little else joins. If so, the bridge is counted.
    fn takes_bridge(&mut self, earlier: &Frame, later: &Frame, is_novel: bool) -> bool {
        let (from, to) = (sorted_ids(earlier), sorted_ids(later));
        let pair = [from[0].min(to[0]), from[0].max(to[0])];
        if from.iter().any(|id| to.binary_search(id).is_ok()) || !self.has_weak_link(&pair, LINK_VIEWS, |_, _| true) {
            return false;
        }
        let count = self.bridges.entry(pair).or_default();
        let takes = *count < if is_novel { LINK_VIEWS } else { 1 };
        *count += u32::from(takes);
        takes
    }

    /// Whether a pair of `ids`, among the pairs that `matter`, shares fewer keyframes than are `enough`.
    fn has_weak_link(&self, ids: &[MarkerId], enough: u32, matter: impl Fn(MarkerId, MarkerId) -> bool) -> bool {
        // Markers that are each in most keyframes must share many. That spares a crowded image the look at every pair.
        let fewest = ids.iter().map(|id| self.coverage.get(id).map_or(0, Coverage::keyframes)).min().unwrap_or(0);
        if 2 * fewest >= self.held.len() + enough as usize {
            return false;
        }
        (1..ids.len()).any(|next| {
            let (id, others) = (ids[next - 1], &ids[next..]);
            self.coverage.get(&id).is_none_or(|coverage| {
                coverage.shared_views(others).any(|(other, count)| count < enough && matter(id, other))
            })
        })
    }

    /// The keyframe that a view of `ids` is a clear gain over, and whose loss leaves no marker or link short.
    fn displaced_by(&self, ids: &[MarkerId], (novelty, most_novel): (f32, MarkerId)) -> Option<Key> {
        let bar = novelty / DISPLACES;
        let in_new_view = |id: MarkerId| ids.binary_search(&id).is_ok();
        let can_spare = |id: &MarkerId, key: Key| {
            let views = self.coverage[id].views();
            (in_new_view(*id) || views.len() > VIEWS) && views.iter().all(|view| view.key != key || view.worth < bar)
        };
        let mut poor: Vec<_> = self.coverage[&most_novel].views().iter().filter(|view| view.worth < bar).collect();
        poor.sort_by(|a, b| a.worth.total_cmp(&b.worth));
        poor.into_iter().map(|view| view.key).find(|&key| {
            let old = &self.held[&key];
            !old.permanent
                && old.ids.len() <= ids.len()
                && old.ids.iter().all(|id| can_spare(id, key))
                && !self.has_weak_link(&old.ids, LINK_VIEWS + 1, |a, b| !(in_new_view(a) && in_new_view(b)))
        })
    }

    /// Holds the frame, unless it is held already.
    fn insert(&mut self, key: Key, frame: &Arc<Frame>) -> &mut Keyframe {
        self.held.entry(key).or_insert_with(|| {
            let (ids, mut permanent) = (sorted_ids(frame), false);
            for Detection { id, corners, .. } in &frame.detections {
                let coverage = self.coverage.entry(*id).or_default();
                permanent |= coverage.views().is_empty();
                coverage.add_view(key, Outline::new(frame, corners), self.noise_px);
            }
            count_links(&mut self.coverage, &ids, 1);
            self.changes.note(&ids);
            Keyframe { frame: frame.clone(), ids, permanent }
        })
    }

    fn remove(&mut self, key: Key) {
        let Some(Keyframe { ids, .. }) = self.held.remove(&key) else { return };
        for id in &ids {
            self.coverage.entry(*id).or_default().remove_view(key, self.noise_px);
        }
        count_links(&mut self.coverage, &ids, -1);
        self.changes.note(&ids);
    }

    /// Counts a moved marker's views afresh. The old ones stay, as they may be all that joins its old neighbours.
    pub fn renew(&mut self, id: MarkerId) {
        let Some(coverage) = self.coverage.get_mut(&id).filter(|coverage| coverage.moves < MOVES) else { return };
        let old = std::mem::take(coverage);
        coverage.moves = old.moves + 1;
        for view in old.views() {
            if let Some(keyframe) = self.held.get_mut(&view.key) {
                keyframe.ids.retain(|other| *other != id);
                keyframe.permanent = true;
            }
        }
        self.coverage.values_mut().for_each(|other| other.forget_link(id));
        self.bridges.retain(|pair, _| !pair.contains(&id));
    }

    /// Allows one more repeated view of a marker that the solver found too little evidence for.
    pub fn allow_repeat(&mut self, id: MarkerId) {
        if let Some(coverage) = self.coverage.get_mut(&id) {
            coverage.extra_repeats = (coverage.views().len() + 1).saturating_sub(REPEATS).min(EXTRA_REPEATS);
        }
    }

    /// Oldest first.
    pub fn frames(&self) -> Vec<Arc<Frame>> {
        self.held.values().map(|keyframe| keyframe.frame.clone()).collect()
    }

    /// The latest first.
    pub fn newest_mut(&mut self) -> impl Iterator<Item = &mut Arc<Frame>> {
        self.held.values_mut().rev().map(|held| &mut held.frame)
    }

    pub fn len(&self) -> usize {
        self.held.len()
    }

    /// What has changed since this was last called.
    pub fn take_changes(&mut self) -> Changes {
        std::mem::take(&mut self.changes)
    }
}

impl Changes {
    fn note(&mut self, ids: &[MarkerId]) {
        self.markers.extend(ids);
        self.keyframes += 1;
    }
}

/// Whether odometry tells how the robot moved between two frames.
pub(in crate::online) fn same_run(a: &Frame, b: &Frame) -> bool {
    a.odometry.zip(b.odometry).is_some_and(|(a, b)| a.run == b.run)
}

fn sorted_ids(frame: &Frame) -> Vec<MarkerId> {
    let mut ids: Vec<_> = frame.detections.iter().map(|detection| detection.id).collect();
    ids.sort_unstable();
    ids.dedup();
    ids
}

fn count_links(coverage: &mut BTreeMap<MarkerId, Coverage>, ids: &[MarkerId], change: i32) {
    for id in ids {
        coverage.entry(*id).or_default().count_links(ids.iter().copied().filter(|other| other != id), change);
    }
}
