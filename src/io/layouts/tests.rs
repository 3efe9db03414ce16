use std::f64::consts::FRAC_PI_2;

use clap::ValueEnum;
use nalgebra::Vector3;
use proptest::prelude::*;

use super::*;
use crate::geometry::pose::{Pose, distance_between, rotation_from_axes};
use crate::io::fuzz::seeded;
use crate::mapping::input::MarkerId;

// Each sample, as its own system spells it, says the same: marker 7, 0.2 m wide, hangs upright at (4, 2, 1.5) on a
// wall that faces -x; marker 9, 0.1 m wide, lies on the floor at (1, 0, 0) with its top toward -x.

const WPILIB: &str = r#"{"tags": [
  {"ID": 7, "pose": {"translation": {"x": 4.0, "y": 2.0, "z": 1.5},
    "rotation": {"quaternion": {"W": 6.123233995736766e-17, "X": 0.0, "Y": 0.0, "Z": 1.0}}}},
  {"ID":9,"pose":{"translation":{"x":1,"y":0,"z":0},
    "rotation":{"quaternion":{"W":0.7071067811865476,"X":0,"Y":-0.7071067811865476,"Z":0}}}}],
  "field": {"length": 16.5, "width": 8.0}}"#;

const LIMELIGHT: &str = r#"{"fieldlength":16.5,"fieldwidth":8.0,"type":"frc","fiducials":[
{"family":"apriltag3_16h5_classic","id":7,"size":200,"unique":true,"transform":[-1,0,0,4,0,-1,0,2,0,0,1,1.5,0,0,0,1]},
{"family":"apriltag3_16h5_classic","id":"9","size":100.0,"unique":1,"transform":[0,0,-1,1,0,1,0,0,1,0,0,0,0,0,0,1]},
{"family":"apriltag3_16h5_classic","id":3,"size":100.0,"unique":0,"transform":[1,0,0,0,0,1,0,0,0,0,1,0,0,0,0,1]}]}"#;

const CLOVER: &str = "# id\tlength\tx\ty\tz\trot_z\trot_y\trot_x
7\t0.2\t4\t2\t1.5\t-1.5707963\t0\t1.5707963 # by the door

9 0.1 1 0 0 1.5707963
";

const ARUCO: &str = "%YAML:1.0
---
aruco_bc_dict: ARUCO_MIP_36h12
aruco_bc_nmarkers: 2
aruco_bc_mInfoType: 1
aruco_bc_markers:
   - { id:7, corners:[ [ 4., 2.09999990e+00, 1.60000002e+00 ], [ 4.,
       1.89999998e+00, 1.60000002e+00 ], [ 4., 1.9, 1.4 ], [ 4., 2.1, 1.4 ] ] }
   - { id:9, corners:[ [ 0.95, -0.05, 0. ], [ 0.95, 0.05, 0. ], [ 1.05, 0.05, 0. ], [ 1.05, -0.05, 0. ] ] }
";

const FIDUCIAL_SLAM: &str = "7 4.000000 2.000000 1.500000 90.000000 0.000000 -90.000000 0.000000 31 9
9 1 0 0 0 0 90 0.25 12 7
";

const TAGSLAM: &str = "bodies:
 - lab:
     type: simple
     is_static: true
     default_tag_size: 0.1
     pose:
       position: {x: 1, y: 0, z: 0}
       rotation: {x: 0, y: 0, z: 1.570796327}
     tags:
     - id: 7
       size: 0.2
       pose:
         position: {x: 2, y: -3, z: 1.5}
         rotation: {x: 0, y: 2.221441469, z: 2.221441469}
         position_noise: {x: 0.001, y: 0.003, z: 0.002}
         rotation_noise: {x: 1.0e-02, y: 0.01, z: 0.01}
     - id: 9
       pose:
         position: {x: 0, y: 0, z: 0}
         rotation: {x: 0, y: 0, z: 0}
     - id: 10
 - rig:
     type: simple
     is_static: false
     tags: [{id: 11, size: 0.1, pose: {position: {x: 0, y: 0, z: 0}, rotation: {x: 0, y: 0, z: 0}}}]
";

const BUNDLE: &str = "standalone_tags:
  [
    {id: 3, size: 0.05},
  ]
tag_bundles:
  [
    {
      name: 'room',
      layout:
        [
          {id: 7, size: 0.2, x: 4, y: 2, z: 1.5, qw: 0.5, qx: 0.5, qy: -0.5, qz: -0.5},
          {id: 9, size: 0.1, x: 1, qz: 1}
        ]
    }
  ]
";

