//! The solver's working state.

use std::collections::{BTreeMap, BTreeSet};

use petgraph::unionfind::UnionFind;

use super::adjustment::{BetweenFactor, Bundle};
use super::index::{LandmarkIndex, ObservationIndex, PerLandmark, PerObservation, PerView, ViewIndex, filled};
use super::input::MarkerId;
use super::map::Withheld;
use super::resection::KnownMarker;
use super::scene::Scene;
use super::scene::landmarks::Landmarks;
use crate::disambiguation::Selection;
use crate::geometry::pose::Pose;

pub(crate) struct Estimate {
    pub landmarks: Landmarks,
    /// `map_from_marker` for each landmark.
    pub markers: PerLandmark<Pose>,
    pub doubts: PerLandmark<Doubt>,
    pub cameras: PerView<Option<ViewPose>>,
    /// Whether each observation fits the map.
    pub used: PerObservation<bool>,
    /// The pairs of views between which odometry is believed.
    pub motions: Vec<[ViewIndex; 2]>,
    /// Surveyed poses: each measures its second node, a landmark, from the map frame.
    pub pins: Vec<BetweenFactor>,
    /// Observations whose id was hardly ever seen in those surroundings, and so may be misread.
    pub strays: Vec<ObservationIndex>,
    /// The choices of one of the paper's methods, which stand whatever the map says.
    pub dictated: Option<Selection>,
}

/// What a bundle's nodes and measurements stand for.
#[derive(Default)]
pub(crate) struct BundleLayout {
    /// For each view, its node.
    pub nodes: PerView<Option<usize>>,
    /// For each detection, its observation.
    pub detections: Vec<ObservationIndex>,
    /// For each of the first factors, the two views. The rest are pins.
    pub motions: Vec<[ViewIndex; 2]>,
}

/// A label for each landmark and each view, shared by all that measurements join.
pub(crate) struct Parts {
    pub of_landmarks: PerLandmark<usize>,
    pub of_views: PerView<usize>,
}

/// The extra cost of a landmark's strongest rivals.
#[derive(Clone, Copy)]
pub(crate) struct Doubt {
    /// Of one in which the landmark lies elsewhere.
    group_pose: f64,
    /// Of one in which a detection of the landmark takes its other planar pose.
    group_choices: f64,
    /// Of its own mirror pose, with all else held.
    pub mirror: f64,
    /// Why it may not be resolved, whatever those costs are.
    pub withheld: Option<Withheld>,
}

impl Doubt {
    pub const NONE: Self =
        Self { group_pose: f64::INFINITY, group_choices: f64::INFINITY, mirror: f64::INFINITY, withheld: None };

    /// Notes a rival that moves the landmark.
    pub fn question_pose(&mut self, margin: f64) {
        self.group_pose = self.group_pose.min(margin);
    }

    /// Notes a rival that changes a choice for one of its detections.
    pub fn question_choices(&mut self, margin: f64) {
        self.group_choices = self.group_choices.min(margin);
    }

    pub fn pose(&self) -> f64 {
        self.group_pose.min(self.mirror)
    }

    pub fn choices(&self) -> f64 {
        self.group_choices.min(self.mirror)
    }
}

/// A localised view.
#[derive(Clone, Copy)]
pub(crate) struct ViewPose {
    pub map_from_camera: Pose,
    /// The extra cost of its best rival.
    pub margin: f64,
    /// Where the camera rests, by all the views taken there. Choices follow this, so that noise cannot toggle them.
    pub at_rest: Option<Pose>,
}

impl Estimate {
    /// A landmark of up to this many views, apart from the others of its id, is checked for being a misreading.
    pub const STRAY_VIEWS: usize = 3;

    /// Markers alone: no camera is localised yet, and every observation is taken to fit.
    pub fn new(scene: &Scene, landmarks: Landmarks, markers: PerLandmark<Pose>) -> Self {
        Self {
            doubts: filled(Doubt::NONE, landmarks.len()),
            landmarks,
            markers,
            cameras: filled(None, scene.views.len()),
            used: filled(true, scene.observations.len()),
            motions: Vec::new(),
            pins: Vec::new(),
            strays: Vec::new(),
            dictated: None,
        }
    }

