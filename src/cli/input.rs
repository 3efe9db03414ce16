//! The options that say what to read, shared by the subcommands that take detections.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};

use crate::io::bag::TopicChoice;
use crate::io::calibration::{self, Calibration};
use crate::io::convention::{CornerOrder, DetectorOptions};
use crate::io::intake::FrameNames;
use crate::io::recording::{self, ReadOptions, Recording};
use crate::io::sizes;
use crate::mapping::id_set::IdSet;
use crate::mapping::input::MarkerSizes;

#[derive(clap::Args)]
pub(super) struct InputArguments {
    /// A detections CSV, a rosbag2 folder, or one .mcap or .db3 file
    #[arg(value_name = "INPUT")]
    pub path: PathBuf,
    /// The calibration: a ROS, OpenCV or Kalibr YAML file. A CSV needs it; with a bag it replaces CameraInfo
    #[arg(long, value_name = "FILE")]
    camera: Vec<PathBuf>,
    /// Ids to leave out, such as 3,10-19
    #[arg(long, value_name = "IDS")]
    ignore: Vec<IdSet>,
    /// Which camera of a Kalibr camchain, such as cam1
    #[arg(long, value_name = "NAME", requires = "camera", help_heading = "Detector and camera")]
    camera_name: Vec<String>,
    /// Whether the corners were found in rectified images [default: true for the AprilTag messages, else false]
    #[arg(long, value_name = "BOOL", help_heading = "Detector and camera")]
    rectified: Option<bool>,
    /// The order of the input's corners, such as bl,br,tr,tl [default: the detector's; tl,tr,br,bl in a CSV]
    #[arg(long, value_name = "ORDER", help_heading = "Detector and camera")]
    corner_order: Option<CornerOrder>,
    /// Whether the input has the centre of the first pixel at (0.5, 0.5) [default: the detector's; false in a CSV]
    #[arg(long, value_name = "BOOL", help_heading = "Detector and camera")]
    half_pixel: Option<bool>,
    /// The tag family to use, where the input has several
    #[arg(long, value_name = "NAME", help_heading = "Detector and camera")]
    family: Option<String>,
    /// The topic of detections, where there are several. Give it once for each camera to use
    #[arg(long, value_name = "TOPIC", help_heading = "Bags")]
    detections: Vec<String>,
    /// The topic of CameraInfo, where it is unclear. Give it once for each --detections
    #[arg(long, value_name = "TOPIC", conflicts_with = "camera", help_heading = "Bags")]
    camera_info: Vec<String>,
    /// The robot's frame [default: base_link, else base_footprint, else the one that hangs from the odometry's]
    #[arg(long, value_name = "FRAME", help_heading = "Bags")]
    base_frame: Option<String>,
    /// The odometry's frame
    #[arg(long, value_name = "FRAME", default_value_t = FrameNames::default().odom, help_heading = "Bags")]
    odom_frame: String,
    /// Leave the bag's odometry out; the cameras' mountings are still used
    #[arg(long, help_heading = "Bags")]
    no_odometry: bool,
}

impl InputArguments {
    /// The input's frames. It is an error if they hold no detection.
    pub fn read(&self) -> Result<Recording> {
        let detector = DetectorOptions {
            order: self.corner_order,
            half_pixel: self.half_pixel,
            rectified: self.rectified,
            family: self.family.clone(),
        };
        let options = ReadOptions {
            calibrations: self.calibrations()?,
            detector,
            topics: TopicChoice { detections: self.detections.clone(), camera_info: self.camera_info.clone() },
            frames: FrameNames {
                odom: self.odom_frame.clone(),
                base: self.base_frame.clone(),
                ..FrameNames::default()
            },
            odometry: !self.no_odometry,
        };
        recording::read(&self.path, &options)
    }

    pub fn ignored(&self) -> IdSet {
        self.ignore.iter().cloned().collect()
    }

    fn calibrations(&self) -> Result<Vec<Calibration>> {
        let load = |path: &PathBuf, name: Option<&String>| {
            let calibration = calibration::file::load(path, name.map(String::as_str))?;
            // A file that suits neither kind of image is refused here, where its name is known.
            calibration.camera(true).or(calibration.camera(false)).with_context(|| path.display().to_string())?;
            Ok(calibration)
        };
        match (self.camera.as_slice(), self.camera_name.as_slice()) {
            (paths, []) => paths.iter().map(|path| load(path, None)).collect(),
            ([path], names) => names.iter().map(|name| load(path, Some(name))).collect(),
            _ => bail!("--camera-name chooses among the cameras of one file, so give --camera once"),
        }
    }
}

#[derive(clap::Args)]
#[group(id = "sizes", multiple = false)]
pub(super) struct SizeArguments {
    /// The side of every marker's detected square, in metres
    #[arg(long, value_name = "METRES", allow_negative_numbers = true)]
    size: Option<f64>,
    /// A YAML file with `default_size` and `sizes` by id, in metres
    #[arg(long, value_name = "FILE")]
    markers: Option<PathBuf>,
}

impl SizeArguments {
    /// `None` if neither option was given.
    pub fn read(&self) -> Result<Option<MarkerSizes>> {
        let uniform = self.size.map(|metres| MarkerSizes::uniform(metres).context("--size"));
        uniform.or_else(|| self.markers.as_deref().map(sizes::load)).transpose()
    }
}
