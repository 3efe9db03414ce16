//! A small bundle adjustment around two markers, to compare whole configurations by their corners.

use std::collections::BTreeSet;

use crate::geometry::pose::{Pose, carry_covariance};
use crate::mapping::adjustment::block::Block;
use crate::mapping::adjustment::{Bundle, Effort};
use crate::mapping::continuity::{self, Stop};
use crate::mapping::index::{LandmarkIndex, ObservationIndex, ViewIndex};
use crate::mapping::loss;
use crate::mapping::resection::{KnownMarker, PnpSolution, settle, solve_pnp};
use crate::mapping::scene::landmarks::Landmarks;
use crate::mapping::scene::{Scene, spread, viewpoints};

/// A local bundle holds at most this many markers: the two, and those most often seen with them.
const MOST_MARKERS: usize = 14;
/// It takes this many views of each of the two markers, and the second number of each other one.
const VIEWS_PER_MARKER: [usize; 2] = [40, 8];
const EFFORT: Effort = Effort { steps: 25, settled: 0.02 };

pub(crate) struct LocalBundle<'a> {
    scene: &'a Scene,
    /// The two markers first.
    pub landmarks: Vec<LandmarkIndex>,
    /// Each view's weight, and its observations of these markers, each with the marker's place in `landmarks`.
    views: Vec<(f64, Vec<(ObservationIndex, usize)>)>,
    /// Their indices in the scene.
    picked: Vec<ViewIndex>,
}

/// A local minimum of a local bundle's cost.
pub(crate) struct Configuration {
    pub markers: Vec<Pose>,
    cameras: Vec<Pose>,
    pub cost: f64,
    /// Of the second marker relative to the first, in its own frame.
    pub covariance: Block,
}

impl<'a> LocalBundle<'a> {
    pub fn around(scene: &'a Scene, landmarks: &Landmarks, pair: [LandmarkIndex; 2]) -> Self {
        let mut chosen = pair.to_vec();
        for views in VIEWS_PER_MARKER {
            let seen = chosen.iter().flat_map(|&landmark| spread(&landmarks.members[landmark], views));
            let mut met: Vec<LandmarkIndex> =
                seen.flat_map(|&seen| scene.some_companions(seen)).map(|seen| landmarks.of[seen]).collect();
            met.retain(|landmark| !chosen.contains(landmark));
            met.sort_unstable();
            let mut often: Vec<&[LandmarkIndex]> = met.chunk_by(|a, b| a == b).collect();
            often.sort_by_key(|meetings| std::cmp::Reverse(meetings.len()));
            chosen.extend(often.iter().take(MOST_MARKERS - chosen.len()).map(|meetings| meetings[0]));
        }
        // The observations of the chosen markers in a view, each with its marker's place.
        let shown = |view: ViewIndex| {
            let of_landmark = move |(place, &landmark): (usize, &LandmarkIndex)| {
                scene
                    .with_id(view, landmarks.ids[landmark])
                    .filter(move |&seen| landmarks.of[seen] == landmark)
                    .map(move |seen| (seen, place))
            };
            chosen.iter().enumerate().flat_map(of_landmark)
        };
        let views_of =
            |landmark: LandmarkIndex| landmarks.members[landmark].iter().map(|&seen| scene.observations[seen].view);
        let mut all: Vec<ViewIndex> = chosen.iter().flat_map(|&landmark| views_of(landmark)).collect();
        all.sort();
        let in_company = |view: &ViewIndex| all.get(all.partition_point(|other| other < view) + 1) == Some(view);
        let joint: Vec<ViewIndex> = views_of(pair[0])
            .filter(|&view| shown(view).map(|seen| seen.1).find(|&place| place > 0) == Some(1))
            .collect();
        let mut picked: BTreeSet<ViewIndex> = spread(&joint, VIEWS_PER_MARKER[0]).copied().collect();
        for (rank, &landmark) in chosen.iter().enumerate() {
            let shared: Vec<ViewIndex> = views_of(landmark).filter(in_company).collect();
            picked.extend(spread(&shared, VIEWS_PER_MARKER[usize::from(rank > 1)]));
        }
        let picked = viewpoints::thinned(scene, picked);
        let view = |&(view, weight): &(ViewIndex, f64)| {
            let mut seen: Vec<(ObservationIndex, usize)> = shown(view).collect();
            seen.sort_unstable();
            (weight, seen)
        };
        Self {
            scene,
            views: picked.iter().map(view).collect(),
            picked: picked.iter().map(|picked| picked.0).collect(),
            landmarks: chosen,
        }
    }

