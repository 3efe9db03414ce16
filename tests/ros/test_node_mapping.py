"""A bag goes in over DDS, and everything that comes out is held against the truth."""

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped
from marker_disambig.msg import MarkerMap
from rcl_interfaces.msg import Parameter, ParameterValue
from rcl_interfaces.srv import GetParameters, SetParameters
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from harness import poses
from harness.client import LATCHED, Client
from harness.process import wait_for
from harness.scene import Scene, seconds


def assert_true_to(scene, found):
    assert found.keys() == scene.markers.keys()
    metres, degrees = np.max(list(poses.errors(scene.markers, found).values()), axis=0)
    assert metres < 0.03 and degrees < 4


def test_a_bag_gives_the_true_map_to_late_subscribers_in_tf_and_in_the_file(ros, room, tmp_path):
    node = ros.start(marker_size=room.size, map_file=tmp_path / "map.yaml")
    ros.client.play(room.records)
    ros.whole_map(room)

    with Client() as late:
        received = late.listen("/marker_map", MarkerMap, LATCHED).wait_for()
        statics = late.listen("/tf_static", TFMessage, LATCHED).wait_for(
            lambda m: len(m.transforms) == len(room.markers)
        )
    assert received.header.frame_id == "map" and received.links
    assert received.corner_noise == pytest.approx(1, rel=0.3)
    assert_true_to(room, poses.of_markers(received))
    for marker in received.markers:
        assert marker.size == room.size and marker.probability > 0.99 and marker.observation_count > 2
        assert 0 < marker.residual < 2 and not marker.suspicion
    assert sum(marker.pose.covariance[0] > 0 for marker in received.markers) >= len(room.markers) - 1

    assert {transform.header.frame_id for transform in statics.transforms} == {"map"}
    frames = {transform.child_frame_id: poses.from_message(transform.transform) for transform in statics.transforms}
    assert_true_to(room, {id: frames[f"map_marker_{id}"] for id in room.markers})

    assert ros.client.call("save_map").success
    saved = yaml.safe_load((tmp_path / "map.yaml").read_text())["markers"]
    assert_true_to(room, {m["id"]: poses.from_parts(m["position"], m["orientation"]) for m in saved})
    assert f"marker size: {room.size} m" in node.log


