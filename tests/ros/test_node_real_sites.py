"""Cameras that are not as stated or stand still, and markers that move, through the node."""

import re

import cv2
import numpy as np
from apriltag_msgs.msg import AprilTagDetection, Point
from geometry_msgs.msg import PoseWithCovarianceStamped
from marker_disambig.msg import BodyPoses
from sensor_msgs.msg import CameraInfo
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from harness import poses
from harness.client import LATCHED
from harness.scene import Scene, seconds, set_time

# In the AprilTag library's order.
SQUARE = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]]) / 2
SITE = ("robot", "--marker-count", "12")


def pose(position, rotation_vector=(0, 0, 0)):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = cv2.Rodrigues(np.array(rotation_vector, float))[0], position
    return matrix


def facing(position, rotation_vector):
    """A marker in the camera's frame, turned this far from square on."""
    return pose(position, rotation_vector) @ pose([0, 0, 0], [np.pi, 0, 0])


def camera_info(scene):
    return next(record for record in scene.records if record.kind is CameraInfo)


def with_markers(scene, extra):
    """The scene's records, with the `(id, camera_from_marker, pixel errors)` that `extra` gives for each frame."""
    lens = camera_info(scene).message.p.reshape(3, 4)[:, :3]
    numbers = iter(range(len(scene.frames)))

    def add(message):
        for number, camera_from_marker, errors in extra(next(numbers), message):
            points = (SQUARE * scene.size @ camera_from_marker[:3, :3].T + camera_from_marker[:3, 3]) @ lens.T
            corners = [Point(x=x, y=y) for x, y in points[:, :2] / points[:, 2:] + 0.5 + errors]
            message.detections.append(AprilTagDetection(family="tag36h11", id=number, corners=corners))
        return message

    return [record.converted(add) if record.is_frame else record for record in scene.records]


def site_errors(ros, scene):
    """The worst marker's metres and degrees, once the scene's own markers are all resolved."""
    found = poses.of_markers(ros.whole_map(scene))
    return np.max(list(poses.errors(scene.markers, {id: found[id] for id in scene.markers}).values()), axis=0)


def wait_for_finding(ros, pattern, truth, tolerance):
    """Early solves know the sensor less well, so this waits for one that states the truth."""

    def is_stated(status, _):
        found = re.search(pattern, status.message)
        return found and abs(float(found[1]) - truth) < tolerance

    ros.status("sensor", is_stated)


def base_errors(scene, messages, world_from_map):
    truth = scene.table("truth_base.csv")
    stamps = np.array([float(row["stamp"]) for row in truth])
    nearest = [truth[np.argmin(abs(stamps - seconds(message.header.stamp)))] for message in messages]
    found = [world_from_map @ poses.from_message(message.pose.pose) for message in messages]
    return np.array([poses.error(poses.from_row(row), base) for row, base in zip(nearest, found, strict=True)])


def test_a_wrong_focal_length_and_late_stamps_are_found_while_mapping_and_when_frozen(ros, tmp_path):
    drive = Scene(tmp_path / "drive", *SITE, "--focal-error", "0.04", "--stamp-delay", "0.15")
    node = ros.start(marker_size=drive.size, map_file=tmp_path / "map.yaml")
    ros.client.play(drive.records)
    wait_for_finding(ros, r"focal length is ([\d.]+)% longer", 4, 1)
    wait_for_finding(ros, r"stamped (\d+) ms late", 150, 25)
    assert node.stop() == 0 and "longer than stated" in node.log
    saved = (tmp_path / "map.yaml").read_bytes()

    faults = "--focal-error", "-0.05", "--stamp-delay", "0.1"
    other = Scene(tmp_path / "other", *SITE, "--visit", "1", "--laps", "1", *faults)
    medians = {}
    for calibrate in "auto", "off":
        node = ros.restart(map_file=tmp_path / "map.yaml", frozen=True, calibrate=calibrate)
        metres, degrees = site_errors(ros, drive)
        assert metres < 0.15 and degrees < 3
        located = ros.client.listen("/marker_localization", PoseWithCovarianceStamped)
        ros.client.play(other.records)
        if calibrate == "auto":
            wait_for_finding(ros, r"focal length is ([\d.]+)% shorter", 5, 1)
            wait_for_finding(ros, r"stamped (\d+) ms late", 100, 25)
        before = len(located)
        ros.client.play(other.records)
        world_from_map = poses.alignment(drive.markers, poses.of_markers(ros.maps.wait_for()))
        medians[calibrate] = np.median(base_errors(other, located.messages[before:], world_from_map)[:, 0])
        assert node.stop() == 0 and (tmp_path / "map.yaml").read_bytes() == saved
    print(medians)
    assert medians["auto"] < min(0.06, medians["off"] / 2)


def test_a_camera_info_of_zeros_with_a_size_is_enough_unless_calibrate_is_off(ros, room):
    stated = camera_info(room).message
    zeros = camera_info(room).converted(lambda _: CameraInfo(width=stated.width, height=stated.height))
    ros.start(marker_size=room.size, calibrate="off")
    ros.client.play([zeros])
    ros.status("input", lambda status, _: "uncalibrated, and the parameter calibrate is off" in status.message)

    ros.restart(marker_size=room.size)
    ros.client.play([zeros, *room.frames])
    metres, degrees = site_errors(ros, room)
    assert metres < 0.05 and degrees < 4
    wait_for_finding(ros, r"focal length of ([\d.]+) px", stated.k[0], 0.02 * stated.k[0])


