"""The launch files, under the real `ros2 launch`. The ROS 2 wheels do not have it: see test_launch_plan.py."""

import shutil
from dataclasses import replace

import pytest
from rcl_interfaces.srv import GetParameters

from harness.process import Process

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 is not on the PATH")


def launch(ros, name, *arguments):
    return ros.adopt(Process(["ros2", "launch", "marker_disambig", name, *arguments], ros.folder))


def test_mapping_starts_with_no_arguments(ros, room):
    launched = launch(ros, "mapping.launch.py")
    ros.client.play(room.records)
    assert {marker.size for marker in ros.whole_map(room).markers} == {0.16}
    assert launched.stop() == 0 and "process has finished cleanly" in launched.log


def test_a_map_is_made_with_arguments_and_then_localised_on(ros, room, tmp_path):
    arguments = ["detections:=/cam/detections", "camera_info:=/cam/camera_info", f"map_file:={tmp_path}/my map.yaml"]
    records = [replace(record, topic=f"/cam{record.topic}") for record in room.records]
    launched = launch(ros, "mapping.launch.py", "marker_size:=1", "use_sim_time:=true", "rviz:=false", *arguments)
    ros.client.play(records, clock=True)
    assert launched.stop() == 0
    saved = (tmp_path / "my map.yaml").read_bytes()

    launched = launch(ros, "localization.launch.py", *arguments)
    launched.wait_for_log(f"loaded {len(room.markers)} markers")
    ros.client.play(records)
    assert {marker.size for marker in ros.whole_map(room).markers} == {1}
    assert launched.stop() == 0 and (tmp_path / "my map.yaml").read_bytes() == saved


def test_a_parameter_file_holds_except_where_an_argument_is_given(ros, tmp_path):
    (tmp_path / "own.yaml").write_text("marker_disambig:\n  ros__parameters: {marker_size: 0.3, use_sim_time: true}\n")
    launch(ros, "mapping.launch.py", "params_file:=own.yaml", "use_sim_time:=false")
    size, simulated = ros.client.call("get_parameters", GetParameters, names=["marker_size", "use_sim_time"]).values
    assert (size.double_value, simulated.bool_value) == (0.3, False)


def test_an_argument_that_would_be_ignored_is_named(ros):
    launched = launch(ros, "localization.launch.py", "markr_size:=0.3", "anchor_id:=7", "world:=hall", "rviz:=false")
    launched.wait_for_log("markr_size:= does not reach the node: did you mean marker_size:=?")
    launched.wait_for_log("anchor_id:= does not reach the node: put that parameter in a params_file")
    launched.wait()
    assert launched.log.count("does not reach") == 2


def test_an_image_topic_starts_the_detector_and_the_node_reads_it(ros):
    launched = launch(ros, "mapping.launch.py", "image:=/cam/image_raw", "dictionary:=4x4_50")
    launched.wait_for_log("reading /detections as marker_disambig/msg/MarkerCornersArray")
    launched.wait_for_log("/cam/image_raw")


def test_localization_is_frozen_whatever_the_file_says(ros, tmp_path):
    sections = "/**: {ros__parameters: {planar: true}}\nmarker_disambig: {ros__parameters: {frozen: false}}\n"
    (tmp_path / "own.yaml").write_text(sections)
    launched = launch(ros, "localization.launch.py", "params_file:=own.yaml")
    launched.wait_for_log("a frozen map must be loaded from a file")


PARENT = """<launch>
  <set_parameter name="use_sim_time" value="true"/>
  <set_parameter name="autostart" value="true"/>
  <include file="$(find-pkg-share marker_disambig)/launch/mapping.launch.py"/>
  <arg name="params_file" default="theirs.yaml"/>
  <arg name="use_sim_time" default="False"/>
  <log message="later files get $(var params_file) and $(var use_sim_time)."/>
</launch>"""


def test_a_parent_keeps_its_parameters_and_its_later_files_their_defaults(ros, tmp_path):
    (tmp_path / "parent.launch.xml").write_text(PARENT)
    launched = ros.adopt(Process(["ros2", "launch", "parent.launch.xml"], ros.folder))
    launched.wait_for_log("later files get theirs.yaml and False.")
    assert ros.client.call("get_parameters", GetParameters, names=["use_sim_time"]).values[0].bool_value
