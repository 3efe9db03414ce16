//! Bundle adjustment with the sensor among the unknowns.

use nalgebra::{DMatrix, DVector};

use super::residuals::Residuals;
use super::scale::Span;
use super::selection::{self, Evidence, prior_cost};
use super::unknowns::{BorderValues, Unknowns};
use crate::geometry::pose::{Pose, Twist, moved};
use crate::mapping::adjustment::{BorderedEquations, Bundle, Covariances, Outcome};
use crate::mapping::estimate::{BundleLayout, Estimate};
use crate::mapping::input::MarkerId;
use crate::mapping::scene::Scene;

const MOST_STEPS: usize = 40;
const SHORTENINGS: [f64; 4] = [0.4, 0.15, 0.05, 0.01];
/// Damping is in units of the priors' weight.
const LEAST_DAMPING: f64 = 10.0;
const MOST_DAMPING: f64 = 1e5;
const HOLDING: f64 = 3e3;
const DAMPING_GROWTH: f64 = 10.0;
/// The adjustment ends when a step saves less than this cost, plus this share of the whole. With long-tailed errors
/// the robust weights go on shifting, by less and less.
const SETTLED: (f64, f64) = (0.2, 2e-5);
/// Near square-on a pose's cost is flatter than its linear model, so up to this many times that cost may be promised
/// and never reached.
const OUT_OF_REACH: f64 = 100.0;
/// An adjustment that saves less than this share of what is promised, in this many steps running, would not arrive.
const CRAWL: (f64, usize) = (0.25 / MOST_STEPS as f64, 6);
/// The free terms are chosen again after they have settled, at most this often.
const MOST_SELECTIONS: usize = 3;

/// An adjustment, linearised where it has got to.
pub(super) struct Joint<'a> {
    scene: &'a Scene,
    spans: Vec<Span>,
    pub bundle: Bundle<'a>,
    pub layout: BundleLayout,
    pub unknowns: Unknowns,
    pub trial: BorderValues,
    equations: BorderedEquations,
    deviations: DVector<f64>,
    /// With the priors'.
    pub cost: f64,
}

/// Where a step starts.
struct JointState {
    poses: Vec<Pose>,
    trial: BorderValues,
    deviations: DVector<f64>,
}

struct JointStep {
    twists: Vec<Twist>,
    /// Of the deviations.
    change: DVector<f64>,
}