    /// Keeps these landmarks from being resolved. Of two reasons, the one that [`Withheld`] lists first is stated.
    pub fn withhold(&mut self, reason: Withheld, landmarks: impl IntoIterator<Item = LandmarkIndex>) {
        for landmark in landmarks {
            let doubt = &mut self.doubts[landmark];
            doubt.withheld = Some(doubt.withheld.map_or(reason, |earlier| earlier.min(reason)));
            doubt.question_pose(0.0);
            // Where only a group's place is in doubt, each image of it is still read rightly.
            if !matches!(reason, Withheld::Contested { .. } | Withheld::MissedMotion) {
                doubt.question_choices(0.0);
            }
        }
    }

    pub fn known<'a>(&self, scene: &'a Scene, observation: ObservationIndex) -> KnownMarker<'a> {
        let map_from_marker = self.markers[self.landmarks.of[observation]];
        KnownMarker { sighting: &scene.observations[observation].sighting, map_from_marker }
    }

    /// The side in metres that a landmark's marker is taken to have. The landmark must have an observation.
    pub fn size(&self, scene: &Scene, landmark: LandmarkIndex) -> f64 {
        scene.observations[self.landmarks.members[landmark][0]].sighting.size
    }

    /// Whether the map puts a marker quite elsewhere in the image, rather than just fitting it poorly.
    pub fn misses_widely(&self, scene: &Scene, observation: ObservationIndex) -> bool {
        self.misses_landmark_widely(scene, observation, self.landmarks.of[observation])
    }

    /// The same, were the observation of this landmark.
    pub fn misses_landmark_widely(
        &self,
        scene: &Scene,
        observation: ObservationIndex,
        landmark: LandmarkIndex,
    ) -> bool {
        /// As a share of the marker's width.
        const ELSEWHERE: f64 = 0.2;
        let known = KnownMarker { map_from_marker: self.markers[landmark], ..self.known(scene, observation) };
        let error = |camera: ViewPose| known.cost(&camera.map_from_camera, 1.0);
        let error = self.cameras[scene.observations[observation].view].map_or(f64::INFINITY, error);
        error > 4.0 * (ELSEWHERE * known.sighting.width_px()).powi(2)
    }

    pub fn used_in(&self, scene: &Scene, view: ViewIndex) -> impl Iterator<Item = ObservationIndex> + Clone {
        scene.views[view].observations.clone().filter(|&observation| self.used[observation])
    }

    pub fn used_of(&self, landmark: LandmarkIndex) -> impl DoubleEndedIterator<Item = ObservationIndex> + Clone {
        self.landmarks.members[landmark].iter().copied().filter(|&observation| self.used[observation])
    }

    /// The other observations of one's view that fit; in a crowded view, a sample of them.
    pub fn used_beside(
        &self,
        scene: &Scene,
        observation: ObservationIndex,
    ) -> impl Iterator<Item = ObservationIndex> + Clone {
        scene.some_companions(observation).filter(|&other| self.used[other])
    }

    /// The landmarks that fit in a view together with this one.
    pub fn neighbours(&self, scene: &Scene, landmark: LandmarkIndex) -> BTreeSet<LandmarkIndex> {
        self.used_of(landmark)
            .flat_map(|seen| self.used_beside(scene, seen))
            .map(|seen| self.landmarks.of[seen])
            .collect()
    }

    /// For each landmark, whether more than one observation fits it. One that has no more says nothing about its camera.
    pub fn confirmed(&self) -> PerLandmark<bool> {
        self.landmarks.all().map(|landmark| self.used_of(landmark).nth(1).is_some()).collect()
    }

    /// Whether more observations fit a landmark than misreading would explain.
    pub fn is_well_seen(&self, landmark: LandmarkIndex) -> bool {
        self.used_of(landmark).nth(Self::STRAY_VIEWS).is_some()
    }

    /// For each id, the landmark that most observations fit.
    pub fn main_landmarks(&self) -> BTreeMap<MarkerId, LandmarkIndex> {
        self.landmarks.largest_by_id(|landmark| self.used_of(landmark).count())
    }

    /// Gives some observations of one landmark, in order, a landmark of their own at this pose.
    pub fn split_off(&mut self, observations: Vec<ObservationIndex>, map_from_marker: Pose) {
        self.doubts.push(self.doubts[self.landmarks.of[observations[0]]]);
        self.markers.push(map_from_marker);
        self.landmarks.split_off(observations);
    }

    /// For each view, whether odometry ties it to another.
    pub fn tied(&self) -> PerView<bool> {
        let mut tied: PerView<bool> = filled(false, self.cameras.len());
        self.motions.as_flattened().iter().for_each(|&view| tied[view] = true);
        tied
    }

    /// The bundle of all that is believed, and each view's node in it. Landmarks keep their numbers, and the node after
    /// them is the map frame. Views that constrain no marker are left out.
    pub fn bundle<'a>(&self, scene: &'a Scene) -> (Bundle<'a>, PerView<Option<usize>>) {
        let (bundle, layout) = self.laid_out(scene, false);
        (bundle, layout.nodes)
    }

    /// As [`bundle`](Self::bundle), saying what each measurement is; on request also with the views of one marker.
    pub fn laid_out<'a>(&self, scene: &'a Scene, lone_views: bool) -> (Bundle<'a>, BundleLayout) {
        let (confirmed, tied, mut layout) = (self.confirmed(), self.tied(), BundleLayout::default());
        let mut bundle = Bundle::new(self.markers.iter().copied().chain([Pose::identity()]).collect(), scene.noise_px);
        bundle.held.push(self.markers.len());
        scene.budget.spend(2 * scene.observations.len());
        let mut add = |view: ViewIndex| {
            let seen = self.used_in(scene, view).filter(|&seen| confirmed[self.landmarks.of[seen]]);
            let counts = tied[view] || seen.clone().nth(usize::from(!lone_views)).is_some();
            let camera = self.cameras[view].filter(|_| counts)?;
            layout.detections.extend(seen.clone());
            let seen = seen.map(|seen| (self.landmarks.of[seen].0, &scene.observations[seen].sighting));
            Some(bundle.add_camera(camera.map_from_camera, scene.views[view].weight, seen))
        };
        let nodes: PerView<Option<usize>> = scene.views.keys().map(&mut add).collect();
        let motion = |&[a, b]: &[ViewIndex; 2]| {
            Some((scene.views[a].odometry?.factor_to(&scene.views[b].odometry?, [nodes[a]?, nodes[b]?])?, [a, b]))
        };
        (bundle.factors, layout.motions) = self.motions.iter().filter_map(motion).unzip();
        bundle
            .factors
            .extend(self.pins.iter().map(|pin| BetweenFactor { nodes: [self.markers.len(), pin.nodes[1]], ..*pin }));
        (bundle, BundleLayout { nodes, ..layout })
    }

    /// Takes over the poses of an adjusted [`bundle`](Self::bundle).
    pub fn adopt(&mut self, poses: &[Pose], nodes: &PerView<Option<usize>>) {
        self.markers.iter_mut().zip(poses).for_each(|(marker, pose)| *marker = *pose);
        for (camera, node) in self.cameras.iter_mut().zip(nodes) {
            if let Some((camera, node)) = camera.as_mut().zip(*node) {
                camera.map_from_camera = poses[node];
            }
        }
    }

    /// The connected parts: what corners, odometry and pins join.
    pub fn parts(&self, scene: &Scene) -> Parts {
        let pins = self.pins.windows(2).map(|pair| [pair[0].nodes[1], pair[1].nodes[1]].map(LandmarkIndex));
        self.parts_with(scene, &self.motions, pins)
    }

    /// What corners join, together with these pairs of views and of landmarks.
    pub fn parts_with(
        &self,
        scene: &Scene,
        views: &[[ViewIndex; 2]],
        landmarks: impl Iterator<Item = [LandmarkIndex; 2]>,
    ) -> Parts {
        let first_view = self.landmarks.len();
        let mut parts = UnionFind::new(first_view + scene.views.len());
        for observation in self.used.keys().filter(|&observation| self.used[observation]) {
            parts.union(self.landmarks.of[observation].0, first_view + scene.observations[observation].view.0);
        }
        for [a, b] in views {
            parts.union(first_view + a.0, first_view + b.0);
        }
        for [a, b] in landmarks {
            parts.union(a.0, b.0);
        }
        let mut labels = parts.into_labeling();
        Parts { of_views: labels.split_off(first_view).into(), of_landmarks: labels.into() }
    }

    /// Moves each of the parts rigidly, by the motion that its label gives.
    pub fn transform(&mut self, parts: &Parts, new_from_old: impl Fn(usize) -> Option<Pose>) {
        for (marker, &part) in self.markers.iter_mut().zip(&parts.of_landmarks) {
            *marker = new_from_old(part).map_or(*marker, |motion| motion * *marker);
        }
        for (camera, &part) in self.cameras.iter_mut().zip(&parts.of_views) {
            if let Some((camera, motion)) = camera.as_mut().zip(new_from_old(part)) {
                camera.map_from_camera = motion * camera.map_from_camera;
                camera.at_rest = camera.at_rest.map(|pose| motion * pose);
            }
        }
    }
}
