//! Whether the frame that a camera's images name is its optical frame.
//!
//! Many drivers name a frame with a body's axes (x forward, z up). TF alone cannot tell that from a camera that looks
//! at the ceiling, so each of the 24 ways to lay the optical axes on the frame's is tried against the evidence: how
//! markers move through the image as the robot drives, and which way is up in a map that is already known.

use std::collections::{BTreeMap, HashMap};
use std::sync::LazyLock;

use nalgebra::{UnitQuaternion, Vector3};

use crate::geometry::pose::{Pose, rotation_from_axes};
use crate::io::text::quoted;
use crate::mapping::input::{Frame, MarkerId};
use crate::mapping::map::{Map, MarkerStatus, Origin};

/// `named_from_optical` for each way: the stated one first, then a body frame's.
static TURNS: LazyLock<Vec<UnitQuaternion<f64>>> = LazyLock::new(|| {
    let (x, y, z) = (Vector3::x(), Vector3::y(), Vector3::z());
    let axes = [x, y, z, -x, -y, -z];
    let likely = [(x, y), (-y, -z)];
    let others = axes.iter().flat_map(|&right| axes.map(|down| (right, down)));
    let others = others.filter(|pair| pair.0.dot(&pair.1) == 0.0 && !likely.contains(pair));
    likely.into_iter().chain(others).map(|(right, down)| rotation_from_axes(right, down)).collect()
});
const STATED: usize = 0;
const BODY: usize = 1;

/// A way is ruled out when it has failed this many more trials than another. Misread ids fail a few.
const LEAD: u32 = 5;
/// After this many trials the answer stands.
const MOST_TRIALS: u32 = 200;
/// Only this many detections of a frame are looked at.
const PER_FRAME: usize = 4;
/// A marker is tried again once it has moved in the camera's frame by this share of its distance.
const STRIDE: f64 = 0.2;
/// Odometry must explain that move to within this share, which leaves room for a poor lens and late stamps.
const SLACK: f64 = 0.35;
/// Any marker size in this range, in metres, may explain it.
const SIZES: [f64; 2] = [0.02, 2.0];
/// Two ideas of up agree within this cosine: 25 degrees.
const SAME_UP: f64 = 0.9;
/// An axis is level within this sine: 12 degrees.
const LEVEL: f64 = 0.2;

/// Which way is up in each marker's frame, from a map whose z is known to be up.
#[derive(Clone, Debug, Default)]
pub(crate) struct Upward(BTreeMap<MarkerId, Vector3<f64>>);

impl Upward {
    pub fn of(map: &Map) -> Self {
        let is_level = !matches!(map.origin, Origin::Levelled(_));
        let placed = map.markers.iter().filter(|m| is_level && m.component == 0 && m.status == MarkerStatus::Resolved);
        Self(placed.map(|marker| (marker.id, marker.map_from_marker.rotation.inverse() * Vector3::z())).collect())
    }
}

/// What the evidence says so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Finding {
    #[default]
    Optical,
    /// It is not optical, and this one of [`TURNS`] makes it so.
    Turned(usize),
    /// It may well not be optical, and nothing has shown what it is.
    Doubtful,
}

#[derive(Debug, Default)]
pub(super) struct AxesCheck {
    trials: u32,
    failures: [u32; 24],
    /// Each marker's latest trial: the odometry's run, `odom_from_named`, and the marker's centre in units of its size.
    anchors: HashMap<MarkerId, (u32, Pose, Vector3<f64>)>,
    finding: Finding,
}