const CSV: &str = "id,component,status,size,x,y,z,qx,qy,qz,qw
7,0,resolved,0.2,4,2,1.5,0.5,-0.5,-0.5,0.5
9,0,resolved,0.1,1,0,0,0,0,0.7071,0.7071
";

const SPREADSHEET: &str = "Survey of hall 2: east side

Marker ID;X (m);Y (m);Z (m);Roll degrees;Pitch degrees;Yaw degrees;Sigma metres;Sigma degrees;Note
9;1;0;0;0;0;90;;;by the door: left
7;4;2;1,5;90;0;-90;0,003;0,5;
";

const OURS: &str = "version: 1
markers:
  - {id: 7, size: 0.2, position: [4, 2, 1.5], orientation: [0.5, -0.5, -0.5, 0.5]}
  - {id: 9, size: 0.1, position: [1, 0, 0], orientation: [0, 0, 0.7071, 0.7071]}
";

const SAMPLES: [&str; 10] = [WPILIB, LIMELIGHT, CLOVER, ARUCO, FIDUCIAL_SLAM, TAGSLAM, BUNDLE, CSV, SPREADSHEET, OURS];

fn sizes() -> MarkerSizes {
    let mut sizes = MarkerSizes::uniform(0.1).unwrap();
    sizes.set(MarkerId(7), 0.2).unwrap();
    sizes
}

fn read(text: &str) -> Layout {
    Layout::parse(text, &sizes()).unwrap_or_else(|error| panic!("{error:#}\n{text}"))
}

fn failure(text: &str) -> String {
    format!("{:#}", Layout::parse(text, &MarkerSizes::default()).expect_err(text))
}

fn is_near(a: &Pose, b: &Pose) -> bool {
    distance_between(a, b) < 1e-6 && (a.to_matrix() - b.to_matrix()).norm() < 1e-5
}

#[test]
fn every_format_puts_the_markers_where_they_are_known_to_be() {
    let wall = Pose::from_parts([4.0, 2.0, 1.5].into(), rotation_from_axes(-Vector3::y(), Vector3::z()));
    let floor = Pose::from_parts([1.0, 0.0, 0.0].into(), rotation_from_axes(Vector3::y(), -Vector3::x()));
    for text in SAMPLES {
        let layout = read(text);
        let map = layout.to_map().unwrap();
        let [first, second] = map.markers() else { panic!("{map:?}") };
        assert_eq!([(first.id.0, first.size), (second.id.0, second.size)], [(7, 0.2), (9, 0.1)], "{text}");
        assert!(is_near(&first.map_from_marker, &wall) && is_near(&second.map_from_marker, &floor), "{text}");
        assert_eq!(layout.is_ours(), text == OURS);
    }
}

