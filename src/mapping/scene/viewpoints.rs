//! Finds views that only repeat a viewpoint.
//!
//! A camera at rest sees the same corner errors again and again, so its images are not independent evidence.

use std::collections::HashMap;

use nalgebra::SVector;

use super::Scene;
use crate::mapping::input::Frame;

/// Two detections are one viewpoint if their corners differ by less than this cost: noise alone exceeds it once in
/// 5,000 times.
const SAME_CORNERS: f64 = 30.0;
/// Corners jitter by this much in pixels with the light, however low the estimated noise.
const LEAST_JITTER_PX: f64 = 0.1;
/// A detection is compared with this many of its marker's latest viewpoints.
const REMEMBERED: usize = 1000;
/// A camera rests where it repeats a viewpoint at least this often.
const RESTING_FROM: f64 = 4.0;

struct Viewpoint {
    name: usize,
    mean: SVector<f64, 8>,
}

/// Sets each view's weight and resting place.
pub(super) fn weigh(scene: &mut Scene, frames: &[Frame], noise_px: f64) {
    let tolerance = SAME_CORNERS * noise_px.max(LEAST_JITTER_PX).powi(2);
    let mut known: HashMap<_, Vec<Viewpoint>> = HashMap::new();
    let (mut counts, mut names) = (Vec::<f64>::new(), Vec::with_capacity(scene.observations.len()));
    for observation in &scene.observations {
        let frame = &frames[observation.frame];
        let corners = SVector::from_column_slice(frame.detections[observation.slot].corners.as_flattened());
        let viewpoints = known.entry((frame.sensor, observation.id)).or_default();
        let first = viewpoints.len().saturating_sub(REMEMBERED);
        let matches = |viewpoint: &&mut Viewpoint| {
            (viewpoint.mean[0] - corners[0]).powi(2) < tolerance
                && (viewpoint.mean - corners).norm_squared() < tolerance * (1.0 + 1.0 / counts[viewpoint.name])
        };
        if let Some(viewpoint) = viewpoints[first..].iter_mut().find(matches) {
            counts[viewpoint.name] += 1.0;
            viewpoint.mean += (corners - viewpoint.mean) / counts[viewpoint.name];
            names.push(viewpoint.name);
        } else {
            viewpoints.push(Viewpoint { name: counts.len(), mean: corners });
            names.push(counts.len());
            counts.push(1.0);
        }
    }
    for view in &mut scene.views {
        let names = &names[view.observations.clone()];
        let repeats = names.iter().map(|&name| counts[name]).fold(f64::INFINITY, f64::min);
        view.weight = 1.0 / repeats;
        let commonest = names.iter().copied().max_by(|&a, &b| counts[a].total_cmp(&counts[b]));
        view.resting_at = commonest.filter(|_| repeats >= RESTING_FROM);
    }
}
