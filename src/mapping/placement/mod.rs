//! Gives each part of the map its frame, and numbers the parts as components.

mod level;
mod pins;

use std::collections::BTreeMap;

use nalgebra::{Translation3, Vector3};

use self::pins::Pinned;
use super::estimate::Estimate;
use super::input::Pin;
use super::map::{Map, Origin, Suspicion};
use super::refinement;
use super::scene::Scene;
use super::verdict::roster::Roster;
use super::verdict::standing::Standing;
use super::verdict::uncertainty::Gauge;
use crate::geometry::pose::{Pose, angle_between, distance_between};

pub(super) struct Placement {
    pub origin: Origin,
    /// What is held in each part that no pin holds.
    pub gauges: Vec<Gauge>,
    /// The component of each part's label.
    pub components: BTreeMap<usize, u32>,
    of_sites: Vec<u32>,
    /// Surveys can be far from their origin, so component 0 is solved near zero and shifted by this at the end.
    offset: Vector3<f64>,
}

impl Placement {
    pub fn component(&self, site: usize) -> u32 {
        self.of_sites[site]
    }

    pub fn in_map(&self, component: u32, pose: &Pose) -> Pose {
        if component == 0 { Translation3::from(self.offset) * pose } else { *pose }
    }
}

/// Moves the estimate into its final frames. With a previous map, component 0 stays the one that was.
pub(super) fn place(
    scene: &Scene,
    estimate: &mut Estimate,
    (roster, standing): (&mut Roster, &mut Standing),
    pins: &[Pin],
    previous: Option<&Map>,
) -> Placement {
    let offset = pin(scene, estimate, roster, standing, pins);
    let pinned = estimate.pins.first().map(|pin| roster.parts[pin.nodes[1]]);
    let kept_anchor = previous.and_then(|map| match map.origin {
        Origin::Levelled(id) => roster.entries.get(&id).map(|entry| entry.site),
        Origin::Unset | Origin::Odometry | Origin::Pins => None,
    });
    let order = rank(roster, pinned.or(kept_anchor.map(|site| roster.parts[site])), previous);
    let (mut origin, mut gauges, mut motions) = (pinned.map(|_| Origin::Pins), Vec::new(), BTreeMap::new());
    let mut contents: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    roster.parts.iter().enumerate().for_each(|(node, &part)| contents.entry(part).or_default().push(node));
    for &part in order.iter().filter(|&&part| Some(part) != pinned) {
        let nodes = &contents[&part];
        let (sites, views) = nodes.split_at(nodes.partition_point(|&node| node < estimate.sites.len()));
        let views = views.iter().map(|node| node - estimate.sites.len());
        let cameras = views.filter_map(|view| Some((view, estimate.cameras[view]?.map_from_camera)));
        let tracked = cameras.clone().filter_map(|(view, pose)| Some((view, (pose, scene.views[view].odometry?))));
        let (tracked_views, tracked): (Vec<usize>, Vec<_>) = tracked.unzip();
        let core = standing.cores.get(&part).copied().unwrap_or(sites[0]);
        let anchor = kept_anchor.filter(|&site| roster.parts[site] == part).unwrap_or(core);
        if let Some(motion) = level::from_odometry(&tracked) {
            origin.get_or_insert(Origin::Odometry);
            gauges.push(Gauge::View(tracked_views[0]));
            motions.insert(part, motion);
        } else {
            let markers: Vec<Pose> = sites.iter().map(|&site| estimate.markers[site]).collect();
            let cameras: Vec<Pose> = cameras.map(|(_, pose)| pose).collect();
            origin.get_or_insert(Origin::Levelled(estimate.sites.ids[anchor]));
            gauges.push(Gauge::Site(anchor));
            motions.insert(part, level::from_shape(&markers, &cameras, &estimate.markers[anchor]));
        }
    }
    estimate.transform(&roster.parts, |part| motions.get(&part).copied());
    let components: BTreeMap<usize, u32> = order.into_iter().zip(0..).collect();
    let of_sites =
        roster.parts[..estimate.sites.len()].iter().map(|part| components.get(part).copied().unwrap_or(0)).collect();
    Placement { origin: origin.unwrap_or_default(), gauges, components, of_sites, offset }
}

