//! Groups the markers by how far they are off their stated size, from the ratios between them.
//!
//! Cameras see only ratios. So the commonest factor is taken to be one, unless odometry speaks for another.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, VecDeque};

use super::relations::{ALIKE, Relation};
use crate::mapping::scene::noise::quantile;
use crate::mapping::thresholds::{SIZE_SIGNIFICANT, WRONG_SIZE};

/// Between markers alone, a smaller logarithm of a ratio may be the lens's doing, and is left to the adjustment.
const GROSS: f64 = 0.1;
/// A measurement tells two sizes apart if mistaking one for the other would cost this much.
const TELLS_APART: f64 = 4.0;

/// The pooled measurements of one group's log factor less another's.
#[derive(Clone, Copy, Default)]
struct Pooled {
    weight: f64,
    sum: f64,
    by_odometry: bool,
}

impl Pooled {
    fn mean(self) -> f64 {
        self.sum / self.weight
    }

    fn less(self, log_ratio: f64) -> Self {
        Self { sum: self.sum - self.weight * log_ratio, ..self }
    }

    /// The cost of taking it for zero.
    fn cost(self) -> f64 {
        self.sum * self.mean()
    }

    fn differs(self) -> bool {
        self.cost() > SIZE_SIGNIFICANT && self.mean().abs() > if self.by_odometry { WRONG_SIZE } else { GROSS }
    }
}

/// Groups of nodes, each under one of its members, and what is measured between them.
struct Groups {
    /// Each node with its log factor over its group's.
    members: Vec<Vec<(f64, usize)>>,
    /// The lowest and the highest of those.
    spans: Vec<[f64; 2]>,
    between: Vec<BTreeMap<usize, Pooled>>,
    /// The log ratio of two sizes that are both common, if there are such.
    two_sizes: Option<f64>,
}

/// The batches of markers whose size is clearly not as stated, each with its factor. Node `markers` is the odometry.
pub(super) fn wrong(relations: &[Relation], markers: usize) -> Vec<(Vec<usize>, f64)> {
    let mut groups = Groups::new(relations, markers + 1);
    groups.merge();
    let holds_odometry = |nodes: &[(f64, usize)]| nodes.iter().any(|node| node.1 == markers);
    let merit = |nodes: &[(f64, usize)]| (holds_odometry(nodes), nodes.len());
    let mut roots: Vec<usize> = (0..=markers).collect();
    roots.sort_by_cached_key(|&group| Reverse(merit(&groups.members[group])));
    let (mut reached, mut found) = (vec![false; markers + 1], Vec::new());
    for root in roots {
        let mut levels = groups.levels_from(root, &mut reached);
        levels.sort_by(|a, b| a.0.total_cmp(&b.0));
        let batches = || levels.chunk_by(|a, b| b.0 - a.0 < WRONG_SIZE);
        let level = |batch: &[(f64, usize)]| batch[batch.len() / 2].0;
        let Some(stated) = batches().max_by_key(|batch| merit(batch)).map(level) else { continue };
        for batch in batches().filter(|batch| level(batch) != stated) {
            let nodes: BTreeSet<usize> = batch.iter().map(|node| node.1).collect();
            found.push((nodes.into_iter().collect(), (level(batch) - stated).exp()));
        }
    }
    found
}

/// The log ratio that many of the relations show, if there is one. Knowing it, even an unsure relation can choose
/// between it and none.
fn two_sizes(relations: &[Relation]) -> Option<f64> {
    /// A ratio shows if it is this many standard deviations from one.
    const SHOWS: f64 = 4.0;
    /// It is common if this many relations show it, and this share of those that could.
    const COMMON: (usize, f64) = (4, 0.25);
    let ratios = || {
        relations.iter().filter_map(|relation| relation.log_ratio).map(|(log, variance)| (log.abs(), variance.sqrt()))
    };
    let shown = ratios().filter(|&(log, sigma)| log > GROSS.max(SHOWS * sigma));
    let usual = quantile(shown.map(|ratio| ratio.0).collect(), 0.5)?;
    let sharp: Vec<(f64, f64)> = ratios().filter(|(_, sigma)| SHOWS * sigma < usual).collect();
    let agreeing = sharp.iter().filter(|(log, sigma)| (log - usual).abs() < ALIKE.max(2.0 * sigma)).count();
    (agreeing >= COMMON.0 && agreeing as f64 >= COMMON.1 * sharp.len() as f64).then_some(usual)
}