def test_a_fixed_camera_resolves_no_flipped_marker_however_long_it_waits(ros, room):
    random = np.random.default_rng(1)
    places = [(x, y, 6.0) for x in np.linspace(-1.5, 1.5, 6) for y in np.linspace(-1, 1, 4)]
    truth = {id: facing(place, [*random.uniform(-0.45, 0.45, 2), 0]) for id, place in enumerate(places)}
    lasting = {id: random.normal(0, 0.4, (4, 2)) for id in truth}

    def still(number, message):
        message.detections.clear()
        set_time(message.header.stamp, 100 + number / 10)
        return [(id, truth[id], lasting[id] + random.normal(0, 0.03, (4, 2))) for id in truth]

    ros.start(marker_size=room.size)
    ros.client.play(with_markers(room, still)[:400], speed=10)
    ros.maps.wait_for(lambda m: len(m.markers) == len(truth))
    chosen = ros.client.poses.messages[-1].markers
    flipped = {k.id for k in chosen if poses.error(truth[k.id], poses.from_message(k.pose.pose))[1] > 20}
    assert flipped, "the scene is one that misleads"
    assert not [k.id for k in chosen if k.id in flipped and k.status == k.RESOLVED]
    assert not [k.id for m in ros.maps.messages for k in m.markers if k.id in flipped and k.status == k.RESOLVED]


def test_a_marker_on_a_robot_ahead_is_named_and_left_out_and_an_ignored_one_is_never_seen(ros, tmp_path):
    drive, random = Scene(tmp_path / "drive", *SITE), np.random.default_rng(2)

    def ahead(number, _):
        sway = facing([0.3 * np.sin(number / 17), 0.1, 1.5 + 0.3 * np.sin(number / 29)], [0, 0.5, 0])
        return [(id, sway @ pose([x, 0, 0]), random.normal(0, 0.3, (4, 2))) for id, x in [(1000, 0), (1012, 0.3)]]

    ros.start(marker_size=drive.size, ignore_ids="1010-1019")
    ros.client.play(with_markers(drive, ahead))
    ros.status("map", lambda _, values: values["suspect_markers"] == "1000")
    metres, degrees = site_errors(ros, drive)
    assert metres < 0.2 and degrees < 4
    assert [(k.id, k.suspicion) for k in ros.maps.wait_for().markers if k.id >= 1000] == [(1000, "moving")]
    assert (1012, "ignored") in [(each.id, each.reason) for each in ros.client.poses.wait_for().rejected]


CART = {1000: pose([0, 0, 0]), 1001: pose([0.25, 0, -0.05], [0, 0.5, 0]), 1002: pose([-0.25, 0, -0.05], [0, -0.5, 0])}


def test_a_body_is_mapped_in_its_own_frame_tracked_shown_and_saved(ros, room, tmp_path):
    random, truth = np.random.default_rng(3), {}
    cameras = {int(row["frame"]): poses.from_row(row) for row in room.table("truth_cameras.csv")}

    def cart(number, message):
        turn = [0.3 * np.sin(number / 11), 0.4 * np.sin(number / 7), 0]
        camera_from_cart = facing([0.2 * np.sin(number / 13), 0.1, 1.3], turn)
        truth[seconds(message.header.stamp)] = cameras[number] @ camera_from_cart
        return [(id, camera_from_cart @ on_cart, random.normal(0, 0.3, (4, 2))) for id, on_cart in CART.items()]

    records = with_markers(room, cart)
    node = ros.start("-p", f"bodies.cart:={list(CART)}", marker_size=room.size, map_file=tmp_path / "map.yaml")
    bodies = ros.client.listen("/body_poses", BodyPoses)
    ros.client.play(records, speed=10)
    ros.whole_map(room)
    assert any(message.bodies for message in bodies.messages) and node.stop() == 0

    ros.restart(map_file=tmp_path / "map.yaml", frozen=True)
    bodies, tf = ros.client.listen("/body_poses", BodyPoses), ros.client.listen("/tf", TFMessage)
    found = poses.of_markers(ros.whole_map(room))
    world_from_map = poses.alignment(room.markers, {id: found[id] for id in room.markers})
    assert all(np.less(poses.error(CART[id], found[id]), [0.005, 1]).all() for id in CART)
    ros.client.play(records)
    bodies.wait_for_count(len(room.frames))
    seen = [(seconds(m.header.stamp), body) for m in bodies.messages for body in m.bodies]
    errors = [poses.error(truth[stamp], world_from_map @ poses.from_message(body.pose.pose)) for stamp, body in seen]
    assert len(seen) > 0.8 * len(room.frames) and np.less(np.median(errors, axis=0), [0.05, 2]).all()
    assert all(b.name == "cart" and np.linalg.eigvalsh(b.pose.covariance.reshape(6, 6)).min() > 0 for _, b in seen)

    sent = next(t for message in tf.messages for t in message.transforms if t.child_frame_id == "map_body_cart")
    stated = dict(seen)[seconds(sent.header.stamp)].pose.pose
    assert sent.header.frame_id == "map" and np.allclose(*map(poses.from_message, [sent.transform, stated]))
    fixed = ros.client.listen("/tf_static", TFMessage, LATCHED).wait_for().transforms
    assert [t.child_frame_id for t in fixed if t.header.frame_id == "map_body_cart"] == [
        f"map_marker_{k}" for k in CART
    ]
    shapes = ros.client.listen("/marker_map/visualization", MarkerArray, LATCHED).wait_for().markers
    carried = {(s.ns, s.id) for s in shapes if s.header.frame_id == "map_body_cart" and s.frame_locked}
    assert carried >= {("bodies", 0), *(("markers", id) for id in CART)} and "notes" not in {s.ns for s in shapes}
    ros.status("map", lambda _, values: values["components"] == "1")
