//! Follows one base or camera from frame to frame, and speaks only when no mirror pose fits nearly as well.

use nalgebra::Matrix6;

use super::belief::Belief;
use super::pnp::{Pnp, PoseFit, Prior};
use crate::geometry::pose::{Pose, angle_between, distance_between};
use crate::mapping::input::{Frame, MarkerId, Stamp};
use crate::mapping::loss;
use crate::mapping::resection::is_precise;
use crate::mapping::thresholds::{ANOTHER_POSE, POSE_CONTRADICTED, RESOLVED_LEAD, chi_squared};
use crate::online::NoPose;

/// The cost of supposing that the robot was carried off.
const CARRIED: f64 = POSE_CONTRADICTED;
/// Two markers that contradict each other may give poses that are turned alike. They are rivals from this many metres.
const RIVAL_METRES: f64 = 0.1;
/// Both poses of two markers that contradict each other.
const MOST_RIVALS: usize = 4;
/// Without odometry, an image that alone fixes the pose bears out the last one if their costs differ by less than this.
const BORNE_OUT: f64 = chi_squared(6, 1e-3);
/// After a jump, this many such images must bear out the motion before it settles anything: photos may be unordered.
const DOUBT: u8 = 3;
/// A lone marker must contradict the track in this many frames, since a misread id does so in one.
const CONFIRMING_FRAMES: u32 = 3;
/// A contradiction within these metres and radians may be the marker's move and not the robot's.
const NUDGE_METRES: f64 = 1.5;
const NUDGE_RADIANS: f64 = 0.8;
/// Then odometry is believed for this many seconds, in the hope of a second marker.
const PATIENCE: f64 = 10.0;

pub(super) struct Tracker {
    held: Option<Belief>,
    /// The markers behind the held belief's last fix.
    pub inlier_ids: Vec<MarkerId>,
    /// Explanations of the latest frames that owe nothing to the held belief.
    rivals: Vec<RivalTrack>,
    /// How many more images must bear out the motion before it is trusted without odometry.
    doubt: u8,
}

/// A pose that can be published.
pub(super) struct Fix {
    pub map_from_base: Pose,
    /// In ROS's order, with the markers taken as exact.
    pub local_covariance: Matrix6<f64>,
    /// With their uncertainty.
    pub covariance: Matrix6<f64>,
    pub probability: f64,
    /// It rests on more than one marker's word, so it can speak against another.
    pub corroborated: bool,
    /// It follows on from the track, and does not start another.
    pub continues: bool,
}

/// What a frame came to.
#[allow(clippy::large_enum_variant, reason = "one is returned for each frame, and none is stored")]
pub(super) enum Tracking {
    Fixed(Fix),
    /// A lone marker contradicts odometry, which has the base here. Either may be wrong.
    Disputed(Belief),
    Unsettled(NoPose),
}

struct RivalTrack {
    belief: Belief,
    /// Summed over its frames, above the best rival's.
    cost: f64,
    support: Support,
}

/// How long a rival has lasted, and on whose word.
#[derive(Clone, Copy)]
struct Support {
    frames: u32,
    since: Option<Stamp>,
    first_inlier: MarkerId,
}

impl Default for Tracker {
    /// A tracker that has yet to see the camera move steadily.
    fn default() -> Self {
        Self { held: None, inlier_ids: Vec::new(), rivals: Vec::new(), doubt: 1 }
    }
}

impl Tracker {
    pub fn update(&mut self, pnp: &Pnp) -> Tracking {
        let solutions = pnp.solutions();
        let Some(best_alone) = solutions.first() else { return Tracking::Unsettled(NoPose::Disagreement) };
        let Some(prior) = self.held.as_ref().and_then(|held| pnp.prior(held.carried_to(pnp.frame)?)) else {
            return self.relocate(pnp, &solutions, None);
        };
        let fits = pnp.fits(&solutions, &prior);
        let surprise = fits.first().map_or(f64::INFINITY, |fit| fit.cost - best_alone.cost);
        if prior.belief.odometry.is_none() {
            let trusted = self.doubt == 0;
            if margin(best_alone, solutions.iter().map(|solution| (solution, solution.cost)), best_alone.cost)
                >= RESOLVED_LEAD
            {
                self.doubt = if surprise < BORNE_OUT { self.doubt.saturating_sub(1) } else { DOUBT };
            }
            if !trusted {
                return self.relocate(pnp, &solutions, None);
            }
        }
        if surprise >= CARRIED {
            return self.relocate(pnp, &solutions, Some(prior.belief));
        }
        let others = fits
            .iter()
            .map(|fit| (fit, fit.cost))
            .chain(solutions.iter().map(|solution| (solution, solution.cost + CARRIED)));
        self.fix(pnp, &fits[0], Some(&prior), margin(&fits[0], others, fits[0].cost), true)
    }

