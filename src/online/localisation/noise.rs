//! The corner noise of the frames that are coming in, which need not be that of the frames that were mapped.

use crate::geometry::sighting::Sighting;

/// The median of chi-squared with two degrees of freedom: eight coordinates less a pose's six.
const MEDIAN_COST: f64 = 1.386;
/// Before any detection, in pixels.
const FIRST_GUESS: f64 = 1.0;
/// No detector is better than this, in pixels, and exact corners must not make every rounding error an outlier.
const FLOOR: f64 = 0.05;
const KEPT: usize = 255;
const REVISED_EVERY: usize = 16;
/// The planar poses are not quite least squares, so the estimate runs high, and the map's own wins a close call.
const TRUST: f64 = 0.8;

/// The running median of the detections' own best errors. It needs no map, and a moved marker does not disturb it.
#[derive(Default)]
pub(super) struct Noise {
    errors: Vec<f64>,
    count: usize,
    estimate: Option<f64>,
}

impl Noise {
    pub fn add(&mut self, sighting: &Sighting) {
        match self.errors.get_mut(self.count % KEPT) {
            Some(oldest) => *oldest = sighting.errors[0],
            None => self.errors.push(sighting.errors[0]),
        }
        self.count += 1;
        if self.count.is_multiple_of(REVISED_EVERY) {
            let mut errors = self.errors.clone();
            let (_, median, _) = errors.select_nth_unstable_by(self.errors.len() / 2, f64::total_cmp);
            self.estimate = Some((*median / MEDIAN_COST).sqrt());
        }
    }

    /// The standard deviation of a corner coordinate, given the map's, which is zero if unknown.
    pub fn pixels(&self, map_noise_px: f64) -> f64 {
        let noise = match self.estimate {
            Some(estimate) if map_noise_px > 0.0 => map_noise_px.max(TRUST * estimate),
            Some(estimate) => estimate,
            None if map_noise_px > 0.0 => map_noise_px,
            None => FIRST_GUESS,
        };
        noise.max(FLOOR)
    }
}
