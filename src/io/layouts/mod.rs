//! Where markers are, as other systems and surveys state it: one loader for every format, and a writer for each.

mod apriltag_bundle;
mod aruco;
mod clover;
mod fiducial_slam;
mod limelight;
mod lines;
mod placed;
mod survey;
mod tagslam;
#[cfg(test)]
mod tests;
mod tree;
mod wpilib;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};

pub(crate) use self::placed::anchor;
use self::placed::{Placed, in_order};
use self::tree::Tree;
pub(crate) use super::text::id_list;
use super::{foreign, limits, map_file, text};
use crate::geometry::pose::Pose;
use crate::mapping::input::Bodies;
use crate::mapping::map::{Map, MarkerStatus, Origin};
use crate::mapping::settings::{MarkerSizes, Pin};

/// Another system's map file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    /// WPILib's AprilTagFieldLayout JSON, which PhotonVision reads too
    Wpilib,
    /// The ArUco library's MarkerMap, as MarkerMapper and UcoSLAM write it
    Aruco,
    /// fiducial_slam's map.txt
    FiducialSlam,
    /// The `bodies` of TagSLAM's poses.yaml and tagslam.yaml
    Tagslam,
    /// apriltag_ros's tags.yaml, with the markers as one bundle
    ApriltagBundle,
    /// Limelight's .fmap
    #[value(alias = "fmap")]
    Limelight,
    /// The text map of Clover's aruco_pose
    Clover,
}

/// The markers in a file of any known format.
#[derive(Clone, Debug, Default)]
pub(crate) struct Layout {
    path: PathBuf,
    /// In order of id, each id once.
    markers: Vec<Placed>,
    /// The whole map, where the file is our own map.yaml.
    ours: Option<Map>,
    /// The length and width in metres of the field that the markers stand around.
    pub field: Option<[f64; 2]>,
    /// The origin is the field's centre, as in a .fmap, and not its corner.
    centred: bool,
    /// As a .fmap names it.
    family: Option<String>,
    /// What a TagSLAM file says of all tags, those without a pose too.
    sizes: MarkerSizes,
    /// The tags of its moving bodies, each posed in its body.
    carried: Vec<Placed>,
}

/// The sizes and the moving bodies in a tagslam.yaml.
pub(super) fn tagslam_markers(text: &str) -> Result<(MarkerSizes, Bodies)> {
    let tree = Tree::parse(text)?;
    let sizes = tagslam::sizes(&tree.root())?;
    ensure!(sizes != MarkerSizes::default(), "it gives no size: list the tags, or name a default_body that has one");
    Ok((sizes, tagslam::moving_bodies(&tree.root())?))
}

impl Layout {
    /// Reads a file, telling its format by its content. `sizes` serve where it states none.
    pub fn read(path: &Path, sizes: &MarkerSizes) -> Result<Self> {
        let layout = Self::parse(&text::read(path)?, sizes).with_context(|| path.display().to_string())?;
        Ok(Self { path: path.into(), ..layout })
    }

    fn parse(text: &str, sizes: &MarkerSizes) -> Result<Self> {
        foreign::explain(Self::parse_any(text, sizes), text, foreign::Kind::Layout)
    }

    fn parse_any(text: &str, sizes: &MarkerSizes) -> Result<Self> {
        ensure!(!text.trim().is_empty(), "the file is empty");
        let starts_a_line = |key: &str| text.lines().any(|line| line.starts_with(key));
        // A map.yaml with its evidence can be too large to be read into a tree.
        if starts_a_line("version:") && (starts_a_line("markers:") || text.len() > limits::YAML_BYTES) {
            return Self::parse_ours(text);
        }
        ensure!(text.len() <= limits::YAML_BYTES, limits::Exceeded::bytes("it", limits::YAML_BYTES as u64));
        if let Some(table) = survey::find(text) {
            Self::foreign(survey::read(&table)?, sizes)
        } else if fiducial_slam::recognises(text) {
            Self::foreign(fiducial_slam::read(text)?, sizes)
        } else if clover::recognises(text) {
            Self::foreign(clover::read(text)?, sizes)
        } else {
            Self::parse_tree(text, sizes)
        }
    }

