use nalgebra::Vector3;

use super::*;
use crate::io::yaml;

pub(in crate::io) const ROS: &str = "\
image_width: 640
image_height: 480
camera_matrix: {rows: 3, cols: 3, data: [600, 0, 320, 0, 610, 240, 0, 0, 1]}
distortion_model: plumb_bob
distortion_coefficients: {rows: 1, cols: 5, data: [-0.2, 0.05, 0.001, 0.002, 0]}
rectification_matrix: {rows: 3, cols: 3, data: [0.8, 0, 0.6, 0, 1, 0, -0.6, 0, 0.8]}
projection_matrix: {rows: 3, cols: 4, data: [550, 0, 310, 0, 0, 560, 230, 0, 0, 0, 1, 0]}
";
pub(in crate::io) const OPENCV: &str = "\
%YAML:1.0
---
calibration_time: \"Mon 10:11:12\"
image_width: 640
image_height: 480
cameraMatrix: !!opencv-matrix
   rows: 3
   cols: 3
   dt: d
   data: [ 600., 0., 320., 0.,
       6.1000000000000000e+02, 240., 0., 0., 1. ]
distCoeffs: !!opencv-matrix
   rows: 5
   cols: 1
   dt: d
   data: [ -0.2, 0.05, 1.e-03, 2.e-03, 0. ]
";
pub(in crate::io) const KALIBR: &str = "\
cam0:
  camera_model: pinhole
  intrinsics: [600, 610, 320, 240]
  distortion_model: radtan
  distortion_coeffs: [-0.2, 0.05, 0.001, 0.002]
  resolution: [640, 480]
";
const ECHOED: &str = "\
height: 480
width: 640
distortion_model: plumb_bob
d: [-0.2, 0.05, 0.001, 0.002]
k: [[600, 0, 320], [0, 610, 240], [0, 0, 1]]
roi: {x_offset: 0, y_offset: 0, height: 0, width: 0}
---
";

fn read(text: &str, name: Option<&str>) -> Result<Calibration> {
    file::interpret(&yaml::parse(text)?, text, name)
}

fn ros() -> Calibration {
    read(ROS, None).unwrap()
}

#[test]
fn every_dialect_gives_the_same_camera() {
    let lens = Lens::Polynomial([-0.2, 0.05, 0.001, 0.002, 0.0, 0.0, 0.0, 0.0]);
    let expected =
        Camera { image_size: Some([640, 480]), ..Camera::new([600.0, 610.0], [320.0, 240.0], lens).unwrap() };
    for text in [ROS, OPENCV, KALIBR, ECHOED, &ROS.to_uppercase()] {
        assert_eq!(read(text, None).unwrap().camera(false).unwrap(), expected, "{text}");
    }
}

#[test]
fn rectified_corners_use_p_and_r_or_else_k_and_no_distortion() {
    let pixel = ros().camera(true).unwrap().project(&Vector3::z()).unwrap();
    assert!((pixel[0] - (310.0 + 550.0 * 0.75)).abs() < 1e-9 && (pixel[1] - 230.0).abs() < 1e-9);
    let camera = read(OPENCV, None).unwrap().camera(true).unwrap();
    assert_eq!((camera.focal.x, camera.lens), (600.0, Lens::Pinhole));
}

#[test]
fn a_camchain_of_several_needs_a_name() {
    let chain = format!("{KALIBR}{}", KALIBR.replace("cam0", "cam1").replace("radtan", "equidistant"));
    assert!(read(&chain, None).unwrap_err().to_string().contains("\"cam0\", \"cam1\"): choose one with --camera-name"));
    assert!(read(&chain, Some("cam2")).is_err() && read(ROS, Some("cam1")).is_err());
    let lens = read(&chain, Some("cam1")).unwrap().camera(false).unwrap().lens;
    assert_eq!(lens, Lens::Equidistant([-0.2, 0.05, 0.001, 0.002]));
}

#[test]
fn opencvs_fisheye_flag_chooses_the_model() {
    let lens = read(&format!("{OPENCV}fisheye_model: 1\n"), None).unwrap().camera(false).unwrap().lens;
    assert!(matches!(lens, Lens::Equidistant(_)));
}

#[test]
fn binning_and_a_region_of_interest_move_pixels_as_the_sensor_does() {
    let point = Vector3::new(-0.1, 0.1, 1.0);
    for rectified in [false, true] {
        let [x, y] = ros().camera(rectified).unwrap().project(&point).unwrap();
        let part = Calibration { binning: [2, 4], roi_offset: [100, 60], roi_size: [400, 320], ..ros() };
        let camera = part.camera(rectified).unwrap();
        let [u, v] = camera.project(&point).unwrap();
        // The first binned pixel covers columns 100 and 101, and rows 60 to 63.
        assert!((u - (x - 100.5) / 2.0).abs() < 1e-9 && (v - (y - 61.5) / 4.0).abs() < 1e-9);
        assert_eq!(camera.image_size, Some([200, 80]));
    }
}

#[test]
fn distortion_may_be_empty_short_or_padded_with_zeros() {
    let lens = |model: &str, d: &[f64]| {
        Calibration { model: model.into(), d: d.to_vec(), ..ros() }.camera(false).map(|camera| camera.lens)
    };
    let k1 = |count| [vec![0.1], vec![0.0; count]].concat();
    assert_eq!(lens("", &[]).unwrap(), Lens::Pinhole);
    for (model, zeros) in [("plumb_bob", 0), ("plumb_bob", 3), ("rational_polynomial", 13)] {
        assert_eq!(lens(model, &k1(zeros)).unwrap().terms(), k1(7));
    }
    assert_eq!(lens("equidistant", &k1(4)).unwrap(), Lens::Equidistant([0.1, 0.0, 0.0, 0.0]));
    assert!(lens("rational_polynomial", &[0.1; 12]).unwrap_err().to_string().contains("12 terms"));
}

#[test]
fn what_cannot_be_used_is_named() {
    for (text, cause) in [
        (ROS.replace("600, 0, 320", "0, 0, 0"), "uncalibrated"),
        (ROS.replace("600, 0, 320", ".nan, 0, 320"), "NaN"),
        (ROS.replace("600, 0, 320", "600, 320"), "line 3: camera_matrix: expected 9 numbers, found 8"),
        (ROS.replace("600, 0, 320, 0, 610, 240, 0, 0", "600, 0, 0, 0, 610, 0, 320, 240"), "transposed"),
        (ROS.replace("-0.2, 0.05", "-0,2, 0,05"), "decimal commas"),
        (KALIBR.replace("-0.2, 0.05", "-0,2, 0,05"), "decimal commas"),
        (ROS.replace("plumb_bob", "fov"), "\"fov\" is not supported"),
        (KALIBR.replace("pinhole", "omni"), "\"omni\" is not supported"),
        ("default_size: 0.1".to_owned(), "no `camera_matrix`"),
    ] {
        let message = format!("{:#}", read(&text, None).and_then(|found| found.camera(false)).unwrap_err());
        assert!(message.contains(cause), "{message}");
    }
}