impl AxesCheck {
    /// Takes a frame whose mounting is that of the frame `name`, as TF states it.
    pub fn observe(&mut self, frame: &Frame, name: &str, upward: &Upward) {
        let Some(base_from_named) = frame.base_from_camera.filter(|_| self.trials < MOST_TRIALS) else { return };
        let up = base_from_named.rotation.inverse() * Vector3::z();
        let is_like_a_body = up.y.abs() < LEVEL && up.z > -LEVEL;
        for detection in frame.detections.iter().take(PER_FRAME) {
            let Ok(sighting) = frame.sighting(detection, 1.0) else { continue };
            // A map may be tilted on purpose, so it only ever chooses between the two likely ways, and early on.
            if let Some(marker_up) = upward.0.get(&detection.id).filter(|_| is_like_a_body && self.trials < LEAD) {
                let seen_up = sighting.poses.map(|pose| pose.rotation * marker_up);
                let fits =
                    |way: usize| way <= BODY && seen_up.iter().any(|seen| (TURNS[way] * seen).dot(&up) > SAME_UP);
                if fits(STATED) != fits(BODY) {
                    self.try_each(fits);
                }
            }
            if let Some(odometry) = frame.odometry {
                let centre = sighting.poses[0].translation.vector;
                self.follow(detection.id, (odometry.run, odometry.odom_from_base * base_from_named, centre));
            }
        }
        self.finding = self.judge(is_like_a_body, name.contains("optical"));
    }

    fn follow(&mut self, id: MarkerId, (run, odom_from_named, centre): (u32, Pose, Vector3<f64>)) {
        if self.anchors.len() > MOST_TRIALS as usize {
            self.anchors.clear();
        }
        let anchor = self.anchors.entry(id).or_insert((run, odom_from_named, centre));
        let (earlier_run, odom_from_earlier, earlier) = *anchor;
        let stride = (centre - earlier).norm();
        if earlier_run == run && stride < STRIDE * earlier.norm() {
            return;
        }
        *anchor = (run, odom_from_named, centre);
        if earlier_run == run {
            let motion = odom_from_earlier.inv_mul(&odom_from_named);
            let driven = motion.translation.vector;
            self.try_each(|way| {
                let left = TURNS[way] * earlier - motion.rotation * (TURNS[way] * centre);
                let per_metre = left.dot(&driven) / driven.norm_squared().max(f64::MIN_POSITIVE);
                (left - driven * per_metre.clamp(1.0 / SIZES[1], 1.0 / SIZES[0])).norm() < SLACK * stride
            });
        }
    }

    fn try_each(&mut self, fits: impl Fn(usize) -> bool) {
        self.trials += 1;
        self.failures.iter_mut().enumerate().for_each(|(way, failures)| *failures += u32::from(!fits(way)));
    }

    fn judge(&self, is_like_a_body: bool, is_called_optical: bool) -> Finding {
        let (failures, least) = (&self.failures, self.failures.iter().copied().min().unwrap_or(0));
        // Where no way fits most trials, the fault is another one: poor odometry, or markers that move.
        let is_out =
            |way: usize| failures[way] >= least + LEAD && 2 * failures[way] > self.trials && 3 * least < self.trials;
        let mut left = (0..TURNS.len()).filter(|&way| !is_out(way));
        match (left.next(), left.next()) {
            (Some(STATED), _) => {
                let needed_lead = if is_called_optical { 0 } else { LEAD };
                let is_open =
                    is_like_a_body && self.trials < MOST_TRIALS && failures[BODY] < failures[STATED] + needed_lead;
                if is_open { Finding::Doubtful } else { Finding::Optical }
            }
            (Some(way @ BODY), _) | (Some(way), None) => Finding::Turned(way),
            _ => Finding::Doubtful,
        }
    }

    pub fn finding(&self) -> Finding {
        self.finding
    }
}

impl Finding {
    pub fn named_from_optical(self) -> Pose {
        let way = if let Self::Turned(way) = self { way } else { STATED };
        Pose::from_parts(Default::default(), TURNS[way])
    }

