//! The detections that were not used, by reason.

use std::collections::BTreeMap;

use serde::Serialize;

use super::Report;
use crate::geometry::ippe::CornerFault;
use crate::mapping::input::MarkerId;
use crate::mapping::solution::Rejection;

/// So many of each reason are listed; observations.csv has them all.
const MOST_LISTED: usize = 200;

#[derive(Debug, Serialize)]
pub(super) struct Reason {
    /// The word in observations.csv.
    pub name: &'static str,
    pub meaning: &'static str,
    pub count: usize,
    pub listed: Vec<Rejected>,
}

#[derive(Debug, Serialize)]
pub(super) struct Rejected {
    pub frame: String,
    pub id: MarkerId,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub likely_id: Option<MarkerId>,
}

/// The commonest reason first.
pub(super) fn reasons(report: &Report) -> Vec<Reason> {
    let mut reasons = BTreeMap::new();
    for (frame, detection, decision) in report.decisions() {
        let Err(rejection) = decision.outcome else { continue };
        let (name, meaning) = (rejection.name(), meaning(rejection));
        let reason = reasons.entry(name).or_insert(Reason { name, meaning, count: 0, listed: Vec::new() });
        reason.count += 1;
        if reason.count <= MOST_LISTED {
            let likely_id = if let Rejection::MisreadId(likely) = rejection { Some(likely) } else { None };
            reason.listed.push(Rejected { frame: report.frame_name(frame), id: detection.id, likely_id });
        }
    }
    let mut reasons: Vec<Reason> = reasons.into_values().collect();
    reasons.sort_by_key(|reason| std::cmp::Reverse(reason.count));
    reasons
}

fn meaning(rejection: Rejection) -> &'static str {
    match rejection {
        Rejection::Corners(CornerFault::NotFinite) => "A corner is not a finite number",
        Rejection::Corners(CornerFault::OutsideLens) => "A corner lies where the calibrated lens cannot see",
        Rejection::Corners(CornerFault::Collinear) => "Three corners lie on one line",
        Rejection::Corners(CornerFault::Crossed) => "The outline crosses itself or is dented",
        Rejection::Corners(CornerFault::WrongWinding) => "The corners run the wrong way round",
        Rejection::CutByBorder => "The image's border touches or cuts the marker",
        Rejection::NoSize => "No size is given for the id",
        Rejection::Ignored => "The id was left out with --ignore",
        Rejection::RatioTest => "The two poses fit too equally for the ratio test",
        Rejection::MisreadId(_) => "The id was misread: the corners are those of another marker",
        Rejection::PhantomId => "The id turns up here and there, and never twice in one place",
        Rejection::BadCorner => "Three corners fit the map and one does not",
        Rejection::TurnedCorners => "The corners fit the map only when started from another one",
        Rejection::RepeatedInFrame => "The id is twice in the frame, and the other detection fits better",
        Rejection::OtherCopy => "It shows the other copy of an id that is printed twice",
        Rejection::MarkerMoved => "It shows a marker before it was moved",
        Rejection::MarkerMoving => "It shows a marker that does not stay in one place",
        Rejection::CameraJump => "It would put the camera far from where it was just before and after",
        Rejection::Inconsistent => "It does not fit the map, for no clear reason",
    }
}
