//! Bundle adjustment with the sensor among the unknowns.

use nalgebra::{DMatrix, DVector};

use super::residuals::Residuals;
use super::scale::Span;
use super::selection::{self, Evidence, prior_cost};
use super::unknowns::{Trial, Unknowns};
use crate::geometry::pose::{Pose, Twist, moved};
use crate::mapping::adjustment::{BorderedEquations, Bundle, Covariances, Outcome};
use crate::mapping::estimate::{Estimate, Layout};
use crate::mapping::input::MarkerId;
use crate::mapping::scene::Scene;

const MOST_STEPS: usize = 40;
const MOST_SHORTENINGS: i32 = 5;
const SHORTER: f64 = 0.3;
/// The adjustment ends when a step saves less than this cost, plus this share of the whole. With long-tailed errors
/// the robust weights go on shifting, by less and less.
const SETTLED: (f64, f64) = (0.2, 2e-5);
/// The free terms are chosen again after they have settled, at most this often.
const MOST_SELECTIONS: usize = 3;

/// An adjustment, linearised where it has got to.
pub(super) struct Joint<'a> {
    scene: &'a Scene,
    spans: Vec<Span>,
    pub bundle: Bundle<'a>,
    pub layout: Layout,
    pub unknowns: Unknowns,
    pub trial: Trial,
    equations: BorderedEquations,
    deviations: DVector<f64>,
    /// With the priors'.
    pub cost: f64,
}

/// A Gauss-Newton step, and where it starts.
struct Step {
    poses: Vec<Pose>,
    twists: Vec<Twist>,
    trial: Trial,
    from: DVector<f64>,
    change: DVector<f64>,
}

impl<'a> Joint<'a> {
    /// `bundle` is one that the estimate made. `None` if there is no unknown but the poses.
    pub fn new(
        scene: &'a Scene,
        estimate: &Estimate,
        (mut bundle, layout): (Bundle<'a>, Layout),
        suspects: &[MarkerId],
    ) -> Option<Self> {
        let spans = Span::all(scene, estimate, &scene.distances);
        let unknowns =
            Some(Unknowns::new(scene, estimate, !spans.is_empty(), suspects)).filter(|unknowns| unknowns.len() > 0)?;
        bundle.pairs = spans.iter().map(|span| span.sites).collect();
        let trial = Trial { sensor: scene.sensor.clone(), sizes: vec![0.0; suspects.len()] };
        let (equations, deviations) = (BorderedEquations::new(&bundle, unknowns.len()), unknowns.deviations(&trial));
        let mut joint = Self { scene, spans, bundle, layout, unknowns, trial, equations, deviations, cost: 0.0 };
        joint.linearise();
        Some(joint)
    }

    #[cfg(test)]
    pub fn residuals(&self) -> Residuals<'_> {
        let Self { scene, spans, layout, unknowns, trial, .. } = self;
        Residuals { scene, layout, spans, unknowns, trial }
    }

    fn linearise(&mut self) {
        let Self { scene, spans, layout, unknowns, trial, equations, .. } = self;
        let residuals = Residuals { scene, layout, spans, unknowns, trial };
        self.cost = equations.linearise(&self.bundle, &residuals) + prior_cost(&self.deviations);
    }

    /// Only once for each linearisation.
    fn evidence(&mut self) -> Option<Evidence> {
        Some(Evidence::new(&self.equations.reduce()?, &self.unknowns.sigmas(), &self.deviations))
    }