def test_each_frame_gets_the_true_poses_under_its_own_stamp(ros, room):
    ros.start(marker_size=room.size)
    located = ros.client.listen("/marker_localization", PoseWithCovarianceStamped)
    tf = ros.client.listen("/tf", TFMessage)
    ros.client.play(room.records)
    ros.whole_map(room)
    # By its first report, the node has had the time to learn that the camera has no parent.
    ros.diagnostics.wait_for()
    ros.client.play(room.records)
    world_from_map = poses.alignment(room.markers, poses.of_markers(ros.whole_map(room)))

    answers = ros.client.poses.messages
    assert [answer.header for answer in answers] == [frame.message.header for frame in room.frames] * 2
    choices = {}
    for row in room.table("truth_observations.csv"):
        turn = [poses.from_parts([0] * 3, [float(row[f"{w}_q{a}"]) for a in "xyzw"]) for w in ("right", "wrong")]
        choices[int(row["frame"]), int(row["id"])] = turn
    right = {"resolved": [], "ambiguous": []}
    for index, answer in enumerate(answers):
        for marker in answer.markers:
            pose = poses.from_message(marker.pose.pose)
            to_right, to_wrong = (poses.error(pose, turn)[1] for turn in choices[index % len(room.frames), marker.id])
            right[marker.status].append(to_right <= to_wrong)
    assert len(right["resolved"]) > len(choices) and np.mean(right["resolved"]) >= 0.99

    cameras = {round(float(row["stamp"]), 3): poses.from_row(row) for row in room.table("truth_cameras.csv")}
    in_camera = [
        np.linalg.inv(cameras[round(seconds(answer.header.stamp), 3)]) @ room.markers[marker.id]
        for answer in answers[len(room.frames) :]
        for marker in answer.markers
    ]
    found = [marker.pose for answer in answers[len(room.frames) :] for marker in answer.markers]
    ranges = [
        (true[2, 3] - f.pose.position.z) / f.covariance[14] ** 0.5 for true, f in zip(in_camera, found, strict=True)
    ]
    assert 0.3 < np.median(np.abs(ranges)) < 1.5, "a Gaussian has half of its errors within 0.67 deviations"

    wait_for(lambda: len(located) > len(cameras) / 2 and len(tf) > len(cameras) / 2, "the camera's poses")
    transforms = [message.transforms[0] for message in tf.messages]
    assert {(t.header.frame_id, t.child_frame_id) for t in transforms} == {("map", answers[0].header.frame_id)}
    for stamped in [(m.header, m.pose.pose) for m in located.messages], [(t.header, t.transform) for t in transforms]:
        errors = [
            poses.error(cameras[round(seconds(header.stamp), 3)], world_from_map @ poses.from_message(pose))
            for header, pose in stamped[-len(cameras) // 2 :]
        ]
        assert np.median(errors, axis=0)[0] < 0.05 and np.max(errors, axis=0)[1] < 20


def test_a_whole_bag_sent_at_once_straight_after_the_start_is_all_answered(ros, room):
    ros.start(marker_size=room.size)
    publishers = ros.client.connect(room.records)
    for record in room.records:
        publishers[record.topic].publish(record.data)
    ros.client.poses.wait_for_count(len(room.frames))
    assert_true_to(room, poses.of_markers(ros.whole_map(room)))
    _, values = ros.status("input", lambda _, values: int(values["received"]) == len(room.frames))
    assert values["dropped_overload"] == "0"


def test_the_map_frame_stays_put_between_solves(ros, room):
    ros.start(marker_size=room.size)
    stretch = len(room.records) // 4 + 1
    for first in range(0, len(room.records), stretch):
        published = len(ros.maps)
        ros.client.play(room.records[first : first + stretch])
        ros.maps.wait_for_count(published + 1)
    final = poses.of_markers(ros.whole_map(room))
    assert len(ros.maps) > 3
    for message in ros.maps.messages:
        for marker in message.markers:
            if marker.status == marker.RESOLVED and marker.component == 0:
                assert poses.error(final[marker.id], poses.from_message(marker.pose.pose))[1] < 15


def test_ids_have_their_own_sizes(ros, tmp_path):
    scene = Scene(tmp_path / "scene", "room", "--mixed-sizes")
    sizes = yaml.safe_load((scene.folder / "markers.yaml").read_text())["sizes"]
    parameters = {"marker_disambig": {"ros__parameters": {"marker_size": scene.size, "marker_sizes": sizes}}}
    (tmp_path / "sizes.yaml").write_text(yaml.safe_dump(parameters))
    ros.start("--params-file", "sizes.yaml")
    ros.client.play(scene.records)
    received = ros.whole_map(scene)
    assert {m.id: m.size for m in received.markers} == {id: sizes.get(id, scene.size) for id in scene.markers}
    assert not any(marker.suspicion for marker in received.markers)


def test_an_anchor_or_surveyed_markers_put_the_map_in_the_true_frame(ros, room):
    anchor = room.table("truth_markers.csv")[0]
    pose = [float(anchor[key]) for key in ("x", "y", "z", "qx", "qy", "qz", "qw")]
    for parameters in (
        {"anchor_id": anchor["id"], "anchor_pose": pose},
        {"pins_file": room.folder / "truth_markers.csv"},
    ):
        ros.restart(marker_size=room.size, **parameters)
        ros.client.play(room.records)
        found = poses.of_markers(ros.whole_map(room))
        assert poses.error(found[int(anchor["id"])], room.markers[int(anchor["id"])])[0] < 0.01
        assert max(poses.error(found[id], room.markers[id])[0] for id in found) < 0.15


def test_rviz_gets_each_marker_at_its_true_size_and_loses_it_on_a_reset(ros, room):
    ros.start(marker_size=room.size)
    scenes = ros.client.listen("/marker_map/visualization", MarkerArray, LATCHED)
    ros.client.play(room.records)
    ros.whole_map(room)
    ros.client.play(room.records)
    kinds = {"", "markers", "labels", "uncertainty", "links", "path"}
    shapes = scenes.wait_for(lambda scene: {shape.ns for shape in scene.markers} == kinds).markers
    squares = [shape for shape in shapes if shape.ns == "markers"]
    assert_true_to(room, {square.id: poses.from_message(square.pose) for square in squares})
    assert {(square.scale.x, square.scale.y) for square in squares} == {(room.size, room.size)}
    assert {shape.text for shape in shapes if shape.ns == "labels"} == {str(id) for id in room.markers}
    assert len({(shape.ns, shape.id) for shape in shapes}) == len(shapes)

    assert ros.client.call("reset").success
    assert scenes.wait_for(lambda scene: len(scene.markers) == 1).markers[0].action == Marker.DELETEALL


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ("marker_size:=-1.0", "parameter marker_size: a marker size must be between"),
        ("markr_size:=0.1", "there is no parameter markr_size: did you mean marker_size?"),
        ("anchor_pose:=[0, 0.5]", "anchor_pose"),
    ],
)
def test_a_wrong_parameter_stops_the_node_and_is_named(ros, given, said):
    node = ros.start("-p", given)
    assert node.wait() == 1
    assert said in node.log and "panicked" not in node.log


def test_parameters_can_be_read_and_not_changed(ros):
    ros.start(marker_size=0.2)
    change = Parameter(name="marker_size", value=ParameterValue(type=3, double_value=0.3))
    [result] = ros.client.call("set_parameters", SetParameters, parameters=[change]).results
    assert not result.successful and "restart" in result.reason
    size, frame = ros.client.call("get_parameters", GetParameters, names=["marker_size", "map_frame"]).values
    assert (size.double_value, frame.string_value) == (0.2, "map")


def test_the_papers_method_runs_live_over_several_solves(ros, room):
    def is_right(received):
        found = poses.of_markers(received)
        return len(found) == len(room.markers) and max(poses.errors(room.markers, found).values())[0] < 0.05

    ros.start(marker_size=room.size, method="lifted")
    for third in range(3):
        ros.client.play(room.records[len(room.records) * third // 3 : len(room.records) * (third + 1) // 3])
        ros.status("map", lambda _, values, third=third: int(values["solves"]) > third)
    ros.maps.wait_for(is_right)


def test_a_baseline_runs_live_with_its_ratio(ros, room):
    ros.start(marker_size=room.size, method="ratio-test", ratio="0.000001")
    ros.client.play(room.records)
    _, values = ros.status("map", lambda _, values: int(values["solves"]) > 0)
    assert int(values["keyframes"]) > 0 and values["markers"] == "0"
