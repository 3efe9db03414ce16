"""Topics, detectors, calibrations and TF in bags."""

from dataclasses import replace

import bag_writing as bags
import numpy as np
import pytest
import small_room
from bag_writing import APRILTAG, FIDUCIALS, ISAAC, OWN, TAGSLAM, camera_info, camera_records, header, make, record
from small_room import View, views


@pytest.fixture
def bag(tmp_path):
    return lambda records: bags.write_bag(tmp_path / "bag", records)


def moved(some_views, change):
    return [View(view.stamp_ns, {key: change(four) for key, four in view.corners.items()}) for view in some_views]


def without_camera_info(records):
    return [entry for entry in records if not entry.topic.endswith("camera_info")]


@pytest.mark.parametrize(
    ("kind", "rectified"), [(APRILTAG, True), (ISAAC, True), (FIDUCIALS, False), (OWN, False), (TAGSLAM, False)]
)
def test_each_detector_gives_the_csvs_map_by_default(run_map, run_csv, bag, kind, rectified):
    run = run_map(bag(camera_records(views(rectified), kind)))
    expected = run_csv(small_room.csv_text(views(rectified)), "--rectified", str(rectified).lower())
    assert run.is_true() and run.equals(expected) and run.messages == ""


def test_field_report_20_apriltags_and_opencvs_conventions_give_the_same_map(run_map, run_csv, clean, bag):
    path = bag([*camera_records(views(), APRILTAG, "/april"), *camera_records(views(), FIDUCIALS, "/opencv")])
    assert run_map(path, "--detections", "/april/detections", "--rectified", "false").equals(clean)
    assert run_map(path, "--detections", "/opencv/detections").equals(clean)
    half_turned = small_room.csv_text(moved(views(), lambda corners: corners[[2, 3, 0, 1]] + 0.5))
    assert run_csv(half_turned, "--corner-order", "br,bl,tl,tr", "--half-pixel", "true").equals(clean)
    assert not run_csv(half_turned, "--corner-order", "br,bl,tl,tr").equals(clean)
    assert not run_csv(half_turned).is_true()


def test_big_endian_messages(run_map, clean, bag):
    messages = [("/info", camera_info(0)), *(("/tags", bags.detections(OWN, view)) for view in views())]
    assert run_map(bag(record(topic, 0, message, little_endian=False) for topic, message in messages)).equals(clean)


def test_wrong_winding_is_refused_with_the_order_that_mends_it(run_map, clean, bag):
    path = bag(camera_records(moved(views(), lambda corners: corners[::-1])))
    assert "--corner-order, probably bl,br,tr,tl" in run_map(path).refusal()
    assert run_map(path, "--corner-order", "bl,br,tr,tl").equals(clean)


@pytest.mark.parametrize(("kind", "rectified"), [(APRILTAG, "false"), (OWN, "true")])
def test_the_other_rectified_setting_is_suggested_where_it_fits_better(run_map, bag, kind, rectified):
    path = bag(camera_records(views(rectified == "true"), kind))
    assert f"set --rectified to {rectified}" in run_map(path).messages
    mended = run_map(path, "--rectified", rectified)
    assert mended.is_true() and mended.messages == ""


def test_equal_ids_of_two_families_are_not_confused(run_map, bag):
    shift = small_room.pose([0, 0, 0], [0.3, 0, 0])
    others = views(True, {key: shift @ small_room.MARKERS[key] for key in [11, 12]})
    records = [record("/camera_info", 0, camera_info(0))]
    for view, other in zip(views(True), others, strict=True):
        message = bags.detections(APRILTAG, view)
        message.detections[:0] = [bags.apriltag("tag16h5", *marker) for marker in other.corners.items()]
        records.append(record("/detections", view.stamp_ns, message))
    path = bag(records)
    run = run_map(path)
    assert run.is_true() and '"tag16h5" left out' in run.messages and "--family" in run.messages
    assert len(run.table("observations")) == sum(len(view.corners) for view in views(True))
    assert sorted(run_map(path, "--family", "16h5").markers()) == [11, 12]
    assert "tag36h11" in run_map(path, "--family", "25h9").refusal()


def test_a_topic_of_poses_says_what_to_use(run_map, bag):
    poses = make(
        "ros2_aruco_interfaces/ArucoMarkers", header(0, "optical"), np.array([1]), [bags.empty_pose().pose.pose]
    )
    path = bag([record("/camera_info", 0, camera_info(0)), record("/aruco_markers", 0, poses)])
    for flags in [[], ["--detections", "aruco_markers"]]:
        refusal = run_map(path, *flags).refusal()
        assert all(words in refusal for words in ["/aruco_markers", "poses only", "image:="])


def test_a_look_alike_type_is_not_misread(run_map, bag):
    tags = [make("namesake/AprilTagDetection", 3, 0.16, bags.empty_pose())]
    messages = [make("namesake/AprilTagDetectionArray", header(0, "optical"), found) for found in [[], tags, []]]
    records = [replace(record("/detections", 1, message), type=APRILTAG) for message in messages]
    assert "also called apriltag_msgs" in run_map(bag([record("/camera_info", 0, camera_info(0)), *records])).refusal()


