//! Where separate groups of markers can be joined.
//!
//! Each group has its own frame, so the map cannot say which of their markers are near each other. Time can: markers
//! that were seen one soon after the other are neighbours.

use petgraph::unionfind::UnionFind;

use super::Advice;
use crate::mapping::map::{Marker, MarkerStatus};
use crate::report::Report;

/// The camera going from a marker of one group to a marker of another.
struct Crossing<'a> {
    /// The frame and marker before, and those after.
    ends: [(usize, &'a Marker); 2],
    seconds: Option<f64>,
}

/// The fewest joins that make one map, each where the camera crossed most quickly.
pub(super) fn advice(report: &Report) -> Vec<Advice> {
    let last_group = report.solution.map.markers.iter().map(|marker| marker.component).max().unwrap_or(0);
    let mut crossings = if last_group > 0 { crossings(report) } else { Vec::new() };
    let slowness = |crossing: &Crossing| crossing.seconds.unwrap_or(f64::INFINITY);
    crossings.sort_by(|a, b| slowness(a).total_cmp(&slowness(b)));
    let mut joined = UnionFind::<u32>::new(last_group as usize + 1);
    crossings.retain(|crossing| joined.union(crossing.ends[0].1.component, crossing.ends[1].1.component));
    for crossing in &mut crossings {
        crossing.ends.sort_by_key(|(_, marker)| marker.component);
    }
    crossings.sort_by_key(|crossing| crossing.ends.map(|(_, marker)| marker.component));
    crossings.iter().map(|crossing| crossing.advice(report)).collect()
}

fn crossings<'a>(report: &'a Report) -> Vec<Crossing<'a>> {
    let (frames, solution) = (&report.recording.frames, report.solution);
    let (mut crossings, mut last) = (Vec::new(), None::<(usize, &Marker)>);
    for index in report.frames_in_order() {
        let used = frames[index].detections.iter().zip(&solution.frames[index].decisions);
        let used =
            used.filter(|(seen, decision)| decision.outcome.is_ok() && solution.map.bodies.of(seen.id).is_none());
        let markers = used.filter_map(|(detection, _)| solution.map.marker(detection.id));
        for marker in markers.filter(|marker| marker.status != MarkerStatus::Tentative) {
            if let Some(before) = last.filter(|(_, earlier)| earlier.component != marker.component) {
                let seconds = frames[index].stamp.zip(frames[before.0].stamp).map(|(now, then)| now.since(then));
                crossings.push(Crossing { ends: [before, (index, marker)], seconds });
            }
            last = Some((index, marker));
        }
    }
    crossings
}

impl Crossing<'_> {
    fn advice(&self, report: &Report) -> Advice {
        let [(frame_a, a), (frame_b, b)] = self.ends;
        let frames = format!("frames {} and {}", report.frame_name(frame_a), report.frame_name(frame_b));
        let clue = match self.seconds {
            Some(seconds) => format!("were seen {seconds:.1} s apart, in {frames}"),
            None => format!("follow each other in the input, in {frames}, and so may be near each other"),
        };
        let text = format!(
            "Marker {} (group {}) and marker {} (group {}) {clue}. Take a few images that show both at once, from \
             different places. If no view can, put up markers between them.",
            a.id, a.component, b.id, b.component
        );
        Advice::new(format!("Join groups {} and {}", a.component, b.component), text, vec![a.id, b.id])
    }
}
