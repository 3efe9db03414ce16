"""A robot with odometry maps, localises and keeps map to odom alive."""

import time

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from tf2_msgs.msg import TFMessage

from harness import poses
from harness.client import LATCHED
from harness.process import wait_for
from harness.scene import Scene, seconds

TOLERANCE = 0.5
SITE = ("robot", "--marker-count", "12")


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    return Scene(tmp_path_factory.mktemp("drive"), *SITE)


def sent(tf, parent):
    """The stamps and poses of the transforms under `parent`, in the order they came."""
    found = [t for message in tf.messages for t in message.transforms if t.header.frame_id == parent]
    return np.array([seconds(t.header.stamp) for t in found]), [poses.from_message(t.transform) for t in found]


def first_seconds(scene, duration):
    return [record for record in scene.records if record.time < scene.records[0].time + duration]


def true_bases(scene):
    rows = scene.table("truth_base.csv")
    return {round(float(row["stamp"]), 3): poses.from_row(row) for row in rows}


def test_a_robot_maps_and_then_localises_another_drive_on_the_frozen_map(ros, drive, tmp_path):
    node = ros.start(marker_size=drive.size, map_file=tmp_path / "map.yaml", use_sim_time=True)
    ros.client.play(drive.records, clock=True)
    ros.whole_map(drive)
    assert node.stop() == 0

    other = Scene(tmp_path / "other", *SITE, "--visit", "1", "--laps", "1")
    ros.restart(map_file=tmp_path / "map.yaml", frozen=True, use_sim_time=True)
    found = poses.of_markers(ros.whole_map(drive))
    world_from_map = poses.alignment(drive.markers, found)
    assert np.degrees(np.arccos(world_from_map[2, 2])) < 1, "the map is level"
    tf = ros.client.listen("/tf", TFMessage)
    located = ros.client.listen("/marker_localization", PoseWithCovarianceStamped)
    ros.client.play(other.records, speed=5, clock=True)

    views = np.array([seconds(frame.message.header.stamp) for frame in other.frames if frame.message.detections])
    (corrected, corrections), (driven, odometry), truth = sent(tf, "map"), sent(tf, "odom"), true_bases(other)
    errors = []
    for stamp, odom_from_base in zip(driven, odometry, strict=True):
        latest = np.searchsorted(corrected, stamp, "right") - 1
        if latest >= 0 and min(abs(views - stamp)) < 0.1:
            errors.append(poses.error(truth[round(stamp, 3)], world_from_map @ corrections[latest] @ odom_from_base))
    assert len(errors) > 3 * len(views)
    assert np.median(errors, axis=0)[0] < 0.05 and np.max(errors, axis=0)[1] < 10

    assert len(located) > len(views) / 2
    for message in located.messages:
        covariance = message.pose.covariance.reshape(6, 6)
        assert message.header.frame_id == "map" and np.linalg.eigvalsh(covariance).min() > 0
        assert abs(message.pose.pose.position.z) < 0.5, "the pose is the base's, which drives on the floor"


def test_two_cameras_whose_views_never_overlap_make_one_map(ros, tmp_path):
    scene = Scene(tmp_path / "scene", "robot", "--rear-camera", "--laps", "1")
    ros.start(
        marker_size=scene.size,
        detection_topics=["/front/detections", "/rear/detections"],
        camera_info_topics=["/front/camera_info", "/rear/camera_info"],
    )
    ros.client.play(scene.records)
    metres, degrees = np.transpose(list(poses.errors(scene.markers, poses.of_markers(ros.whole_map(scene))).values()))
    assert metres.mean() < 0.3 and degrees.max() < 6
    used = {answer.header.frame_id for answer in ros.client.poses.messages if answer.markers}
    assert used == {"front_optical_frame", "rear_optical_frame"}


def test_field_report_14_map_to_odom_goes_on_freshly_stamped_with_no_marker_in_view(ros, drive):
    ros.start(marker_size=drive.size, use_sim_time=True)
    tf = ros.client.listen("/tf", TFMessage)
    seeing = first_seconds(drive, 20)
    ros.client.play(seeing, clock=True)
    blind = [record for record in first_seconds(drive, 40)[len(seeing) :] if not record.is_frame]
    for second in range(20):
        ros.client.play(blind[len(blind) * second // 20 : len(blind) * (second + 1) // 20], clock=True)
        now = blind[len(blind) * (second + 1) // 20 - 1].time
        tf.wait_for(lambda message, now=now: seconds(message.transforms[0].header.stamp) > now + TOLERANCE - 0.01)
    assert sent(tf, "map")[0].max() == pytest.approx(blind[-1].time + TOLERANCE, abs=0.01)


def test_map_to_odom_follows_the_wall_clock_when_the_input_does(ros, drive):
    records = first_seconds(drive, 20)
    shift = int(time.time() - records[-1].time)

    def shifted(message):
        for part in getattr(message, "transforms", [message]):
            part.header.stamp.sec += shift
        return message

    ros.start(marker_size=drive.size)
    tf = ros.client.listen("/tf", TFMessage)
    ros.client.play([record.converted(shifted) for record in records])
    ended = records[-1].time + shift
    wait_for(lambda: sent(tf, "map")[0].max(initial=0) > ended + 3, "map to odom to go on after the input")
    assert sent(tf, "map")[0].max() <= time.time() + TOLERANCE


def test_field_report_17_a_looping_bag_in_simulated_time_is_logged_and_survived(ros, drive):
    node = ros.start(marker_size=drive.size, use_sim_time=True)
    tf = ros.client.listen("/tf", TFMessage)
    lap = first_seconds(drive, 30)
    for _ in range(3):
        ros.client.play(lap, clock=True)
    node.wait_for_log("time has jumped back")
    ros.status("localization", lambda _, values: values["time_jumps"] == "2")

    headers = [record.message.header for record in lap if record.is_frame]
    assert [answer.header for answer in ros.client.poses.messages] == headers * 3
    stamps, _ = sent(tf, "map")
    assert lap[0].time <= stamps.min() and stamps.max() <= lap[-1].time + TOLERANCE + 0.01
    assert np.sum(np.diff(stamps) < -20) == 2
    seen = {detection.id for record in lap if record.is_frame for detection in record.message.detections}
    received = ros.maps.wait_for(lambda m: {marker.id for marker in m.markers if marker.component == 0} == seen)
    assert lap[0].time <= seconds(received.header.stamp) <= lap[-1].time + 0.01
    assert max(metres for metres, _ in poses.errors(drive.markers, poses.of_markers(received)).values()) < 0.3
    assert not any(marker.suspicion for marker in received.markers)


def test_frames_can_be_renamed_and_each_transform_switched_off(ros, drive):
    for on in True, False:
        names = {"map_frame": "hall", "marker_frame_prefix": "tag_"}
        ros.restart(marker_size=drive.size, publish_odom_tf=on, publish_marker_tf=on, **names)
        inboxes = ros.client.listen("/tf", TFMessage), ros.client.listen("/tf_static", TFMessage, LATCHED)
        located = ros.client.listen("/marker_localization", PoseWithCovarianceStamped)
        ros.client.play(first_seconds(drive, 30), speed=10)
        assert located.wait_for().header.frame_id == "hall"
        transforms = [t for inbox in inboxes for message in inbox.messages for t in message.transforms]
        children = {t.child_frame_id.rstrip("0123456789") for t in transforms if t.header.frame_id == "hall"}
        assert children == ({"odom", "tag_"} if on else set())
