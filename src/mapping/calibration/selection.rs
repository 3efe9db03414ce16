//! Decides which stated values the data speaks against, and solves for those.
//!
//! Estimating a term that the scene hardly shows costs accuracy, so each group of terms is tested first. Everything
//! here is in deviations, where every prior has unit width.

use nalgebra::{DMatrix, DVector};

use super::unknowns::TermGroup;
use crate::mapping::adjustment::Reduced;

/// The priors are Student's t with so many degrees of freedom.
const TAIL_DEGREES: f64 = 4.0;
const REWEIGHTINGS: usize = 6;
/// In Laurent and Massart's bound on chi-squared. With this, a test frees a true value about once in 10,000 times.
const EXPONENT: f64 = 5.0;

/// The cost of the measurements with the best poses for any deviations `x`: `x·hessian·x − 2 pull·x` and a constant.
pub(super) struct Evidence {
    hessian: DMatrix<f64>,
    pull: DVector<f64>,
    at: DVector<f64>,
    /// The fall in cost that the poses alone promise.
    gain: f64,
}

pub(super) fn prior_cost(deviations: &DVector<f64>) -> f64 {
    deviations.iter().map(|deviation| (TAIL_DEGREES + 1.0) * (deviation * deviation / TAIL_DEGREES).ln_1p()).sum()
}

fn prior_weight(deviation: f64) -> f64 {
    (TAIL_DEGREES + 1.0) / (TAIL_DEGREES + deviation * deviation)
}

impl Evidence {
    /// `reduced` was linearised `at` these deviations, whose units are `sigmas`.
    pub fn new(reduced: &Reduced, sigmas: &DVector<f64>, at: &DVector<f64>) -> Self {
        let hessian = reduced.hessian.component_mul(&(sigmas * sigmas.transpose()));
        let pull = reduced.right.component_mul(sigmas) + &hessian * at;
        Self { hessian, pull, at: at.clone(), gain: reduced.gain }
    }