impl Groups {
    fn new(relations: &[Relation], nodes: usize) -> Self {
        let members = (0..nodes).map(|node| vec![(0.0, node)]).collect();
        let mut groups = Self {
            members,
            spans: vec![[0.0; 2]; nodes],
            between: vec![BTreeMap::new(); nodes],
            two_sizes: two_sizes(relations),
        };
        for relation in relations {
            if let Some((log_ratio, variance)) = relation.log_ratio {
                let by_odometry = relation.nodes[0] == nodes - 1;
                groups.add(relation.nodes, Pooled { weight: variance.recip(), sum: log_ratio / variance, by_odometry });
            }
        }
        groups
    }

    fn add(&mut self, [from, to]: [usize; 2], new: Pooled) {
        let old = self.between[from].get(&to).copied().unwrap_or_default();
        let by_odometry = old.by_odometry || new.by_odometry;
        let pooled = Pooled { weight: old.weight + new.weight, sum: old.sum + new.sum, by_odometry };
        self.between[from].insert(to, pooled);
        self.between[to].insert(from, Pooled { sum: -pooled.sum, ..pooled });
    }

    /// The log ratio that best explains a measurement: none, or a whole number of steps between the two sizes. And
    /// twice the logarithm of its odds against any other, as a whole number that orders the merges.
    fn explain(&self, pooled: Pooled) -> (f64, i64) {
        let log_ratio = self.two_sizes.map_or(0.0, |step| (pooled.mean() / step).round() * step);
        let left = pooled.less(log_ratio);
        let next_best = self.two_sizes.map_or(f64::INFINITY, |step| left.less(step.copysign(left.sum)).cost());
        (log_ratio, ((pooled.weight.ln().min(next_best) - left.cost()) * 1e3) as i64)
    }

    /// Merges the neighbours whose ratio is surest, again and again, until no ratio that is left can be explained.
    fn merge(&mut self) {
        let pairs = self
            .between
            .iter()
            .enumerate()
            .flat_map(|(from, others)| others.range(from..).map(move |(&to, pooled)| (from, to, *pooled)));
        let mut queue: BinaryHeap<_> = pairs.map(|(from, to, pooled)| (self.explain(pooled).1, from, to)).collect();
        while let Some((odds, a, b)) = queue.pop() {
            let [kept, gone] = if self.between[a].len() >= self.between[b].len() { [a, b] } else { [b, a] };
            let Some(&pooled) = self.between[kept].get(&gone) else { continue };
            let (log_ratio, present_odds) = self.explain(pooled);
            if present_odds != odds {
                continue;
            }
            let allowed = self.allowed(kept, gone, pooled, log_ratio);
            if !pooled.less(allowed).differs() || (self.is_mixed(kept) && self.is_mixed(gone)) {
                queue.extend(
                    self.absorb(kept, gone, allowed)
                        .into_iter()
                        .map(|other| (self.explain(self.between[kept][&other]).1, kept, other)),
                );
            }
        }
        // Groups that each hold both sizes need no measurement between them.
        let mixed: Vec<usize> = (0..self.members.len()).filter(|&group| self.is_mixed(group)).collect();
        for &gone in mixed.iter().skip(1) {
            self.absorb(mixed[0], gone, self.spans[mixed[0]][0] - self.spans[gone][0]);
        }
    }

    /// The log ratio nearest to the one that was measured which leaves two groups with only the two sizes between them.
    fn allowed(&self, kept: usize, gone: usize, pooled: Pooled, measured: f64) -> f64 {
        let Some(step) = self.two_sizes else { return measured };
        // What cannot tell the two sizes apart leaves the groups' commonest markers alike.
        let tells = pooled.weight * step * step >= TELLS_APART;
        let wanted = if tells { measured } else { self.commonest(kept) - self.commonest(gone) };
        let ([low, high], [its_low, its_high]) = (self.spans[kept], self.spans[gone]);
        wanted.max(high - its_low - step).min(low - its_high + step)
    }

