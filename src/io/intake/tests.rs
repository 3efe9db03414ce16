use nalgebra::Vector3;

use super::release::{LIVE_PATIENCE, LONG_PATIENCE, LONGEST_QUEUE};
use super::*;
use crate::geometry::pose::{Pose, angle_between, distance_between};
use crate::io::convention::DetectorOptions;
use crate::io::messages::tests::{SQUARE, camera_info_message, detections_message, tf_message};
use crate::mapping::input::Odometry;

const START: Duration = Duration::ZERO;

fn uncalibrated(options: IntakeOptions, cameras: usize) -> Intake {
    let topics = |n| CameraTopics { detections: format!("/tags{n}"), camera_info: format!("/info{n}") };
    Intake::new(IntakeOptions { odometry: true, live: true, ..options }, (0..cameras).map(topics).collect())
}

fn calibrated(options: IntakeOptions) -> Intake {
    let mut intake = uncalibrated(options, 1);
    intake.camera_info(0, &camera_info_message(0.0, "optical", 600.0));
    intake
}

fn mounting() -> Pose {
    Pose::new([0.2, 0.0, 0.9].into(), Vector3::y() * 1.5)
}

fn robot() -> Intake {
    let mut intake = calibrated(IntakeOptions::default());
    intake.tf_static(&tf_message(0.0, "base_link", "optical", &mounting()));
    intake
}

fn drive(intake: &mut Intake, seconds: f64, x: f64) {
    intake.tf(&tf_message(seconds, "odom", "base_link", &Pose::new([x, 0.0, 0.0].into(), Vector3::z() * x / 2.0)));
}

/// Drives at 1 m/s with samples at 10 Hz, from `x` on.
fn drive_for(intake: &mut Intake, tenths: std::ops::Range<i32>, x: f64) {
    tenths.clone().for_each(|tenth| drive(intake, f64::from(tenth) / 10.0, x + f64::from(tenth - tenths.start) / 10.0));
}

fn send(intake: &mut Intake, sensor: usize, seconds: f64) {
    intake.detections(
        sensor,
        Detector::Own,
        &detections_message(Detector::Own, seconds, "optical", "", &[(1, SQUARE)]),
        START,
    );
}

fn see(intake: &mut Intake, seconds: f64) -> Frame {
    send(intake, 0, seconds);
    intake.next(Duration::MAX).unwrap().frame
}

fn odometry(intake: &mut Intake, seconds: f64) -> Option<Odometry> {
    see(intake, seconds).odometry
}

fn says(texts: Vec<String>, words: &str) -> bool {
    texts.iter().any(|text| text.contains(words))
}

#[test]
fn each_detector_has_its_convention_and_it_can_be_overridden() {
    let [a, b, c, d] = SQUARE;
    let apriltag = [d, c, b, a].map(|corner| corner.map(|value| value + 0.5));
    let custom = DetectorOptions {
        order: "br,bl,tl,tr".parse().ok(),
        half_pixel: Some(false),
        rectified: Some(false),
        family: None,
    };
    for (detector, options, corners, focal) in [
        (Detector::AprilTag, DetectorOptions::default(), apriltag, 550.0),
        (Detector::Isaac, DetectorOptions::default(), SQUARE, 600.0),
        (Detector::Fiducials, DetectorOptions::default(), SQUARE, 600.0),
        (Detector::Own, DetectorOptions::default(), SQUARE, 600.0),
        (Detector::AprilTag, custom, [c, d, a, b], 600.0),
    ] {
        let mut intake = calibrated(IntakeOptions { detector: options, ..IntakeOptions::default() });
        intake.detections(0, detector, &detections_message(detector, 1.0, "", "tag36h11", &[(4, corners)]), START);
        let Arrival { frame, frame_id, .. } = intake.next(START).unwrap();
        assert_eq!(frame.detections, [Detection::new(MarkerId(4), SQUARE)]);
        assert_eq!((frame.camera.focal.x, frame_id.as_str()), (focal, "optical"));
        assert!(intake.take_notices().is_empty() && intake.obstacles().is_empty());
    }
}

#[test]
fn it_says_why_nothing_comes_out_and_recovers() {
    let mut intake = uncalibrated(IntakeOptions::default(), 1);
    assert!(
        says(intake.obstacles(), "no CameraInfo has been received on /info0") && says(intake.obstacles(), "/tags0")
    );
    intake.camera_info(0, &camera_info_message(0.0, "optical", 0.0));
    send(&mut intake, 0, 1.0);
    assert!(intake.next(LONG_PATIENCE).is_none() && intake.counts().uncalibrated == 1);
    assert!(says(intake.obstacles(), "/info0 is of no use: the camera is uncalibrated"));
    intake.detections(0, Detector::Own, &detections_message(Detector::Own, 2.0, "optical", "", &[]), START);
    assert!(intake.next(START).is_none());
    intake.camera_info(0, &camera_info_message(0.0, "optical", 600.0));
    assert!(intake.next(START).is_some() && says(intake.obstacles(), "all empty"));
    intake.detections(0, Detector::Own, b"junk", START);
    assert!(says(intake.obstacles(), "cannot be read"));
    see(&mut intake, 3.0);
    assert!(intake.obstacles().is_empty());
}