    /// Gauss-Newton on the poses and on the terms that the data sets free. Returns how it ended, and the covariance of
    /// the deviations unless the system was singular.
    pub fn adjust(&mut self) -> (Outcome, Option<DMatrix<f64>>) {
        let Some(mut evidence) = self.evidence() else { return (Outcome::Stuck, None) };
        let (mut free, mut selections, mut last_fall) = (evidence.select(&self.unknowns.groups), 1, f64::INFINITY);
        for _ in 0..MOST_STEPS {
            let members = selection::members(&self.unknowns.groups, &free);
            let Some(target) = evidence.best(&members) else { return (Outcome::Stuck, None) };
            // A term that goes back to its stated value raises the cost, and must go all the way.
            let reverts =
                (0..target.len()).any(|unknown| !members.contains(&unknown) && self.deviations[unknown] != 0.0);
            let is_plain = members.is_empty() && !reverts && selections == 1 && last_fall.is_infinite();
            if is_plain || (!reverts && evidence.promise(&target).min(last_fall) < SETTLED.0 + SETTLED.1 * self.cost) {
                let again = evidence.select(&self.unknowns.groups);
                if again == free || selections == MOST_SELECTIONS {
                    return (Outcome::Converged, evidence.covariance());
                }
                (free, selections, last_fall) = (again, selections + 1, f64::INFINITY);
                continue;
            }
            let before = self.cost;
            if !self.step_towards(&target, &members, reverts) {
                // The edge bias's share of the poses' Jacobian is left out, so the last fraction may be out of reach.
                let is_near = evidence.promise(&target) < 50.0 * (SETTLED.0 + SETTLED.1 * self.cost);
                return (if is_near { Outcome::Converged } else { Outcome::Stuck }, evidence.covariance());
            }
            last_fall = if reverts { f64::MAX } else { before - self.cost };
            tracing::debug!(self.cost, last_fall, ?free, "stepped the sensor");
            let Some(next) = self.evidence() else { return (Outcome::Stuck, None) };
            evidence = next;
        }
        (Outcome::OutOfSteps, evidence.covariance())
    }

    /// Takes the step, shortened until it lowers the cost unless it is `forced`. False if none does.
    ///
    /// Terms that a scene hardly shows lie along a curved valley, which a straight step leaves. So a whole step that
    /// raises the cost is first followed by a second one, which brings it back to the valley's floor.
    fn step_towards(&mut self, target: &DVector<f64>, members: &[usize], forced: bool) -> bool {
        let (step, cost) = (self.plan(target), self.cost);
        self.take(&step, 1.0, members);
        if forced || self.cost <= cost {
            return true;
        }
        if let Some(further) = self.evidence().and_then(|evidence| evidence.best(members)) {
            self.take(&self.plan(&further), 1.0, members);
        }
        for shortening in 1..=MOST_SHORTENINGS {
            if self.cost <= cost {
                return true;
            }
            self.take(&step, SHORTER.powi(shortening), members);
        }
        let is_lower = self.cost <= cost;
        if !is_lower {
            (self.bundle.poses, self.deviations, self.trial, self.cost) = (step.poses, step.from, step.trial, cost);
        }
        is_lower
    }

    fn plan(&self, target: &DVector<f64>) -> Step {
        let change = target - &self.deviations;
        let twists = self.equations.twists(&self.bundle, &change.component_mul(&self.unknowns.sigmas()));
        Step {
            poses: self.bundle.poses.clone(),
            twists,
            trial: self.trial.clone(),
            from: self.deviations.clone(),
            change,
        }
    }

    fn take(&mut self, step: &Step, length: f64, members: &[usize]) {
        self.bundle.poses =
            step.poses.iter().zip(&step.twists).map(|(pose, twist)| moved(pose, &(twist * length))).collect();
        self.deviations.fill(0.0);
        for &unknown in members {
            self.deviations[unknown] =
                step.from[unknown] + self.unknowns.stride(unknown, step.change[unknown] * length);
        }
        self.trial = self.unknowns.trial(&step.trial, &self.deviations);
        self.linearise();
    }

    /// The poses' covariances, with all that the sensor's uncertainty adds. `None` if the system is singular.
    pub fn covariances(mut self) -> Option<Covariances> {
        let root = self.evidence()?.covariance()?.cholesky()?.l();
        Some(self.equations.covariances(&self.bundle, &(DMatrix::from_diagonal(&self.unknowns.sigmas()) * root)))
    }
}
