//! How sure each marker's pose is, whatever frame the map ends up in.

use std::cell::RefCell;
use std::collections::BTreeMap;

use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;

use super::association::Association;
use super::uncertainty::{Gauge, Uncertainty, ViewUncertainty, not_flipped, rotation_part};
use crate::mapping::adjustment::block::Block;
use crate::mapping::estimate::Estimate;
use crate::mapping::index::{LandmarkIndex, ObservationIndex, PerLandmark, ViewIndex};
use crate::mapping::loss;
use crate::mapping::map::Withheld;
use crate::mapping::scene::noise::quantile;
use crate::mapping::scene::{Scene, spread};
use crate::mapping::thresholds::{RESOLVED, RESOLVED_LEAD};

/// Near square-on, a marker's tilt against its cameras can be off by this much more than the curvature at the estimate
/// suggests, since the cost flattens towards zero tilt. It is judged by the best of the second number of views.
const FLAT_VALLEY: f64 = 1.6;
const VALLEY_VIEWS: usize = 8;
/// A marker with no resolved neighbour is judged by the best of this many of its views.
const JUDGED_VIEWS: usize = 100;
/// The core is itself only as sure as this share of its part is against it. If fewer markers hold to it, it is they
/// that may be flipped against the rest.
const LEAST_CORE: f64 = 0.25;

/// Each landmark's certainty against the core of its part.
pub(crate) struct Confidence {
    /// The probability that it is not flipped.
    pub probabilities: PerLandmark<f64>,
    pub covariances: PerLandmark<Block>,
    /// Why it is not resolved, where its own doubts do not say.
    pub withheld: PerLandmark<Option<Withheld>>,
}

/// For each part, the central and well seen landmark that the rest is measured from.
pub(crate) fn cores(scene: &Scene, estimate: &Estimate, association: &Association) -> BTreeMap<usize, LandmarkIndex> {
    association.landmarks_by_part().iter().map(|(&part, landmarks)| (part, core(scene, estimate, landmarks))).collect()
}

impl Confidence {
    pub fn new(scene: &Scene, estimate: &Estimate, association: &Association) -> Self {
        let gauges: Vec<Gauge> = cores(scene, estimate, association).into_values().map(Gauge::Landmark).collect();
        Self::from_uncertainty(scene, estimate, association, &Uncertainty::new(scene, estimate, &gauges))
    }

    /// As [`new`](Self::new), but spares the covariances if those that are at hand have the same nodes held.
    pub fn reusing(
        scene: &Scene,
        estimate: &Estimate,
        association: &Association,
        (known, held): (&Uncertainty, &[Gauge]),
    ) -> Self {
        let cores = cores(scene, estimate, association);
        let is_core = |gauge: &Gauge| matches!(*gauge, Gauge::Landmark(landmark) if cores.get(&association.parts.of_landmarks[landmark]) == Some(&landmark));
        if held.len() == cores.len() && held.iter().all(is_core) {
            Self::from_uncertainty(scene, estimate, association, known)
        } else {
            Self::new(scene, estimate, association)
        }
    }

    /// The uncertainty must be that with the [`cores`] held.
    fn from_uncertainty(
        scene: &Scene,
        estimate: &Estimate,
        association: &Association,
        uncertainty: &Uncertainty,
    ) -> Self {
        let landmarks = estimate.landmarks.all();
        let covariances: PerLandmark<Block> =
            landmarks.clone().map(|landmark| uncertainty.of_marker(landmark)).collect();
        let judge = Judge { scene, estimate, uncertainty, views: RefCell::default() };
        let agreements = estimate.landmarks.par_all().map(|landmark| agreement(scene, estimate, landmark));
        let agreements = PerLandmark::from(agreements.collect::<Vec<f64>>());
        let mut withheld: PerLandmark<_> =
            agreements.iter().map(|&share| (share < 1.0).then_some(Withheld::Contradicted)).collect();
        let mut probabilities: PerLandmark<f64> = landmarks
            .map(|landmark| judge.against_core(landmark, &covariances[landmark]).min(agreements[landmark]))
            .collect();
        let confirmed = estimate.confirmed();
        for landmarks in association.landmarks_by_part().values() {
            let firm = || landmarks.iter().copied().filter(|&landmark| confirmed[landmark]);
            let of_core =
                quantile(firm().map(|landmark| probabilities[landmark]).collect(), 1.0 - LEAST_CORE).unwrap_or(1.0);
            let sure: Vec<LandmarkIndex> = firm().filter(|&landmark| probabilities[landmark] >= RESOLVED).collect();
            let shared_reason = firm().filter_map(|landmark| estimate.doubts[landmark].withheld).min();
            for &landmark in landmarks {
                if of_core < RESOLVED && probabilities[landmark] >= RESOLVED {
                    withheld[landmark] = shared_reason;
                }
                // A marker is trivially right against itself. Alone, what matters is whether any view of it is sure.
                let alone = if !confirmed[landmark] || sure == [landmark] { judge.by_best_view(landmark) } else { 1.0 };
                probabilities[landmark] = probabilities[landmark].min(of_core).min(alone);
                let is_sound =
                    confirmed[landmark] && estimate.doubts[landmark].withheld.is_none() && withheld[landmark].is_none();
                if is_sound && probabilities[landmark] < RESOLVED {
                    probabilities[landmark] = probabilities[landmark].max(judge.by_overview(landmark, landmarks.len()));
                }
            }
        }
        Self { probabilities, covariances, withheld }
    }

    pub fn is_resolved(&self, landmark: LandmarkIndex) -> bool {
        self.probabilities[landmark] >= RESOLVED
    }
}

