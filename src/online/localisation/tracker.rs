//! Follows one body from frame to frame, and speaks only when no mirror pose fits nearly as well.

use nalgebra::Matrix6;

use super::SURE_MARGIN;
use super::belief::Belief;
use super::view::{Fit, Prior, View};
use crate::geometry::pose::{Pose, angle_between, distance_between};
use crate::mapping::input::{MarkerId, Stamp};
use crate::mapping::loss;

/// The cost of supposing that the robot was carried off. Chi-squared with six degrees exceeds it once in 200,000.
const CARRIED: f64 = 35.0;
/// Poses turned further apart than this, in radians, are rivals; nearer ones are within each other's covariance.
const RIVAL_ANGLE: f64 = 0.17;
/// The same for poses this many metres apart, as those given by two markers that contradict each other may be.
const RIVAL_METRES: f64 = 0.1;
/// Both poses of two markers that contradict each other.
const MOST_RIVALS: usize = 4;
/// With a larger standard deviation than this, in radians, the tail of an orientation's error reaches a flip.
const LOOSEST_ANGLE: f64 = 0.07;
/// Without odometry, an image that alone fixes the pose bears out the last one if their costs differ by less than this.
const BORNE_OUT: f64 = 22.0;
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
    pub witnesses: Vec<MarkerId>,
    /// Explanations of the latest frames that owe nothing to the held belief.
    rivals: Vec<Rival>,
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
pub(super) enum Verdict {
    Fixed(Fix),
    /// A lone marker contradicts odometry, which has the base here. Either may be wrong.
    Disputed(Belief),
    Unsettled,
}

struct Rival {
    belief: Belief,
    /// Summed over its frames, above the best rival's.
    cost: f64,
    story: Story,
}

/// How long a rival has lasted, and on whose word.
#[derive(Clone, Copy)]
struct Story {
    frames: u32,
    since: Option<Stamp>,
    first_witness: MarkerId,
}

impl Default for Tracker {
    /// A tracker that has yet to see the camera move steadily.
    fn default() -> Self {
        Self { held: None, witnesses: Vec::new(), rivals: Vec::new(), doubt: 1 }
    }
}

impl Tracker {
    pub fn update(&mut self, view: &View) -> Verdict {
        let seats = view.seats();
        let Some(best_seat) = seats.first() else { return Verdict::Unsettled };
        let Some(prior) = self.held.as_ref().and_then(|held| view.prior(held.carried_to(view.frame)?)) else {
            return self.relocate(view, &seats, None);
        };
        let fits = view.fits(&seats, &prior);
        let surprise = fits.first().map_or(f64::INFINITY, |fit| fit.cost - best_seat.cost);
        if prior.belief.odometry.is_none() {
            let trusted = self.doubt == 0;
            if margin(best_seat, seats.iter().map(|seat| (seat, seat.cost)), best_seat.cost) >= SURE_MARGIN {
                self.doubt = if surprise < BORNE_OUT { self.doubt.saturating_sub(1) } else { DOUBT };
            }
            if !trusted {
                return self.relocate(view, &seats, None);
            }
        }
        if surprise >= CARRIED {
            return self.relocate(view, &seats, Some(prior.belief));
        }
        let others = fits.iter().map(|fit| (fit, fit.cost)).chain(seats.iter().map(|seat| (seat, seat.cost + CARRIED)));
        self.fix(view, &fits[0], Some(&prior), margin(&fits[0], others, fits[0].cost), true)
    }

    /// Weighs the frame's seats on their own, or as the next step of a rival that odometry has carried here.
    fn relocate(&mut self, view: &View, seats: &[Fit], contradicted: Option<Belief>) -> Verdict {
        let carried =
            |rival: &Rival| Some((view.prior(rival.belief.carried_to(view.frame)?)?, rival.cost, rival.story));
        let rivals: Vec<_> = self.rivals.iter().filter_map(carried).collect();
        let steps = Step::all(view, seats, &rivals);
        let best = &steps[0];
        if best.prior.is_some_and(|prior| prior.belief.is_parked()) {
            self.rivals.iter_mut().for_each(|rival| rival.story.frames = best.story.frames);
        } else {
            let rival = |step: &Step| {
                Some(Rival {
                    belief: view.belief(&step.fit, step.prior)?,
                    cost: step.cost - best.cost,
                    story: step.story,
                })
            };
            self.rivals = steps.iter().filter_map(rival).collect();
        }
        match contradicted {
            Some(held) if !self.gives_way(view, best, &held) => {
                if held.odometry.is_some() {
                    Verdict::Disputed(held)
                } else {
                    Verdict::Unsettled
                }
            }
            _ => {
                let margin = margin(&best.fit, steps.iter().map(|step| (&step.fit, step.cost)), best.cost);
                self.fix(view, &best.fit, best.prior, margin, false)
            }
        }
    }

