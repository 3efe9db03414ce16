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

pub(super) fn of(report: &Report) -> Verdict {
    let markers = &report.solution.map.markers;
    let count = |status: MarkerStatus| markers.iter().filter(|marker| marker.status == status).count();
    let [resolved, ambiguous, tentative] =
        [MarkerStatus::Resolved, MarkerStatus::Ambiguous, MarkerStatus::Tentative].map(count);
    let real = markers.iter().filter(|marker| marker.status != MarkerStatus::Tentative);
    let groups = real.map(|marker| marker.component).collect::<BTreeSet<_>>().len();
    let suspects = markers.iter().filter_map(Marker::warning).count();
    let poor_fit = advice::poor_fit(report).is_some();
    let mapped = resolved + ambiguous;

    let (level, headline) = if mapped == 0 {
        ("bad", "No marker was seen well enough to map".to_owned())
    } else if report.method != Method::Full {
        ("caution", "This map was made with a comparison method, and may be flipped".to_owned())
    } else if poor_fit {
        ("bad", "The detections fit this map poorly: check the input before using it".to_owned())
    } else if resolved == 0 {
        ("bad", format!("Do not use this map yet: {} may be flipped", agreeing(mapped, "its marker", "every marker")))
    } else if ambiguous > 0 {
        ("caution", format!("{ambiguous} of {mapped} markers may be flipped"))
    } else if groups > 1 {
        ("caution", format!("All markers are resolved, but in {groups} separate groups"))
    } else if suspects > 0 {
        (
            "caution",
            format!(
                "The map is resolved, but {} {} a check",
                counted(suspects, "marker"),
                agreeing(suspects, "needs", "need")
            ),
        )
    } else {
        ("good", "The map is ready to use".to_owned())
    };

    let are = |count: usize| format!("{} {}", counted(count, "marker"), agreeing(count, "is", "are"));
    let sentences = [
        (
            report.method != Method::Full,
            "Only the default method searches for flips; run again without --method.".to_owned(),
        ),
        (resolved > 0, format!("{} resolved: no mirror pose was found that fits nearly as well.", are(resolved))),
        (ambiguous > 0, format!("{} ambiguous: a mirror pose fits about as well.", are(ambiguous))),
        (groups > 1, format!("Nothing ties the {groups} groups together, so each has its own frame.")),
        (suspects > 0, format!("{} flagged for a check: see below.", are(suspects))),
        (tentative > 0, format!("{} tentative: seen too little to be sure of.", are(tentative))),
    ];
    let detail: Vec<String> = sentences.into_iter().filter_map(|(holds, sentence)| holds.then_some(sentence)).collect();
    Verdict { level, headline, detail: detail.join(" ") }
}