#[test]
fn wpilibs_current_layout_is_the_older_one_under_other_keys() {
    let current = WPILIB
        .replace(r#""field""#, r#""field-image": {"top": 1}, "field-dimensions""#)
        .replace("\"tags", "\"field-tags");
    assert_eq!((read(&current).markers, read(&current).field), (read(WPILIB).markers, Some([16.5, 8.0])));
}

#[test]
fn the_origin_moves_between_the_fields_corner_and_its_centre() {
    let place = |text: &str, format| read(&read(text).export(format, 0, false).unwrap()).markers[0].map_from_marker;
    assert_eq!(place(WPILIB, Format::Limelight).translation, [-4.25, -2.0, 1.5].into());
    assert_eq!(place(LIMELIGHT, Format::Wpilib).translation, [12.25, 6.0, 1.5].into());
    assert_eq!(place(LIMELIGHT, Format::Limelight).translation, [4.0, 2.0, 1.5].into());
    assert!(read(LIMELIGHT).export(Format::Limelight, 0, false).unwrap().contains("16h5"));
    let older = read(&LIMELIGHT.replace(r#""fieldlength":16.5,"fieldwidth":8.0,"#, ""));
    assert!(older.export(Format::Wpilib, 0, false).unwrap_err().to_string().contains("--field"));
}

#[test]
fn a_clover_map_needs_no_heading_unless_it_could_be_a_survey() {
    assert_eq!(read(CLOVER.split_once('\n').unwrap().1).markers, read(CLOVER).markers);
    for survey in ["7 4 2 1.5 0.5 -0.5 -0.5 0.5", "1 0.5 0 0\n2 1.5 0 0\n3 2.5 1 0"] {
        assert!(failure(survey).contains("its columns have no names"));
    }
}

#[test]
fn a_tagslam_file_gives_the_sizes_of_tags_with_no_pose_and_of_unlisted_ones() {
    let text = format!("default_body: lab\n{}", TAGSLAM.replace("id: 11, size: 0.1", "id: 11, size: 0.3"));
    let of = |sizes: MarkerSizes| [7, 10, 11, 500].map(|id| sizes.of(MarkerId(id)));
    assert_eq!(of(crate::io::sizes::parse(&text).unwrap().sizes), [0.2, 0.1, 0.3, 0.1].map(Some));
    assert_eq!(of(crate::io::sizes::parse(TAGSLAM).unwrap().sizes)[3], None);
    let mut pinned = MarkerSizes::default();
    read(&text).add_sizes_to(&mut pinned);
    assert_eq!(of(pinned), [0.2, 0.1, 0.3, 0.1].map(Some));
}

#[test]
fn a_moving_tagslam_body_is_a_body_whose_tags_are_pinned_in_its_frame() {
    let bodies = crate::io::sizes::parse(TAGSLAM).unwrap().bodies;
    assert_eq!(
        bodies.iter().map(|body| (&*body.name, &body.ids[..])).collect::<Vec<_>>(),
        [("rig", &[MarkerId(11)][..])]
    );
    let pins = read(TAGSLAM).to_body_pins(&bodies, None, None);
    assert_eq!(pins.iter().map(|pin| (pin.id.0, pin.map_from_marker)).collect::<Vec<_>>(), [(11, Pose::identity())]);
    assert!(read(TAGSLAM).to_body_pins(&Bodies::default(), None, None).is_empty());
}

#[test]
fn a_comment_that_names_columns_does_not_make_a_table() {
    for text in [FIDUCIAL_SLAM, TAGSLAM, BUNDLE] {
        assert_eq!(read(&format!("# id x y z roll pitch yaw\n{text}")).markers, read(text).markers);
    }
    assert_eq!(read(&format!("# {}", CSV.replace(',', " "))).markers, read(CSV).markers);
}

#[test]
fn a_size_is_asked_for_only_where_it_is_needed() {
    let layout = Layout::parse(WPILIB, &MarkerSizes::default()).unwrap();
    assert!(format!("{:#}", layout.to_map().unwrap_err()).contains("marker 7 has no size"));
    assert!(layout.export(Format::Aruco, 0, false).unwrap_err().to_string().contains("--size"));
    assert_eq!(layout.export(Format::FiducialSlam, 0, false).unwrap().lines().count(), 2);
    assert!(layout.export(Format::Wpilib, 0, false).unwrap().contains(r#"{"length": 16.5, "width": 8.0}"#));
    assert_eq!(layout.to_pins(None, None).len(), 2);
}

#[test]
fn a_files_sizes_beat_a_default_but_not_a_listed_size() {
    let mut sizes = MarkerSizes::uniform(0.5).unwrap();
    sizes.set(MarkerId(9), 0.3).unwrap();
    Layout::parse(ARUCO, &sizes).unwrap().add_sizes_to(&mut sizes);
    assert_eq!([7, 9, 1].map(|id| sizes.of(MarkerId(id)).unwrap()), [0.2, 0.3, 0.5]);
}

#[test]
fn a_pins_uncertainty_is_the_users_then_the_files_then_the_usual() {
    let sigmas = |pin: &Pin| (pin.sigma_metres, pin.sigma_radians);
    let usual = (0.01, 1f64.to_radians());
    for (text, stated) in [(TAGSLAM, (0.003, 0.01)), (SPREADSHEET, (0.003, 0.5f64.to_radians())), (OURS, usual)] {
        assert_eq!(read(text).to_pins(None, None).iter().map(sigmas).collect::<Vec<_>>(), [stated, usual]);
        assert_eq!(sigmas(&read(text).to_pins(Some(0.2), None)[0]), (0.2, stated.1));
    }
    let root = nalgebra::Matrix6::from_diagonal(&[10.0, 20.0, 20.0, 8.0, 4.0, 8.0].into());
    let with_root = TAGSLAM.replace("position_noise:", &format!("R: {:?}\n         unused:", root.as_slice()));
    let (metres, radians) = sigmas(&read(&with_root).to_pins(None, None)[0]);
    assert!((metres - 0.25).abs() < 1e-12 && (radians - 0.1).abs() < 1e-12);
}

#[test]
fn an_aruco_map_in_pixels_is_scaled_by_its_first_marker() {
    let text = ARUCO.replace("mInfoType: 1", "mInfoType: 0");
    let map = Layout::parse(&text, &MarkerSizes::uniform(0.4).unwrap()).unwrap().to_map().unwrap();
    assert_eq!(map.markers[1].size, 0.2);
    assert!((map.markers[1].map_from_marker.translation.x - 2.0).abs() < 1e-5);
    assert!(failure(&text).contains("in pixels needs a marker size"));
}

#[test]
fn a_tagslam_board_counts_along_x_first() {
    let layout = read(
        "bodies:\n- grid:\n    type: board\n    is_static: yes\n    board:\n      \
         {tag_start_id: 10, tag_size: 0.1, tag_spacing: 0.5, tag_rows: 2, tag_columns: 3}",
    );
    assert_eq!(layout.markers.iter().map(|marker| marker.id.0).collect::<Vec<_>>(), [10, 11, 12, 13, 14, 15]);
    assert!(is_near(&layout.markers[5].map_from_marker, &Pose::translation(0.3, 0.15, 0.0)));
}

#[test]
fn bundles_are_components_and_only_the_largest_gives_pins() {
    let layout = read(&BUNDLE.replace("    {\n", "    {layout: [{id: 1, size: 0.3}]},\n    {\n"));
    assert_eq!(layout.markers.iter().map(|m| (m.id.0, m.component)).collect::<Vec<_>>(), [(1, 1), (7, 0), (9, 0)]);
    assert_eq!(layout.to_pins(None, None).iter().map(|pin| pin.id.0).collect::<Vec<_>>(), [7, 9]);
}

#[test]
fn an_anchor_is_held_exactly() {
    let pin = anchor(&[7.0, 1.0, 2.0, 3.0, 0.0, 0.0, 0.707, 0.707]).unwrap();
    assert!(is_near(&pin.map_from_marker, &Pose::new([1.0, 2.0, 3.0].into(), Vector3::z() * FRAC_PI_2)));
    assert_eq!((pin.id.0, pin.sigma_metres, pin.sigma_radians), (7, 0.0, 0.0));
    assert_eq!(anchor(&[7.0]).unwrap().map_from_marker, Pose::identity());
    for wrong in [&[][..], &[-1.0], &[1.5], &[f64::NAN], &[1.0, 2.0], &[0.0; 8]] {
        assert!(anchor(wrong).is_err(), "{wrong:?}");
    }
}

#[test]
fn a_malformed_file_gets_its_line_and_cause() {
    for (sample, from, to, expected) in [
        (WPILIB, r#""y":0,"#, "", "line 4: tags[1].pose.translation: `y` is missing"),
        (WPILIB, r#""Z": 1.0"#, r#""Z": 0"#, "line 3: tags[0].pose.rotation.quaternion: the quaternion has length 0"),
        (WPILIB, r#""ID":9"#, r#""ID":7"#, "line 4: tags[1]: marker 7 is listed twice"),
        (WPILIB, r#""ID":9"#, r#""ID":-9"#, "line 4: tags[1].ID: -9 is not a whole number"),
        (WPILIB, "8.0}}", "8.0", "line 6"),
        (WPILIB, "8.0}}", "8.0", "not valid JSON"),
        (LIMELIGHT, "[-1,0,0,4", "[-2,0,0,4", "line 2: fiducials[0].transform: it is not a rotation"),
        (LIMELIGHT, "1.5,0,0,0,1", "0,4,2,1.5,1", "transposed"),
        (LIMELIGHT, ":200,", ":0,", "line 2: fiducials[0].size: a marker size"),
        (CLOVER, " 0 0 1.5707963", "", "as a Clover map: line 4: it has 3 fields"),
        (CLOVER, "\t1.5\t", "\t1,5\t", "line 2: z: \"1,5\" is not a usable number"),
        ("", "", "image: a.pgm\nresolution: 0.05\noccupied_thresh: 0.65", "an occupancy map for Nav2"),
        ("", "", r#"{"tag_side_length": 0.1, "tag_locations": {}}"#, "a pytagmapper map"),
        ("", "", "<?xml version='1.0'?>\n<sdf version='1.6'>: [", "a Gazebo world"),
        ("", "", "camera_matrix: [1]", "it is a camera calibration, not a map of markers: give it with --camera"),
        (ARUCO, "nmarkers: 2", "nmarkers: 3", "line 4: aruco_bc_nmarkers: the file lists 2 markers"),
        (ARUCO, "Type: 1", "Type: -1", "line 5: aruco_bc_mInfoType: the corners have no unit"),
        (ARUCO, "1.05, 0.05", "1.05, -0.05", "line 9: aruco_bc_markers[1].corners: they are not a square's"),
        (ARUCO, "4., 1.9, 1.4", "4., 1.9", "line 8: aruco_bc_markers[0].corners[2]: expected 3 numbers"),
        (FIDUCIAL_SLAM, " 0.25 12 7", "", "line 2: it has 7 fields"),
        (FIDUCIAL_SLAM, "9 1 0", "9 nan 0", "line 2: x: \"nan\" is not a usable number"),
        (FIDUCIAL_SLAM, "0.25 12", "0.7 0.7", "line 2: observations"),
        (TAGSLAM, "size: 0.2", "size: -0.2", "line 11: bodies[0].lab.tags[0].size: a marker size must be"),
        (TAGSLAM, "y: -3", "y: .nan", "line 13: bodies[0].lab.tags[0].pose.position.y: NaN"),
        (TAGSLAM, "y: 0.003", "y: -1", "line 15: bodies[0].lab.tags[0].pose.position_noise: a standard deviation"),
        (BUNDLE, "z: 1.5", "z: 1,5", "line 11: tag_bundles[0].layout[0]: it has a key other than"),
        (BUNDLE, "qz: 1", "qw: 0", "line 12: tag_bundles[0].layout[1]: the quaternion has length 0"),
        (BUNDLE, "tag_bundles", "other", "standalone tags no pose"),
        (CSV, ",qw", ",w", "line 1: an orientation needs the columns"),
        (CSV, "1.5", "1,5", "line 2: it has more cells than the header"),
        (CSV, "0.1,1,", "0.1,,", "line 3: x is empty"),
        (CSV, "9,0,resolved", "9,0,fine", "line 3: status: \"fine\""),
        (SPREADSHEET, "X (m)", "X (mm)", "line 3: a column is in mm"),
        (SPREADSHEET, "Sigma metres", "Sigma", "line 3: unknown column \"sigma\""),
        (OURS, "version: 1", "version: 99", "format version 99"),
        ("", "", "image_width: 640", "it is not a marker_disambig map.yaml, a WPILib"),
        ("", "", " \n", "empty"),
        ("", "", r#"{"tags": []}"#, "no marker"),
    ] {
        let message = failure(&sample.replacen(from, to, 1));
        assert!(message.contains(expected), "{message}\nlacks {expected}");
    }
}

/// Any rotation, but often quarter turns, which reach the poles of Euler angles and of rotation vectors.
fn any_pose() -> impl Strategy<Value = Pose> {
    let angle = || prop_oneof![-3.2..3.2, (-2..=2).prop_map(|quarters| f64::from(quarters) * FRAC_PI_2)];
    (prop::array::uniform3(-500.0..500.0), [angle(), angle(), angle()]).prop_map(|(position, [roll, pitch, yaw])| {
        Pose::from_parts(position.into(), nalgebra::UnitQuaternion::from_euler_angles(roll, pitch, yaw))
    })
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_format_gives_back_what_was_written(poses in prop::collection::vec(any_pose(), 1..10)) {
        let place = |(id, &pose)| Placed { size: sizes().of(MarkerId(id)), ..Placed::new(id, pose) };
        let layout = Layout { markers: (0..).zip(&poses).map(place).collect(), ..Layout::default() };
        for &format in Format::value_variants() {
            let again = read(&layout.export(format, 0, false).unwrap()).markers;
            prop_assert_eq!(again.len(), poses.len());
            for (before, after) in layout.markers.iter().zip(&again) {
                prop_assert_eq!((before.id, before.size), (after.id, after.size));
                prop_assert!(is_near(&before.map_from_marker, &after.map_from_marker), "{format:?}");
            }
        }
    }

    #[test]
    fn a_damaged_file_gives_an_error_or_a_sound_map(
        edits in prop::collection::vec((
            any::<prop::sample::Index>(),
            0..6usize,
            prop_oneof!["[-0-9.,;:e \n\\[\\]{}\"#&*!é]{0,3}", "1e308|nan|.inf|-0|4294967295|1e-320"],
        ), 1..4),
    ) {
        for sample in SAMPLES {
            let mut letters: Vec<char> = sample.chars().collect();
            for (at, length, new) in &edits {
                let start = at.index(letters.len());
                letters.splice(start..letters.len().min(start + length), new.chars());
            }
            let Ok(layout) = Layout::parse(&String::from_iter(letters), &sizes()) else { continue };
            let map = layout.to_map().unwrap();
            prop_assert!(map.markers.is_sorted_by(|a, b| a.id < b.id));
            for marker in &map.markers {
                let numbers = marker.map_from_marker.to_matrix();
                prop_assert!(numbers.iter().chain(&marker.covariance).all(|number| number.is_finite()));
                prop_assert!((marker.map_from_marker.rotation.coords.norm() - 1.0).abs() < 1e-9 && marker.size > 0.0);
            }
        }
    }
}
