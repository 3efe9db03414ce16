//! Splits the markers into rigid sets, and decides which of those stand still.

use std::collections::{BTreeMap, BTreeSet};

use petgraph::unionfind::UnionFind;

use super::relations::{Relation, Rigidity};

/// Anything keeps still for a moment. A relation with this many times fewer views than the best of its set may be that.
const BRIEF: usize = 4;
/// From this misfit on, a relation that was not refuted is still no evidence of rigidity.
const LOOSE: f64 = 1.0;
/// More views than this add no evidence either, since a parked cart has hundreds.
const ENOUGH_VIEWS: usize = 12;

/// The markers that move, given each marker's size.
///
/// Of two sets that move against each other, the one that holds the odometry stands still, or else the one that
/// reaches further: a room is wider than what is carried through it, even if that has more markers.
pub(super) fn moving(relations: &[Relation], sizes: &[f64]) -> BTreeSet<usize> {
    let tells = |relation: &&Relation| relation.motion == Rigidity::Moving || relation.misfit < LOOSE;
    let relations = believed(&relations.iter().filter(tells).copied().collect::<Vec<_>>(), sizes.len());
    let conflicts: Vec<[usize; 2]> = relations
        .iter()
        .filter(|relation| relation.motion == Rigidity::Moving)
        .map(|relation| relation.nodes)
        .collect();
    if conflicts.is_empty() {
        return BTreeSet::new();
    }
    let sets = rigid_sets(&relations, &conflicts, sizes.len());
    let mut reach = vec![0.0f64; sets.len()];
    let rigid = || relations.iter().filter(|relation| relation.motion == Rigidity::Rigid);
    let within = || rigid().filter(|relation| sets[relation.nodes[0]] == sets[relation.nodes[1]]);
    let mut most_views = vec![0; sets.len()];
    for Relation { nodes: [node, _], views, .. } in within() {
        most_views[sets[*node]] = most_views[sets[*node]].max(*views);
    }
    let lasting = within().filter(|relation| BRIEF * relation.views > most_views[sets[relation.nodes[0]]]);
    let spans = lasting.map(|relation| (relation.nodes[0], relation.metres));
    for (node, metres) in spans.chain(sizes.iter().copied().chain([f64::INFINITY]).enumerate()) {
        reach[sets[node]] = reach[sets[node]].max(metres);
    }
    let mut left: BTreeSet<[usize; 2]> =
        conflicts.iter().map(|ends| ends.map(|node| sets[node])).flat_map(|[a, b]| [[a, b], [b, a]]).collect();
    let mut blamed = BTreeSet::new();
    loop {
        let mut outweighed = BTreeMap::<usize, f64>::new();
        for &[own, other] in &left {
            *outweighed.entry(own).or_default() += reach[other] / reach[own];
        }
        let Some((set, _)) = outweighed.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)) else {
            break;
        };
        left.retain(|ends| !ends.contains(&set));
        blamed.insert(set);
    }
    // A marker that was itself never seen to move goes with a moving set only if it holds to that clearly longer.
    let mut views_with = vec![[0; 2]; sets.len()];
    for (Relation { nodes: [a, b], views, .. }, swapped) in
        rigid().flat_map(|relation| [(relation, false), (relation, true)])
    {
        let [own, other] = if swapped { [*b, *a] } else { [*a, *b] };
        let most = &mut views_with[own][usize::from(blamed.contains(&sets[other]))];
        *most = (*most).max(*views);
    }
    let seen_to_move: BTreeSet<&usize> = conflicts.as_flattened().iter().collect();
    let follows =
        |marker: &usize| seen_to_move.contains(marker) || 2 * views_with[*marker][1] > 3 * views_with[*marker][0];
    (0..sizes.len()).filter(|&marker| blamed.contains(&sets[marker])).filter(follows).collect()
}

/// The relations, less those with the odometry where it is the odometry that is wrong: all of them if it contradicts
/// most markers, and otherwise those of a marker that holds to a fixed neighbour in half of its views, and moves
/// against none.
fn believed(relations: &[Relation], odometry: usize) -> Vec<Relation> {
    let (driven, seen): (Vec<Relation>, Vec<Relation>) =
        relations.iter().partition(|relation| relation.nodes[0] == odometry);
    let with = |motion: Rigidity| -> BTreeSet<usize> {
        driven.iter().filter(|relation| relation.motion == motion).map(|relation| relation.nodes[1]).collect()
    };
    let (fixed, mut loose) = (with(Rigidity::Rigid), with(Rigidity::Moving));
    if fixed.is_empty() || (loose.len() > 1 && loose.len() >= fixed.len()) {
        return seen;
    }
    let ends = |motion: Rigidity| {
        let pairs = seen.iter().filter(move |relation| relation.motion == motion);
        pairs.flat_map(|&Relation { nodes: [a, b], views, .. }| [(a, b, views), (b, a, views)])
    };
    let views_of: BTreeMap<usize, usize> = driven.iter().map(|relation| (relation.nodes[1], relation.views)).collect();
    let restless: BTreeSet<usize> = ends(Rigidity::Moving).map(|(own, ..)| own).collect();
    for (own, other, views) in ends(Rigidity::Rigid) {
        if loose.contains(&own) && fixed.contains(&other) && !restless.contains(&own) && 2 * views >= views_of[&own] {
            loose.remove(&own);
        }
    }
    let stands = |relation: &&Relation| relation.motion != Rigidity::Moving || loose.contains(&relation.nodes[1]);
    seen.iter().chain(driven.iter().filter(stands)).copied().collect()
}