def test_field_report_15_a_bag_with_no_detections_says_why_it_ended(run_map, clean, tmp_path):
    empty = camera_records([View(index * 10**8, {}) for index in range(100)])
    assert "the messages on /detections are all empty" in run_map(bags.write_bag(tmp_path / "a", empty)).refusal()
    refusal = run_map(bags.write_bag(tmp_path / "b", empty[::2])).refusal()
    assert "no detections" in refusal and "/camera_info (sensor_msgs/msg/CameraInfo, 100 messages)" in refusal
    run = run_map(bags.write_bag(tmp_path / "c", empty + camera_records(views())))
    assert run.equals(clean) and run.table("cameras")[0]["frame"] == "100"


def test_an_unreadable_message_is_counted_and_keeps_its_number(run_map, bag):
    records = camera_records(views())
    records[3] = replace(records[3], data=records[3].data[:50])
    run = run_map(bag(records))
    assert "1 of 30 detections messages were skipped" in run.messages
    assert [row["frame"] for row in run.table("cameras")[:2]] == ["0", "2"]


def test_a_frame_past_the_limit_is_refused(run_map, bag):
    crowded = View(0, dict.fromkeys(range(4097), views()[0].corners[11]))
    assert "limit of 4096 markers" in run_map(bag(camera_records([crowded]))).refusal()


def test_several_topics_are_listed_and_may_be_used_together(run_map, bag):
    binned = moved(views()[15:], lambda corners: (corners - 0.5) / 2)
    rear = camera_records(binned, FIDUCIALS, "/rear", "rear_optical", binning=2)
    path = bag([*camera_records(views()[:15], OWN, "/front"), *rear])
    assert all(words in run_map(path).refusal() for words in ["/front/detections", "/rear/detections", "--detections"])
    run = run_map(path, "--detections", "/front/detections", "--detections", "rear/detections")
    assert run.is_true() and [row["sensor"] for row in run.table("cameras")] == ["0"] * 15 + ["1"] * 15
    assert "/rear/detections" in run_map(path, "--detections", "/side/detections").refusal()


def test_camera_info_is_found_by_its_frame_or_else_asked_for(run_map, clean, tmp_path):
    def bag(name, depth_frame):
        depth = record("/depth/camera_info", 0, camera_info(0, depth_frame, binning=2))
        colour = record("/colour/camera_info", 0, camera_info(0))
        return bags.write_bag(tmp_path / name, [depth, colour, *without_camera_info(camera_records(views()))])

    assert run_map(bag("apart", "depth_optical")).equals(clean)
    alike = bag("alike", "optical")
    assert all(words in run_map(alike).refusal() for words in ["/depth/", "/colour/", "--camera-info"])
    assert run_map(alike, "--camera-info", "/colour/camera_info").equals(clean)


@pytest.mark.parametrize(("info", "cause"), [([], "no CameraInfo"), ([np.zeros((3, 3))], "uncalibrated")])
def test_a_file_stands_in_for_missing_or_empty_camera_info(run_map, clean, camera, bag, info, cause):
    infos = [record("/camera_info", 0, camera_info(0, k=k)) for k in info]
    path = bag([*infos, *without_camera_info(camera_records(views()))])
    assert all(words in run_map(path, "--calibrate", "off").refusal() for words in [cause, "--camera"])
    assert run_map(path, "--camera", camera).equals(clean)


def test_a_calibration_recorded_last_serves_all_frames(run_map, clean, bag):
    records = [*camera_records(views(), k=np.zeros((3, 3))), record("/camera_info", 200 * 10**9, camera_info(0))]
    assert run_map(bag(records)).equals(clean)


def test_a_region_of_interest_chosen_mid_run(run_map, clean, bag):
    cropped = camera_records(moved(views()[15:], lambda corners: corners - [8, 4]), roi=(8, 4, 716, 1272))
    run = run_map(bag(camera_records(views()[:15]) + cropped))
    assert run.equals(clean) and "has changed" in run.messages


def test_odometry_is_used_even_with_the_mounting_recorded_last(run_map, bag):
    records = camera_records(views())
    for view, world_from_camera in zip(views(), small_room.CAMERAS, strict=True):
        rotation = world_from_camera[:3, :3]
        w = np.sqrt(1 + rotation.trace()) / 2
        quaternion = [*(rotation - rotation.T)[[2, 0, 1], [1, 2, 0]] / (4 * w), w]
        motion = bags.transform(view.stamp_ns, "wheels", "chassis", world_from_camera[:3, 3], quaternion)
        records.append(record("/tf", view.stamp_ns + 3 * 10**8, motion))
    records.append(record("/tf_static", 200 * 10**9, bags.transform(0, "chassis", "optical", [0, 0, 0], [0, 0, 0, 1])))
    path = bag(records)
    found = run_map(path, "--odom-frame", "wheels").markers()
    assert max(np.abs(found[key] - truth).max() for key, truth in small_room.MARKERS.items()) < 0.02
    assert "--odom-frame" in run_map(path, "--base-frame", "chassis").messages
    assert "origin at marker" in run_map(path, "--odom-frame", "wheels", "--no-odometry").summary