    /// For each group, whether it is free: by forward selection, and then without those that later ones explain.
    pub fn select(&self, groups: &[TermGroup]) -> Vec<bool> {
        let mut free: Vec<bool> = groups.iter().map(|group| group.always_free).collect();
        loop {
            let Some(given) = self.given(&members(groups, &free)) else { return free };
            let held = (0..groups.len()).filter(|&group| !free[group]);
            let surprises = held.map(|group| (given.surprise(&groups[group]), group));
            match surprises.filter(|(surprise, _)| *surprise > 0.0).max_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((_, group)) => free[group] = true,
                None => break,
            }
        }
        for (index, group) in groups.iter().enumerate() {
            if free[index] && !group.always_free {
                free[index] = false;
                free[index] = self.given(&members(groups, &free)).is_none_or(|given| given.surprise(group) > 0.0);
            }
        }
        free
    }

    /// The evidence on the other unknowns, with these ones free.
    fn given(&self, free: &[usize]) -> Option<Self> {
        let (across, mut own) = (self.hessian.select_rows(free), self.hessian.select_rows(free).select_columns(free));
        (0..free.len()).for_each(|at| own[(at, at)] += prior_weight(self.at[free[at]]));
        let solved = own.cholesky()?.solve(&across);
        let pull = &self.pull - solved.tr_mul(&self.pull.select_rows(free));
        Some(Self { hessian: &self.hessian - across.tr_mul(&solved), pull, at: self.at.clone(), gain: self.gain })
    }

    /// By how much freeing the group, or one of its probes, saves more than chance would.
    fn surprise(&self, group: &TermGroup) -> f64 {
        let test = |unknowns: &Vec<usize>| {
            let (count, pull) = (unknowns.len(), self.pull.select_rows(unknowns));
            let hessian = self.hessian.select_rows(unknowns).select_columns(unknowns);
            let covariance = (hessian + DMatrix::identity(count, count)).cholesky()?.inverse();
            // A term that the scene does not show is no degree of freedom.
            let degrees = (count as f64 - covariance.trace()).max(0.0);
            Some(pull.dot(&(covariance * &pull)) - degrees - 2.0 * (degrees * EXPONENT).sqrt() - 2.0 * EXPONENT)
        };
        group.probes.iter().chain([&group.members]).filter_map(test).fold(f64::NEG_INFINITY, f64::max)
    }

    /// The best deviations, with all but the `free` unknowns at zero. `damping` pulls them towards where they are.
    pub fn best(&self, free: &[usize], damping: f64) -> Option<DVector<f64>> {
        let (hessian, pull) = (self.hessian.select_rows(free).select_columns(free), self.pull.select_rows(free));
        let mut found = self.at.select_rows(free);
        let pull = pull + &found * damping;
        for _ in 0..REWEIGHTINGS {
            found = (&hessian + DMatrix::from_diagonal(&found.map(prior_weight).add_scalar(damping)))
                .cholesky()?
                .solve(&pull);
        }
        let mut all = DVector::zeros(self.at.len());
        free.iter().zip(found.iter()).for_each(|(&unknown, &deviation)| all[unknown] = deviation);
        Some(all)
    }

    /// The fall in cost, priors and poses included, that a move to these deviations promises.
    pub fn promise(&self, to: &DVector<f64>) -> f64 {
        let step = to - &self.at;
        let fall = step.dot(&(&self.pull * 2.0 - &self.hessian * (to + &self.at)));
        self.gain + fall + prior_cost(&self.at) - prior_cost(to)
    }

    /// The best deviations with no term held, and their covariance.
    pub fn all_free(&self) -> Option<(DVector<f64>, DMatrix<f64>)> {
        let best = self.best(&(0..self.at.len()).collect::<Vec<_>>(), 0.0)?;
        let spread = (&self.hessian + DMatrix::from_diagonal(&best.map(prior_weight))).cholesky()?.inverse();
        Some((best, spread))
    }

    /// The mean squared error of the present deviations. A held term is as uncertain as if it were free, and is also
    /// off by as much as it would then have moved.
    pub fn covariance(&self) -> Option<DMatrix<f64>> {
        let (best, spread) = self.all_free()?;
        let bias = best - &self.at;
        Some(spread + &bias * bias.transpose())
    }
}

/// The unknowns of the groups that are free.
pub(super) fn members(groups: &[TermGroup], free: &[bool]) -> Vec<usize> {
    groups.iter().zip(free).filter(|(_, free)| **free).flat_map(|(group, _)| group.members.iter().copied()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two unknowns in a group each, measured through these rows to be these values.
    fn evidence(rows: [f64; 4], truth: [f64; 2]) -> (Evidence, [TermGroup; 2]) {
        let jacobian = DMatrix::from_row_slice(2, 2, &rows);
        let hessian = jacobian.tr_mul(&jacobian);
        let reduced = Reduced { right: &hessian * DVector::from_row_slice(&truth), hessian, gain: 0.0 };
        let groups = [0, 1].map(|unknown| TermGroup { members: vec![unknown], probes: Vec::new(), always_free: false });
        (Evidence::new(&reduced, &DVector::repeat(2, 1.0), &DVector::zeros(2)), groups)
    }

    #[test]
    fn only_the_term_that_is_off_is_freed_even_if_another_resembles_it() {
        let (evidence, groups) = evidence([100.0, 90.0, 0.0, 30.0], [0.0, 15.0]);
        assert_eq!(evidence.select(&groups), [false, true]);
        assert!((evidence.best(&[1], 0.0).unwrap()[1] - 15.0).abs() < 0.01);
    }

    #[test]
    fn a_term_that_is_held_is_still_counted_as_uncertain() {
        let (evidence, groups) = evidence([10.0, 0.0, 0.0, 0.0], [0.3, 5.0]);
        assert_eq!(evidence.select(&groups), [false, false]);
        let covariance = evidence.covariance().unwrap();
        assert!((covariance[(0, 0)] - 0.1).abs() < 0.005, "its spread of 0.01 and its bias of 0.3 squared");
        assert!(covariance[(1, 1)] > 0.7, "what nothing shows keeps its prior");
    }
}
