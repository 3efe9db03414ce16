//! What was found of the sensor, in plain words.

use nalgebra::Vector2;

use super::{DELAY, FoundCamera, MOUNTING, PRINT_ASPECT, PRINT_SCALE, Sensor, WHEEL_SCALE};
use crate::geometry::camera::Camera;
use crate::geometry::optics::{CENTRE, EDGE_BIAS, FOCAL, PIXEL_ASPECT, RADIAL, READOUT};
use crate::geometry::pose::Twist;

/// A difference is worth a sentence from this many standard deviations.
const CLEAR: f64 = 3.0;
/// A focal length that nothing states is not known until its standard deviation is below this share.
const UNKNOWN_FOCAL: f64 = 0.02;
/// A difference is not worth one if it is less than this many pixels, this share of a length, or these seconds.
const VISIBLE_PX: f64 = 0.5;
const VISIBLE_SHARE: f64 = 0.001;
const VISIBLE_SECONDS: f64 = 0.001;

/// One fact about the sensor.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Finding {
    /// The [`sensor`](FoundCamera::sensor) that it is about; `None` for the print and the wheels.
    pub camera: Option<u16>,
    /// A sentence with no capital and no full stop.
    pub text: String,
    /// The user must act. All other findings have been corrected for.
    pub is_problem: bool,
}

impl Sensor {
    /// What is not as stated, and what could not be found.
    pub fn findings(&self) -> Vec<Finding> {
        let mut findings = Vec::new();
        for camera in &self.cameras {
            let about = |text: String, is_problem: bool| Finding { camera: Some(camera.sensor), text, is_problem };
            match camera.problem() {
                Some(problem) => findings.push(about(problem, true)),
                None => findings.extend(camera.differences().into_iter().map(|text| about(text, false))),
            }
        }
        findings.extend(self.shared_differences().into_iter().map(|text| Finding {
            camera: None,
            text,
            is_problem: false,
        }));
        findings
    }

    fn shared_differences(&self) -> Vec<String> {
        let (terms, mut texts) = (self.shared_terms(), Vec::new());
        let mut say = |term: usize, subject: &str, words: [&str; 2]| {
            if terms[term].abs() > VISIBLE_SHARE.max(CLEAR * self.sigmas[term]) {
                texts.push(format!("{subject} {}", percent(terms[term], self.sigmas[term], words)));
            }
        };
        say(PRINT_ASPECT, "the markers are", ["narrower than high", "wider than high"]);
        say(PRINT_SCALE, "the markers are", ["smaller than stated", "larger than stated"]);
        say(WHEEL_SCALE, "the robot drives", ["less far than its odometry says", "further than its odometry says"]);
        let roughest = self.wheels.noise.into_iter().fold(1.0, f64::max);
        if roughest > 1.0 {
            texts.push(format!("the odometry is up to {roughest:.1} times as noisy as wheels usually are"));
        }
        texts
    }
}

impl FoundCamera {
    /// Whether nothing states the focal length, and the views have not shown it either.
    pub fn is_unknown(&self) -> bool {
        self.stated.is_guess && !(self.sigmas[FOCAL] > 0.0 && self.sigmas[FOCAL] < UNKNOWN_FOCAL)
    }

    fn problem(&self) -> Option<String> {
        if let Some(pixels) = self.misfit_px {
            return Some(format!(
                "no camera model fits these images, so the markers are not resolved: the best leaves {pixels:.1} px. \
                 Look for zoom, autofocus, image stabilisation, vibration or curved glass"
            ));
        }
        self.is_unknown().then(|| {
            let sureness = match self.sigmas[FOCAL] {
                0.0 => String::new(),
                sigma => format!(" (to within {:.0}% only)", 100.0 * sigma),
            };
            format!(
                "the views cannot tell the focal length{sureness}: film two or more markers together from the side, \
                 from near and far, and in the image's corners; or give a calibration"
            )
        })
    }

