"""Every kind of detector and publisher, and what the node says when they give it nothing."""

from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from fiducial_msgs.msg import Fiducial, FiducialArray
from geometry_msgs.msg import Point, PoseArray
from isaac_ros_apriltag_interfaces import msg as isaac
from marker_disambig.msg import MarkerCorners, MarkerCornersArray
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo

from harness import poses
from harness.client import LATCHED, Client
from harness.process import wait_for


def corners(detection):
    """Top-left first and clockwise, with pixel centres on whole numbers."""
    return [(corner.x - 0.5, corner.y - 0.5) for corner in reversed(detection.corners)]


def as_isaac(message):
    def convert(d):
        return isaac.AprilTagDetection(family=d.family, id=d.id, corners=[Point(x=x, y=y) for x, y in corners(d)])

    return isaac.AprilTagDetectionArray(header=message.header, detections=[convert(d) for d in message.detections])


def as_fiducials(message):
    def convert(d):
        fields = {
            f"{a}{k}": value for k, corner in enumerate(corners(d)) for a, value in zip("xy", corner, strict=True)
        }
        return Fiducial(fiducial_id=d.id, **fields)

    return FiducialArray(header=message.header, fiducials=[convert(d) for d in message.detections])


def as_own(message):
    markers = [MarkerCorners(id=d.id, corners=np.ravel(corners(d))) for d in message.detections]
    return MarkerCornersArray(header=message.header, markers=markers)


def worst_degrees(ros, scene):
    return max(degrees for _, degrees in poses.errors(scene.markers, poses.of_markers(ros.whole_map(scene))).values())


def first_info(scene):
    return next(record for record in scene.records if record.topic == "/camera_info")


@pytest.mark.parametrize("convert", [as_isaac, as_fiducials, as_own])
def test_each_detector_is_found_from_its_remapped_topic_and_gives_the_same_map(ros, room, convert):
    ros.start("-r", "detections:=/camera/detections", marker_size=room.size)
    records = [replace(r.converted(convert), topic="/camera/detections") if r.is_frame else r for r in room.records]
    ros.client.play(records)
    assert worst_degrees(ros, room) < 4
    subscriptions = ros.client.node.get_subscriptions_info_by_topic("/camera/detections")
    assert [subscription.topic_type.split("/")[-1] for subscription in subscriptions] == [records[-1].kind.__name__]


def test_best_effort_publishers_are_heard(ros, room):
    ros.start(marker_size=room.size)
    best_effort = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
    publishers = [(ros.client.publisher(r.topic, r.kind, best_effort), r) for r in (first_info(room), room.frames[0])]
    wait_for(lambda: [publisher.publish(r.data) for publisher, r in publishers] and len(ros.client.poses), "an answer")
    assert ros.client.poses.wait_for().header == room.frames[0].message.header


def test_one_latched_camera_info_from_before_the_start_is_enough(ros, room):
    ros.client.node.create_publisher(CameraInfo, "/camera_info", LATCHED).publish(first_info(room).data)
    ros.start(marker_size=room.size)
    ros.status("input", lambda status, _: "CameraInfo" not in status.message)
    ros.client.play(room.frames)
    assert worst_degrees(ros, room) < 4


def test_a_topic_of_poses_is_refused_with_advice_until_a_detector_replaces_it(ros, room):
    node = ros.start(marker_size=room.size)
    with Client() as other:
        other.node.create_publisher(PoseArray, "/detections", 1)
        node.wait_for_log("/detections cannot be used: geometry_msgs/msg/PoseArray carries poses only")
    ros.client.play(room.records[:20])
    ros.status("input", lambda status, _: "cannot be used" not in status.message)


def test_nothing_of_a_guessed_type_ever_joins_the_detections_topic(ros, room):
    ros.start(marker_size=room.size)
    ros.diagnostics.wait_for()
    assert not ros.client.node.get_subscriptions_info_by_topic("/detections")
    overheard = ros.client.listen("/detections", room.frames[0].kind)
    with Client() as detector:
        detector.play([first_info(room), *(frame.converted(as_own) for frame in room.frames[:20])])
    assert len(overheard) == 0


def test_a_detector_of_another_type_in_place_of_the_first_is_named(ros, room):
    node = ros.start(marker_size=room.size)
    with Client() as first:
        first.play(room.records[:20])
    ros.client.node.create_publisher(MarkerCornersArray, "/detections", 1)
    node.wait_for_log("to marker_disambig/msg/MarkerCornersArray: restart the node")


def test_silence_is_explained_by_topic(ros):
    node = ros.start("-r", "camera_info:=/left/info", detection_topics="/left/tags")
    for sentence in "no CameraInfo has been received on /left/info", "no detections have been received on /left/tags":
        node.wait_for_log(sentence)
        status, _ = ros.status("input")
        assert status.level == DiagnosticStatus.WARN and sentence in status.message


def test_field_report_05_an_all_zero_camera_info_is_named_and_recovered_from(ros, room):
    node = ros.start(marker_size=room.size)
    publishers = ros.client.connect(room.records)
    publishers["/camera_info"].publish(CameraInfo())
    for frame in room.frames[:10]:
        publishers["/detections"].publish(frame.data)
    node.wait_for_log("the CameraInfo on /camera_info is of no use")
    ros.status(
        "input", lambda status, values: "uncalibrated" in status.message and values["dropped_uncalibrated"] == "10"
    )
    assert len(ros.client.poses) == 0

    ros.client.play(room.records)
    assert worst_degrees(ros, room) < 4
    for message in ros.client.poses.messages + ros.maps.messages:
        for marker in message.markers:
            assert np.isfinite([*poses.from_message(marker.pose.pose).flat, *marker.pose.covariance]).all()


def test_field_report_15_the_node_waits_through_empty_messages(ros, room):
    def emptied(message):
        message.detections = []
        message.header.stamp.sec -= 1000
        return message

    node = ros.start(marker_size=room.size)
    ros.client.play([first_info(room), *(frame.converted(emptied) for frame in room.frames[:1] * 100)])
    node.wait_for_log("the messages on /detections are all empty")
    assert [len(answer.markers) for answer in ros.client.poses.messages] == [0] * 100
    assert not ros.client.call("save_map").success
    ros.client.play(room.records)
    assert worst_degrees(ros, room) < 4


def test_late_messages_are_answered_and_do_no_harm(ros, room):
    node = ros.start(marker_size=room.size)
    swapped = [room.frames[min(index ^ 1, len(room.frames) - 1)] for index in range(len(room.frames))]
    ros.client.play([first_info(room), *swapped])
    assert [answer.header for answer in ros.client.poses.messages] == [frame.message.header for frame in swapped]
    assert worst_degrees(ros, room) < 4
    assert "jumped back" not in node.log


def test_zero_stamps_reach_the_diagnostics(ros, room):
    def unstamped(message):
        message.header.stamp.sec = message.header.stamp.nanosec = 0
        return message

    ros.start(marker_size=room.size)
    ros.client.play([first_info(room), *(frame.converted(unstamped) for frame in room.frames[:5])])
    status, _ = ros.status("input", lambda status, _: "the stamps on /detections are zero" in status.message)
    assert status.level == DiagnosticStatus.WARN