    /// The formats that are YAML or JSON, told apart by their top keys.
    fn parse_tree(text: &str, sizes: &MarkerSizes) -> Result<Self> {
        const KNOWN: &str = "a marker_disambig map.yaml, a WPILib, Limelight, ArUco, Clover, fiducial_slam, TagSLAM or \
            apriltag_ros map, or a CSV with the columns id,x,y,z,qx,qy,qz,qw";
        let tree = Tree::parse(text).map_err(|cause| anyhow!("{cause:#} (expected {KNOWN})"))?;
        let root = tree.root();
        if root.has("aruco_bc_markers") || root.has("aruco_bc_nmarkers") {
            Self::foreign(aruco::read(&root, sizes)?, sizes)
        } else if root.has("bodies") && !root.has("version") {
            let [fixed, carried] = tagslam::read(&root)?;
            Ok(Self { sizes: tagslam::sizes(&root)?, carried, ..Self::foreign(fixed, sizes)? })
        } else if root.has("tag_bundles") || root.has("standalone_tags") {
            Self::foreign(apriltag_bundle::read(&root)?, sizes)
        } else if root.has("fiducials") {
            let (field, family) = (limelight::read_field(&root)?, limelight::read_family(&root));
            Ok(Self { field, family, centred: true, ..Self::foreign(limelight::read(&root)?, sizes)? })
        } else if wpilib::recognises(&root) {
            Ok(Self { field: wpilib::read_field(&root)?, ..Self::foreign(wpilib::read(&root)?, sizes)? })
        } else if root.has("version") || root.has("markers") {
            Self::parse_ours(text)
        } else {
            bail!("it is not {KNOWN}")
        }
    }

    fn foreign(mut markers: Vec<Placed>, sizes: &MarkerSizes) -> Result<Self> {
        ensure!(!markers.is_empty(), "it gives no marker a pose");
        markers.iter_mut().for_each(|marker| marker.size = marker.size.or(sizes.of(marker.id)));
        Ok(Self { markers: in_order(markers), ..Self::default() })
    }

    fn parse_ours(text: &str) -> Result<Self> {
        let map = std::sync::Arc::unwrap_or_clone(map_file::parse(text)?.map);
        Ok(Self { markers: map.markers.iter().map(Placed::of_marker).collect(), ours: Some(map), ..Self::default() })
    }

    /// Whether the file is our own map.yaml. No other may be saved over.
    pub fn is_ours(&self) -> bool {
        self.ours.is_some()
    }

    /// The markers as a map to localise in. Each needs a size.
    pub fn to_map(&self) -> Result<Map> {
        if let Some(map) = &self.ours {
            return Ok(map.clone());
        }
        let markers = self.markers.iter().copied().map(Placed::to_marker).collect::<Result<_>>();
        let markers = markers.with_context(|| self.path.display().to_string())?;
        Ok(Map { markers, origin: Origin::Pins, ..Map::default() })
    }

    /// The resolved markers of component 0 as surveyed poses. A standard deviation given here replaces the file's.
    pub fn to_pins(&self, sigma_metres: Option<f64>, sigma_radians: Option<f64>) -> Vec<Pin> {
        self.select(0, false).iter().map(|marker| marker.to_pin(sigma_metres, sigma_radians)).collect()
    }

    /// The same for the markers that the file poses on moving bodies, where those are among `bodies`.
    pub fn to_body_pins(&self, bodies: &Bodies, sigma_metres: Option<f64>, sigma_radians: Option<f64>) -> Vec<Pin> {
        let declared = self.carried.iter().filter(|marker| bodies.of(marker.id).is_some());
        declared.map(|marker| marker.to_pin(sigma_metres, sigma_radians)).collect()
    }

