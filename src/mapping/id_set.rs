//! A set of marker ids, as a user types it: `3,10-19`.

use std::ops::RangeInclusive;
use std::str::FromStr;

use super::input::MarkerId;

/// Ids and ranges of ids.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct IdSet(Vec<RangeInclusive<u32>>);

/// An item that is neither an id nor a range of them.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not an id such as 3, nor a rising range such as 10-19")]
pub(crate) struct IdSetError(String);

impl IdSet {
    pub fn contains(&self, id: MarkerId) -> bool {
        self.0.iter().any(|range| range.contains(&id.0))
    }
}

impl Extend<MarkerId> for IdSet {
    fn extend<I: IntoIterator<Item = MarkerId>>(&mut self, ids: I) {
        self.0.extend(ids.into_iter().map(|id| id.0..=id.0));
    }
}

/// The union.
impl FromIterator<Self> for IdSet {
    fn from_iter<I: IntoIterator<Item = Self>>(sets: I) -> Self {
        Self(sets.into_iter().flat_map(|set| set.0).collect())
    }
}

impl FromStr for IdSet {
    type Err = IdSetError;

    fn from_str(text: &str) -> Result<Self, IdSetError> {
        let range = |item: &str| {
            let (first, last) = item.split_once('-').unwrap_or((item, item));
            let ends = first.trim().parse::<u32>().ok().zip(last.trim().parse().ok());
            let range = ends.filter(|(first, last)| first <= last).map(|(first, last)| first..=last);
            range.ok_or_else(|| IdSetError(item.to_owned()))
        };
        text.split(',').map(str::trim).filter(|item| !item.is_empty()).map(range).collect::<Result<_, _>>().map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_and_ranges_are_read_and_anything_else_is_named() {
        let set: IdSet = "3, 10-12,4000000000-4294967295".parse().unwrap();
        assert_eq!((0..20).filter(|&id| set.contains(MarkerId(id))).collect::<Vec<_>>(), [3, 10, 11, 12]);
        assert!(set.contains(MarkerId(u32::MAX)));
        assert_eq!("".parse(), Ok(IdSet::default()));
        for bad in ["-3", "5-2", "3 4", "1-2-3", "x", "4294967296"] {
            assert_eq!(format!("1,{bad}").parse::<IdSet>(), Err(IdSetError(bad.to_owned())));
        }
    }
}
