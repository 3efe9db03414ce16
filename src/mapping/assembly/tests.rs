//! The rules by which links are accepted, on networks small enough to follow by hand.

use std::sync::Arc;

use nalgebra::Vector3;

use super::false_closures;
use super::link::{Link, LinkKind, LinkMode};
use super::loops::Network;
use crate::geometry::pose::{Pose, isotropic};
use crate::mapping::budget::Budget;
use crate::mapping::index::LandmarkIndex;
use crate::mapping::input::MarkerId;
use crate::mapping::scene::landmarks::Landmarks;

fn mode(metres: f64, radians: f64, cost: f64) -> LinkMode {
    LinkMode::fitted(Pose::new(Vector3::x() * metres, Vector3::y() * radians), isotropic(1e-4, 1e-4), cost)
}

/// A sure link between two markers on one wall.
fn link(nodes: [usize; 2], metres: f64, support: f64) -> Link {
    Link::new(nodes, LinkKind::Covisible, vec![mode(metres, 0.0, 0.0)], support).unwrap()
}

fn same_id(nodes: [usize; 2]) -> Link {
    Link::new(nodes, LinkKind::SameId, vec![LinkMode::rigid(Pose::identity())], 40.0).unwrap()
}

fn closed(links: &[Link], nodes: usize) -> Network {
    Network::close_loops(links, nodes, &Budget::of(usize::MAX, Arc::default()))
}

#[test]
fn a_link_keeps_each_rival_once_and_drops_the_hopeless() {
    let found = vec![mode(1.0, 0.6, 12.0), mode(1.0, 0.0, 5.0), mode(1.001, 0.0, 5.5), mode(1.0, -0.6, 500.0)];
    let link = Link::new([0, 1], LinkKind::Covisible, found, 60.0).unwrap();
    assert_eq!((link.modes.iter().map(|mode| mode.cost).collect::<Vec<_>>(), link.margin), (vec![0.0, 7.0], 7.0));
}

#[test]
fn a_loop_overturns_the_mode_that_a_weak_link_prefers() {
    let weak = Link::new([0, 1], LinkKind::Covisible, vec![mode(1.0, 0.6, 0.0), mode(1.0, 0.0, 4.0)], 120.0).unwrap();
    let links = [weak, link([1, 2], 1.0, 120.0), link([0, 2], 2.0, 90.0)];
    assert_eq!(closed(&links[..2], 3).choice(0), Some((0, 4.0)));
    assert!(closed(&links, 3).choice(0).is_some_and(|(mode, lead)| mode == 1 && lead > 50.0));
}

#[test]
fn of_a_loop_that_cannot_close_the_least_supported_link_is_rejected() {
    let network = closed(&[link([0, 1], 1.0, 120.0), link([1, 2], 5.0, 30.0), link([0, 2], 2.0, 90.0)], 3);
    assert_eq!([0, 1, 2].map(|link| network.choice(link).is_some()), [true, false, true]);
}

#[test]
fn a_group_is_contested_if_one_id_alone_holds_it_and_another_would_hold_it_elsewhere() {
    // Landmarks 0 to 2 are one group, and 3 and 4 another. Ids 7 and 8 are in both, and cannot both be single markers.
    let landmarks = Landmarks { ids: [7, 8, 9, 7, 8].map(MarkerId).into_iter().collect(), ..Landmarks::default() };
    let groups = [link([0, 1], 1.0, 120.0), link([1, 2], 1.0, 120.0), link([3, 4], -3.0, 120.0)];
    let links = [&groups[..], &[same_id([0, 3]), same_id([1, 4])]].concat();
    let mut contests = false_closures::contests(&landmarks, &links, &closed(&links, 5));
    contests.iter_mut().for_each(|contest| contest.landmarks.sort_unstable());
    assert!(
        matches!(&contests[..], [contest] if contest.by == MarkerId(7) && contest.landmarks == [3, 4].map(LandmarkIndex))
    );
    assert!(false_closures::contests(&landmarks, &links[..4], &closed(&links[..4], 5)).is_empty());
}