/// The parts that hold markers: `first`, then by how much of the previous component 0 they hold, then by size.
fn rank(roster: &Roster, first: Option<usize>, previous: Option<&Map>) -> Vec<usize> {
    let mut merits = BTreeMap::new();
    for (&id, entry) in &roster.entries {
        let part = roster.parts[entry.site];
        let (_, kept, firm, all, _) =
            merits.entry(part).or_insert((Some(part) == first, 0, 0, 0, std::cmp::Reverse(id)));
        *kept += usize::from(previous.and_then(|map| map.marker(id)).is_some_and(|marker| marker.component == 0));
        *firm += usize::from(!entry.tentative);
        *all += 1;
    }
    let mut order: Vec<usize> = merits.keys().copied().collect();
    order.sort_by_key(|part| std::cmp::Reverse(merits[part]));
    order
}

/// Lays every part that has pins on them, joins those parts, and returns the offset that was taken off the pins.
fn pin(
    scene: &Scene,
    estimate: &mut Estimate,
    roster: &mut Roster,
    standing: &mut Standing,
    pins: &[Pin],
) -> Vector3<f64> {
    let offset = pins.first().map_or(Vector3::zeros(), |pin| pin.map_from_marker.translation.vector);
    let mut by_part: BTreeMap<usize, Vec<Pinned>> = BTreeMap::new();
    for pin in pins {
        let Some(site) = roster.entries.get(&pin.id).map(|entry| entry.site) else { continue };
        let pin = Pin { map_from_marker: Translation3::from(-offset) * pin.map_from_marker, ..*pin };
        let pinned =
            Pinned { pin, site, part_from_marker: estimate.markers[site], covariance: standing.covariances[site] };
        by_part.entry(roster.parts[site]).or_default().push(pinned);
    }
    let mut motions = BTreeMap::new();
    for (&part, pinned) in &by_part {
        let any_resolved = pinned.iter().any(|pinned| standing.is_resolved(pinned.site));
        let trusted: Vec<&Pinned> =
            pinned.iter().filter(|pinned| !any_resolved || standing.is_resolved(pinned.site)).collect();
        let Some((map_from_part, agree)) = pins::align(&trusted) else { continue };
        for (pinned, agrees) in trusted.iter().zip(agree) {
            let (found, given) = (map_from_part * pinned.part_from_marker, pinned.pin.map_from_marker);
            if agrees {
                estimate.pins.push(pinned.tie());
            } else if let Some(entry) = roster.entries.get_mut(&pinned.pin.id) {
                let (metres, degrees) = (distance_between(&found, &given), angle_between(&found, &given).to_degrees());
                entry.suspicion = Some(Suspicion::OffItsPin { metres, degrees });
            }
        }
        // If the part hangs on a marker that may be flipped, all of it may be.
        if let [only] = trusted[..]
            && !any_resolved
        {
            let doubt = standing.probabilities[only.site];
            let in_part = standing.probabilities.iter_mut().zip(&roster.parts).filter(|(_, other)| **other == part);
            in_part.for_each(|(probability, _)| *probability = probability.min(doubt));
        }
        motions.insert(part, map_from_part);
    }
    estimate.transform(&roster.parts, |part| motions.get(&part).copied());
    if estimate.pins.len() > 1 {
        refinement::adjust(scene, estimate);
        if estimate.dictated.is_none() {
            refinement::cameras::seat_all(scene, estimate, 1.0);
        }
        let joined = roster.parts[estimate.pins[0].nodes[1]];
        roster.parts.iter_mut().filter(|part| motions.contains_key(part)).for_each(|part| *part = joined);
    }
    if estimate.pins.is_empty() { Vector3::zeros() } else { offset }
}
