"""`detect_markers` as users run it, and from its CSV on to a map."""

import os
import struct
import subprocess

import cv2
import numpy as np
import pytest
from marker_detector import search
from marker_detector.detector import Detector
from marker_detector.files import Frame
from rendering import (
    CAMERA_YAML,
    HEIGHT,
    SIZE,
    WIDTH,
    assert_matches_truth,
    detect_markers,
    photograph,
    read_rows,
    true_corners,
    walk,
)

from harness import poses

VIEW = walk(3)[0]


@pytest.fixture
def photos(tmp_path):
    (tmp_path / "photos").mkdir()
    return tmp_path / "photos"


def save(path, image, kind=".png"):
    path.write_bytes(cv2.imencode(kind, image)[1].tobytes())


def film(path, codec, count):
    video = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*codec), 20, (WIDTH, HEIGHT))
    for seed, view in enumerate(walk(count)):
        video.write(cv2.cvtColor(photograph("tag36h11", view, seed), cv2.COLOR_GRAY2BGR))
    video.release()


def detect(source, *options):
    out = source.parent / "detections.csv"
    run = detect_markers(source, "--out", out, *options)
    assert run.returncode == 0, run.stderr
    return read_rows(out), run.stderr


def corners_of(row):
    return np.array([[float(row[f"{axis}{corner}"]) for axis in "xy"] for corner in range(4)])


def mapped(command, folder):
    (folder / "camera.yaml").write_text(CAMERA_YAML)
    words = [command, "map", "detections.csv", "--camera", "camera.yaml", "--size", str(SIZE), "--out", "map"]
    subprocess.run(words, cwd=folder, check=True)
    rows = read_rows(folder / "map" / "markers.csv")
    assert {(row["component"], row["status"]) for row in rows} == {("0", "resolved")}
    return {int(row["id"]): poses.from_row(row) for row in rows}


@pytest.mark.parametrize("family", ["tag36h11", "5x5_100"])
def test_photos_give_the_true_map(command, photos, family):
    for seed, view in enumerate(walk(12)):
        save(photos / f"IMG {seed}.JPG", photograph(family, view, seed), ".jpg")
    rows, _ = detect(photos, "--dictionary", family)
    assert list(dict.fromkeys(row["frame"] for row in rows)) == [f"IMG {seed}.JPG" for seed in range(12)]
    assert "stamp" not in rows[0]
    assert_matches_truth(mapped(command, photos.parent))


@pytest.mark.parametrize(("name", "codec"), [("walk.mp4", "mp4v"), ("walk.avi", "MJPG")])
def test_a_video_gives_stamps_and_the_true_map(command, tmp_path, name, codec):
    film(tmp_path / name, codec, 16)
    rows, said = detect(tmp_path / name)
    stamps = {int(row["frame"]): float(row["stamp"]) for row in rows}
    assert list(stamps) == list(range(16))
    assert np.diff(list(stamps.values())) == pytest.approx(0.05)
    assert "warning" not in said
    assert_matches_truth(mapped(command, tmp_path))