impl<'a> Joint<'a> {
    /// `bundle` is one that the estimate made. `None` if there is no unknown but the poses.
    pub fn new(
        scene: &'a Scene,
        estimate: &Estimate,
        (mut bundle, layout): (Bundle<'a>, BundleLayout),
        suspects: &[MarkerId],
    ) -> Option<Self> {
        let spans = Span::all(scene, estimate, &scene.distances);
        let unknowns =
            Some(Unknowns::new(scene, estimate, !spans.is_empty(), suspects)).filter(|unknowns| unknowns.len() > 0)?;
        bundle.pairs = spans.iter().map(|span| span.landmarks.map(usize::from)).collect();
        let trial = BorderValues { sensor: scene.sensor.clone(), sizes: vec![0.0; suspects.len()] };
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

    pub fn linearise(&mut self) {
        let Self { scene, spans, layout, unknowns, trial, equations, .. } = self;
        let residuals = Residuals { scene, layout, spans, unknowns, trial };
        self.cost = equations.linearise(&self.bundle, &residuals) + prior_cost(&self.deviations);
    }

    fn settled(&self) -> f64 {
        SETTLED.0 + SETTLED.1 * self.cost
    }

    /// Only once for each linearisation.
    fn evidence(&mut self) -> Option<Evidence> {
        Some(Evidence::new(&self.equations.reduce()?, &self.unknowns.sigmas(), &self.deviations))
    }

    /// Levenberg-Marquardt on the poses and on the terms that the data sets free. Returns how it ended, and the
    /// covariance of the deviations unless the system was singular.
    pub fn adjust(&mut self) -> (Outcome, Option<DMatrix<f64>>) {
        let Some(mut evidence) = self.evidence() else { return (Outcome::Stuck, None) };
        let (mut free, mut selections, mut damping) = (evidence.select(&self.unknowns.groups), 1, 0.0);
        // With no term free the poses are adjusted already, and only a clear gain is worth a step.
        let mut last_fall = if free.contains(&true) { f64::INFINITY } else { 0.0 };
        let mut crawling = 0;
        for _ in 0..MOST_STEPS {
            let members = selection::members(&self.unknowns.groups, &free);
            let Some(target) = evidence.best(&members, 0.0) else { return (Outcome::Stuck, None) };
            // A term that goes back to its stated value raises the cost, and must go all the way.
            let reverts = (0..target.len()).any(|at| !members.contains(&at) && self.deviations[at] != 0.0);
            let (promise, settled) = (evidence.promise(&target), self.settled());
            if !reverts && (promise < settled || (last_fall < settled && promise < OUT_OF_REACH * settled)) {
                let again = evidence.select(&self.unknowns.groups);
                if again == free || selections == MOST_SELECTIONS {
                    return (Outcome::Converged, evidence.covariance());
                }
                (free, selections, last_fall) = (again, selections + 1, f64::INFINITY);
                continue;
            }
            let (start, before) = (self.start(), self.cost);
            if reverts {
                self.take(&start, &self.plan(&target), 1.0, &members);
            } else if let Some(used) = self.descend(&start, &evidence, &members, damping) {
                damping = if used < LEAST_DAMPING { 0.0 } else { used / DAMPING_GROWTH };
            } else {
                (self.bundle.poses, self.deviations, self.trial, self.cost) =
                    (start.poses, start.deviations, start.trial, before);
                let outcome = if promise < OUT_OF_REACH * settled { Outcome::Converged } else { Outcome::Stuck };
                return (outcome, evidence.covariance());
            }
            last_fall = if reverts { f64::INFINITY } else { before - self.cost };
            tracing::debug!(self.cost, promise, last_fall, damping, "stepped the sensor");
            let Some(next) = self.evidence() else { return (Outcome::Stuck, None) };
            evidence = next;
            let crawls = promise > OUT_OF_REACH * settled && last_fall < CRAWL.0 * promise;
            crawling = if crawls { crawling + 1 } else { 0 };
            if crawling == CRAWL.1 {
                break;
            }
        }
        let best = evidence.best(&selection::members(&self.unknowns.groups, &free), 0.0);
        let is_near = best.is_some_and(|best| evidence.promise(&best) < OUT_OF_REACH * self.settled());
        (if is_near { Outcome::Converged } else { Outcome::OutOfSteps }, evidence.covariance())
    }

    /// Takes the first of ever more careful steps that lowers the cost, and returns its damping.
    ///
    /// Damping holds back the terms that the scene hardly shows, whose steps can be wild, and lets the others through.
    /// After that the whole step is shortened.
    fn descend(&mut self, start: &JointState, evidence: &Evidence, members: &[usize], damping: f64) -> Option<f64> {
        let more = (damping * DAMPING_GROWTH).max(LEAST_DAMPING);
        let dampings = [damping, more, more * DAMPING_GROWTH.powi(2)];
        let plan = |&damping: &f64| Some((damping, self.plan(&evidence.best(members, damping)?)));
        let steps: Vec<(f64, JointStep)> =
            dampings[..if members.is_empty() { 1 } else { 3 }].iter().filter_map(plan).collect();
        let (whole, cost) = (steps.iter().map(|step| (step, 1.0)), self.cost);
        let shortened = steps.last().into_iter().flat_map(|step| SHORTENINGS.map(|length| (step, length)));
        whole.chain(shortened).find_map(|((damping, step), length)| {
            self.take(start, step, length, members);
            if self.cost > cost && length == 1.0 && !members.is_empty() {
                self.correct(cost, members);
            }
            (self.cost <= cost).then_some(damping.min(MOST_DAMPING))
        })
    }

    /// Terms that the scene hardly shows lie along a curved valley, which a straight step leaves. This goes back to the
    /// valley's floor with those terms held, if that promises a cost below `bar`.
    fn correct(&mut self, bar: f64, members: &[usize]) {
        let Some(evidence) = self.evidence() else { return };
        if let Some(floor) = evidence.best(members, HOLDING).filter(|floor| self.cost - evidence.promise(floor) < bar) {
            self.take(&self.start(), &self.plan(&floor), 1.0, members);
        }
    }

    fn start(&self) -> JointState {
        JointState { poses: self.bundle.poses.clone(), trial: self.trial.clone(), deviations: self.deviations.clone() }
    }

    fn plan(&self, target: &DVector<f64>) -> JointStep {
        let change = target - &self.deviations;
        JointStep {
            twists: self.equations.twists(&self.bundle, &change.component_mul(&self.unknowns.sigmas())),
            change,
        }
    }

    fn take(&mut self, start: &JointState, step: &JointStep, length: f64, members: &[usize]) {
        let poses = start.poses.iter().zip(&step.twists);
        self.bundle.poses = poses.map(|(pose, twist)| moved(pose, &(twist * length))).collect();
        let reached = self.unknowns.stepped(&start.deviations, &(&step.change * length));
        self.deviations.fill(0.0);
        members.iter().for_each(|&at| self.deviations[at] = reached[at]);
        self.trial = self.unknowns.trial(&start.trial, &self.deviations);
        self.linearise();
    }

    /// The deviations that one step would reach with every term free, and their covariance. It uses up the
    /// linearisation, which [`linearise`](Self::linearise) makes again.
    pub fn foresee(&mut self) -> Option<(DVector<f64>, DMatrix<f64>)> {
        self.evidence()?.all_free()
    }

    /// The poses' covariances, with all that the sensor's uncertainty adds. `None` if the system is singular.
    pub fn covariances(mut self) -> Option<Covariances> {
        let root = self.evidence()?.covariance()?.cholesky()?.l();
        Some(self.equations.covariances(&self.bundle, &(DMatrix::from_diagonal(&self.unknowns.sigmas()) * root)))
    }
}