    fn is_mixed(&self, group: usize) -> bool {
        !self.members[group].is_empty() && self.spans[group][1] - self.spans[group][0] > WRONG_SIZE
    }

    /// Moves one group into another at a log ratio. Returns the groups whose measurements against that have changed.
    fn absorb(&mut self, kept: usize, gone: usize, log_ratio: f64) -> Vec<usize> {
        let ([low, high], its) = (self.spans[kept], self.spans[gone].map(|level| level + log_ratio));
        self.spans[kept] = [low.min(its[0]), high.max(its[1])];
        let members = std::mem::take(&mut self.members[gone]);
        self.members[kept].extend(members.into_iter().map(|(level, node)| (level + log_ratio, node)));
        let mut others = std::mem::take(&mut self.between[gone]);
        others.keys().for_each(|&other| _ = self.between[other].remove(&gone));
        others.remove(&kept);
        others.iter().for_each(|(&other, pooled)| self.add([kept, other], pooled.less(-log_ratio)));
        others.into_keys().collect()
    }

    fn commonest(&self, group: usize) -> f64 {
        quantile(self.members[group].iter().map(|member| member.0).collect(), 0.5).unwrap_or(0.0)
    }

    /// The nodes that are measured against the group `root`, however indirectly, each with its log factor over that.
    fn levels_from(&self, root: usize, reached: &mut [bool]) -> Vec<(f64, usize)> {
        let mut pending =
            VecDeque::from_iter((!std::mem::replace(&mut reached[root], true)).then_some((root, 0.0, 0.0)));
        let mut levels = Vec::new();
        while let Some((group, level, variance)) = pending.pop_front() {
            levels.extend(self.members[group].iter().map(|&(own, node)| (level + own, node)));
            for (&other, step) in &self.between[group] {
                if !std::mem::replace(&mut reached[other], true) {
                    let (level, variance): (f64, f64) = (level + step.mean(), variance + step.weight.recip());
                    let by_odometry = step.by_odometry && group == root;
                    // Beyond a wrong marker, the errors of two steps must not make the rest look wrong too.
                    let differs = (Pooled { weight: variance.recip(), sum: level / variance, by_odometry }).differs();
                    pending.push_back(if differs { (other, level, variance) } else { (other, 0.0, 0.0) });
                }
            }
        }
        levels
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mapping::screening::relations::Rigidity;

    /// A chain of markers with these true factors, each measured exactly against the next.
    fn chain(factors: &[f64], sigma: f64) -> Vec<(Vec<usize>, f64)> {
        let relation = |(first, pair): (usize, &[f64])| Relation {
            nodes: [first, first + 1],
            motion: Rigidity::Rigid,
            views: 20,
            misfit: 0.0,
            metres: 1.0,
            log_ratio: Some(((pair[1] / pair[0]).ln(), sigma * sigma)),
        };
        let found = wrong(&factors.windows(2).enumerate().map(relation).collect::<Vec<_>>(), factors.len());
        found.into_iter().map(|(batch, factor)| (batch, (factor * 100.0).round() / 100.0)).collect()
    }

    #[test]
    fn the_commonest_size_is_taken_as_stated_wherever_its_markers_hang() {
        assert_eq!(chain(&[1.0, 1.0, 1.3, 1.0, 1.0], 0.03), [(vec![2], 1.3)]);
        assert_eq!(chain(&[1.0, 0.7, 1.0, 0.7, 0.7, 1.0, 2.0, 1.0], 0.03), [(vec![1, 3, 4], 0.7), (vec![6], 2.0)]);
    }

    #[test]
    fn ratios_that_are_each_too_unsure_count_where_many_agree() {
        assert_eq!(chain(&[1.0, 1.0, 1.3, 1.0, 1.0], 0.06), []);
        assert_eq!(chain(&[1.0, 1.3, 1.0, 1.0, 1.3, 1.3, 1.0], 0.06), [(vec![1, 4, 5], 1.3)]);
    }

    #[test]
    fn a_ratio_that_is_unsure_or_slight_accuses_nobody() {
        assert_eq!(chain(&[1.0, 1.0, 1.3, 1.0, 1.0], 0.1), []);
        assert_eq!(chain(&[1.0, 1.0, 1.08, 1.0, 1.0], 0.005), []);
    }
}