    /// The minimum reached from these marker poses. The first marker stays where it is.
    pub fn settle(&self, mut markers: Vec<Pose>) -> Option<Configuration> {
        /// The start is rough, so the first round takes the noise as this much larger, and lets every detection pull.
        const ALLOWANCE: f64 = 3.0;
        const ROUNDS: usize = 3;
        let noise_px = self.scene.noise_px;
        let mut reached: Option<Configuration> = None;
        for round in 0..ROUNDS {
            let (allowance, gate) = if round == 0 { (ALLOWANCE, f64::INFINITY) } else { (1.0, loss::OUTLIER) };
            let mut bundle = Bundle::new(markers.clone(), noise_px);
            bundle.held.push(0);
            self.scene.budget.spend(2 * self.views.iter().map(|(_, seen)| seen.len()).sum::<usize>());
            let mut start_cost = 0.0;
            for (weight, seen) in &self.views {
                let known = self.known(seen, &markers);
                let solution = solve_pnp(&known, noise_px * allowance)[0];
                start_cost += weight * solution.cost;
                let fits = seen
                    .iter()
                    .zip(&known)
                    .filter(|(_, marker)| marker.cost(&solution.map_from_camera, noise_px) < gate);
                bundle.add_camera(
                    solution.map_from_camera,
                    *weight,
                    fits.map(|(&(_, place), marker)| (place, marker.sighting)),
                );
            }
            if reached.as_ref().is_some_and(|reached| start_cost > reached.cost - 0.5) {
                break;
            }
            bundle.adjust(EFFORT);
            let covariance = carry_covariance(&bundle.poses[1].inverse(), &bundle.covariances()?.of(1));
            let cameras = bundle.poses.split_off(markers.len());
            markers = bundle.poses;
            let view_cost = |((weight, seen), camera): (&(f64, Vec<_>), &Pose)| {
                weight
                    * self
                        .known(seen, &markers)
                        .iter()
                        .map(|known| loss::capped(known.cost(camera, noise_px)))
                        .sum::<f64>()
            };
            let cost = self.views.iter().zip(&cameras).map(view_cost).sum();
            reached = Some(Configuration { markers: markers.clone(), cameras, cost, covariance });
        }
        reached
    }

    /// How much more `b` costs than `a`: by the corners, and by how smoothly the camera moves.
    pub fn margin(&self, a: &Configuration, b: &Configuration) -> f64 {
        let solutions = [a, b].map(|found| {
            let solution = |((_, seen), camera): (&(f64, Vec<_>), &Pose)| {
                settle(&self.known(seen, &found.markers), *camera, self.scene.noise_px)
            };
            self.views.iter().zip(&found.cameras).map(solution).collect::<Vec<PnpSolution>>()
        });
        let chains = solutions.each_ref().map(|solutions| {
            let stop = |(solutions, &view)| Stop {
                first_view: view,
                last_view: view,
                part: 0,
                on_one_detection: false,
                solutions,
            };
            solutions.chunks(1).zip(&self.picked).map(stop).collect::<Vec<Stop>>()
        });
        let [first, second] = chains.each_ref().map(|chain| continuity::usual_speeds(self.scene, chain));
        let speeds = first.zip(second).map(|(first, second)| [first[0].min(second[0]) / 2.0, first[1].min(second[1])]);
        let [rough_a, rough_b] = chains.each_ref().map(|chain| continuity::roughness(self.scene, chain, speeds));
        b.cost + rough_b - a.cost - rough_a
    }

    /// The landmarks that have a detection whose pose is chosen differently in the two configurations.
    pub fn disputed(&self, a: &Configuration, b: &Configuration) -> BTreeSet<LandmarkIndex> {
        let seen =
            self.views.iter().enumerate().flat_map(|(view, (_, seen))| seen.iter().map(move |seen| (view, seen)));
        let differs = |&(view, &(observation, place)): &(usize, &(ObservationIndex, usize))| {
            let sighting = &self.scene.observations[observation].sighting;
            let [a, b] = [a, b].map(|found| sighting.nearer_pose(&found.cameras[view].inv_mul(&found.markers[place])));
            a != b
        };
        seen.filter(differs).map(|(_, &(_, place))| self.landmarks[place]).collect()
    }

    fn known(&self, seen: &[(ObservationIndex, usize)], markers: &[Pose]) -> Vec<KnownMarker<'a>> {
        let known = |&(observation, place): &(ObservationIndex, usize)| KnownMarker {
            sighting: &self.scene.observations[observation].sighting,
            map_from_marker: markers[place],
        };
        seen.iter().map(known).collect()
    }
}