    fn differences(&self) -> Vec<String> {
        let (off, sigmas, mut texts) = (self.found.terms() - self.stated.terms(), &self.sigmas, Vec::new());
        let least = |term: usize| match term {
            FOCAL | PIXEL_ASPECT => VISIBLE_SHARE,
            READOUT => VISIBLE_SECONDS,
            EDGE_BIAS => VISIBLE_PX / 10.0,
            _ if CENTRE.contains(&term) => VISIBLE_PX,
            _ => 0.0,
        };
        let is_clear = |term: usize| off[term].abs() > least(term).max(CLEAR * sigmas[term]);
        if self.stated.is_guess || self.found.is_fisheye() != self.stated.is_fisheye() {
            let kind = if self.found.is_fisheye() { "a fisheye" } else { "an ordinary one" };
            let focal = self.found.terms()[FOCAL].exp();
            texts.push(format!(
                "the lens is {kind}, with a focal length of {focal:.1} px (± {:.1})",
                focal * sigmas[FOCAL]
            ));
        } else {
            if is_clear(FOCAL) {
                let words = ["shorter than stated", "longer than stated"];
                texts.push(format!("the focal length is {}", percent(off[FOCAL], sigmas[FOCAL], words)));
            }
            if is_clear(PIXEL_ASPECT) {
                let words = ["narrower than stated", "wider than stated"];
                texts.push(format!("the image is {}", percent(off[PIXEL_ASPECT], sigmas[PIXEL_ASPECT], words)));
            }
            if CENTRE.into_iter().any(is_clear) {
                let (pixels, sigma) =
                    (off[CENTRE[0]].hypot(off[CENTRE[1]]), sigmas[CENTRE[0]].max(sigmas[CENTRE[1]]).max(0.1));
                texts.push(format!("the principal point is {pixels:.1} px from where it is stated (± {sigma:.1})"));
            }
            let pixels = distortion_px(&self.stated, &self.found);
            if RADIAL.into_iter().any(is_clear) && pixels > VISIBLE_PX {
                texts.push(format!("the distortion differs from the stated one by {pixels:.1} px at the image's side"));
            }
        }
        if is_clear(EDGE_BIAS) {
            let (bias, sigma) = (self.found.edge_bias_px, sigmas[EDGE_BIAS].max(0.01));
            let side = if bias > 0.0 { "inside" } else { "outside" };
            texts.push(format!("the detector finds edges {:.2} px {side} the true ones (± {sigma:.2})", bias.abs()));
        }
        if is_clear(READOUT) {
            let (ms, sigma) = (1e3 * self.found.readout, (1e3 * sigmas[READOUT]).max(0.1));
            let way = if ms > 0.0 { "top to bottom" } else { "bottom to top" };
            texts.push(format!("a rolling shutter takes {:.1} ms from {way} (± {sigma:.1})", ms.abs()));
        }
        texts.extend(self.mounting_differences());
        if self.delay != 0.0 {
            let (ms, word) = (1e3 * self.delay.abs(), if self.delay > 0.0 { "late" } else { "early" });
            texts.push(format!("images are stamped {ms:.0} ms {word} (± {:.0})", (1e3 * sigmas[DELAY]).ceil()));
        }
        texts
    }

    /// Only the axes on which the mounting is clearly off count, since a robot on a floor leaves others unseen.
    fn mounting_differences(&self) -> impl Iterator<Item = String> {
        let sigmas: Twist = self.sigmas.fixed_rows::<6>(MOUNTING).into();
        let size = |first: usize| {
            let clear = (first..first + 3).filter(|&axis| self.mounting[axis].abs() > CLEAR * sigmas[axis]);
            let sigma = clear.clone().map(|axis| sigmas[axis]).reduce(f64::max)?;
            Some((clear.map(|axis| self.mounting[axis].powi(2)).sum::<f64>().sqrt(), sigma))
        };
        let tilt = size(3).map(|(angle, sigma)| {
            format!("the camera is tilted {:.1}° from its TF (± {:.2})", angle.to_degrees(), sigma.to_degrees())
        });
        let shift = size(0).map(|(metres, sigma)| {
            format!("the camera is {:.1} cm from where its TF has it (± {:.1})", 100.0 * metres, 100.0 * sigma)
        });
        tilt.into_iter().chain(shift)
    }
}

/// A logarithmic factor as "4.1% longer than stated (± 0.1)", with the words for less and for more.
fn percent(log_factor: f64, sigma: f64, words: [&str; 2]) -> String {
    let share = 100.0 * log_factor.exp_m1().abs();
    let decimals = if share < 1.0 { 2 } else { 1 };
    format!("{share:.decimals$}% {} (± {:.2})", words[usize::from(log_factor > 0.0)], (100.0 * sigma).max(0.01))
}

/// How far the lens alone moves a pixel near the middle of the image's side.
fn distortion_px(stated: &Camera, found: &Camera) -> f64 {
    let pixel = stated.centre + Vector2::x() * 0.45 * stated.extent().x;
    let other = Camera { lens: found.lens, ..stated.clone() };
    let moved = stated.ray(pixel.into()).and_then(|ray| other.project(&ray.bearing));
    moved.map_or(0.0, |moved| (Vector2::from(moved) - pixel).norm())
}
