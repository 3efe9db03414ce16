//! The options that say what to read, shared by the subcommands that take detections.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};

use crate::io::calibration::{self, Calibration};
use crate::io::convention::{CornerOrder, DetectorOptions};
use crate::io::intake::{FrameNames, Upward};
use crate::io::recording::{self, ReadOptions, Recording, TopicChoice};
use crate::io::sizes::{self, MarkerFile};
use crate::mapping::id_set::IdSet;
use crate::mapping::map::Map;
use crate::mapping::settings::{Calibrate, MarkerSizes};

#[derive(clap::Args)]
pub(super) struct InputArguments {
    /// A detections CSV, a rosbag2 folder, or one .mcap or .db3 file
    #[arg(value_name = "INPUT")]
    pub path: PathBuf,
    /// The calibration: a file from ROS, OpenCV, Kalibr, PhotonVision or mrcal. It replaces a bag's CameraInfo
    #[arg(long, value_name = "FILE")]
    pub camera: Vec<PathBuf>,
    /// Where there is no calibration: the size of the images. The camera is then found from the markers
    #[arg(long, value_name = "WIDTHxHEIGHT", value_parser = image_size)]
    image_size: Vec<[u32; 2]>,
    /// Whether the camera, the print, the mounting and the odometry are estimated too
    #[arg(long, value_enum, value_name = "WHEN", default_value_t = CalibrateName::Auto)]
    calibrate: CalibrateName,
    /// Ids to leave out, such as 3,10-19
    #[arg(long, value_name = "IDS")]
    ignore: Vec<IdSet>,
    /// Which camera of a file that holds several, such as cam1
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
    #[arg(long, value_name = "TOPIC", conflicts_with_all = ["camera", "image_size"], help_heading = "Bags")]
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

#[derive(Clone, Copy, clap::ValueEnum)]
enum CalibrateName {
    /// A stated value stays until the data speaks against it
    Auto,
    /// Everything is taken as stated
    Off,
}

fn image_size(text: &str) -> Result<[u32; 2]> {
    let sides = text.split_once(['x', 'X', '×', '*', ',']).map(<[&str; 2]>::from).unwrap_or_default();
    let [Ok(width), Ok(height)] = sides.map(|side| side.trim().parse()) else {
        bail!("expected the width and height in pixels, such as 1920x1080");
    };
    ensure!(width > 0 && height > 0, "no camera is {width} by {height} pixels");
    Calibration::unknown([width, height]).check().map(|()| [width, height])
}

impl InputArguments {
    /// The input's frames. It is an error if they hold no detection.
    pub fn read(&self) -> Result<Recording> {
        self.read_in(&Map::default())
    }

    /// As [`read`](Self::read), for an input that was recorded among the markers of `map`.
    pub fn read_in(&self, map: &Map) -> Result<Recording> {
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
            upward: Upward::of(map),
        };
        let recording = recording::read(&self.path, &options)?;
        ensure!(
            self.calibrate() == Calibrate::Auto || recording.frames.iter().all(|frame| !frame.camera.is_guess),
            "the camera is uncalibrated, so it cannot be taken as stated: give --camera, or leave out --calibrate off"
        );
        Ok(recording)
    }

    pub fn calibrate(&self) -> Calibrate {
        match self.calibrate {
            CalibrateName::Auto => Calibrate::Auto,
            CalibrateName::Off => Calibrate::Off,
        }
    }

    pub fn ignored(&self) -> IdSet {
        self.ignore.iter().cloned().collect()
    }

    /// One for each camera, or none. One --image-size serves every camera, and a calibration that states no size.
    fn calibrations(&self) -> Result<Vec<Calibration>> {
        let mut calibrations = self.calibration_files()?;
        if calibrations.is_empty() && !self.image_size.is_empty() {
            calibrations.resize(self.image_size.len().max(self.detections.len()), Calibration::unknown([0, 0]));
        }
        let count = calibrations.len();
        ensure!([0, 1, count].contains(&self.image_size.len()), "give --image-size once, or once for each camera");
        for (calibration, &size) in calibrations.iter_mut().zip(self.image_size.iter().cycle()) {
            match calibration.image_size() {
                None => calibration.size = size,
                Some(stated @ [width, height]) => {
                    ensure!(stated == size, "the calibration is for {width}x{height}, not for that --image-size");
                }
            }
        }
        Ok(calibrations)
    }

    fn calibration_files(&self) -> Result<Vec<Calibration>> {
        let load = |path: &PathBuf, name: Option<&String>| {
            let calibration = calibration::file::load(path, name.map(String::as_str))?;
            // A file that suits neither kind of image is refused here, where its name is known.
            calibration.check().with_context(|| path.display().to_string())?;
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
    /// A YAML file with `default_size` and `sizes` by id, in metres, and `bodies`; or a tagslam.yaml
    #[arg(long, value_name = "FILE")]
    markers: Option<PathBuf>,
}

impl SizeArguments {
    /// Empty if neither option was given.
    pub fn read(&self) -> Result<MarkerFile> {
        let sizes = self.size.map(MarkerSizes::uniform).transpose().context("--size")?.unwrap_or_default();
        self.markers.as_deref().map_or(Ok(MarkerFile { sizes, ..MarkerFile::default() }), sizes::load)
    }
}