/// Gives the probability that a landmark is not flipped.
struct Judge<'a> {
    scene: &'a Scene,
    estimate: &'a Estimate,
    uncertainty: &'a Uncertainty<'a>,
    /// The views that have been asked about. Each serves all the markers in it.
    views: RefCell<BTreeMap<ViewIndex, Option<ViewUncertainty>>>,
}

impl Judge<'_> {
    fn against_core(&self, landmark: LandmarkIndex, covariance: &Block) -> f64 {
        let rotation = rotation_part(covariance);
        let is_tight = not_flipped(&(rotation * FLAT_VALLEY.powi(2))) > 1.0 - 1e-6;
        let in_valley = |seen: ObservationIndex| not_flipped(&(self.against_camera(seen) * FLAT_VALLEY.powi(2)));
        let valley = if is_tight { 1.0 } else { self.best_of(landmark, VALLEY_VIEWS, in_valley) };
        let basin = loss::probability(self.estimate.doubts[landmark].pose().max(0.0));
        basin * not_flipped(&rotation).min(valley)
    }

    fn by_best_view(&self, landmark: LandmarkIndex) -> f64 {
        let of_view =
            |seen: ObservationIndex| self.uncertainty.basin_probability(seen) * not_flipped(&self.against_camera(seen));
        self.best_of(landmark, JUDGED_VIEWS, of_view)
    }

    /// An image of most of a part shows where its markers are, whichever way each of them faces. A marker that such an
    /// image settles by itself owes nothing to the core. This is all that a fixed camera can know.
    fn by_overview(&self, landmark: LandmarkIndex, markers_in_part: usize) -> f64 {
        let of_view = |seen: ObservationIndex| {
            let observation = &self.scene.observations[seen];
            let by_image = loss::probability(observation.sighting.clarity() / self.scene.noise_px.powi(2));
            if by_image < RESOLVED || 2 * self.estimate.used_in(self.scene, observation.view).count() <= markers_in_part
            {
                return 0.0;
            }
            let in_basin = not_flipped(&(self.against_camera(seen) * FLAT_VALLEY.powi(2)));
            by_image.min(self.uncertainty.basin_probability(seen)) * in_basin
        };
        // One image of many may be clear by luck, so it takes the typical one.
        let used: Vec<ObservationIndex> = self.estimate.used_of(landmark).collect();
        quantile(spread(&used, VALLEY_VIEWS).map(|&seen| of_view(seen)).collect(), 0.4).unwrap_or(0.0)
    }

    fn best_of(&self, landmark: LandmarkIndex, views: usize, probability: impl Fn(ObservationIndex) -> f64) -> f64 {
        let used: Vec<ObservationIndex> = self.estimate.used_of(landmark).collect();
        spread(&used, views).map(|&seen| probability(seen)).fold(0.0, f64::max)
    }

    fn against_camera(&self, seen: ObservationIndex) -> Matrix3<f64> {
        let mut views = self.views.borrow_mut();
        let view =
            views.entry(self.scene.observations[seen].view).or_insert_with_key(|&view| self.uncertainty.of_view(view));
        self.uncertainty.relative_rotation(view.as_ref(), seen)
    }
}

/// One, unless so many of a landmark's detections contradict its pose that they cannot all be outliers. Then the share
/// that agrees with it.
fn agreement(scene: &Scene, estimate: &Estimate, landmark: LandmarkIndex) -> f64 {
    const TOO_MANY: (usize, f64) = (3, 0.5);
    let sample = spread(&estimate.landmarks.members[landmark], JUDGED_VIEWS);
    let contradicts = |&&seen: &&ObservationIndex| {
        let camera = estimate.cameras[scene.observations[seen].view];
        camera.is_some_and(|camera| {
            estimate.known(scene, seen).cost(&camera.map_from_camera, scene.noise_px) > loss::OUTLIER
        })
    };
    let against = sample.clone().filter(contradicts).count();
    let share = against as f64 / sample.count().max(1) as f64;
    if against >= TOO_MANY.0 && share > TOO_MANY.1 { 1.0 - share } else { 1.0 }
}

/// Of the third of the landmarks that are least in doubt and most seen, the one nearest to the middle.
fn core(scene: &Scene, estimate: &Estimate, landmarks: &[LandmarkIndex]) -> LandmarkIndex {
    let position = |landmark: LandmarkIndex| estimate.markers[landmark].translation.vector;
    let middle = landmarks.iter().map(|&landmark| position(landmark)).sum::<Vector3<f64>>() / landmarks.len() as f64;
    let evidence = |seen: ObservationIndex| {
        let observation = &scene.observations[seen];
        scene.views[observation.view].weight
            * observation.sighting.width_px()
            * (scene.companion_count(seen) as f64 + 0.01).min(2.0)
    };
    let merit = |landmark: LandmarkIndex| {
        (estimate.doubts[landmark].pose() >= RESOLVED_LEAD, estimate.used_of(landmark).map(evidence).sum::<f64>())
    };
    let mut ranked: Vec<((bool, f64), LandmarkIndex)> =
        landmarks.par_iter().map(|&landmark| (merit(landmark), landmark)).collect();
    ranked.sort_by(|(a, _), (b, _)| b.0.cmp(&a.0).then(b.1.total_cmp(&a.1)));
    let best =
        ranked[..ranked.len().div_ceil(3)].iter().filter(|(merit, _)| merit.0 == ranked[0].0.0).map(|ranked| ranked.1);
    best.min_by(|&a, &b| (position(a) - middle).norm().total_cmp(&(position(b) - middle).norm()))
        .unwrap_or(landmarks[0])
}
