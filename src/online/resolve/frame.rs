//! Keeps the map's frame where it was, from one full solve to the next.

use nalgebra::Vector3;

use super::{is_mapped, is_resolved, reframe};
use crate::geometry::pose::{Pose, align, distance_between};
use crate::mapping::map::{Map, Marker, Origin, Suspicion};
use crate::mapping::solution::Solution;
use crate::online::LEVER;

/// The frame rests on this many markers, those best known in it. A loop that closes then moves only the far ones.
const FOOTING: usize = 12;
/// A marker seen this many times less than another is still settling, and would drag the frame along.
const YOUNG: u32 = 2;
/// A marker has shifted on its own if it is this many times further off than the median one, and this many metres.
const STRAY_TIMES: f64 = 3.0;
const STRAY_METRES: f64 = 0.02;
/// The solver's own frame is the old one if no marker has shifted by more than this many standard deviations.
const SAME_FRAME_SIGMAS: f64 = 5.0;
/// The cosine of the largest tilt that markers which may be flipped are allowed to give the frame: 5 degrees.
const LEVEL: f64 = 0.996;

/// Who relies on the map's frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::online) enum FrameUse {
    Nobody,
    /// The map was loaded, so even a better frame may not replace this one.
    Stored,
    /// Poses have gone out in it, so it stays even while none of its markers is resolved.
    Published,
}

/// A marker in the previous map, and in the new one.
type OldAndNew<'a> = (&'a Marker, &'a Marker);

/// Makes component 0 the one that was component 0 before, in the frame that it had.
pub(super) fn hold(solution: &mut Solution, previous: &Map, frame_use: FrameUse) {
    let map = &solution.map;
    let anchored = || previous.markers.iter().filter(|marker| marker.component == 0 && is_mapped(marker));
    let is_settled = frame_use == FrameUse::Published || anchored().any(is_resolved);
    let mut pairs: Vec<OldAndNew> =
        anchored().filter_map(|old| Some((old, map.marker(old.id).filter(|new| is_mapped(new))?))).collect();
    pairs.sort_by(|a, b| a.0.covariance.trace().total_cmp(&b.0.covariance.trace()));
    let home = pairs.iter().find(|(_, new)| new.suspicion.is_none()).or(pairs.first()).map(|(_, new)| new.component);
    // Pins fix the frame themselves, and a frame with nothing resolved in it is not worth a component of its own.
    if map.origin == Origin::Pins || (!is_settled && home != Some(0)) {
        return;
    }
    pairs.retain(|(_, new)| Some(new.component) == home);
    let anchor = pairs.iter().find(|(old, _)| previous.origin == Origin::Levelled(old.id)).copied();
    let footing = footing(pairs);
    if map.origin == Origin::Odometry && home == Some(0) && frame_use == FrameUse::Nobody {
        // The robot's first pose is the anchor. The solver finds it, and which way is up, better with every view.
        let stayed = |(old, new): &OldAndNew| {
            let sigma = old.covariance.fixed_view::<3, 3>(0, 0).trace().sqrt();
            distance_between(&old.map_from_marker, &new.map_from_marker) < SAME_FRAME_SIGMAS * sigma + STRAY_METRES
        };
        if previous.origin != Origin::Odometry || !is_settled || footing.iter().all(stayed) {
            return;
        }
    }
    let old_from_new = correction(&footing, anchor);
    let carry = |component: &mut u32, pose: &mut Pose, covariance: &mut _| match old_from_new {
        Some(old_from_new) if Some(*component) == home => {
            *component = 0;
            reframe(&old_from_new, pose, covariance);
        }
        _ if home.is_none_or(|home| *component < home) => *component += 1,
        _ => {}
    };
    for Marker { component, map_from_marker, covariance, .. } in &mut solution.map.markers {
        carry(component, map_from_marker, covariance);
    }
    for camera in solution.frames.iter_mut().filter_map(|frame| frame.camera.as_mut()) {
        carry(&mut camera.component, &mut camera.map_from_camera, &mut camera.covariance);
    }
    solution.map.origin = previous.origin;
}

/// The first few `pairs` of the most trustworthy kind that there is, less any that have shifted on their own.
fn footing(mut pairs: Vec<OldAndNew>) -> Vec<OldAndNew> {
    let kinds: [fn(&OldAndNew) -> bool; 2] =
        [|(_, new)| new.suspicion.is_none(), |(old, new)| is_resolved(old) && is_resolved(new)];
    for kind in kinds {
        if pairs.iter().any(kind) {
            pairs.retain(kind);
        }
    }
    pairs.truncate(FOOTING);
    let most_seen = pairs.iter().map(|(old, _)| old.observations).max().unwrap_or(0);
    pairs.retain(|(old, _)| old.observations >= most_seen / YOUNG);
    let Some(old_from_new) = fit(&pairs) else { return pairs };
    let offset = |(old, new): &OldAndNew| distance_between(&old.map_from_marker, &(old_from_new * new.map_from_marker));
    let mut offsets: Vec<_> = pairs.iter().map(offset).collect();
    offsets.sort_by(f64::total_cmp);
    pairs.retain(|pair| offset(pair) <= STRAY_TIMES * offsets[offsets.len() / 2] + STRAY_METRES);
    pairs
}

fn fit(pairs: &[OldAndNew]) -> Option<Pose> {
    // An orientation that may be flipped counts only where positions leave the frame free to turn.
    let lever = if pairs.iter().all(|(old, new)| is_resolved(old) && is_resolved(new)) { LEVER } else { LEVER / 50.0 };
    align(&pairs.iter().map(|(old, new)| (old.map_from_marker, new.map_from_marker)).collect::<Vec<_>>(), lever)
}

/// The motion that lays the new map on the previous one. An anchor's centre stays exactly where it was, but its
/// orientation may not: holding that would swing the whole map with each refinement of one small square.
fn correction<'a>(footing: &[OldAndNew<'a>], anchor: Option<OldAndNew<'a>>) -> Option<Pose> {
    let mut old_from_new = fit(footing)?;
    // An anchor that has been moved leaves the origin where it used to be.
    let mut pivot = anchor
        .filter(|(_, new)| !matches!(new.suspicion, Some(Suspicion::Moved { .. } | Suspicion::PrintedTwice { .. })));
    if !is_resolved(footing[0].0) && (old_from_new.rotation * Vector3::z()).z < LEVEL {
        // Only the turn about z stays: odometry that has come since would otherwise turn the frame its own way.
        let turn = old_from_new.rotation.coords;
        old_from_new = Pose::rotation(Vector3::z() * 2.0 * turn.z.atan2(turn.w));
        pivot = pivot.or(footing.first().copied());
    }
    if let Some((old, new)) = pivot {
        let turned = old_from_new.rotation * new.map_from_marker.translation.vector;
        old_from_new.translation.vector = old.map_from_marker.translation.vector - turned;
    }
    Some(old_from_new)
}
