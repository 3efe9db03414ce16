//! The robust cost of a detection, and how costs become probabilities.
//!
//! A cost is twice a negative log likelihood: a squared error over the squared noise. A good detection has eight
//! coordinates, so its cost is chi-squared with at most eight degrees of freedom.

use super::thresholds::chi_squared;

/// Costs up to here, 26.1, count in full.
const QUADRATIC_UP_TO: f64 = chi_squared(8, 1e-3);

/// A detection that costs more is an outlier. Gaussian noise never comes near; real corners have heavier tails.
pub(crate) const OUTLIER: f64 = 100.0;

/// The cost, growing only logarithmically once it is implausible.
pub(crate) fn robust(cost: f64) -> f64 {
    if cost <= QUADRATIC_UP_TO { cost } else { QUADRATIC_UP_TO * (1.0 + (cost / QUADRATIC_UP_TO).ln()) }
}

/// The derivative of [`robust`]: the weight of a measurement in a Gauss-Newton step.
pub(crate) fn weight(cost: f64) -> f64 {
    if cost <= QUADRATIC_UP_TO { 1.0 } else { QUADRATIC_UP_TO / cost }
}

/// The robust cost with every outlier at one price, for comparing explanations.
pub(crate) fn capped(cost: f64) -> f64 {
    robust(cost.min(OUTLIER))
}

/// The probability of the cheaper of two explanations whose costs differ by `margin`.
pub(crate) fn probability(margin: f64) -> f64 {
    1.0 / (1.0 + (-margin / 2.0).exp())
}