    /// What to tell the user about the frame `name`.
    pub fn remark(self, name: &str, live: bool) -> Option<String> {
        let name = quoted(name);
        let mend =
            "Give the images the frame_id of an optical frame (z forward, x right), with \"optical\" in its name";
        let axis = |direction: Vector3<f64>| {
            let direction = self.named_from_optical().rotation * direction;
            format!("{}{}", if direction.sum() < 0.0 { "-" } else { "" }, ["x", "y", "z"][direction.iamax()])
        };
        match self {
            Self::Optical => None,
            Self::Turned(_) => Some(format!(
                "{name} is not an optical frame: the camera looks along its {} axis, with {} up. That is corrected for. {mend}",
                axis(Vector3::z()),
                axis(-Vector3::y())
            )),
            Self::Doubtful => Some(format!(
                "{name} may not be an optical frame, and the robot has not yet driven and turned enough to tell, so {}. {mend}",
                if live { "this camera gives no pose of the robot" } else { "the base's poses may be far off" }
            )),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mapping::input::Odometry;
    use crate::simulation::studio::{Studio, facing};

    /// What is found after each frame of a robot that stands for ten and then weaves ahead among markers on a wall and
    /// on the ceiling. TF has the camera turned as `stated`, and it is truly turned from there in the way `way`.
    fn findings(name: &str, stated: UnitQuaternion<f64>, way: usize, knows_up: bool) -> Vec<Finding> {
        let (mut studio, mut upward) = (Studio::new(3, 0.2, 0.5), Upward::default());
        for id in 0..40 {
            let along = f64::from(id / 2) * 0.4;
            let pose = if id % 2 == 0 {
                facing([6.0, along - 4.0, 0.6], [-1.0, 0.0, 0.0])
            } else {
                facing([along - 1.0, 0.3, 3.0], [0.1, 0.0, -1.0])
            };
            studio.place(id, pose);
            upward.0.extend(knows_up.then(|| (MarkerId(id), pose.rotation.inverse() * Vector3::z())));
        }
        let base_from_named = Pose::from_parts([0.2, 0.0, 0.5].into(), stated);
        let mut check = AxesCheck::default();
        let step = |step: i32| {
            let driven = f64::from((step - 10).max(0)) * 0.03;
            let base = Pose::new(Vector3::x() * driven, Vector3::z() * 0.5 * (4.0 * driven).sin());
            let frame = studio.shoot(base * base_from_named * TURNS[way]);
            (frame.base_from_camera, frame.odometry) =
                (Some(base_from_named), Some(Odometry::new(base, 1, driven, 0.0)));
            check.observe(frame, name, &upward);
            check.finding()
        };
        (0..120).map(step).collect()
    }

    #[test]
    fn a_body_frame_and_a_ceiling_camera_are_doubted_until_motion_or_a_level_map_tells_them_apart() {
        for (way, truth) in [(BODY, Finding::Turned(BODY)), (STATED, Finding::Optical)] {
            let [driving, in_a_map] =
                [false, true].map(|knows_up| findings("camera", UnitQuaternion::identity(), way, knows_up));
            assert_eq!([driving[9], driving[50], in_a_map[3]], [Finding::Doubtful, truth, truth]);
            assert!(driving.iter().chain(&in_a_map).all(|found| [Finding::Doubtful, truth].contains(found)));
        }
    }

    #[test]
    fn a_sound_camera_is_never_doubted_if_its_axes_or_its_name_are_optical() {
        for (name, stated) in [("camera", TURNS[BODY]), ("ceiling_optical", UnitQuaternion::identity())] {
            assert!(findings(name, stated, STATED, false).iter().all(|&found| found == Finding::Optical), "{name}");
        }
    }

    #[test]
    fn motion_finds_any_of_the_ways_whatever_the_name() {
        assert_eq!(TURNS.len(), AxesCheck::default().failures.len());
        for way in 0..TURNS.len() {
            let found = findings("optical", TURNS[BODY] * TURNS[way].inverse(), way, false);
            assert_eq!(found[119].named_from_optical().rotation, TURNS[way], "way {way}: {:?}", found[119]);
        }
    }
}
