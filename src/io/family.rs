//! Keeps one tag family, so that equal ids from two families are never taken for one marker.

use super::checks::Audience;
use super::text::{bare_name, quoted};

/// No more names than this are remembered, whatever a detector sends.
const MOST_FAMILIES: usize = 16;

/// Admits the chosen family, or else the first that is seen.
#[derive(Debug, Default)]
pub(super) struct FamilyFilter {
    kept: Option<String>,
    seen: Vec<Spelling>,
}

#[derive(Debug)]
struct Spelling {
    name: String,
    admitted: bool,
    detections: u64,
}

impl FamilyFilter {
    pub fn new(chosen: Option<&str>) -> Self {
        Self { kept: chosen.filter(|name| !name.is_empty()).map(str::to_owned), seen: Vec::new() }
    }

    /// A detection that names no family is always admitted.
    pub fn admits(&mut self, family: &str) -> bool {
        if family.is_empty() {
            return true;
        }
        if let Some(spelling) = self.seen.iter_mut().find(|spelling| spelling.name == family) {
            spelling.detections += 1;
            return spelling.admitted;
        }
        let admitted = canonical(self.kept.get_or_insert_with(|| family.to_owned())) == canonical(family);
        if self.seen.len() < MOST_FAMILIES {
            self.seen.push(Spelling { name: family.to_owned(), admitted, detections: 1 });
        }
        admitted
    }

    /// The family with the most detections, if that is not the one in use.
    pub fn commoner(&self) -> Option<&str> {
        let kept: u64 = self.seen.iter().filter(|family| family.admitted).map(|family| family.detections).sum();
        let commonest = self.seen.iter().max_by_key(|family| family.detections)?;
        (commonest.detections > kept).then_some(&commonest.name)
    }

    /// What to tell the user, once a family has been left out.
    pub fn advice(&self, audience: Audience) -> Option<String> {
        let kept = self.kept.as_deref().filter(|_| self.seen.iter().any(|family| !family.admitted))?;
        let others: Vec<_> =
            self.seen.iter().filter(|family| !family.admitted).map(|family| quoted(&family.name)).collect();
        Some(format!(
            "only the tag family {} is used, and {} left out, since ids repeat between families. Choose with {}",
            quoted(kept),
            others.join(", "),
            audience.setting("family")
        ))
    }
}

/// One name for `tag36h11`, `tf36h11`, `36h11` and `DICT_APRILTAG_36h11`. OpenCV's smaller ArUco dictionaries are the
/// first ids of its larger ones, so `4X4_50` and `4X4_1000` are one family too.
fn canonical(family: &str) -> String {
    let bare = bare_name(family);
    let name = ["dict", "april", "tag", "tf"].iter().fold(bare.as_str(), |name, start| name.trim_start_matches(start));
    ["4x4", "5x5", "6x6", "7x7"].into_iter().find(|grid| name.starts_with(grid)).unwrap_or(name).to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_family_pass_and_other_families_do_not() {
        let mut filter = FamilyFilter::new(None);
        assert!(["tag36h11", "tf36h11", "36h11", "DICT_APRILTAG_36h11", ""].iter().all(|name| filter.admits(name)));
        assert!(filter.advice(Audience::Command).is_none());
        assert!(!filter.admits("tag16h5") && filter.commoner().is_none());
        assert!(filter.advice(Audience::Command).unwrap().contains("\"tag16h5\" left out"));
        assert!((0..4).all(|_| !filter.admits("tag16h5")) && filter.commoner() == Some("tag16h5"));
        let mut filter = FamilyFilter::new(Some("standard41h12"));
        assert!(!filter.admits("tag36h11") && filter.admits("tagStandard41h12"));
    }
}