@pytest.mark.parametrize("inputs", [["a/walk.mp4", "b/walk.mp4"], ["a/walk.mp4", "a/walk 2.mp4"], ["a"]])
def test_several_videos_keep_their_frames_apart_and_leave_a_gap(command, tmp_path, inputs):
    for name in ["a/walk.mp4", "a/walk 2.mp4", "b/walk.mp4"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        film(tmp_path / name, "mp4v", 5)
    run = detect_markers(*(tmp_path / name for name in inputs), "--out", tmp_path / "detections.csv")
    assert run.returncode == 0, run.stderr
    stamps = {row["frame"]: float(row["stamp"]) for row in read_rows(tmp_path / "detections.csv")}
    assert [name.rpartition("/")[2] for name in stamps] == list("0123401234")
    assert np.diff(list(stamps.values())) == pytest.approx([0.05] * 4 + [60] + [0.05] * 4)
    assert_matches_truth(mapped(command, tmp_path))
    assert len(read_rows(tmp_path / "map" / "cameras.csv")) == 10


def test_photos_and_a_video_go_into_one_file(command, photos):
    film(photos.parent / "walk.mp4", "mp4v", 5)
    for path in [photos / "0.png", photos.parent / "0.png"]:
        save(path, photograph("tag36h11", VIEW))
    rows, _ = detect(photos, photos.parent / "walk.mp4", photos.parent / "0.png")
    stamps = {row["frame"]: row["stamp"] for row in rows}
    assert (len(stamps), stamps["photos/0.png"], stamps["walk.mp4/1"], stamps["0.png"]) == (7, "", "0.050000", "")
    assert_matches_truth(mapped(command, photos.parent))


def test_progress_gets_lines_of_its_own_in_a_log(monkeypatch, capsys):
    monkeypatch.setattr(search, "_SECONDS_BETWEEN_LOG_LINES", 0)
    with search.Search(Detector("tag36h11"), 4) as run:
        run.detect(Frame("0", 0, photograph("tag36h11", VIEW)))
    said = capsys.readouterr().err
    assert "\r" not in said
    assert all(part in said.splitlines()[-1] for part in ["25%", "1/4", "6 markers"])


def test_a_video_cut_short_gives_what_is_there_and_says_so(tmp_path):
    path = tmp_path / "walk.avi"
    film(path, "MJPG", 8)
    os.truncate(path, path.stat().st_size // 2)
    rows, said = detect(path)
    assert {"0", "1", "2"} <= {row["frame"] for row in rows}
    assert "cut short" in said


def test_a_photo_is_read_as_the_sensor_took_it_unless_asked(photos):
    jpeg = cv2.imencode(".jpg", photograph("tag36h11", VIEW))[1].tobytes()
    # One EXIF entry: the orientation, 6, asks a viewer for a quarter turn clockwise.
    exif = b"Exif\0\0MM\0*" + struct.pack(">IHHHIHHI", 8, 1, 0x112, 3, 1, 6, 0, 0)
    (photos / "portrait.jpg").write_bytes(jpeg[:2] + b"\xff\xe1" + struct.pack(">H", len(exif) + 2) + exif + jpeg[2:])
    truth = true_corners(VIEW)[1]
    rows, said = detect(photos)
    assert np.abs(corners_of(rows[0]) - truth).max() < 0.4
    assert f"{WIDTH}x{HEIGHT}" in said
    rows, said = detect(photos, "--upright")
    assert np.abs(corners_of(rows[0]) - np.column_stack([HEIGHT - 1 - truth[:, 1], truth[:, 0]])).max() < 0.4
    assert f"{HEIGHT}x{WIDTH}" in said


def test_a_video_is_read_as_the_sensor_took_it_unless_asked(tmp_path):
    path = tmp_path / "portrait.mp4"
    film(path, "mp4v", 3)
    data = bytearray(path.read_bytes())
    # The track header's display matrix, set to a quarter turn.
    struct.pack_into(">5i", data, data.rindex(b"tkhd") + 44, 0, 1 << 16, 0, -(1 << 16), 0)
    path.write_bytes(data)
    assert np.abs(corners_of(detect(path)[0][0]) - true_corners(VIEW)[1]).max() < 0.5
    assert f"{HEIGHT}x{WIDTH}" in detect(path, "--upright")[1]


def test_what_cannot_be_used_is_named_and_the_rest_is_kept(photos):
    image = photograph("tag36h11", VIEW)
    for name, pixels in [("a.png", image), ("b.png", image), ("other camera.png", image[:600])]:
        save(photos / name, pixels)
    for name, data in [("empty.jpg", b""), ("phone.HEIC", b"\0\0\0\x18ftypheic"), ("notes.txt", b"hall")]:
        (photos / name).write_bytes(data)
    (photos / "gone.png").symlink_to("nowhere")
    rows, said = detect(photos)
    assert {row["frame"] for row in rows} == {"a.png", "b.png", "other camera.png"}
    for name in ["empty.jpg", "phone.HEIC", "notes.txt", "gone.png", "other camera.png"]:
        assert name in said


def test_file_names_stay_text(command, photos):
    names = {
        "=1+1.png": "./=1+1.png",
        "-2.png": "./-2.png",
        'a, "b"; c\nd.png': 'a, "b"; c\nd.png',
        "\x1b[2J.png": "./\x1b[2J.png",
        "Küche 廊下.png": "Küche 廊下.png",
        os.fsdecode(b"caf\xe9.png"): r"caf\xe9.png",
    }
    for name, view in zip(names, walk(len(names)), strict=True):
        save(photos / name, photograph("tag36h11", view))
    assert {row["frame"] for row in detect(photos)[0]} == set(names.values())
    mapped(command, photos.parent)
    assert len(read_rows(photos.parent / "map" / "cameras.csv")) == len(names)


def test_one_photo_goes_to_standard_output(photos):
    save(photos / "a.png", photograph("tag36h11", VIEW))
    lines = detect_markers(photos / "a.png").stdout.splitlines()
    assert lines[0] == "frame,id,x0,y0,x1,y1,x2,y2,x3,y3,image_width,image_height"
    assert lines[1].endswith(f",{WIDTH},{HEIGHT}")
    assert len(lines) == 7


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("photos", "try --dictionary 4x4_1000"),
        ("photos --dictionary 4x5", "unknown dictionary '4x5'"),
        ("photos --out photos", "is a folder"),
        ("photos --out missing/d.csv", "does not exist"),
        ("photos/a.png --out photos/a.png", "is the input"),
        ("missing", "no such file"),
        ("photos missing", "no such file"),
        ("photos ./photos", "is given twice"),
        ("photos --images /camera", "no input is a bag"),
        ("photos/more", "holds no photos"),
        ("broken.mp4", "not a photo or a video"),
    ],
)
def test_a_failure_names_its_cause_and_keeps_an_earlier_file(photos, monkeypatch, arguments, cause):
    monkeypatch.chdir(photos.parent)
    save(photos / "a.png", photograph("4x4_50", VIEW))
    (photos / "more").mkdir()
    (photos.parent / "broken.mp4").write_bytes(bytes(100))
    earlier = photos.parent / "earlier.csv"
    earlier.write_text("kept")
    run = detect_markers("--out", earlier, *arguments.split())
    assert run.returncode == 1
    assert cause in run.stderr
    assert "Traceback" not in run.stderr
    assert earlier.read_text() == "kept"
