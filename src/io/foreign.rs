//! Names a file that could not be read, where it is recognisably something else.

use anyhow::{Result, bail};

/// The files that are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Calibration,
    Layout,
    Sizes,
    Detections,
}

/// What a recognised file is good for.
enum Use {
    /// It is read as these kinds.
    As(&'static [Kind]),
    /// It is not read at all; this is what to do instead.
    Instead(&'static str),
}

const CALIBRATION: Use = Use::As(&[Kind::Calibration]);
const LAYOUT: Use = Use::As(&[Kind::Layout]);
const RETYPE: Use = Use::Instead("copy its numbers into a ROS camera YAML, or give only --image-size");
const RECALIBRATE: Use = Use::Instead("give --image-size instead, and the camera is found from the markers");
const TABULATE: Use = Use::Instead("list the markers in a CSV with the columns id,x,y,z,qx,qy,qz,qw, in metres");
const NO_MARKERS: Use = Use::Instead("it says nothing of markers or cameras");

/// The words that give a format away, all of which must be there, in lower case. The first match counts.
const FORMATS: &[(&[&str], &str, Use)] = &[
    (&["rosbag2_bagfile_information"], "a bag's metadata.yaml", Use::Instead("give the bag's folder as the input")),
    (&["occupied_thresh", "resolution"], "an occupancy map for Nav2 or map_server", NO_MARKERS),
    (&["ros__parameters"], "a ROS 2 parameter file", Use::Instead("give it to the node as params_file")),
    (&["version:", "markers:", "orientation"], "a marker_disambig map", LAYOUT),
    (&["aruco_bc_", "<opencv_storage"], "an ArUco marker map in XML", Use::Instead("have ArUco save it as .yml")),
    (&["aruco_bc_"], "an ArUco marker map", LAYOUT),
    (&["\"fiducials\"", "\"transform\""], "a Limelight field map", LAYOUT),
    (&["\"id\"", "\"quaternion\"", "tags\""], "a WPILib field layout", LAYOUT),
    (&["\"field-image\""], "a WPILib field picture with no tags", Use::Instead("use that season's AprilTag layout")),
    (&["id,x,y,z,z-rotation"], "WPILib's table of tags in inches", Use::Instead("use the JSON layout beside it")),
    (&["bodies:", "is_static"], "a TagSLAM file", Use::As(&[Kind::Layout, Kind::Sizes])),
    (&["tag_bundles"], "an apriltag_ros tag list", LAYOUT),
    (&["\"tag_locations\""], "a pytagmapper map", TABULATE),
    (&["<multimarker"], "an ALVAR bundle", TABULATE),
    (&["target_type", "tagspacing"], "a Kalibr target", Use::Instead("give its tagSize with --size")),
    (&["<robot", "<link"], "a URDF robot description", Use::Instead("record its TF in the bag")),
    (&["<sdf"], "a Gazebo world or model", TABULATE),
    (&["vertex_se"], "a g2o pose graph", TABULATE),
    (&["ply\nformat "], "a PLY mesh or point cloud", NO_MARKERS),
    (&["# .pcd "], "a PCD point cloud", NO_MARKERS),
    (&["camera_id, model, width"], "COLMAP's cameras.txt", RETYPE),
    (&["<calibration", "<projection>"], "a Metashape calibration", RETYPE),
    (&["\"value0\"", "\"intrinsics\""], "a Basalt calibration", RETYPE),
    (&["camera.fx"], "an ORB-SLAM settings file", RETYPE),
    (&["camera1.fx"], "an ORB-SLAM settings file", RETYPE),
    (&["projection_parameters", "model_type"], "a CamOdoCal or VINS calibration", RETYPE),
    (&["[left_cam_"], "a ZED calibration", RETYPE),
    (&["\"fl_x\""], "a Nerfstudio transforms.json", RETYPE),
    (&["polynomial coefficients for the direct mapping"], "an OCamCalib calibration", RECALIBRATE),
    (&["model = cahv"], "a CAHVOR camera model", RECALIBRATE),
    (&["imagersize"], "an mrcal camera model", CALIBRATION),
    (&["\"cameraintrinsics\""], "a PhotonVision calibration", CALIBRATION),
    (&["[image]", "camera matrix"], "a ROS camera calibration", CALIBRATION),
    (&["intrinsics", "distortion_coeffs"], "a Kalibr camera calibration", CALIBRATION),
    (&["camera_matrix"], "a camera calibration", CALIBRATION),
    (&["cameramatrix"], "a camera calibration", CALIBRATION),
    (&["<opencv_storage"], "an OpenCV XML file", CALIBRATION),
    (&["default_size"], "a list of marker sizes", Use::As(&[Kind::Sizes])),
    (&["x0,y0,x1,y1"], "a table of detections", Use::As(&[Kind::Detections])),
    (&["<!doctype html"], "a web page", Use::Instead("if it was downloaded, fetch the raw file")),
    (&["<?xml"], "XML", Use::Instead("only OpenCV's calibrations are read in that form")),
    (&["git-lfs.github.com/spec"], "a Git LFS pointer", Use::Instead("fetch the file with `git lfs pull`")),
];
/// A format shows itself within this many characters.
const START: usize = 1 << 16;

impl Kind {
    /// What it is called, and how it is given.
    fn words(self) -> [&'static str; 2] {
        match self {
            Self::Calibration => ["a camera calibration", "with --camera"],
            Self::Layout => ["a map of markers", "with --map or --pins"],
            Self::Sizes => ["a list of marker sizes", "with --markers"],
            Self::Detections => ["a table of detections", "as the input"],
        }
    }
}

/// The outcome of reading `text` as the `wanted` kind, with a better error if the text is of another format.
pub(super) fn explain<T>(outcome: Result<T>, text: &str, wanted: Kind) -> Result<T> {
    if outcome.is_ok() {
        return outcome;
    }
    let start: String = text.chars().take(START).flat_map(char::to_lowercase).collect();
    match FORMATS.iter().find(|(words, ..)| words.iter().all(|word| start.contains(word))) {
        Some((_, name, Use::Instead(advice))) => bail!("it is {name}, which is not read: {advice}"),
        Some((_, name, Use::As(kinds))) if !kinds.contains(&wanted) => {
            bail!("it is {name}, not {}: give it {}", wanted.words()[0], kinds[0].words()[1])
        }
        _ => outcome,
    }
}
