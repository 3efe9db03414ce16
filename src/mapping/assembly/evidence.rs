//! Gathers the links between landmarks: from the multigraph, and from shared ids.

use nalgebra::UnitQuaternion;
use rayon::prelude::*;

use super::link::{Link, LinkKind, LinkMode};
use super::pairs::{self, PairView};
use crate::disambiguation::multigraph::Multigraph;
use crate::disambiguation::{Selection, lifted};
use crate::geometry::pose::Pose;
use crate::mapping::index::{LandmarkIndex, ObservationIndex, PerLandmark, filled};
use crate::mapping::input::Detection;
use crate::mapping::loss;
use crate::mapping::map::{Map, MarkerStatus};
use crate::mapping::scene::landmarks::{Landmarks, nearest};
use crate::mapping::scene::{Scene, noise, spread};

/// The lifted stage only starts the two-marker adjustments and seconds them, so a short run is enough.
const LIFTED_ITERATIONS: u64 = 12;
/// A landmark keeps this many links, those with the most views, besides any to a landmark that is not yet two links away.
const LINKS_PER_SITE: usize = 6;
/// This many pairs are fitted to measure the noise between markers.
const NOISE_PAIRS: usize = 60;
/// The support for two landmarks being one marker, if the smaller has one view, or more: a single view may be misread.
/// It stays below that of a pair seen twice, so that an id printed twice cannot outvote the map.
const SAME_ID_SUPPORT: [f64; 2] = [25.0, 38.0];
/// Two copies of an id are seldom seen soon after each other. The support grows by up to this much, and by half of it
/// at the second number of views apart.
const SEEN_SOON_AFTER: [f64; 2] = [14.0, 50.0];

/// Two landmarks and the observations that show them together.
pub(super) struct CovisiblePair {
    landmarks: [LandmarkIndex; 2],
    /// Two observations a view, each with the pose that the lifted averaging chose.
    views: Vec<[(ObservationIndex, usize); 2]>,
    /// The second in the first, as that averaging has their rotations.
    averaged: UnitQuaternion<f64>,
}

/// The multigraph of these landmarks. Its detections are numbered as the scene's observations.
pub(crate) fn multigraph(scene: &Scene, landmarks: &Landmarks) -> Multigraph {
    let mut graph = Multigraph::default();
    for view in &scene.views {
        graph.add_frame(
            view.observations.clone().map(|seen| (landmarks.of[seen].0, &scene.observations[seen].sighting)),
        );
    }
    graph
}

/// The paper's averaging and clique selection. In a live run it goes on from the last solve's.
pub(crate) fn average(scene: &Scene, graph: &Multigraph, iterations: u64) -> Selection {
    let Some(growing) = &scene.multigraph else { return lifted::select(graph, iterations) };
    let detections = scene.observations.iter().map(|seen| &scene.frames[seen.frame].detections[seen.slot]);
    growing.select(graph, &detections.map(Detection::fingerprint).collect::<Vec<_>>(), iterations)
}

/// The pairs worth a link, most seen first, with the paper's method run over them.
pub(super) fn pairs(scene: &Scene, landmarks: &Landmarks) -> Vec<CovisiblePair> {
    let graph = multigraph(scene, landmarks);
    let (selection, bundles) = rayon::join(|| average(scene, &graph, LIFTED_ITERATIONS), || bundles(&graph, landmarks));
    let chosen = |edge: &[ObservationIndex; 2]| edge.map(|observation| (observation, selection.choices[observation.0]));
    let pair = |edges: Vec<[ObservationIndex; 2]>| CovisiblePair {
        landmarks: edges[0].map(|seen| landmarks.of[seen]),
        views: edges.iter().map(chosen).collect(),
        averaged: selection.rotations[landmarks.of[edges[0][0]].0] / selection.rotations[landmarks.of[edges[0][1]].0],
    };
    bundles.into_iter().map(pair).collect()
}

/// The multigraph's parallel edges, for each pair of landmarks that is worth a link.
fn bundles(graph: &Multigraph, landmarks: &Landmarks) -> Vec<Vec<[ObservationIndex; 2]>> {
    let ends = |edge: &[ObservationIndex; 2]| edge.map(|observation| landmarks.of[observation]);
    let mut edges: Vec<[ObservationIndex; 2]> = graph.edges().map(|edge| edge.map(ObservationIndex)).collect();
    edges.sort_by_key(ends);
    let mut bundles: Vec<&[[ObservationIndex; 2]]> = edges.chunk_by(|a, b| ends(a) == ends(b)).collect();
    bundles.sort_by_key(|bundle| std::cmp::Reverse(bundle.len()));
    let mut linked: PerLandmark<Vec<LandmarkIndex>> = filled(Vec::new(), landmarks.len());
    bundles.retain(|bundle| {
        let [a, b] = ends(&bundle[0]);
        let has_room = linked[a].len().min(linked[b].len()) < LINKS_PER_SITE;
        let wanted = has_room || !linked[a].iter().any(|shared| linked[b].contains(shared));
        if wanted {
            linked[a].push(b);
            linked[b].push(a);
        }
        wanted
    });
    bundles.into_iter().map(<[_]>::to_vec).collect()
}

