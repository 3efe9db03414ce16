use nalgebra::Vector3;

use super::*;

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
pub(in crate::io) const XML: &str = r#"<?xml version="1.0"?>
<opencv_storage>
<calibration_time>"Mon 10:11:12 &amp; after"</calibration_time>
<cameraResolution>
  640 480</cameraResolution>
<!-- flags: +zero_tangent_dist -->
<camera_matrix type_id="opencv-matrix">
  <rows>3</rows><cols>3</cols><dt>d</dt>
  <data>
    600. 0. 320. 0. 6.1000000000000000e+02 240. 0. 0.
    1.</data></camera_matrix>
<distortion_coefficients type_id="opencv-matrix">
  <rows>5</rows><cols>1</cols><dt>d</dt><data>-0.2 0.05 1.e-03 2.e-03 0.</data></distortion_coefficients>
<files><_>a.png</_><_>b.png</_></files>
</opencv_storage>
"#;
const OPENCV_JSON: &str = r#"{
    "source": "http://example.com/board", // where it's from
    "image_width": 640, "image_height": 480,
    // flags: +zero_tangent_dist
    "camera_matrix": {"type_id": "opencv-matrix", "rows": 3, "cols": 3, "dt": "d",
        "data": [ 600., 0., 320., 0., 6.1000000000000000e+02, 240., 0., 0., 1. ]},
    "distortion_coefficients": {"type_id": "opencv-matrix", "rows": 1, "cols": 5, "dt": "d",
        "data": [ -0.2, 0.05, 1.0e-03, 2.0e-03, 0.0 ]}
}"#;
pub(in crate::io) const PHOTONVISION: &str = r#"{"resolution":{"width":640.0,"height":480.0},
"cameraIntrinsics":{"rows":3,"cols":3,"type":6,"data":[600.0,0.0,320.0,0.0,610.0,240.0,0.0,0.0,1.0]},
"distCoeffs":{"rows":1,"cols":8,"type":6,"data":[-0.2,0.05,1.0E-3,0.002,0.0,0.0,0.0,0.0]},
"observations":[{"snapshotName":"img0.png","snapshotData":{"data":"iVBORw0K"}}],
"calobjectSize":{"width":7.0,"height":7.0},"calobjectSpacing":0.0254,"lensmodel":"LENSMODEL_OPENCV"}"#;
pub(in crate::io) const OST: &str = "\
# oST version 5.0 parameters


[image]

width
640

height
480

[narrow_stereo/left]

camera matrix
600.000000 0.000000 320.000000
0.000000 610.000000 240.000000
0.000000 0.000000 1.000000

distortion
-0.200000 0.050000 0.001000 0.002000 0.000000

rectification
0.8 0 0.6
0 1 0
-0.6 0 0.8

projection
550 0 310 0
0 560 230 0
0 0 1 0
";
pub(in crate::io) const MRCAL: &str = "\
# generated with: mrcal-calibrate-cameras --focal 600 'frame*.png'
{
    'lensmodel':  'LENSMODEL_OPENCV4',

    # intrinsics are fx,fy,cx,cy,distortion0,distortion1,....
    'intrinsics': [ 600, 610, 320, 240, -0.2, 0.05, 1e-3, 0.002,],

    'valid_intrinsics_region': [
        [ 0, 0 ],
    ],
    'rt_cam_ref': [ 0, 0, 0, 0, 0, 0,],
    'imagersize': ( 640, 480,),
    'icam_intrinsics': 0,
    'optimization_inputs': b'P)h>@6aWAK2mk;8Apo}#{(',

}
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
    file::parse(text, name)
}

fn ros() -> Calibration {
    read(ROS, None).unwrap()
}

