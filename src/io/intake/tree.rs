//! The TF tree, in bounded memory: where a camera is mounted, and where odometry has the robot.

use std::cell::Cell;
use std::collections::HashMap;

use nalgebra::Vector3;

use super::track::{Break, Miss, Sample, Track};
use crate::geometry::pose::Pose;
use crate::io::messages::Transform;
use crate::mapping::input::{Odometry, Stamp};

/// Detectors and maps give every marker a frame, so a tree may hold thousands.
const MOST_FRAMES: usize = 16_384;
/// Chains are followed this far, which also ends a loop.
const LONGEST_CHAIN: usize = 64;
/// The samples kept of a transform that has been asked for: 16 s at 500 Hz.
const LONG_HISTORY: usize = 8192;
/// The samples kept of any other, in case it is about to be.
const SHORT_HISTORY: usize = 128;
const BASE_NAMES: [&str; 2] = ["base_link", "base_footprint"];

/// The frames of REP-105.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct FrameNames {
    pub map: String,
    pub odom: String,
    /// If `None`: `base_link` or `base_footprint`, else the frame above the camera that hangs from `odom`.
    pub base: Option<String>,
}

impl Default for FrameNames {
    fn default() -> Self {
        Self { map: "map".to_owned(), odom: "odom".to_owned(), base: None }
    }
}

#[derive(Debug)]
enum Motion {
    Static(Pose),
    Moving(Track),
}

/// A frame's tie to its parent.
#[derive(Debug)]
struct Link {
    parent: String,
    motion: Motion,
    wanted: Cell<bool>,
}

#[derive(Debug)]
pub(super) struct Tree {
    /// Once the base is found it stays, so that all frames and cameras mean the same by it.
    pub names: FrameNames,
    links: HashMap<String, Link>,
    runs: u32,
}

impl Tree {
    pub fn new(FrameNames { map, odom, base }: FrameNames) -> Self {
        let plain = |name: String| name.trim_start_matches('/').to_owned();
        let names =
            FrameNames { map: plain(map), odom: plain(odom), base: base.map(plain).filter(|base| !base.is_empty()) };
        Self { names, links: HashMap::new(), runs: 0 }
    }

    pub fn has_children(&self, frame: &str) -> bool {
        self.links.values().any(|link| link.parent == frame)
    }

    /// Adds a transform. Says why a run ended, if it was one of the odometry in use.
    pub fn add(&mut self, transform: &Transform, is_static: bool) -> Option<Break> {
        let &Transform { stamp, parent, child, parent_from_child: pose } = transform;
        // What hangs from the map is a localiser's result, perhaps this node's own, and never evidence.
        if parent == self.names.map && parent != self.names.odom {
            return None;
        }
        if let Some(Link { parent: known, motion: Motion::Moving(track), wanted }) = self.links.get_mut(child)
            && known == parent
            && !is_static
        {
            let history = if wanted.get() { LONG_HISTORY } else { SHORT_HISTORY };
            let broken = track.add(stamp, pose, history, &mut self.runs);
            return broken.filter(|_| wanted.get() && parent == self.names.odom);
        }
        if self.links.len() >= MOST_FRAMES {
            self.links.retain(|_, link| link.wanted.get() || matches!(link.motion, Motion::Static(_)));
        }
        if self.links.len() < MOST_FRAMES {
            let motion =
                if is_static { Motion::Static(pose) } else { Motion::Moving(Track::new(stamp, pose, &mut self.runs)) };
            self.links.insert(child.to_owned(), Link { parent: parent.to_owned(), motion, wanted: Cell::new(false) });
        }
        None
    }

    pub fn has_parent(&self, frame: &str) -> bool {
        self.links.contains_key(frame)
    }

    /// Whether another frame is fixed at `offset` in this one and turned alike, as a stereo pair's other camera is.
    pub fn has_twin_at(&self, frame: &str, offset: &Vector3<f64>) -> bool {
        /// A URDF's nominal baseline is within this share of the calibrated one, and its axes within these radians.
        const ALIKE: f64 = 0.1;
        let (root, root_from_frame) = self.fixed_root(frame);
        let fixed = self.links.iter().filter(|(_, link)| matches!(link.motion, Motion::Static(_)));
        fixed.map(|(name, _)| self.fixed_root(name)).chain([(root, Pose::identity())]).any(
            |(other_root, root_from_other)| {
                let twin = root_from_frame.inv_mul(&root_from_other);
                other_root == root
                    && twin.rotation.angle() < ALIKE
                    && (twin.translation.vector - offset).norm() < ALIKE * offset.norm()
            },
        )
    }

