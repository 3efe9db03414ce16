//! What the keyframes already show of one marker.

use crate::mapping::input::MarkerId;
use crate::mapping::viewpoints::{Outline, UNRELATED};

/// A frame's place in the order of arrival.
pub(super) type Key = u64;

/// The views of one marker, and the markers seen with it.
#[derive(Default)]
pub(super) struct Coverage {
    views: Vec<KeptView>,
    /// How many keyframes show each other marker together with this one, in order of id.
    links: Vec<(MarkerId, u32)>,
    /// Views that the solver asked for, having found too little evidence.
    pub extra_repeats: usize,
    /// How often the marker has been moved, and its views counted afresh.
    pub moves: usize,
}

pub(super) struct KeptView {
    pub key: Key,
    outline: Outline,
    /// The distance to the most similar other view: what would be lost with this one.
    pub worth: f32,
    nearest: Key,
}

impl Coverage {
    pub fn views(&self) -> &[KeptView] {
        &self.views
    }

    /// How many keyframes show the marker. One that shows its id twice counts once.
    pub fn keyframes(&self) -> usize {
        self.views.chunk_by(|a, b| a.key == b.key).count()
    }

    /// The distance to the most similar view.
    pub fn novelty(&self, outline: &Outline, noise_px: f32) -> f32 {
        let nearer =
            |least: f32, view: &KeptView| view.outline.distance_below(outline, noise_px, least).unwrap_or(least);
        self.views.iter().rev().fold(UNRELATED, nearer)
    }

    pub fn add_view(&mut self, key: Key, outline: Outline, noise_px: f32) {
        let mut new = KeptView { key, outline, worth: UNRELATED, nearest: key };
        for view in self.views.iter_mut().rev() {
            let Some(distance) = view.outline.distance_below(&outline, noise_px, view.worth.max(new.worth)) else {
                continue;
            };
            if distance < view.worth {
                (view.worth, view.nearest) = (distance, key);
            }
            if distance < new.worth {
                (new.worth, new.nearest) = (distance, view.key);
            }
        }
        self.views.push(new);
    }

    pub fn remove_view(&mut self, key: Key, noise_px: f32) {
        self.views.retain(|view| view.key != key);
        for index in 0..self.views.len() {
            let view = &self.views[index];
            if view.nearest == key {
                let others = self.views.iter().filter(|other| other.key != view.key);
                let distances = others.map(|other| (other.outline.distance(&view.outline, noise_px), other.key));
                let nearest = distances.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((UNRELATED, view.key));
                (self.views[index].worth, self.views[index].nearest) = nearest;
            }
        }
    }

    /// How many keyframes show this marker together with each of `others`, which must be in order.
    pub fn shared_views<'a>(&'a self, others: &'a [MarkerId]) -> impl Iterator<Item = (MarkerId, u32)> + 'a {
        let mut links = self.links.iter().peekable();
        others.iter().map(move |&other| {
            while links.next_if(|(id, _)| *id < other).is_some() {}
            (other, links.peek().filter(|(id, _)| *id == other).map_or(0, |(_, count)| *count))
        })
    }

    /// Adds `change` to the count of keyframes shared with each of `others`, which must be in order.
    pub fn count_links(&mut self, others: impl Iterator<Item = MarkerId>, change: i32) {
        let mut index = 0;
        for other in others {
            while self.links.get(index).is_some_and(|(id, _)| *id < other) {
                index += 1;
            }
            if self.links.get(index).is_none_or(|(id, _)| *id != other) {
                self.links.insert(index, (other, 0));
            }
            self.links[index].1 = self.links[index].1.saturating_add_signed(change);
        }
    }

    pub fn forget_link(&mut self, other: MarkerId) {
        self.links.retain(|(id, _)| *id != other);
    }
}
