//! The print's scale, which no camera can see, from measured distances and from pins.

use nalgebra::{Vector2, Vector3};

use crate::geometry::ippe::CORNER_SIGNS;
use crate::geometry::pose::{Pose, distance_between};
use crate::mapping::estimate::Estimate;
use crate::mapping::index::{LandmarkIndex, ObservationIndex};
use crate::mapping::scene::noise::quantile;
use crate::mapping::scene::{Scene, spread};
use crate::mapping::settings::{Distance, Pin};

/// A tape measure is good to this many metres, and this share of the length.
const TAPE: (f64, f64) = (0.002, 0.0003);
/// Distances between so many pins are compared, each with each.
const MOST_PINS: usize = 24;
/// Distances agree on a scale if they miss it by less than this share, beyond their own errors.
const AGREES: f64 = 0.005;
/// Fewer agreeing distances between pins than this cannot tell a wrong size from a wrong pin, unless the scale is
/// within the second number, as a printer's is.
const FEW_PINS: (usize, f64) = (3, 0.025);

/// A measured distance between two markers of one part of the map.
pub(super) struct Span {
    pub distance: Distance,
    pub landmarks: [LandmarkIndex; 2],
    /// One of each marker's, which knows its size.
    pub observations: [ObservationIndex; 2],
}

impl Span {
    /// Those of the `distances` that the estimate can be held to.
    pub fn all(scene: &Scene, estimate: &Estimate, distances: &[Distance]) -> Vec<Self> {
        if distances.is_empty() {
            return Vec::new();
        }
        let (mains, parts, confirmed) = (estimate.main_landmarks(), estimate.parts(scene), estimate.confirmed());
        let span = |&distance: &Distance| {
            let [a, b] = distance.ids.map(|id| mains.get(&id).copied().filter(|&landmark| confirmed[landmark]));
            let landmarks = [a?, b?];
            let observations = landmarks.map(|landmark| estimate.landmarks.members[landmark][0]);
            (a != b && parts.of_landmarks[landmarks[0]] == parts.of_landmarks[landmarks[1]]).then_some(Self {
                distance,
                landmarks,
                observations,
            })
        };
        distances.iter().filter_map(span).collect()
    }

    pub fn sigma(&self) -> f64 {
        TAPE.0.hypot(TAPE.1 * self.distance.metres)
    }

    /// The measured point in the frame of the marker at one end, given half its width and height.
    pub fn point(&self, end: usize, half: Vector2<f64>) -> Vector3<f64> {
        let corner = self.distance.corners[end].and_then(|corner| CORNER_SIGNS.get(usize::from(corner)));
        corner.map_or(Vector3::zeros(), |(right, up)| Vector3::new(right * half.x, up * half.y, 0.0))
    }

    fn mapped(&self, scene: &Scene, estimate: &Estimate) -> f64 {
        let [from, to] = [0, 1].map(|end| {
            let half = Vector2::new(scene.sensor.print.aspect, 1.0) * estimate.size(scene, self.landmarks[end]) / 2.0;
            estimate.markers[self.landmarks[end]].transform_point(&self.point(end, half).into())
        });
        (to - from).norm()
    }
}

/// The factor on the map that the distances ask for or, without any, the one that most pins agree on.
pub(super) fn factor(scene: &Scene, estimate: &Estimate, distances: &[Distance], pins: &[Pin]) -> Option<f64> {
    let ratio = |span: &Span| span.distance.metres / span.mapped(scene, estimate);
    let median = |spans: &[Span]| quantile(spans.iter().map(ratio).filter(|ratio| ratio.is_normal()).collect(), 0.5);
    median(&Span::all(scene, estimate, distances)).or_else(|| {
        let pins: Vec<&Pin> = spread(pins, MOST_PINS).collect();
        let pairs = pins.iter().enumerate().flat_map(|(index, a)| pins[..index].iter().map(move |b| (a, b)));
        let between = pairs.map(|(a, b)| Distance {
            ids: [a.id, b.id],
            corners: [None; 2],
            metres: distance_between(&a.map_from_marker, &b.map_from_marker),
        });
        let spans = Span::all(scene, estimate, &between.collect::<Vec<_>>());
        let (factor, sigma) = (median(&spans)?, pins.iter().map(|pin| pin.sigma_metres).fold(0.0, f64::max));
        let miss = |span: &&Span| (ratio(span) / factor - 1.0).abs() - 3.0 * sigma / span.distance.metres;
        let agreeing = spans.iter().filter(|span| miss(span) < AGREES).count();
        // Pins that are rough for their spacing agree with any scale, and are left to the adjustment.
        let longest = spans.iter().map(|span| span.distance.metres).fold(0.0, f64::max);
        let is_shown = (factor - 1.0).abs() > 3.0 * sigma / longest;
        let is_likely = agreeing >= FEW_PINS.0 || (factor - 1.0).abs() < FEW_PINS.1;
        (2 * agreeing > spans.len() && is_shown && is_likely).then_some(factor)
    })
}

/// Makes the markers, the map and the wheels larger by a factor, which leaves every image as it is.
pub(super) fn apply(scene: &mut Scene, estimate: &mut Estimate, factor: f64) {
    let grow = |pose: &mut Pose| pose.translation.vector *= factor;
    estimate.markers.iter_mut().for_each(grow);
    for camera in estimate.cameras.iter_mut().flatten() {
        grow(&mut camera.map_from_camera);
        camera.at_rest.iter_mut().for_each(grow);
    }
    let mut sensor = scene.sensor.clone();
    sensor.print.scale *= factor;
    if !estimate.motions.is_empty() {
        sensor.wheels.scale *= factor;
    }
    scene.set_sensor(sensor);
}