    /// Whether the `held` belief yields to a rival that contradicts it.
    fn gives_way(&self, view: &View, step: &Step, held: &Belief) -> bool {
        let Story { frames, since, first_witness } = step.story;
        if view.witnesses(&step.fit) != [first_witness] {
            return true;
        }
        let Some(rival) = view.belief(&step.fit, step.prior) else { return false };
        let nudged = distance_between(&rival.map_from_base, &held.map_from_base) < NUDGE_METRES
            && angle_between(&rival.map_from_base, &held.map_from_base) < NUDGE_RADIANS;
        // If the marker that has just fixed a moving robot now contradicts it, the wheels have slipped.
        let slipped = self.witnesses.contains(&first_witness) && !held.is_parked();
        let waited = view.frame.stamp.zip(since).is_none_or(|(now, since)| now.since(since) > PATIENCE);
        frames >= CONFIRMING_FRAMES && (held.odometry.is_none() || !nudged || slipped || waited)
    }

    /// Takes up a fit, if its `margin` over every rival pose and its own precision allow.
    fn fix(&mut self, view: &View, fit: &Fit, prior: Option<&Prior>, margin: f64, continues: bool) -> Verdict {
        let sure = |belief: &Belief| {
            margin >= SURE_MARGIN && (3..6).map(|i| belief.covariance[(i, i)]).sum::<f64>() < LOOSEST_ANGLE.powi(2)
        };
        let Some(mut belief) = view.belief(fit, prior).filter(sure) else { return Verdict::Unsettled };
        let mut published = belief.covariance;
        if let Some(Prior { belief: before, .. }) = prior {
            let alone = || view.belief(fit, None).map(|alone| alone.covariance);
            if before.odometry.is_none() {
                // The guess at the camera's speed steadies the pose, but is no ground for confidence.
                published = alone().unwrap_or(published);
            } else if before.is_parked() && alone().is_none_or(|alone| 2.0 * alone.trace() > before.covariance.trace())
            {
                belief = Belief { map_from_base: belief.map_from_base, ..before.clone() };
                published = belief.covariance;
            }
        }
        self.witnesses = view.witnesses(fit);
        let fix = Fix {
            map_from_base: belief.map_from_base,
            local_covariance: published,
            covariance: published
                + belief.map_error * belief.map_error.transpose()
                + view.unshared_map_error(fit, &belief.map_from_base),
            probability: loss::probability(margin),
            corroborated: prior.is_some() || self.witnesses.len() > 1,
            continues,
        };
        self.rivals.clear();
        // One frame whose transform came late must not cut the track off from odometry.
        let bridges_a_gap = belief.odometry.is_none()
            && self.held.as_ref().is_some_and(|held| held.odometry.is_some() && held.carried_to(view.frame).is_some());
        if !bridges_a_gap {
            self.held = Some(belief);
        }
        Verdict::Fixed(fix)
    }

    pub fn held_mut(&mut self) -> &mut Option<Belief> {
        &mut self.held
    }
}

/// One pose, and a way to have come to it.
struct Step<'a> {
    fit: Fit,
    prior: Option<&'a Prior>,
    cost: f64,
    story: Story,
}

impl<'a> Step<'a> {
    /// The distinct poses that the seats and the rivals lead to, cheapest first.
    fn all(view: &View, seats: &[Fit], rivals: &'a [(Prior, f64, Story)]) -> Vec<Self> {
        let afresh = |seat: &Fit| {
            let story = Story { frames: 1, since: view.frame.stamp, first_witness: view.witnesses(seat)[0] };
            Self { fit: seat.clone(), prior: None, cost: seat.cost + CARRIED, story }
        };
        let mut steps: Vec<_> = seats.iter().map(afresh).collect();
        for (prior, earlier_cost, story) in rivals {
            let story = Story { frames: story.frames.saturating_add(1), ..*story };
            for (index, seat) in seats.iter().enumerate() {
                let fit = view.refined(seat, prior);
                match prior.belief.odometry {
                    _ if fit.inliers == 0 => {}
                    Some(_) => steps.push(Self { cost: earlier_cost + fit.cost, fit, prior: Some(prior), story }),
                    // Nothing says that the viewpoint has changed, so the frames' evidence does not add up.
                    None if fit.cost < steps[index].cost => steps[index].story = story,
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

fn are_rivals(a: &Fit, b: &Fit) -> bool {
    let poses = (&a.local_from_camera, &b.local_from_camera);
    angle_between(poses.0, poses.1) > RIVAL_ANGLE
        || (a.inliers != b.inliers && distance_between(poses.0, poses.1) > RIVAL_METRES)
}

/// By how much the cheapest rival of `best` costs more than `cost`, discounted if `best` itself fits badly.
fn margin<'a>(best: &Fit, others: impl Iterator<Item = (&'a Fit, f64)>, cost: f64) -> f64 {
    let margins = others.filter(|(other, _)| are_rivals(other, best)).map(|(_, other_cost)| other_cost - cost);
    margins.fold(f64::INFINITY, f64::min) / best.excess()
}
