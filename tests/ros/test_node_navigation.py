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


def test_planar_keeps_the_base_on_the_floor_and_where_it_was(ros, drive):
    ros.start(marker_size=drive.size, planar=True, use_sim_time=True)
    tf = ros.client.listen("/tf", TFMessage)
    located = ros.client.listen("/marker_localization", PoseWithCovarianceStamped)
    ros.client.play(first_seconds(drive, 40), speed=5, clock=True)
    (corrected, corrections), (driven, odometry) = sent(tf, "map"), sent(tf, "odom")
    assert all(np.allclose(correction[2], [0, 0, 1, 0], atol=1e-12) for correction in corrections)
    assert max(abs(message.pose.pose.position.z) for message in located.messages) > 1e-3
    gaps = []
    for message in located.messages:
        stamp = seconds(message.header.stamp)
        correction = corrections[min(np.searchsorted(corrected, stamp + TOLERANCE + 0.1), len(corrections) - 1)]
        base = correction @ odometry[np.argmin(abs(driven - stamp))]
        gaps.append(np.linalg.norm((base - poses.from_message(message.pose.pose))[:2, 3]))
    assert np.median(gaps) < 0.05


def pose_errors(scene, located):
    """Metres and degrees of each pose's motion since the first, against the truth."""
    truth = true_bases(scene)
    stamps = np.array(list(truth))
    nearest = [stamps[np.argmin(abs(stamps - seconds(message.header.stamp)))] for message in located.messages]
    pairs = [
        (truth[stamp], poses.from_message(m.pose.pose)) for stamp, m in zip(nearest, located.messages, strict=True)
    ]
    world_from_map = pairs[0][0] @ np.linalg.inv(pairs[0][1])
    return np.array([poses.error(true, world_from_map @ found) for true, found in pairs])


def replay_once_mapped(ros, records, located, markers):
    """Poses come only once the solver has caught up, however slow the machine is."""
    ros.maps.wait_for(lambda m: sum(k.status == k.RESOLVED and k.component == 0 for k in m.markers) >= markers)
    before = len(located)
    ros.client.play(records)
    located.wait_for_count(before + 5)


@pytest.mark.parametrize(("late", "origin"), [(1, "starts at the odometry's"), (15, "is at marker")])
def test_odometry_that_starts_late_never_moves_the_frame_of_poses_that_have_gone_out(ros, drive, late, origin):
    node = ros.start(marker_size=drive.size)
    located = ros.client.listen("/marker_localization", PoseWithCovarianceStamped)
    records = first_seconds(drive, 30)
    early = [record for record in first_seconds(drive, late) if record.topic != "/tf"]
    ros.client.play(early)
    if late > 5:
        replay_once_mapped(ros, early, located, 1)
    ros.client.play(records[len(first_seconds(drive, late)) :])
    ros.client.play(records)
    replay_once_mapped(ros, records, located, 5)
    metres, degrees = pose_errors(drive, located).max(axis=0)
    assert metres < 1.5 and degrees < 15
    assert f"the map frame {origin}" in node.log and ("is at marker" in node.log) != ("the odometry's" in node.log)


def test_no_pose_goes_out_before_the_anchor_has_set_the_frame(ros, drive):
    ros.start(marker_size=drive.size, anchor_id=500)
    tf = ros.client.listen("/tf", TFMessage)
    located = ros.client.listen("/marker_localization", PoseWithCovarianceStamped)
    ros.client.play(first_seconds(drive, 20))
    ros.maps.wait_for(lambda m: any(k.status == k.RESOLVED and k.component == 0 for k in m.markers))
    ros.client.play(first_seconds(drive, 20))
    ros.status(
        "localization", lambda status, values: "until the anchor" in status.message and int(values["localised_frames"])
    )
    assert not located and not sent(tf, "map")[1]


def with_a_body_frame(scene):
    """The records, with TF giving the images' frame the axes of the base."""

    def convert(message):
        for transform in message.transforms:
            if "optical" in transform.child_frame_id:
                q = transform.transform.rotation
                x, y, z, w = q.x, q.y, q.z, q.w
                # Times the quaternion (1, -1, 1, 1) / 2, which undoes an optical frame's turn.
                q.x, q.y, q.z, q.w = np.array([w + x + y + z, -w - x + y + z, w - x - y + z, w - x + y - z]) / 2
                transform.child_frame_id = "camera"
        return message

    def rename(message):
        message.header.frame_id = "camera"
        return message

    return [
        r if r.topic == "/tf" else r.converted(convert if r.topic == "/tf_static" else rename) for r in scene.records
    ]


def test_a_frame_that_is_not_optical_gives_no_pose_until_it_is_corrected(ros, drive, tmp_path):
    records = with_a_body_frame(drive)[: len(first_seconds(drive, 30))]
    first_view = next(index for index, r in enumerate(records) if r.is_frame and r.message.detections) + 1
    for frozen in False, True:
        node = ros.restart(marker_size=drive.size, map_file=tmp_path / "map.yaml", frozen=frozen)
        located = ros.client.listen("/marker_localization", PoseWithCovarianceStamped)
        ros.client.play(records[:first_view], speed=2)
        status, _ = ros.status("input", lambda status, _: "may not be an optical frame" in status.message)
        assert status.level == status.ERROR and not located
        ros.client.play(records[first_view:])
        replay_once_mapped(ros, records, located, 4)
        status, _ = ros.status("input", lambda status, _: "looks along its x axis, with z up" in status.message)
        metres, degrees = pose_errors(drive, located).max(axis=0)
        assert status.level == status.WARN and metres < 1.5 and degrees < 15
        assert max(abs(message.pose.pose.position.z) for message in located.messages) < 0.5
        assert all(m.pose.pose.position.x > 0 for m in ros.client.poses.wait_for().markers), "in the named frame"
        assert node.stop() == 0
