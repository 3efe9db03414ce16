"""The node among other ROS 2 nodes: shared parameter files, namespaces, /rosout, and topics of other names."""

from dataclasses import replace

import pytest
import yaml
from rcl_interfaces.msg import Log
from sensor_msgs.msg import CameraInfo

from harness.client import LATCHED
from harness.process import CONFIG, wait_for

SIZE = {"ros__parameters": {"marker_size": 0.25}}


def start_with_file(ros, sections, namespace="/robot1"):
    (ros.folder / "own.yaml").write_text(yaml.dump(sections))
    return ros.start("--params-file", "own.yaml", "-r", f"__ns:={namespace}")


@pytest.mark.parametrize(
    "sections",
    [
        {"/**/marker_disambig": SIZE},
        {"/*/marker_disambig": SIZE},
        {"/robot1/*": SIZE},
        {"/robot1/**": SIZE, "/robot2/**": {"ros__parameters": {"marker_size": 0.5}}},
        {"robot1": {"marker_disambig": SIZE}},
        {"marker_disambig": SIZE},
    ],
    ids=lambda sections: next(iter(sections)),
)
def test_each_kind_of_section_reaches_a_node_in_a_namespace(ros, sections):
    node = start_with_file(ros, sections)
    node.wait_for_log("marker size: 0.25 m")
    assert "WARN" not in node.log.partition("marker size")[0]


def test_a_file_for_another_robot_is_named(ros):
    node = start_with_file(ros, {"/**": {"ros__parameters": {"planar": True}}, "/robot2/marker_disambig": SIZE})
    node.wait_for_log("marker size: 0.16 m")
    assert "own.yaml has no section for /robot1/marker_disambig" in node.log


def test_other_nodes_keys_in_a_shared_section_are_passed_over(ros):
    shared = {"qos_overrides": {"/tf": {"publisher": {"depth": 5}}}, "base_frame_id": "base", "marker_size": 0.25}
    node = start_with_file(ros, {"/**": {"ros__parameters": shared}})
    node.wait_for_log("marker size: 0.25 m")
    assert "ignored, as parameters of other nodes: base_frame_id\n" in node.log


def test_the_filters_file_serves_the_node_too(ros):
    node = ros.start("--params-file", CONFIG / "robot_localization.yaml")
    node.wait_for_log("listening to")
    assert "WARN" not in node.log.partition("listening to")[0]


def test_the_log_reaches_rosout_once_and_at_the_chosen_level(ros):
    rosout = ros.client.listen("/rosout", Log, LATCHED)
    ros.start("--log-level", "warn", "-r", "__ns:=/robot1")
    wait_for(lambda: any("no detections have been received" in log.msg for log in rosout.messages), "the warning")
    assert {(log.level, log.name) for log in rosout.messages} == {(30, "robot1.marker_disambig")}
    assert len({log.msg for log in rosout.messages}) == len(rosout.messages)


def test_the_only_topics_of_their_kind_are_used_when_none_was_chosen(ros, room):
    node = ros.start(marker_size=room.size)
    ros.client.play([replace(record, topic=f"/camera{record.topic}") for record in room.records])
    ros.whole_map(room)
    assert "nothing publishes /camera_info, so /camera/camera_info is used" in node.log
    ros.status("input", lambda status, _: "camera_info" not in status.message)


@pytest.mark.parametrize(
    ("arguments", "published"),
    [
        ((), ["/left/camera_info", "/right/camera_info"]),
        (("-p", "camera_info_topics:=/camera_info"), ["/left/camera_info"]),
        (("-r", "__ns:=/robot1"), ["/robot2/camera_info"]),
    ],
    ids=["several", "chosen", "another robot's"],
)
def test_otherwise_the_topics_that_exist_are_only_named(ros, arguments, published):
    for topic in published:
        ros.client.node.create_publisher(CameraInfo, topic, 1)
    node = ros.start(*arguments)
    node.wait_for_log(f"camera_info: choose among {', '.join(published)} with camera_info:=")
    assert not any(ros.client.node.count_subscribers(topic) for topic in published)
