//! Groups the markers by how far they are off their stated size, from the ratios between them.
//!
//! Cameras see only ratios. So the commonest factor is taken to be one, unless odometry speaks for another.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};

use super::relations::Relation;
use crate::mapping::thresholds::{SIZE_SIGNIFICANT, WRONG_SIZE};

/// Between markers alone, a smaller logarithm of a ratio may be the lens's doing, and is left to the adjustment.
const GROSS: f64 = 0.1;
/// Factors whose logarithms are this near are of one batch of prints.
pub(super) const ALIKE: f64 = 0.05;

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

    fn differs(self) -> bool {
        self.sum * self.mean() > SIZE_SIGNIFICANT
            && self.mean().abs() > if self.by_odometry { WRONG_SIZE } else { GROSS }
    }

    /// Twice the logarithm of the odds for one size against any other, as a whole number that orders the merges.
    fn affinity(self) -> i64 {
        ((self.weight.ln() - self.sum * self.mean()) * 1e3) as i64
    }
}

/// Groups of nodes, each under one of its members, and what is measured between them.
struct Groups {
    members: Vec<Vec<usize>>,
    between: Vec<BTreeMap<usize, Pooled>>,
}

/// The batches of markers whose size is clearly not as stated, each with its factor. Node `markers` is the odometry.
pub(super) fn wrong(relations: &[Relation], markers: usize) -> Vec<(Vec<usize>, f64)> {
    let mut groups = Groups::new(relations, markers + 1);
    groups.merge_alike();
    let holds_odometry = |group: usize| groups.members[group].contains(&markers);
    let mut roots: Vec<usize> = (0..=markers).filter(|&group| !groups.between[group].is_empty()).collect();
    roots.sort_by_cached_key(|&group| Reverse((holds_odometry(group), groups.members[group].len())));
    let (mut reached, mut found) = (vec![false; markers + 1], Vec::new());
    for root in roots {
        let mut batches = groups.batches_from(root, &mut reached);
        let commonest = batches.iter().rev().max_by_key(|batch| batch.0.len());
        let stated = commonest.filter(|_| !holds_odometry(root)).map_or(0.0, |batch| batch.1);
        batches.retain(|batch| batch.1 != stated);
        batches.iter_mut().for_each(|batch| batch.0.sort_unstable());
        found.extend(batches.into_iter().map(|(batch, log_factor)| (batch, (log_factor - stated).exp())));
    }
    found
}

impl Groups {
    fn new(relations: &[Relation], nodes: usize) -> Self {
        let mut groups =
            Self { members: (0..nodes).map(|node| vec![node]).collect(), between: vec![BTreeMap::new(); nodes] };
        for relation in relations {
            if let Some((log_ratio, variance)) = relation.log_ratio {
                let by_odometry = relation.nodes[0] == nodes - 1;
                groups.add(relation.nodes, Pooled { weight: variance.recip(), sum: log_ratio / variance, by_odometry });
            }
        }
        groups
    }

    fn add(&mut self, [from, to]: [usize; 2], new: Pooled) -> Pooled {
        let old = self.between[from].get(&to).copied().unwrap_or_default();
        let by_odometry = old.by_odometry || new.by_odometry;
        let pooled = Pooled { weight: old.weight + new.weight, sum: old.sum + new.sum, by_odometry };
        self.between[from].insert(to, pooled);
        self.between[to].insert(from, Pooled { sum: -pooled.sum, ..pooled });
        pooled
    }

    /// Merges the neighbours that are most surely of one size, again and again, until all that are left differ.
    fn merge_alike(&mut self) {
        let pairs =
            self.between.iter().enumerate().flat_map(|(from, others)| {
                others.range(from..).map(move |(&to, pooled)| (pooled.affinity(), from, to))
            });
        let mut queue: BinaryHeap<(i64, usize, usize)> = pairs.collect();
        while let Some((affinity, a, b)) = queue.pop() {
            if !self.between[a].get(&b).is_some_and(|pooled| pooled.affinity() == affinity && !pooled.differs()) {
                continue;
            }
            let [kept, gone] = if self.between[a].len() >= self.between[b].len() { [a, b] } else { [b, a] };
            let members = std::mem::take(&mut self.members[gone]);
            self.members[kept].extend(members);
            for (other, pooled) in std::mem::take(&mut self.between[gone]) {
                self.between[other].remove(&gone);
                if other != kept {
                    queue.push((self.add([kept, other], pooled).affinity(), kept, other));
                }
            }
        }
    }

    /// The nodes that are measured against `root`, however indirectly, by their log factor over its. Those that do not
    /// differ from it come first, at zero.
    fn batches_from(&self, root: usize, reached: &mut [bool]) -> Vec<(Vec<usize>, f64)> {
        if std::mem::replace(&mut reached[root], true) {
            return Vec::new();
        }
        let (mut same, mut off) = (self.members[root].clone(), Vec::new());
        let mut pending = VecDeque::from([(root, 0.0, 0.0)]);
        while let Some((group, level, variance)) = pending.pop_front() {
            for (&other, step) in &self.between[group] {
                if std::mem::replace(&mut reached[other], true) {
                    continue;
                }
                let (level, variance): (f64, f64) = (level + step.mean(), variance + step.weight.recip());
                let by_odometry = step.by_odometry && group == root;
                if (Pooled { weight: variance.recip(), sum: level / variance, by_odometry }).differs() {
                    off.extend(self.members[other].iter().map(|&node| (level, node)));
                    pending.push_back((other, level, variance));
                } else {
                    same.extend(&self.members[other]);
                    pending.push_back((other, 0.0, 0.0));
                }
            }
        }
        off.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let batch = |batch: &[(f64, usize)]| (batch.iter().map(|off| off.1).collect(), batch[batch.len() / 2].0);
        [(same, 0.0)].into_iter().chain(off.chunk_by(|a, b| b.0 - a.0 < ALIKE).map(batch)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mapping::screening::relations::Motion;

    /// A chain of markers with these true factors, each measured exactly against the next.
    fn chain(factors: &[f64], sigma: f64) -> Vec<(Vec<usize>, f64)> {
        let relation = |(first, pair): (usize, &[f64])| Relation {
            nodes: [first, first + 1],
            motion: Motion::Rigid,
            views: 20,
            metres: 1.0,
            log_ratio: Some(((pair[1] / pair[0]).ln(), sigma * sigma)),
        };
        let found = wrong(&factors.windows(2).enumerate().map(relation).collect::<Vec<_>>(), factors.len());
        found.into_iter().map(|(batch, factor)| (batch, (factor * 100.0).round() / 100.0)).collect()
    }

    #[test]
    fn the_commonest_size_is_taken_as_stated_wherever_its_markers_hang() {
        assert_eq!(chain(&[1.0, 1.0, 1.3, 1.0, 1.0], 0.03), [(vec![2], 1.3)]);
        assert_eq!(chain(&[1.0, 0.7, 1.0, 0.7, 0.7, 1.0, 1.5, 1.0], 0.03), [(vec![1, 3, 4], 0.7), (vec![6], 1.5)]);
    }

    #[test]
    fn a_ratio_that_is_unsure_or_slight_accuses_nobody() {
        assert_eq!(chain(&[1.0, 1.0, 1.3, 1.0, 1.0], 0.1), []);
        assert_eq!(chain(&[1.0, 1.0, 1.08, 1.0, 1.0], 0.005), []);
    }
}
