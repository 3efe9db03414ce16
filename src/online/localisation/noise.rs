//! The corner noise of the frames that are coming in, which need not be that of the frames that were mapped.

use std::collections::VecDeque;

use crate::geometry::sighting::Sighting;
use crate::mapping::input::{Detection, MarkerId};
use crate::mapping::noise::{self, SQUARE_DEGREES, SquareFit, TYPICAL_PX};

/// The estimate rests on this many of the latest fits.
const KEPT: usize = 255;
/// With fewer it is revised at every frame, and gives way to the map's. Later it is revised after as many more,
/// and each frame adds one of its squares, in turn.
const FEW: usize = 32;
/// The estimate scatters, so the map's own wins a close call.
const TRUST: f64 = 0.8;

/// The [noise model](crate::mapping::noise) over a window of the latest detections.
#[derive(Default)]
pub(super) struct RunningNoise {
    /// Each with its viewpoint and marker.
    fits: VecDeque<((u64, MarkerId), SquareFit)>,
    count: usize,
    revised_at: usize,
    /// The noise, and its degrees of freedom.
    estimate: Option<(f64, f64)>,
}

impl RunningNoise {
    /// Takes in a frame's usable detections, and the number of the viewpoint that they were seen from.
    pub fn add(&mut self, viewpoint: u64, seen: &[(&Detection, &Sighting)]) {
        let is_young = self.count < FEW;
        for _ in 0..seen.len().min(if is_young { FEW } else { 1 }) {
            let (detection, sighting) = seen[self.count % seen.len()];
            if self.fits.len() == KEPT {
                self.fits.pop_front();
            }
            self.fits.push_back(((viewpoint, detection.id), SquareFit::new(sighting, &detection.corners)));
            self.count += 1;
        }
        if self.count >= self.revised_at + if is_young { 1 } else { FEW } {
            self.revise();
        }
    }

    fn revise(&mut self) {
        let mut fits = Vec::from(self.fits.clone());
        fits.sort_by_key(|(key, _)| *key);
        let repeats = || fits.chunk_by(|a, b| a.0 == b.0);
        let weighted = repeats().flat_map(|same| same.iter().map(|(_, fit)| (*fit, 1.0 / same.len() as f64)));
        let noise_px = noise::from_squares(&weighted.collect::<Vec<_>>());
        self.estimate = noise_px.map(|noise_px| (noise_px, SQUARE_DEGREES * repeats().count() as f64));
        self.revised_at = self.count;
    }

    /// The standard deviation of a corner coordinate, given the map's, which is zero if unknown.
    pub fn pixels(&self, map_noise_px: f64) -> f64 {
        match self.estimate {
            Some((noise_px, _)) if map_noise_px > 0.0 && self.count >= FEW / 2 => map_noise_px.max(TRUST * noise_px),
            _ if map_noise_px > 0.0 => map_noise_px,
            Some((noise_px, degrees)) => noise::towards_typical(noise_px, degrees),
            None => TYPICAL_PX,
        }
    }
}