#[test]
fn a_camera_without_calibration_holds_up_no_other_and_its_queue_is_bounded() {
    let mut intake = uncalibrated(IntakeOptions::default(), 2);
    intake.camera_info(1, &camera_info_message(0.0, "optical", 600.0));
    for _ in 0..2 * LONGEST_QUEUE {
        send(&mut intake, 0, 1.0);
        send(&mut intake, 1, 1.0);
        assert_eq!(intake.next(START).unwrap().frame.sensor, 1);
    }
    assert!(intake.sensors[0].queue.len() <= LONGEST_QUEUE);
}

#[test]
fn a_changed_calibration_serves_the_images_from_its_stamp_on() {
    let mut intake = calibrated(IntakeOptions::default());
    intake.camera_info(0, &camera_info_message(10.0, "optical", 300.0));
    intake.camera_info(0, &camera_info_message(10.1, "optical", 0.0));
    assert_eq!([9.9, 10.0, 10.2].map(|seconds| see(&mut intake, seconds).camera.focal.x), [600.0, 300.0, 300.0]);
    assert!(says(intake.take_notices(), "has changed"));
}

#[test]
fn wrong_winding_wrong_image_size_and_a_second_family_are_reported_once() {
    let mut intake = calibrated(IntakeOptions::default());
    let outside = SQUARE.map(|[x, y]| [x + 600.0, y]);
    for family in ["tag36h11", "tag16h5", "tag16h5", "tag36h11"] {
        intake.detections(
            0,
            Detector::AprilTag,
            &detections_message(Detector::AprilTag, 1.0, "", family, &[(4, outside)]),
            START,
        );
        assert_eq!(intake.next(START).unwrap().frame.detections.len(), usize::from(family == "tag36h11"));
    }
    let notices = intake.take_notices();
    assert_eq!(notices.len(), 3);
    for words in ["the parameter corner_order, probably tl,tr,br,bl", "640x480", "\"tag16h5\" left out"] {
        assert!(says(notices.clone(), words), "{notices:?}");
    }
}

#[test]
fn odometry_is_interpolated_to_the_stamp_and_waited_for_briefly() {
    let mut intake = robot();
    drive_for(&mut intake, 100..111, 1.0);
    send(&mut intake, 0, 11.025);
    assert!(intake.next(START).is_none());
    drive(&mut intake, 11.1, 2.1);
    let frame = intake.next(START).unwrap().frame;
    let (found, expected) = (frame.odometry.unwrap(), Pose::new([2.025, 0.0, 0.0].into(), Vector3::z() * 1.0125));
    assert!(
        distance_between(&found.odom_from_base, &expected) + angle_between(&found.odom_from_base, &expected) < 1e-6
    );
    assert!((found.driven - 1.025).abs() < 1e-6 && (found.turned - 0.5125).abs() < 1e-6);
    assert!(distance_between(&frame.base_from_camera.unwrap(), &mounting()) < 1e-12);
    assert_eq!(intake.latest_odometry(), Some(Stamp::from_seconds(11.1)));

    send(&mut intake, 0, 11.2);
    assert!(intake.next(LIVE_PATIENCE).unwrap().frame.odometry.is_none());
    send(&mut intake, 0, 20.0);
    assert!(intake.next(START).is_some(), "odometry that has stopped is not waited for");
}

#[test]
fn a_gap_a_jump_a_reset_and_a_backwards_clock_each_start_a_run() {
    for (resume, x, notice) in [(130, 1.2, "gap"), (110, 9.0, "jumps"), (110, 0.0, "reset"), (50, 0.2, "back in time")]
    {
        let mut intake = robot();
        drive_for(&mut intake, 100..110, 0.2);
        let before = odometry(&mut intake, 10.85).unwrap();
        drive_for(&mut intake, resume..resume + 10, x);
        assert!(odometry(&mut intake, 10.95).is_none(), "{notice}");
        let after = odometry(&mut intake, f64::from(resume) / 10.0 + 0.5).unwrap();
        assert!(after.run != before.run && (after.driven - 0.5).abs() < 1e-6, "{notice}");
        assert!(says(intake.take_notices(), notice));
    }
}

