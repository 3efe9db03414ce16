"""`export`, read by the other systems' own readers where they install, and their files read by us."""

import json
import subprocess

import cv2
import numpy as np
import pytest
import yaml
from robotpy_apriltag import AprilTagField, AprilTagFieldLayout
from wpimath.geometry import Pose3d, Transform3d, Translation3d

# Marker 7 hangs upright on a wall that faces -x. Marker 9 lies on the floor with its top toward -x.
MAP = """version: 1
markers:
  - {id: 7, size: 0.2, position: [4, 2, 1.5], orientation: [0.5, -0.5, -0.5, 0.5], observations: 31}
  - {id: 9, size: 0.1, position: [1, 0, 0.00001], orientation: [0, 0, 0.70710678, 0.70710678]}
  - {id: 20, size: 0.1, position: [2, 0, 0], orientation: [0, 0, 0, 1], status: ambiguous}
  - {id: 21, size: 0.1, position: [3, 0, 0], orientation: [0, 0, 0, 1], status: tentative}
  - {id: 22, size: 1, position: [0, 0, 0], orientation: [0, 0, 0, 1], component: 1}
links: [[7, 9, 5], [7, 20, 1]]
"""
CORNERS = {
    7: [[4, 2.1, 1.6], [4, 1.9, 1.6], [4, 1.9, 1.4], [4, 2.1, 1.4]],
    9: [[0.95, -0.05, 0], [0.95, 0.05, 0], [1.05, 0.05, 0], [1.05, -0.05, 0]],
}
SQUARE = np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]]) / 2


@pytest.fixture
def export(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "map.yaml").write_text(MAP)

    def run(words, status=0):
        done = subprocess.run([command, "export", *words.split()], capture_output=True, text=True, check=False)
        assert done.returncode == status, done.stderr
        return done

    return run


def turn(rotation_vector):
    return cv2.Rodrigues(np.array(rotation_vector, float))[0]


def assert_known_corners(corners):
    assert corners.keys() == CORNERS.keys()
    for number, expected in CORNERS.items():
        assert np.allclose(corners[number], expected, atol=1e-4)


def wpilib_corners(pose, size):
    """To someone who faces a WPILib tag, its y points right and its z up."""
    points = [pose + Transform3d(Translation3d(0, right, up), Pose3d().rotation()) for right, up, _ in SQUARE * size]
    return [[point.x, point.y, point.z] for point in points]


def aruco_corners(path):
    storage = cv2.FileStorage(path, cv2.FILE_STORAGE_READ)
    markers = storage.getNode("aruco_bc_markers")
    assert storage.getNode("aruco_bc_nmarkers").real() == markers.size()
    assert storage.getNode("aruco_bc_mInfoType").real() == 1
    assert storage.getNode("aruco_bc_dict").string() == "ALL_DICTS"
    entries = [markers.at(index) for index in range(markers.size())]
    return {
        int(entry.getNode("id").real()): [
            [entry.getNode("corners").at(corner).at(axis).real() for axis in range(3)] for corner in range(4)
        ]
        for entry in entries
    }


def test_wpilib_reads_our_layout(export):
    export("map.yaml --format wpilib --field 16.5 8 --out field.json")
    layout = AprilTagFieldLayout("field.json")
    assert (layout.getFieldLength(), layout.getFieldWidth()) == (16.5, 8)
    sizes = {7: 0.2, 9: 0.1}
    assert_known_corners({tag.ID: wpilib_corners(tag.pose, sizes[tag.ID]) for tag in layout.getTags()})
    facing = layout.getTagPose(7).rotation()
    assert [facing.x, facing.y, abs(facing.z)] == pytest.approx([0, 0, np.pi])


def test_we_read_an_official_wpilib_field(export):
    field = AprilTagFieldLayout.loadField(AprilTagField.k2025ReefscapeWelded)
    field.serialize("official.json")
    export("official.json --size 0.1651 --format aruco --out field.yml")
    corners = aruco_corners("field.yml")
    assert len(corners) == 22
    for tag in field.getTags():
        assert np.allclose(corners[tag.ID], wpilib_corners(tag.pose, 0.1651), atol=1e-6)
        top_left, top_right, bottom_right, _ = corners[tag.ID]
        assert top_left[2] == pytest.approx(top_right[2])
        assert top_right[2] > bottom_right[2] + 0.1
    export("official.json --format wpilib --out again.json")
    assert AprilTagFieldLayout("again.json").getFieldLength() == field.getFieldLength()


def test_opencv_reads_our_marker_map(export):
    export("map.yaml --format aruco --out map.yml")
    assert_known_corners(aruco_corners("map.yml"))


