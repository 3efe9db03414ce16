//! How far the map can be trusted, in a few plain sentences.

use std::collections::BTreeSet;

use super::words::{agreeing, counted};
use super::{Report, advice};
use crate::mapping::input::Method;
use crate::mapping::map::{Marker, MarkerStatus};

pub(super) struct Verdict {
    /// `good`, `caution` or `bad`.
    pub level: &'static str,
    pub headline: String,
    pub detail: String,
}

/// What the verdict rests on.
struct Findings {
    is_comparison: bool,
    fits_poorly: bool,
    resolved: usize,
    ambiguous: usize,
    tentative: usize,
    suspects: usize,
    groups: usize,
}

pub(super) fn of(report: &Report) -> Verdict {
    let markers = &report.solution.map.markers;
    let count = |status: MarkerStatus| markers.iter().filter(|marker| marker.status == status).count();
    let real = markers.iter().filter(|marker| marker.status != MarkerStatus::Tentative);
    let findings = Findings {
        is_comparison: report.method != Method::Full,
        fits_poorly: advice::poor_fit(report).is_some(),
        resolved: count(MarkerStatus::Resolved),
        ambiguous: count(MarkerStatus::Ambiguous),
        tentative: count(MarkerStatus::Tentative),
        suspects: markers.iter().filter_map(Marker::warning).count(),
        groups: real.map(|marker| marker.component).collect::<BTreeSet<_>>().len(),
    };
    let (level, headline) = findings.worst();
    Verdict { level, headline, detail: findings.all() }
}

impl Findings {
    /// The level and the headline.
    fn worst(&self) -> (&'static str, String) {
        let &Self { resolved, ambiguous, suspects, groups, .. } = self;
        let mapped = resolved + ambiguous;
        if mapped == 0 {
            ("bad", "No marker was seen well enough to map".to_owned())
        } else if self.is_comparison {
            ("caution", "This map was made with a comparison method, and may be flipped".to_owned())
        } else if self.fits_poorly {
            ("bad", "The detections fit this map poorly: check the input before using it".to_owned())
        } else if resolved == 0 {
            let which = agreeing(mapped, "its marker", "every marker");
            ("bad", format!("Do not use this map yet: {which} may be flipped"))
        } else if ambiguous > 0 {
            ("caution", format!("{ambiguous} of {mapped} markers may be flipped"))
        } else if groups > 1 {
            ("caution", format!("All markers are resolved, but in {groups} separate groups"))
        } else if suspects > 0 {
            let (markers, need) = (counted(suspects, "marker"), agreeing(suspects, "needs", "need"));
            ("caution", format!("The map is resolved, but {markers} {need} a check"))
        } else {
            ("good", "The map is ready to use".to_owned())
        }
    }

    /// A sentence for each finding.
    fn all(&self) -> String {
        let &Self { is_comparison, resolved, ambiguous, tentative, suspects, groups, .. } = self;
        let are = |count: usize| format!("{} {}", counted(count, "marker"), agreeing(count, "is", "are"));
        let sentences = [
            (is_comparison, "Only the default method searches for flips; run again without --method.".to_owned()),
            (resolved > 0, format!("{} resolved: no mirror pose was found that fits nearly as well.", are(resolved))),
            (ambiguous > 0, format!("{} ambiguous: a mirror pose fits about as well.", are(ambiguous))),
            (groups > 1, format!("Nothing ties the {groups} groups together, so each has its own frame.")),
            (suspects > 0, format!("{} flagged for a check: see below.", are(suspects))),
            (tentative > 0, format!("{} tentative: seen too little to be sure of.", are(tentative))),
        ];
        sentences.into_iter().filter_map(|(holds, sentence)| holds.then_some(sentence)).collect::<Vec<_>>().join(" ")
    }
}