#[test]
fn late_and_repeated_transforms_and_late_images_stay_in_the_run() {
    let mut intake = robot();
    for (seconds, x) in [(1.0, 1.0), (1.2, 1.2), (1.1, 1.12), (1.2, 1.2), (1.05, 7.0), (1.3, 1.3)] {
        drive(&mut intake, seconds, x);
    }
    let [last, late] = [1.3, 1.05].map(|seconds| odometry(&mut intake, seconds).unwrap());
    assert!(last.run == late.run && (late.odom_from_base.translation.x - 1.06).abs() < 1e-9);
}

#[test]
fn an_image_of_a_new_lap_does_not_get_the_old_laps_odometry() {
    let mut intake = robot();
    drive_for(&mut intake, 100..150, 1.0);
    let old = odometry(&mut intake, 14.5).unwrap();
    send(&mut intake, 0, 10.05);
    assert!(intake.next(START).is_none());
    drive_for(&mut intake, 100..102, 1.0);
    assert_ne!(intake.next(START).unwrap().frame.odometry.unwrap().run, old.run);
}

#[test]
fn the_base_is_found_by_name_or_by_its_place() {
    for (chain, given, base) in [
        (&["odom", "base_footprint", "base_link", "optical"][..], None, "base_link"),
        (&["odom", "base_footprint", "base_link", "optical"], Some("/base_footprint"), "base_footprint"),
        (&["odom", "base_footprint", "mast", "optical"], None, "base_footprint"),
        (&["odom", "r1/base_footprint", "r1/base_link", "optical"], None, "r1/base_link"),
        (&["odom", "chassis", "mast", "optical"], None, "chassis"),
        (&["odom", "optical"], None, "optical"),
    ] {
        let frames = FrameNames { base: given.map(str::to_owned), ..FrameNames::default() };
        let mut intake = calibrated(IntakeOptions { frames, ..IntakeOptions::default() });
        intake.tf(&tf_message(1.0, chain[0], chain[1], &mounting()));
        chain[1..].windows(2).for_each(|pair| intake.tf_static(&tf_message(0.0, pair[0], pair[1], &mounting())));
        let frame = see(&mut intake, 1.0);
        let found = frame.odometry.unwrap().odom_from_base * frame.base_from_camera.unwrap();
        assert!(
            distance_between(&found, &chain[1..].iter().fold(Pose::identity(), |pose, _| pose * mounting())) < 1e-9
        );
        assert_eq!(intake.tree.names.base.as_deref(), Some(base));
    }
}

#[test]
fn the_map_is_no_parent_and_loops_and_static_odometry_give_no_motion() {
    let mut intake = calibrated(IntakeOptions::default());
    intake.tf(&tf_message(1.0, "map", "optical", &mounting()));
    assert!(!intake.has_parent("optical") && see(&mut intake, 1.0).base_from_camera.is_none());
    intake.tf_static(&tf_message(0.0, "a", "optical", &mounting()));
    intake.tf_static(&tf_message(0.0, "optical", "a", &mounting()));
    assert!(intake.has_parent("optical") && see(&mut intake, 1.0).base_from_camera.is_none());
    let mut intake = robot();
    intake.tf_static(&tf_message(0.0, "odom", "base_link", &Pose::identity()));
    assert!(odometry(&mut intake, 1.0).is_none());
}

#[test]
fn a_mounting_on_tf_may_be_fixed_or_move() {
    let mut intake = calibrated(IntakeOptions::default());
    let mut mount =
        |seconds, x| intake.tf(&tf_message(seconds, "base_link", "optical", &Pose::translation(x, 0.0, 0.0)));
    mount(1.0, 0.2);
    mount(2.0, 0.2);
    assert_eq!(see(&mut intake, 50.0).base_from_camera.unwrap().translation.x, 0.2);
    intake.tf(&tf_message(3.0, "base_link", "optical", &Pose::translation(0.4, 0.0, 0.0)));
    assert!((see(&mut intake, 2.5).base_from_camera.unwrap().translation.x - 0.3).abs() < 1e-9);
}

#[test]
fn a_right_camera_in_the_left_ones_frame_is_mounted_a_baseline_away() {
    let mut intake = uncalibrated(IntakeOptions::default(), 2);
    let message = camera_info_message(0.0, "optical", 600.0);
    (0..2).for_each(|sensor| intake.camera_info(sensor, &message));
    let (_, mut right) = messages::camera_info(&message).unwrap();
    right.p[3] = -right.p[0] * 0.12;
    intake.calibrate(1, right, Stamp(0)).unwrap();
    intake.tf_static(&tf_message(0.0, "base_link", "optical", &mounting()));
    for (sensor, baseline) in [(0, 0.0), (1, 0.12)] {
        send(&mut intake, sensor, 1.0);
        let found = intake.next(START).unwrap().frame.base_from_camera.unwrap();
        assert!(distance_between(&found, &(mounting() * Pose::translation(baseline, 0.0, 0.0))) < 1e-12);
    }
}