impl CovisiblePair {
    fn views<'a>(&self, scene: &'a Scene) -> Vec<PairView<'a>> {
        let view = |seen: &[(ObservationIndex, usize); 2]| PairView {
            sightings: seen.map(|(observation, _)| &scene.observations[observation].sighting),
            choices: seen.map(|(_, choice)| choice),
            weight: scene.views[scene.observations[seen[0].0].view].weight,
        };
        self.views.iter().map(view).collect()
    }
}

/// The noise of pairs fitted over several views. Unlike a single square's, it includes the errors of the calibration.
pub(super) fn noise_between_markers(scene: &Scene, pairs: &[CovisiblePair]) -> Option<f64> {
    /// Fitting with this much more noise than single squares show keeps ordinary views from being capped as outliers.
    const ALLOWANCE: f64 = 4.0;
    let loose = scene.noise_px * ALLOWANCE;
    let well_seen = &pairs[..pairs.partition_point(|pair| pair.views.len() >= 3)];
    let sample: Vec<&CovisiblePair> = spread(well_seen, NOISE_PAIRS).collect();
    let fits: Vec<_> = sample.par_iter().filter_map(|pair| pairs::best_fit(&pair.views(scene), loose)).collect();
    noise::from_fits(fits.iter().flat_map(|fit| {
        let degrees = fit.degrees() / fit.view_costs.len() as f64;
        fit.view_costs
            .iter()
            .filter(|&&cost| cost < loss::capped(loss::OUTLIER))
            .map(move |cost| (cost * loose * loose, degrees))
    }))
}

pub(super) fn covisible_links(
    scene: &Scene,
    landmarks: &Landmarks,
    pairs: &[CovisiblePair],
    previous: Option<&Map>,
) -> Vec<Link> {
    let expected = |pair: &CovisiblePair| -> Option<Pose> {
        let [a, b] = pair.landmarks.map(|landmark| {
            let marker = previous?.marker(landmarks.ids[landmark])?;
            (marker.status == MarkerStatus::Resolved && marker.probability > 1.0 - 1e-6).then_some(marker)
        });
        (a?.component == b?.component).then_some(a?.map_from_marker.inv_mul(&b?.map_from_marker))
    };
    let link = |pair: &CovisiblePair| {
        pairs::link(pair.landmarks.map(usize::from), &pair.views(scene), scene.noise_px, pair.averaged, expected(pair))
    };
    pairs.par_iter().with_max_len(8).filter_map(link).collect()
}

/// Each landmark to the larger ones of its id, but for those with an observation that is known to be misread.
pub(super) fn same_id_links(scene: &Scene, landmarks: &Landmarks, misread: &[ObservationIndex]) -> Vec<Link> {
    /// A landmark is compared with this many larger ones: enough for an id that is printed three times.
    const LARGER: usize = 3;
    let mut order: Vec<LandmarkIndex> = landmarks.all().collect();
    order.retain(|&landmark| !misread.iter().any(|&observation| landmarks.of[observation] == landmark));
    order.sort_by_key(|&landmark| (landmarks.ids[landmark], std::cmp::Reverse(landmarks.members[landmark].len())));
    let link = |larger: LandmarkIndex, landmark: LandmarkIndex| {
        let (others, own) = (&landmarks.members[larger], &landmarks.members[landmark]);
        let view = |seen: ObservationIndex| scene.observations[seen].view.0;
        let views_apart = |&seen: &ObservationIndex| Some(view(nearest(others, seen)?).abs_diff(view(seen)));
        let soon = SEEN_SOON_AFTER[0] / (1.0 + own.iter().filter_map(views_apart).min()? as f64 / SEEN_SOON_AFTER[1]);
        let support = if own.len() == 1 { SAME_ID_SUPPORT[0] } else { SAME_ID_SUPPORT[1] + soon };
        Link::new([larger.0, landmark.0], LinkKind::SameId, vec![LinkMode::rigid(Pose::identity())], support)
    };
    let mut links = Vec::new();
    for same_id in order.chunk_by(|&a, &b| landmarks.ids[a] == landmarks.ids[b]) {
        for (rank, &landmark) in same_id.iter().enumerate() {
            links.extend(same_id[..rank.min(LARGER)].iter().filter_map(|&larger| link(larger, landmark)));
        }
    }
    links
}
