//! The solver's indices, each with a type of its own, so that one cannot be used for another.

use std::marker::PhantomData;
use std::ops::Range;

use typed_index_collections::TiVec;

macro_rules! index {
    ($(#[$doc:meta])* $name:ident, $table:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) struct $name(pub usize);

        /// A value for each index.
        pub(crate) type $table<T> = TiVec<$name, T>;

        impl From<usize> for $name {
            fn from(index: usize) -> Self {
                Self(index)
            }
        }

        impl From<$name> for usize {
            fn from(index: $name) -> Self {
                index.0
            }
        }
    };
}

index! {
    /// Views are numbered in time order.
    ViewIndex, PerView
}
index! {
    /// Observations are numbered view by view.
    ObservationIndex, PerObservation
}
index! {
    /// A landmark's number is also its node in a bundle, or among the links.
    LandmarkIndex, PerLandmark
}

impl ViewIndex {
    pub fn previous(self) -> Option<Self> {
        self.0.checked_sub(1).map(Self)
    }

    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// A table of `count` copies of a value.
pub(crate) fn filled<I, T: Clone>(value: T, count: usize) -> TiVec<I, T> {
    vec![value; count].into()
}

/// Consecutive indices. A `Range` of them would be no iterator.
#[derive(Clone, Debug)]
pub(crate) struct IndexRange<I> {
    pub raw: Range<usize>,
    index: PhantomData<I>,
}

impl<I: From<usize>> IndexRange<I> {
    pub fn new(raw: Range<usize>) -> Self {
        Self { raw, index: PhantomData }
    }

    /// The index at a place in the range.
    pub fn at(&self, place: usize) -> I {
        (self.raw.start + place).into()
    }
}

impl<I: From<usize>> Iterator for IndexRange<I> {
    type Item = I;

    fn next(&mut self) -> Option<I> {
        self.raw.next().map(I::from)
    }

    fn nth(&mut self, skipped: usize) -> Option<I> {
        self.raw.nth(skipped).map(I::from)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.raw.size_hint()
    }
}

impl<I: From<usize>> ExactSizeIterator for IndexRange<I> {}
