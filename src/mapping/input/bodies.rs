//! Markers that the user says move together.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Frame, MarkerId};

const LONGEST_NAME: usize = 64;

/// A rigid thing that carries markers and may move: a cart, a dock, a tool.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Body {
    pub name: Arc<str>,
    /// As they were listed. The first that is resolved gives the body its frame.
    pub ids: Vec<MarkerId>,
}

/// Bodies with distinct names, and no marker on two of them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Bodies {
    bodies: Vec<Body>,
    index_of: BTreeMap<MarkerId, usize>,
}

/// Why a body cannot be declared.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum BodyError {
    #[error(
        "a body's name becomes a TF frame, so it must start with a letter or digit, and have at most {LONGEST_NAME} \
         letters, digits, `_` and `-`"
    )]
    Name,
    #[error("body {0} is listed twice")]
    NameTaken(Arc<str>),
    #[error("body {0} has no marker")]
    Empty(Arc<str>),
    #[error("marker {0} is already on body {1}")]
    MarkerTaken(MarkerId, Arc<str>),
}

impl Bodies {
    /// Declares one more. On an error nothing changes.
    pub fn add(&mut self, name: &str, ids: impl IntoIterator<Item = MarkerId>) -> Result<(), BodyError> {
        let is_allowed = |letter: char| letter.is_alphanumeric() || "_-".contains(letter);
        if !name.starts_with(char::is_alphanumeric)
            || !name.chars().all(is_allowed)
            || name.chars().count() > LONGEST_NAME
        {
            return Err(BodyError::Name);
        }
        let body = Body { name: name.into(), ids: ids.into_iter().collect() };
        if self.iter().any(|other| other.name == body.name) {
            return Err(BodyError::NameTaken(body.name));
        } else if body.ids.is_empty() {
            return Err(BodyError::Empty(body.name));
        }
        let mut own = BTreeMap::new();
        for &id in &body.ids {
            if let Some(taken) = self.of(id).or(own.insert(id, self.bodies.len()).map(|_| &body)) {
                return Err(BodyError::MarkerTaken(id, taken.name.clone()));
            }
        }
        self.index_of.append(&mut own);
        self.bodies.push(body);
        Ok(())
    }

    /// These, and those of `others` that share no name and no marker with them.
    pub fn or(&self, others: &Self) -> Self {
        let mut all = self.clone();
        others.iter().for_each(|body| _ = all.add(&body.name, body.ids.iter().copied()));
        all
    }

    /// In the order in which they were declared.
    pub fn iter(&self) -> std::slice::Iter<'_, Body> {
        self.bodies.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.bodies.is_empty()
    }

    /// The body that carries a marker.
    pub fn of(&self, id: MarkerId) -> Option<&Body> {
        self.index_of(id).map(|index| &self.bodies[index])
    }

    /// That body's place among them; `None` for a marker of the site.
    pub fn index_of(&self, id: MarkerId) -> Option<usize> {
        self.index_of.get(&id).copied()
    }

    /// A frame with only the detections of one body or, for `None`, of the site. Odometry says nothing of a camera's
    /// motion against a body, and is left out for one.
    pub fn part(&self, frame: &Frame, body: Option<usize>) -> Frame {
        let own = frame.detections.iter().filter(|detection| self.index_of(detection.id) == body);
        let part = frame.with_detections(own.copied().collect());
        if body.is_some() { Frame { odometry: None, trail: None, ..part } } else { part }
    }

    /// The places of the bodies that a frame shows, in order.
    pub fn shown_in(&self, frame: &Frame) -> Vec<usize> {
        let mut shown: Vec<_> = frame.detections.iter().filter_map(|detection| self.index_of(detection.id)).collect();
        shown.sort_unstable();
        shown.dedup();
        shown
    }
}