    /// The highest frame that static transforms lead to, and the pose of `frame` in it.
    fn fixed_root<'a>(&'a self, frame: &'a str) -> (&'a str, Pose) {
        let up = |&(frame, pose): &(&'a str, Pose)| match self.links.get(frame)? {
            Link { parent, motion: Motion::Static(step), .. } => Some((parent.as_str(), step * pose)),
            _ => None,
        };
        let start = (frame, Pose::identity());
        std::iter::successors(Some(start), up).take(LONGEST_CHAIN).last().unwrap_or(start)
    }

    /// A frame and those above it, in order, stopping short of `odom`.
    fn lineage<'a>(&'a self, frame: &'a str) -> impl Iterator<Item = &'a str> + Clone {
        let frames = std::iter::successors(Some(frame), |frame| Some(self.links.get(*frame)?.parent.as_str()));
        frames.take(LONGEST_CHAIN).take_while(|frame| *frame != self.names.odom)
    }

    fn common_ancestor<'a>(&'a self, a: &'a str, b: &'a str) -> Option<&'a str> {
        self.lineage(a).find(|above_a| self.lineage(b).any(|above_b| above_b == *above_a))
    }

    /// Settles on a base, if there is none yet and this camera leads to one.
    pub fn find_base(&mut self, camera: &str) {
        if self.names.base.is_some() || !self.has_parent(camera) {
            return;
        }
        let usual = BASE_NAMES.into_iter().find(|base| self.common_ancestor(base, camera).is_some());
        let prefixed = || BASE_NAMES.iter().find_map(|base| self.lineage(camera).find(|frame| frame.ends_with(base)));
        let below_odom = || self.lineage(camera).last().filter(|top| self.hangs_from_odom(top));
        self.names.base = usual.or_else(prefixed).or_else(below_odom).map(str::to_owned);
    }

    fn hangs_from_odom(&self, frame: &str) -> bool {
        self.links.get(frame).is_some_and(|link| link.parent == self.names.odom)
    }

    /// `base_from_camera` at `stamp`.
    pub fn mounting(&self, camera: &str, stamp: Stamp) -> Result<Pose, Miss> {
        let base = self.names.base.as_deref().ok_or(Miss::Unknown)?;
        let top = self.common_ancestor(base, camera).ok_or(Miss::Unknown)?;
        let top_from =
            |frame| self.chain(top, frame, stamp, |track| track.constant().map_or_else(|| track.at(stamp), Ok));
        let (base, camera) = (top_from(base), top_from(camera));
        Ok(base?.pose.inv_mul(&camera?.pose))
    }

    /// Whether the base hangs from `odom`, directly or not.
    pub fn has_odometry(&self) -> bool {
        self.names
            .base
            .as_deref()
            .and_then(|base| self.lineage(base).last())
            .is_some_and(|top| self.hangs_from_odom(top))
    }

    /// The stamp of the newest transform from `odom` towards the base; while no base is known, to any frame.
    pub fn latest_odometry(&self) -> Option<Stamp> {
        let latest = |link: &Link| match &link.motion {
            Motion::Moving(track) if link.parent == self.names.odom => Some(track.latest().stamp),
            _ => None,
        };
        match &self.names.base {
            Some(base) => latest(self.links.get(self.lineage(base).last()?)?),
            None => self.links.values().filter_map(latest).max(),
        }
    }

    pub fn odometry(&self, stamp: Stamp) -> Result<Odometry, Miss> {
        let base = self.names.base.as_deref().filter(|_| self.has_odometry()).ok_or(Miss::Unknown)?;
        let Sample { pose, run, travel: [driven, turned], .. } =
            self.chain(&self.names.odom, base, stamp, |track| track.at(stamp))?;
        // A chain of static transforms is a placeholder for odometry, and says nothing of how the robot moves.
        if run == 0 { Err(Miss::Unknown) } else { Ok(Odometry::new(pose, run, driven, turned)) }
    }

    /// The product of the links from `frame` up to `top`, which must be above it.
    fn chain(
        &self,
        top: &str,
        frame: &str,
        stamp: Stamp,
        sample: impl Fn(&Track) -> Result<Sample, Miss>,
    ) -> Result<Sample, Miss> {
        let links = self.lineage(frame).take_while(|frame| *frame != top).filter_map(|frame| self.links.get(frame));
        links.clone().for_each(|link| link.wanted.set(true));
        let mut total = Sample { stamp, pose: Pose::identity(), run: 0, travel: [0.0; 2] };
        for link in links {
            match &link.motion {
                Motion::Static(pose) => total.pose = pose * total.pose,
                Motion::Moving(track) => {
                    let Sample { pose, run, travel, .. } = sample(track)?;
                    (total.pose, total.run) = (pose * total.pose, total.run.max(run));
                    total.travel = [0, 1].map(|kind| total.travel[kind] + travel[kind]);
                }
            }
        }
        Ok(total)
    }
}