def test_we_read_a_marker_map_that_opencv_wrote(export):
    storage = cv2.FileStorage("theirs.yml", cv2.FILE_STORAGE_WRITE)
    for key, value in [("dict", "ARUCO_MIP_36h12"), ("nmarkers", 2), ("mInfoType", 1)]:
        storage.write(f"aruco_bc_{key}", value)
    storage.startWriteStruct("aruco_bc_markers", cv2.FileNode_SEQ)
    for number, corners in CORNERS.items():
        storage.startWriteStruct("", cv2.FileNode_MAP | cv2.FileNode_FLOW)
        storage.write("id", number)
        storage.startWriteStruct("corners", cv2.FileNode_SEQ | cv2.FileNode_FLOW)
        for corner in np.float32(corners):
            storage.startWriteStruct("", cv2.FileNode_SEQ | cv2.FileNode_FLOW)
            for value in corner:
                storage.write("", float(value))
            storage.endWriteStruct()
        storage.endWriteStruct()
        storage.endWriteStruct()
    storage.endWriteStruct()
    storage.release()
    export("theirs.yml --format aruco --out ours.yml")
    assert_known_corners(aruco_corners("ours.yml"))


def test_fiducial_slam_gets_degrees_counts_and_links(export):
    lines = [
        [float(field) for field in line.split(" ")]
        for line in export("map.yaml --format fiducial-slam").stdout.splitlines()
    ]
    assert lines[0] == pytest.approx([7, 4, 2, 1.5, 90, 0, -90, 0, 31, 9])
    assert lines[1] == pytest.approx([9, 1, 0, 1e-5, 0, 0, 90, 1e-4, 0, 7])


def test_tagslam_gets_rotation_vectors_and_noise_that_ros_reads_as_numbers(export):
    ((body,),) = [entry.values() for entry in yaml.safe_load(export("map.yaml --format tagslam").stdout)["bodies"]]
    assert (body["type"], body["is_static"]) == ("simple", True)
    assert [*body["pose"]["position"].values(), *body["pose"]["rotation"].values()] == [0] * 6
    corners = {}
    for tag in body["tags"]:
        parts = {key: [vector[axis] for axis in "xyz"] for key, vector in tag["pose"].items()}
        assert all(isinstance(number, float) for vector in parts.values() for number in vector)
        assert min(parts["position_noise"] + parts["rotation_noise"]) > 0
        corners[tag["id"]] = SQUARE * tag["size"] @ turn(parts["rotation"]).T + parts["position"]
    assert_known_corners(corners)


def test_apriltag_ros_gets_one_bundle_with_sizes_as_doubles(export):
    (bundle,) = yaml.safe_load(export("map.yaml --format apriltag-bundle").stdout)["tag_bundles"]
    wall = {"id": 7, "size": 0.2, "x": 4, "y": 2, "z": 1.5, "qw": 0.5, "qx": 0.5, "qy": -0.5, "qz": -0.5}
    assert bundle["layout"][0] == wall
    assert bundle["layout"][1]["z"] == 1e-5
    (bundle,) = yaml.safe_load(export("map.yaml --format apriltag-bundle --component 1").stdout)["tag_bundles"]
    assert repr(bundle["layout"][0]["size"]) == "1.0"


def test_what_is_left_out_is_named_on_standard_error(export):
    done = export("map.yaml --format wpilib")
    assert [tag["ID"] for tag in json.loads(done.stdout)["tags"]] == [7, 9]
    for why, number in [("ambiguous", 20), ("tentative", 21), ("other components", 22)]:
        assert any(why in line and line.endswith(f": {number}") for line in done.stderr.splitlines())
    with_ambiguous = export("map.yaml --format wpilib --include-ambiguous").stdout
    assert [tag["ID"] for tag in json.loads(with_ambiguous)["tags"]] == [7, 9, 20]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("map.yaml --format aruco --out ./map.yaml", "is the map itself"),
        ("map.yaml --format aruco --component 5", "component 5 has no resolved marker"),
        ("map.yaml --format aruco --field 1 1", "only --format wpilib"),
        ("missing.yaml --format aruco", "missing.yaml"),
        ("short.txt --format aruco --out map.yaml", "short.txt: line 2: it has 4 fields"),
    ],
)
def test_a_failure_names_its_cause_and_writes_nothing(export, tmp_path, words, cause):
    (tmp_path / "short.txt").write_text("1 0 0 0 0 0 0 0 0\n2 0 0 0\n")
    done = export(words, status=1)
    assert cause in done.stderr
    assert (done.stdout, (tmp_path / "map.yaml").read_text()) == ("", MAP)
