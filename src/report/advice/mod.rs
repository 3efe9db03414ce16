//! What a user can do to get a better map, the most pressing first.

mod flips;
mod joins;

use std::collections::BTreeSet;

use serde::Serialize;

use super::{Report, words};
use crate::mapping::input::MarkerId;
use crate::mapping::map::{Marker, MarkerStatus, Suspicion, Withheld};
use crate::mapping::solution::Rejection;

/// Misreadings spoil a few detections in a hundred. Beyond this share, something is wrong with all of them.
const MOST_MISFITS: f64 = 0.2;
/// Detectors place corners to between 0.05 and 3 px. The margin is for the error of the estimate.
const MOST_NOISE_PX: f64 = 3.5;

#[derive(Debug, Serialize)]
pub(super) struct Advice {
    pub title: String,
    pub text: String,
    /// The mapped markers that it is about. The page offers to show the first, or both of a pair.
    pub markers: Vec<MarkerId>,
    /// Where in the map to hold the camera.
    pub viewpoint: Option<[f64; 3]>,
}

impl Advice {
    fn new(title: impl Into<String>, text: impl Into<String>, markers: Vec<MarkerId>) -> Self {
        Self { title: title.into(), text: text.into(), markers, viewpoint: None }
    }
}

pub(super) fn all(report: &Report) -> Vec<Advice> {
    let mut advice = Vec::from_iter(sensor_problems(report).chain(poor_fit(report)));
    advice.extend(report.solution.map.withheld().into_iter().map(withheld));
    let (sentence, batch) = report.solution.map.other_size().unzip();
    let batch = batch.unwrap_or_default();
    let title = format!("{} have another size", words::markers(&batch));
    advice.extend(
        sentence.map(|sentence| Advice::new(title, sentence + ", and state both with --markers.", batch.clone())),
    );
    advice.extend(report.solution.map.markers.iter().filter(|marker| !batch.contains(&marker.id)).filter_map(suspect));
    advice.extend(missing_sizes(report));
    advice.extend(joins::advice(report));
    advice.extend(flips::advice(report));
    advice.extend(tentative(report));
    advice
}

/// What is wrong with the sensor and could not be corrected for.
fn sensor_problems(report: &Report) -> impl Iterator<Item = Advice> {
    report.solution.map.sensor.findings().into_iter().filter(|finding| finding.is_problem).map(|finding| {
        let title = finding.camera.map_or("Check the input".to_owned(), |camera| format!("Check camera {camera}"));
        Advice::new(title, format!("{}.", words::capitalised(&finding.text)), Vec::new())
    })
}

/// A sign that the calibration, the corner order or the sizes are wrong throughout.
pub(super) fn poor_fit(report: &Report) -> Option<Advice> {
    let (mut all, mut misfits) = (0usize, 0usize);
    for (_, _, decision) in report.decisions() {
        // These reasons say nothing against the other detections.
        use Rejection::{Ignored, MarkerMoved, MarkerMoving, NoSize, OtherCopy, PhantomId, RatioTest};
        if !matches!(
            decision.outcome,
            Err(NoSize | Ignored | MarkerMoving | RatioTest | OtherCopy | MarkerMoved | PhantomId)
        ) {
            (all, misfits) = (all + 1, misfits + usize::from(decision.outcome.is_err()));
        }
    }
    let noise_px = report.solution.map.noise_px;
    let title = if misfits as f64 > MOST_MISFITS * all as f64 {
        format!("{}% of the detections do not fit the map", 100 * misfits / all)
    } else if noise_px > MOST_NOISE_PX {
        format!("Corners miss the map by {noise_px:.1} px, more than a detector should")
    } else {
        return None;
    };
    let text = "Check that the calibration is of this camera at this image size, that --rectified and --corner-order \
                match the detector, and that the markers are flat, fixed and of the stated size.";
    Some(Advice::new(title, text, Vec::new()))
}

fn withheld((reason, ids): (Withheld, Vec<MarkerId>)) -> Advice {
    let title = format!("{} {} not resolved", words::markers(&ids), words::agreeing(ids.len(), "is", "are"));
    Advice::new(title, format!("This is because {}. {}", reason.cause(), reason.remedy()), ids)
}

fn suspect(marker: &Marker) -> Option<Advice> {
    let text = match marker.suspicion? {
        Suspicion::PrintedTwice { .. } => {
            "The map holds the copy that was seen more. Cover the other, or give it a new id."
        }
        Suspicion::WrongSize { .. } => {
            "Measure the square between its detected corners, and state that size with --markers."
        }
        Suspicion::Moved { .. } => {
            "The map holds its latest place. Fix it firmly, and film it there with its neighbours."
        }
        Suspicion::OffItsPin { .. } => {
            "The surveyed pose was not used. Measure the marker again, or correct the survey."
        }
        Suspicion::Moving => "It is shown where it was last seen. Leave it out with --ignore, or declare it as a body.",
    };
    Some(Advice::new(words::capitalised(&marker.warning()?), text, vec![marker.id]))
}

fn missing_sizes(report: &Report) -> Option<Advice> {
    let unsized_ids = report.decisions().filter(|(_, _, decision)| decision.outcome == Err(Rejection::NoSize));
    let ids = Vec::from_iter(unsized_ids.map(|(_, detection, _)| detection.id).collect::<BTreeSet<_>>());
    let title = format!("{} {} no size", words::markers(&ids), words::agreeing(ids.len(), "has", "have"));
    let text = "An id with no size is left out. To map it, list it in the --markers file or give that a default_size.";
    (!ids.is_empty()).then(|| Advice::new(title, text, Vec::new()))
}

fn tentative(report: &Report) -> Option<Advice> {
    let markers = report.solution.map.markers.iter().filter(|marker| marker.status == MarkerStatus::Tentative);
    let ids: Vec<MarkerId> =
        markers.filter(|marker| marker.suspicion != Some(Suspicion::Moving)).map(|marker| marker.id).collect();
    let title = format!("{} may not exist", words::markers(&ids));
    let text = "If you put up such a marker, film it from a few places together with a neighbour. \
                If not, it is a misreading and does no harm.";
    (!ids.is_empty()).then(|| Advice::new(title, text, ids))
}