    /// Adds the sizes that the file states, for ids that are not listed yet.
    pub fn add_sizes_to(&self, sizes: &mut MarkerSizes) {
        const CHECKED: &str = "sizes are checked on reading";
        if let Some(default) = self.sizes.default_size().filter(|_| sizes.default_size().is_none()) {
            let listed = std::mem::replace(sizes, MarkerSizes::uniform(default).expect(CHECKED));
            listed.listed().iter().for_each(|(&id, &size)| sizes.set(id, size).expect(CHECKED));
        }
        let placed = self.markers.iter().filter_map(|marker| Some((marker.id, marker.size?)));
        for (id, size) in placed.chain(self.sizes.listed().clone()) {
            if sizes.of(id) != Some(size) && !sizes.listed().contains_key(&id) {
                sizes.set(id, size).expect(CHECKED);
            }
        }
    }

    /// One component as the text of another system's file. What is left out, or suspect, is logged.
    pub fn export(&self, format: Format, component: u32, with_ambiguous: bool) -> Result<String> {
        let markers = self.select(component, with_ambiguous);
        ensure!(!markers.is_empty(), "there is nothing to export: component {component} has no resolved marker");
        if let Some(marker) = markers.iter().find(|marker| i32::try_from(marker.id.0).is_err()) {
            bail!("the id {} is too large for other systems, which hold ids as signed 32-bit numbers", marker.id);
        }
        let mapped = markers.iter().filter_map(|marker| self.ours.as_ref()?.marker(marker.id));
        mapped.filter_map(|marker| marker.warning()).for_each(|warning| tracing::warn!("{warning}"));
        match format {
            Format::Wpilib => Ok(wpilib::write(&self.on_field(markers, false)?, self.field)),
            Format::Limelight => limelight::write(&self.on_field(markers, true)?, self.field, self.family.as_deref()),
            Format::Clover => clover::write(&markers),
            Format::Aruco => aruco::write(&markers),
            Format::FiducialSlam => Ok(fiducial_slam::write(&markers, self.ours.as_ref())),
            Format::Tagslam => tagslam::write(&markers),
            Format::ApriltagBundle => apriltag_bundle::write(&markers),
        }
    }

    /// The markers with their origin at the field's centre, or at its corner. A map with a field has it at the corner.
    fn on_field(&self, markers: Vec<Placed>, centred: bool) -> Result<Vec<Placed>> {
        let half = match self.field {
            _ if centred == self.centred => return Ok(markers),
            Some(field) => field.map(|side| if centred { -side / 2.0 } else { side / 2.0 }),
            None if centred => {
                tracing::warn!("the map's origin is taken for the field's centre; if it is the corner, give --field");
                return Ok(markers);
            }
            None => bail!("its origin is the centre of a field whose size it does not state: give that with --field"),
        };
        let shift = Pose::translation(half[0], half[1], 0.0);
        Ok(markers.into_iter().map(|m| Placed { map_from_marker: shift * m.map_from_marker, ..m }).collect())
    }

    /// The markers that can be trusted and share one frame. Other formats, and pins, can say nothing of the rest.
    fn select(&self, component: u32, with_ambiguous: bool) -> Vec<Placed> {
        let (inside, outside): (Vec<Placed>, _) = self.markers.iter().partition(|marker| marker.component == component);
        let wanted = |status| status == MarkerStatus::Resolved || with_ambiguous && status == MarkerStatus::Ambiguous;
        let (kept, doubtful): (Vec<Placed>, _) = inside.into_iter().partition(|marker| wanted(marker.status));
        for (status, why) in [
            (MarkerStatus::Ambiguous, "ambiguous (they may be flipped)"),
            (MarkerStatus::Tentative, "tentative (they may not exist)"),
        ] {
            if let Some(ids) = id_list(doubtful.iter().filter(|marker| marker.status == status).map(|m| m.id)) {
                tracing::warn!("left out as {why}: {ids}");
            }
        }
        if let Some(ids) = id_list(outside.iter().map(|marker| marker.id)) {
            let others: BTreeSet<_> = outside.iter().map(|marker| marker.component).collect();
            let others = id_list(others).unwrap_or_default();
            tracing::warn!("left out as other components ({others}) have frames of their own: {ids}");
        }
        kept
    }
}
