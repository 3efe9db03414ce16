"""What the launch files decide, with no `ros2 launch`: alone, and given to the node as launch_ros would give it."""

import runpy

import pytest
import yaml
from rcl_interfaces.srv import GetParameters

from harness.process import CONFIG, PROGRAMS, Process

plan = runpy.run_path(CONFIG.parent / "launch" / "marker_disambig_plan.py")
programs, stray_warnings = plan["programs"], plan["stray_warnings"]


def start(ros, given, *parents):
    """launch_ros puts a parent's parameters first, and writes each dictionary to a file under `/**`."""
    command = [PROGRAMS / "mapping_node", "--ros-args", *parents]
    for source in programs(given)[-1].parameters:
        if isinstance(source, dict):
            (ros.folder / "arguments.yaml").write_text(yaml.dump({"/**": {"ros__parameters": source}}))
        command += ["--params-file", "arguments.yaml" if isinstance(source, dict) else source]
    return ros.adopt(Process(command, ros.folder))


def test_with_no_argument_nothing_is_set_and_so_nothing_of_a_parent_is_undone():
    view, detector, mapper = programs({"rviz": "true", "image": "/image"})
    assert view.parameters == [] and detector.parameters == [{"dictionary": "tag36h11"}]
    assert mapper.parameters == [{"detection_topics": ["detections"]}]
    assert [(program.executable, program.parameters) for program in programs({})] == [("mapping_node", [])]


def test_each_image_gets_a_detector_that_feeds_the_mapper_and_shares_its_clock():
    *detectors, mapper = programs({"image": "/a, /b", "use_sim_time": "True"})
    outputs = mapper.parameters[0]["detection_topics"]
    assert [dict(detector.remappings) for detector in detectors] == [
        {"image": "/a", "detections": outputs[0]},
        {"image": "/b", "detections": outputs[1]},
    ]
    assert len({detector.name for detector in detectors}) == len(set(outputs)) == 2
    assert all(detector.parameters[0]["use_sim_time"] is True for detector in detectors)


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"marker_size": "16cm"}, "marker_size:=16cm"),
        ({"frozen": "yes"}, "frozen:=yes: expected true or false"),
        ({"params_file": "absent.yaml"}, "params_file:=absent.yaml: no such file"),
        ({"image": "/a,/b", "detections": "/tags"}, "equally many"),
    ],
)
def test_a_wrong_argument_is_named(given, said):
    with pytest.raises((ValueError, FileNotFoundError), match=said):
        programs(given)


def test_an_argument_that_would_be_ignored_is_named():
    assert stray_warnings(["markr_size:=0.3", "anchor_id:=7", "world:=hall", "rviz:=false"]) == [
        "markr_size:= does not reach the node: did you mean marker_size:=?",
        "anchor_id:= does not reach the node: put that parameter in a params_file",
    ]


def test_arguments_win_over_every_section_of_the_file_and_that_over_a_parent(ros, tmp_path):
    own = {"frozen": True, "marker_size": 0.3, "save_period": 7.0}
    sections = {"/**": {"ros__parameters": {"planar": True}}, "marker_disambig": {"ros__parameters": own}}
    (tmp_path / "own.yaml").write_text(yaml.dump(sections))
    given = {"params_file": str(tmp_path / "own.yaml"), "frozen": "false", "marker_size": "1", "calibrate": "off"}
    start(ros, given, "-p", "use_sim_time:=True", "-p", "save_period:=3.0", "-p", "autostart:=True")
    names = ["frozen", "planar", "use_sim_time", "marker_size", "save_period"]
    values = ros.client.call("get_parameters", GetParameters, names=names).values
    assert [value.bool_value for value in values[:3]] == [False, True, True]
    assert [value.double_value for value in values[3:]] == [1.0, 7.0]