    /// Weighs the frame's solutions on their own, or as the next step of a rival that odometry has carried here.
    fn relocate(&mut self, pnp: &Pnp, solutions: &[PoseFit], contradicted: Option<Belief>) -> Tracking {
        let carried =
            |rival: &RivalTrack| Some((pnp.prior(rival.belief.carried_to(pnp.frame)?)?, rival.cost, rival.support));
        let rivals: Vec<_> = self.rivals.iter().filter_map(carried).collect();
        let steps = Hypothesis::all(pnp, solutions, &rivals);
        let best = &steps[0];
        if best.prior.is_some_and(|prior| prior.belief.is_parked() || (pnp.repeated && prior.belief.odometry.is_some()))
        {
            self.rivals.iter_mut().for_each(|rival| rival.support.frames = best.support.frames);
        } else {
            let rival = |step: &Hypothesis| {
                Some(RivalTrack {
                    belief: pnp.belief(&step.fit, step.prior)?,
                    cost: step.cost - best.cost,
                    support: step.support,
                })
            };
            self.rivals = steps.iter().filter_map(rival).collect();
        }
        match contradicted {
            Some(held) if !self.gives_way(pnp, best, &held) => {
                if held.odometry.is_some() {
                    Tracking::Disputed(held)
                } else {
                    Tracking::Unsettled(NoPose::OffTrack)
                }
            }
            _ => {
                let margin = margin(&best.fit, steps.iter().map(|step| (&step.fit, step.cost)), best.cost);
                self.fix(pnp, &best.fit, best.prior, margin, false)
            }
        }
    }

    /// Whether the `held` belief yields to a rival that contradicts it.
    fn gives_way(&self, pnp: &Pnp, step: &Hypothesis, held: &Belief) -> bool {
        let Support { frames, since, first_inlier } = step.support;
        if pnp.inlier_ids(&step.fit) != [first_inlier] {
            return true;
        }
        let Some(rival) = pnp.belief(&step.fit, step.prior) else { return false };
        let nudged = distance_between(&rival.map_from_base, &held.map_from_base) < NUDGE_METRES
            && angle_between(&rival.map_from_base, &held.map_from_base) < NUDGE_RADIANS;
        // If the marker that has just fixed a moving robot now contradicts it, the wheels have slipped.
        let slipped = self.inlier_ids.contains(&first_inlier) && !held.is_parked();
        let waited = pnp.frame.stamp.zip(since).is_none_or(|(now, since)| now.since(since) > PATIENCE);
        frames >= CONFIRMING_FRAMES && (held.odometry.is_none() || !nudged || slipped || waited)
    }