#[test]
fn a_right_camera_alone_is_shifted_too_unless_it_has_a_frame_of_its_own() {
    for (name, has_twin, baseline) in [("optical", false, 0.12), ("optical", true, 0.0), ("right_optical", false, 0.0)]
    {
        let mut intake = uncalibrated(IntakeOptions::default(), 1);
        let (_, mut right) = messages::camera_info(&camera_info_message(0.0, name, 600.0)).unwrap();
        right.p[3] = -right.p[0] * 0.12;
        intake.calibrate(0, right, Stamp(0)).unwrap();
        intake.tf_static(&tf_message(0.0, "base_link", name, &mounting()));
        let twin = mounting() * Pose::translation(if has_twin { -0.121 } else { 0.121 }, 0.0, 0.0);
        intake.tf_static(&tf_message(0.0, "base_link", "other", &twin));
        intake.detections(0, Detector::Own, &detections_message(Detector::Own, 1.0, name, "", &[(1, SQUARE)]), START);
        let Arrival { frame, named_from_camera, .. } = intake.next(START).unwrap();
        assert!((named_from_camera.translation.x - baseline).abs() < 1e-12, "{name} {has_twin}");
        assert!(distance_between(&frame.base_from_camera.unwrap(), &(mounting() * named_from_camera)) < 1e-12);
    }
}

#[test]
fn isaacs_corners_go_with_k_unless_that_has_distortion_or_the_user_says_rectified() {
    for (d, rectified, focal) in [(0.0, None, 600.0), (0.1, None, 550.0), (0.0, Some(true), 550.0)] {
        let detector = DetectorOptions { rectified, ..DetectorOptions::default() };
        let mut intake = uncalibrated(IntakeOptions { detector, ..IntakeOptions::default() }, 1);
        let (_, stated) = messages::camera_info(&camera_info_message(0.0, "optical", 600.0)).unwrap();
        intake.calibrate(0, Calibration { d: vec![d], ..stated }, Stamp(0)).unwrap();
        intake.detections(0, Detector::Isaac, &detections_message(Detector::Isaac, 1.0, "", "", &[(4, SQUARE)]), START);
        assert_eq!(intake.next(START).unwrap().frame.camera.focal.x, focal);
    }
}

#[test]
fn a_rig_whose_base_is_one_of_its_cameras_is_not_doubted_and_hears_once_that_it_has_no_odometry() {
    for (ahead, axes) in [(0.0, Axes::Trusted), (0.2, Axes::Doubtful)] {
        let mut intake = uncalibrated(IntakeOptions::default(), 2);
        for (sensor, name) in ["cam0", "cam1"].into_iter().enumerate() {
            intake.camera_info(sensor, &camera_info_message(0.0, name, 600.0));
            intake.tf_static(&tf_message(0.0, "base_link", name, &Pose::translation(ahead, 0.1 * sensor as f64, 0.0)));
        }
        for step in 2..100 {
            let message = detections_message(Detector::Own, step as f64, "", "", &[(1, SQUARE)]);
            intake.detections(step % 2, Detector::Own, &message, START);
            assert_eq!(intake.next(START).unwrap().axes, axes);
        }
        assert_eq!(intake.take_notices().len(), 1);
    }
}

#[test]
fn zero_stamps_are_a_caveat_for_as_long_as_they_last() {
    let mut intake = robot();
    assert!([0.0, 0.0].map(|seconds| see(&mut intake, seconds).stamp).contains(&None));
    assert!(says(intake.caveats(), "the stamps on /tags0 are zero"));
    see(&mut intake, 1.0);
    assert!(intake.caveats().is_empty());
}

#[test]
fn tf_that_is_of_no_use_is_explained() {
    for (links, words) in [
        (&[("odom", "base_link")][..], "does not lead from \"base_link\" to the camera's frame"),
        (&[("r1/odom", "base_link"), ("base_link", "optical")], "the parameter odom_frame"),
        (&[("odom", "base_link"), ("base_link", "optical")], "one clock"),
    ] {
        let mut intake = calibrated(IntakeOptions::default());
        intake.tf(&tf_message(1.0, links[0].0, links[0].1, &mounting()));
        links[1..].iter().for_each(|(parent, child)| intake.tf_static(&tf_message(0.0, parent, child, &mounting())));
        assert!((100..140).all(|seconds| odometry(&mut intake, seconds.into()).is_none()));
        assert!(says(intake.take_notices(), words), "{words}");
    }
}

#[test]
fn old_transforms_are_forgotten() {
    let mut intake = robot();
    drive(&mut intake, 0.1, 0.1);
    assert!(odometry(&mut intake, 0.1).is_some());
    drive_for(&mut intake, 2..9000, 0.2);
    assert!(odometry(&mut intake, 1.0).is_none() && odometry(&mut intake, 800.0).is_some());
}