#[test]
fn every_dialect_gives_the_same_camera() {
    let lens = Lens::Polynomial([-0.2, 0.05, 0.001, 0.002, 0.0, 0.0, 0.0, 0.0]);
    let expected =
        Camera { image_size: Some([640, 480]), ..Camera::new([600.0, 610.0], [320.0, 240.0], lens).unwrap() };
    let old_photonvision = PHOTONVISION.replace("distCoeffs", "cameraExtrinsics");
    let ini =
        OST.replace("[narrow", "[externals]\ntranslation\n0 0 0\nrotation\n0 0 0\n[narrow").replace("h\n6", "h 6");
    let console = format!("D = [0.1, 0.2]\nNone\n{OST}\nWrote calibration data to /tmp/data.tar.gz");
    let others = [XML, OPENCV_JSON, PHOTONVISION, &old_photonvision, OST, &ini, &console, MRCAL];
    for text in [ROS, OPENCV, KALIBR, ECHOED, &ROS.to_uppercase()].into_iter().chain(others) {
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
fn a_stereo_ost_and_a_photonvision_config_hold_named_cameras() {
    let pair =
        format!("{OST}{}", OST.replace("left", "right").replace("310 0", "310 -55").replace("2000 0.000000", "2000"));
    assert!(read(&pair, None).unwrap_err().to_string().contains("\"narrow_stereo/right\"): choose"));
    assert_eq!(read(&pair, Some("narrow_stereo/left")).unwrap(), ros());
    let right = read(&pair, Some("narrow_stereo/right")).unwrap();
    assert_eq!((right.p[3], right.model.as_str()), (-55.0, "equidistant"));
    let config = format!(r#"{{"calibrations": [{PHOTONVISION}, {}]}}"#, PHOTONVISION.replace("640.0", "800.0"));
    assert_eq!(read(&config, Some("800x480")).unwrap().size, [800, 480]);
}

#[test]
fn snapshots_do_not_count_towards_the_size_of_a_calibration() {
    let heavy = PHOTONVISION.replace("iVBORw0K", &"A".repeat(crate::io::limits::YAML_BYTES));
    assert_eq!(read(&heavy, None).unwrap(), read(PHOTONVISION, None).unwrap());
}

#[test]
fn zeros_with_a_size_are_a_guess() {
    let zeros = Calibration { binning: [2, 2], ..Calibration::unknown([1280, 720]) };
    for rectified in [false, true] {
        assert_eq!(zeros.camera(rectified).unwrap(), Camera::unknown([640, 360]));
        assert!(Calibration::default().camera(rectified).unwrap_err().to_string().contains("uncalibrated"));
    }
}

#[test]
fn a_refined_calibration_reads_back_as_the_camera_that_was_found() {
    let mut right = Calibration { binning: [2, 2], ..ros() };
    right.p[3] = -55.0;
    for (stated, rectified) in [right, Calibration::unknown([640, 480])].iter().flat_map(|c| [(c, false), (c, true)]) {
        let before = stated.camera(rectified).unwrap();
        let found = before.with_terms(&before.terms().add_scalar(1e-5 / 3.0));
        let mut text = Vec::new();
        stated.refined(&found, rectified).write_yaml(&mut text).unwrap();
        let again = read(&String::from_utf8(text).unwrap(), None).unwrap();
        let camera = again.camera(rectified).unwrap();
        assert!(camera.image_from_optical.angle_to(&found.image_from_optical) < 1e-7);
        assert_eq!(camera, Camera { is_guess: false, image_from_optical: camera.image_from_optical, ..found });
        if stated.is_stated() {
            assert!((again.p[3] / again.p[0] + 0.1).abs() < 1e-12, "the stereo baseline stays");
            assert!(rectified || again.camera(true).unwrap().focal == stated.camera(true).unwrap().focal);
        }
    }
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
        ("focal: 600".to_owned(), "no `camera_matrix`"),
        (format!("{ROS}readout_seconds: 25"), "readout_seconds cannot be 25"),
        (XML.replace("</data></camera", "</camera"), "as OpenCV's XML: expected 'data' tag"),
        (XML.replace("600. 0.", "$base64$ MWQg"), "base64"),
        (XML.replace("<files>", &"<a>".repeat(100_000)), "nested"),
        (PHOTONVISION.replace("_OPENCV", "_SPLINED_STEREOGRAPHIC"), "is not supported, only OpenCV's"),
        (PHOTONVISION[..200].to_owned(), "not valid JSON"),
        (MRCAL.replace("OPENCV4", "CAHVOR"), "mrcal-convert-lensmodel"),
        (MRCAL.replace("OPENCV4", "OPENCV8"), "has 12 intrinsics, not 8"),
        (OST.replace("610.000000", "61O"), "line 16: \"61O\" is not a number"),
        (OST[..OST.find("distortion").unwrap()].to_owned(), "no `distortion`"),
        (OST.repeat(2), "one name"),
        (
            "default_size: 0.1".to_owned(),
            "it is a list of marker sizes, not a camera calibration: give it with --markers",
        ),
        ("#   CAMERA_ID, MODEL, WIDTH, HEIGHT, PARAMS[]\n1 PINHOLE 640 480 1 1 1 1".to_owned(), "COLMAP"),
        ("<?xml version='1.0'?>\n<calibration><projection>frame</projection>".to_owned(), "Metashape"),
    ] {
        let message = format!("{:#}", read(&text, None).and_then(|found| found.camera(false)).unwrap_err());
        assert!(message.contains(cause), "{message}");
    }
}
