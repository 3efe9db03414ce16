//! How far the map can be trusted, in a few plain sentences.

use std::collections::BTreeSet;

use super::words::{agreeing, counted};
use super::{Report, advice};
use crate::mapping::map::{Marker, MarkerStatus, Suspicion, Withheld};
use crate::mapping::settings::Method;

pub(super) struct Headline {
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
    /// How many of the ambiguous markers are so for each stated reason.
    withheld: Vec<(Withheld, usize)>,
    tentative: usize,
    suspects: usize,
    groups: usize,
}

pub(super) fn of(report: &Report) -> Headline {
    let markers = &report.solution.map.markers;
    let count = |status: MarkerStatus| markers.iter().filter(|marker| marker.status == status).count();
    let real = markers.iter().filter(|marker| marker.status != MarkerStatus::Tentative);
    let of_site = real.filter(|marker| report.solution.map.bodies.of(marker.id).is_none());
    let groups: BTreeSet<_> = of_site.map(|marker| marker.component).collect();
    let findings = Findings {
        is_comparison: report.method != Method::Full,
        fits_poorly: advice::poor_fit(report).is_some(),
        resolved: count(MarkerStatus::Resolved),
        ambiguous: count(MarkerStatus::Ambiguous),
        withheld: report.solution.map.withheld().into_iter().map(|(reason, ids)| (reason, ids.len())).collect(),
        tentative: count(MarkerStatus::Tentative)
            - markers
                .iter()
                .filter(|marker| {
                    marker.status == MarkerStatus::Tentative && marker.suspicion == Some(Suspicion::Moving)
                })
                .count(),
        suspects: markers.iter().filter_map(Marker::warning).count(),
        groups: groups.len(),
    };
    let (level, headline) = findings.worst();
    Headline { level, headline, detail: findings.all() }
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
        } else if let (0, Some((reason, _))) = (resolved, self.withheld.first()) {
            ("bad", format!("Do not use this map yet: {}", reason.cause()))
        } else if resolved == 0 {
            let which = agreeing(mapped, "its marker", "every marker");
            ("bad", format!("Do not use this map yet: {which} may be flipped"))
        } else if ambiguous > 0 {
            (
                "caution",
                format!(
                    "{ambiguous} of {mapped} markers may be {}",
                    if self.withheld.is_empty() { "flipped" } else { "misplaced" }
                ),
            )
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
        let mirrored = ambiguous - self.withheld.iter().map(|(_, count)| count).sum::<usize>();
        let because = |&(reason, count): &(Withheld, usize)| format!("{} ambiguous: {}.", are(count), reason.cause());
        let sentences = [
            (is_comparison, "Only the default method searches for flips; run again without --method.".to_owned()),
            (resolved > 0, format!("{} resolved: no mirror pose was found that fits nearly as well.", are(resolved))),
            (mirrored < ambiguous, self.withheld.iter().map(because).collect::<Vec<_>>().join(" ")),
            (mirrored > 0, format!("{} ambiguous: a mirror pose fits about as well.", are(mirrored))),
            (groups > 1, format!("Nothing ties the {groups} groups together, so each has its own frame.")),
            (suspects > 0, format!("{} flagged for a check: see below.", are(suspects))),
            (tentative > 0, format!("{} tentative: seen too little to be sure of.", are(tentative))),
        ];
        sentences.into_iter().filter_map(|(holds, sentence)| holds.then_some(sentence)).collect::<Vec<_>>().join(" ")
    }
}