    /// Takes up a fit, if its `margin` over every rival pose and its own precision allow.
    fn fix(&mut self, pnp: &Pnp, fit: &PoseFit, prior: Option<&Prior>, margin: f64, continues: bool) -> Tracking {
        let unsettled = |cause| Tracking::Unsettled(if pnp.is_strained(fit) { NoPose::Disagreement } else { cause });
        if margin < RESOLVED_LEAD {
            return unsettled(NoPose::Mirror);
        }
        let Some(mut belief) = pnp.belief(fit, prior).filter(|belief| is_precise(&belief.covariance)) else {
            return unsettled(NoPose::Imprecise);
        };
        let mut published = belief.covariance;
        if let Some(Prior { belief: before, .. }) = prior {
            let alone = || pnp.belief(fit, None).map(|alone| alone.covariance);
            if before.odometry.is_none() {
                // The guess at the camera's speed steadies the pose, but is no ground for confidence.
                published = alone().unwrap_or(published);
            } else if (before.is_parked() || pnp.repeated)
                && alone().is_none_or(|alone| 2.0 * alone.trace() > before.covariance.trace())
            {
                belief = Belief { map_from_base: belief.map_from_base, ..before.clone() };
                published = belief.covariance;
            }
        }
        self.inlier_ids = pnp.inlier_ids(fit);
        let fix = Fix {
            map_from_base: belief.map_from_base,
            local_covariance: published,
            covariance: published
                + belief.map_error * belief.map_error.transpose()
                + pnp.unshared_map_error(fit, &belief.map_from_base),
            probability: loss::probability(margin),
            corroborated: prior.is_some() || self.inlier_ids.len() > 1,
            continues,
        };
        self.rivals.clear();
        // One frame whose transform came late must not cut the track off from odometry.
        let bridges_a_gap = belief.odometry.is_none()
            && self.held.as_ref().is_some_and(|held| held.odometry.is_some() && held.carried_to(pnp.frame).is_some());
        if !bridges_a_gap {
            self.held = Some(belief);
        }
        Tracking::Fixed(fix)
    }

    /// The held belief at a frame that gave no fix, while its orientation is still as well known as a fix's must be.
    pub fn predict(&self, frame: &Frame) -> Option<Belief> {
        self.held.as_ref()?.carried_to(frame).filter(|belief| is_precise(&belief.covariance))
    }

    pub fn held_mut(&mut self) -> &mut Option<Belief> {
        &mut self.held
    }
}

/// One pose, and a way to have come to it.
struct Hypothesis<'a> {
    fit: PoseFit,
    prior: Option<&'a Prior>,
    cost: f64,
    support: Support,
}

impl<'a> Hypothesis<'a> {
    /// The distinct poses that the solutions and the rivals lead to, cheapest first.
    fn all(pnp: &Pnp, solutions: &[PoseFit], rivals: &'a [(Prior, f64, Support)]) -> Vec<Self> {
        let afresh = |solution: &PoseFit| {
            let support = Support { frames: 1, since: pnp.frame.stamp, first_inlier: pnp.inlier_ids(solution)[0] };
            Self { fit: solution.clone(), prior: None, cost: solution.cost + CARRIED, support }
        };
        let mut steps: Vec<_> = solutions.iter().map(afresh).collect();
        for (prior, earlier_cost, support) in rivals {
            let support = Support { frames: support.frames.saturating_add(1), ..*support };
            for (index, solution) in solutions.iter().enumerate() {
                let fit = pnp.refined(solution, prior);
                match prior.belief.odometry {
                    _ if fit.inliers == 0 => {}
                    Some(_) => steps.push(Self { cost: earlier_cost + fit.cost, fit, prior: Some(prior), support }),
                    // Nothing says that the viewpoint has changed, so the frames' evidence does not add up.
                    None if fit.cost < steps[index].cost => steps[index].support = support,
                    None => {}
                }
            }
        }
        steps.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        let mut distinct: Vec<Self> = Vec::new();
        for step in steps {
            if distinct.len() < MOST_RIVALS && distinct.iter().all(|kept| are_rivals(&kept.fit, &step.fit)) {
                distinct.push(step);
            }
        }
        distinct
    }
}

fn are_rivals(a: &PoseFit, b: &PoseFit) -> bool {
    let poses = (&a.local_from_camera, &b.local_from_camera);
    angle_between(poses.0, poses.1) > ANOTHER_POSE
        || (a.inliers != b.inliers && distance_between(poses.0, poses.1) > RIVAL_METRES)
}

/// By how much the cheapest rival of `best` costs more than `cost`, discounted if `best` itself fits badly.
fn margin<'a>(best: &PoseFit, others: impl Iterator<Item = (&'a PoseFit, f64)>, cost: f64) -> f64 {
    let margins = others.filter(|(other, _)| are_rivals(other, best)).map(|(_, other_cost)| other_cost - cost);
    margins.fold(f64::INFINITY, f64::min) / best.excess()
}