/// A label for each marker and then the odometry. Rigid relations join sets, but never two that are in conflict.
///
/// The relations with the most evidence come first: a close fit over enough views. A marker that stood still for a
/// while is rigid with what was in view then, so each conflict of an end counts against a relation, unless both ends
/// have one with the same third node.
fn rigid_sets(relations: &[Relation], conflicts: &[[usize; 2]], odometry: usize) -> Vec<usize> {
    let mut against = vec![BTreeSet::new(); odometry + 1];
    for &[a, b] in conflicts {
        against[a].insert(b);
        against[b].insert(a);
    }
    let evidence = |relation: &Relation| {
        let [a, b] = relation.nodes;
        let count = |node: usize| if node == odometry { 0 } else { against[node].len() };
        let doubt = if against[a].is_disjoint(&against[b]) { count(a).max(count(b)) } else { 0 };
        relation.views.min(ENOUGH_VIEWS) as f64 * (LOOSE - relation.misfit) / (1 + doubt) as f64
    };
    let rigid = relations.iter().filter(|relation| relation.motion == Rigidity::Rigid);
    let mut rigid: Vec<(f64, &Relation)> = rigid.map(|relation| (evidence(relation), relation)).collect();
    rigid.sort_by(|a, b| b.0.total_cmp(&a.0).then(b.1.views.cmp(&a.1.views)));
    let mut sets = UnionFind::new(odometry + 1);
    for (_, relation) in rigid {
        let [a, b] = relation.nodes.map(|node| sets.find_mut(node));
        let [fewer, more] = if against[a].len() < against[b].len() { [a, b] } else { [b, a] };
        if a != b && against[fewer].iter().all(|&other| sets.find(other) != more) {
            let mut joined = std::mem::take(&mut against[more]);
            joined.extend(std::mem::take(&mut against[fewer]));
            sets.union(a, b);
            against[sets.find_mut(a)] = joined;
        }
    }
    sets.into_labeling()
}

#[cfg(test)]
mod tests {
    use super::Rigidity::{Moving, Rigid};
    use super::*;

    /// Each relation is its nodes, its motion, its views and its length. Node `markers` is the odometry.
    fn movers(markers: usize, relations: &[([usize; 2], Rigidity, usize, f64)]) -> Vec<usize> {
        let relation =
            |&(nodes, motion, views, metres)| Relation { nodes, motion, views, misfit: 0.0, metres, log_ratio: None };
        moving(&relations.iter().map(relation).collect::<Vec<_>>(), &vec![0.1; markers]).into_iter().collect()
    }

    #[test]
    fn the_wider_set_stands_still_though_the_other_has_more_markers() {
        let sets = [([0, 1], Rigid, 20, 2.0), ([2, 3], Rigid, 90, 0.2), ([3, 4], Rigid, 90, 0.2)];
        assert_eq!(movers(5, &sets), [0usize; 0]);
        assert_eq!(movers(5, &[&sets[..], &[([0, 2], Moving, 50, 1.0)]].concat()), [2, 3, 4]);
    }

    #[test]
    fn a_marker_that_was_parked_takes_no_neighbour_with_it() {
        let walls = [([0, 1], Rigid, 10, 2.0), ([1, 2], Rigid, 10, 2.0)];
        let cart = [([0, 3], Rigid, 500, 1.0), ([1, 3], Moving, 20, 1.0), ([2, 3], Moving, 20, 1.0)];
        assert_eq!(movers(4, &[&walls[..], &cart].concat()), [3]);
    }

    #[test]
    fn a_marker_that_is_glimpsed_while_a_block_rests_neither_moves_nor_widens_the_block() {
        let sets = [
            ([0, 1], Rigid, 500, 0.5),
            ([2, 3], Rigid, 200, 0.1),
            ([0, 2], Moving, 200, 0.3),
            ([0, 3], Moving, 200, 0.3),
        ];
        assert_eq!(movers(5, &[&sets[..], &[([0, 4], Rigid, 14, 0.5), ([2, 4], Rigid, 14, 0.9)]].concat()), [2, 3]);
    }

    #[test]
    fn odometry_decides_unless_it_contradicts_most_markers() {
        let against = |loose: usize| -> Vec<_> {
            (0..4).map(|marker| ([4, marker], if marker < loose { Moving } else { Rigid }, 20, 0.0)).collect()
        };
        assert_eq!(movers(4, &against(1)), [0]);
        assert_eq!(movers(4, &against(3)), [0usize; 0]);
        // Its neighbour vouches for it, so the wheels slipped.
        assert_eq!(movers(4, &[&against(1)[..], &[([0, 1], Rigid, 20, 1.0)]].concat()), [0usize; 0]);
    }
}
