//! The thresholds that the offline and the live path share, and the probabilities that they come from.
//!
//! A cost is twice a negative log likelihood, so a threshold on a cost is a point of a chi-squared distribution.

use crate::geometry::pose::{Pose, angle_between, distance_between};

/// A marker that is turned this many radians from the truth counts as flipped.
pub(crate) const FLIPPED: f64 = 20f64.to_radians();

/// Two poses are rivals, and not two estimates of one pose, when they are turned this many radians apart.
pub(crate) const ANOTHER_POSE: f64 = FLIPPED / 2.0;

/// A marker is resolved from this probability up. It is stricter than for a detection, since a map can have thousands
/// of markers and one flipped marker misleads every robot that sees it.
pub(crate) const RESOLVED: f64 = 0.9999;

/// The lead in cost over every rival that gives [`RESOLVED`]: 18.4.
pub(crate) const RESOLVED_LEAD: f64 = lead((1.0 - RESOLVED) / RESOLVED);

/// A rival that costs this much more, 30.0, is ruled out and no longer followed.
pub(crate) const RULED_OUT: f64 = lead(3e-7);

/// A rival must be better by this much to be taken, or two equal ones could take turns for ever.
pub(crate) const WORTH_SWITCHING: f64 = 1.0;

/// A marker or a link that was switched this often and still has a better rival is left, and counts as ambiguous.
pub(crate) const MOST_SWITCHES: usize = 2;

/// A measured pose that costs more than this, 38.3, is contradicted: a sound one does so once in a million times.
pub(crate) const POSE_CONTRADICTED: f64 = chi_squared(6, 1e-6);

/// Printers and detectors are off by a percent or two. A marker's size counts as wrong from this share.
pub(crate) const WRONG_SIZE: f64 = 0.035;

/// And only if correcting it saves this much cost: six standard deviations, since every marker is tested.
pub(crate) const SIZE_SIGNIFICANT: f64 = 36.0;

/// Whether two relative poses are rivals: turned by [`ANOTHER_POSE`], or shifted by as much as that turn would do.
pub(crate) fn is_another_pose(a: &Pose, b: &Pose) -> bool {
    angle_between(a, b) > ANOTHER_POSE || distance_between(a, b) > ANOTHER_POSE * a.translation.vector.norm()
}

/// The extra cost of a rival that has these odds against the best explanation.
pub(crate) const fn lead(odds: f64) -> f64 {
    chi_squared(2, odds)
}

/// The cost that a sound measurement exceeds with this chance. The degrees of freedom must be even.
pub(crate) const fn chi_squared(degrees: u32, chance: f64) -> f64 {
    assert!(degrees > 0 && degrees.is_multiple_of(2));
    let (mut low, mut high) = (0.0, 200.0);
    while high - low > 1e-9 {
        // The chance of exceeding x is the share of the series of exp(x / 2) that lies in its first `degrees / 2` terms.
        let middle = (low + high) / 2.0;
        let (mut head, mut whole, mut term, mut index) = (0.0, 0.0, 1.0, 0);
        while index < 250 {
            head += if index < degrees / 2 { term } else { 0.0 };
            whole += term;
            index += 1;
            term *= middle / 2.0 / index as f64;
        }
        if head / whole > chance { low = middle } else { high = middle }
    }
    low
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mapping::loss;

    #[test]
    fn chi_squared_points_match_the_tables() {
        for (degrees, chance, point) in [(2, 0.5, 1.386), (6, 0.05, 12.592), (8, 0.001, 26.124), (10, 1e-4, 35.564)] {
            assert!((chi_squared(degrees, chance) - point).abs() < 1e-3, "{degrees} degrees, {chance}");
        }
    }

    #[test]
    fn the_lead_of_a_resolved_marker_gives_its_probability() {
        assert!((loss::probability(RESOLVED_LEAD) - RESOLVED).abs() < 1e-9);
    }
}
