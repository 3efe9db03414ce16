"""Where the camera comes from (a file, a size, the CSV's own columns), and the calibration that is written."""

import shlex

import bag_writing as bags
import cv2
import numpy as np
import pytest
import small_room
import yaml
from small_room import HEIGHT, WIDTH, D, K, views

SIZE = f"{WIDTH}x{HEIGHT}"


def with_sizes(text, size_of=lambda frame: (WIDTH, HEIGHT)):
    header, *rows = text.splitlines()
    rows = ["{},{},{}".format(row, *size_of(int(row.split(",")[0]))) for row in rows]
    return "\n".join([f"{header},image_width,image_height", *rows])


@pytest.fixture
def table(tmp_path):
    def write(text, name="detections.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def written(run, number=0):
    assert run.code == 0, run.messages
    return yaml.safe_load((run.out / f"calibration_{number}.yaml").read_text())


@pytest.mark.parametrize("ending", ["xml", "json"])
def test_calibrations_in_opencvs_other_syntaxes(run_csv, clean, tmp_path, ending):
    storage = cv2.FileStorage(tmp_path / f"camera.{ending}", cv2.FILE_STORAGE_WRITE)
    for key, value in {"time": "Mon 10:11 <a&b>", "image_width": WIDTH, "image_height": HEIGHT}.items():
        storage.write(key, value)
    storage.writeComment("flags: +zero_tangent_dist")
    storage.write("camera_matrix", K)
    storage.write("distortion_coefficients", D[None])
    storage.write("image_points", np.zeros((3, 54, 2), np.float32))
    storage.release()
    run = run_csv(small_room.csv_text(views()), camera=tmp_path / f"camera.{ending}")
    assert run.equals(clean) and run.messages == ""


def test_a_size_from_the_flag_the_csv_or_a_camera_info_of_zeros_gives_one_map(run_map, table, tmp_path):
    text = small_room.csv_text(views())
    assert "--image-size" in run_map(table(text)).refusal()
    flagged = run_map(table(text), "--image-size", SIZE)
    assert flagged.is_true() and "focal length of" in flagged.summary
    assert written(flagged)["camera_matrix"]["data"] == pytest.approx(list(K.flat), abs=3)
    assert run_map(table(with_sizes(text))).equals(flagged)
    zeros = bags.write_bag(tmp_path / "zeros", bags.camera_records(views(), k=np.zeros((3, 3))))
    assert run_map(zeros).equals(flagged)
    assert "--calibrate off" in run_map(zeros, "--calibrate", "off").refusal()
    assert "1280x720, not 640x480" in run_map(table(with_sizes(text)), "--image-size", "640x480").refusal()


@pytest.mark.parametrize("size", ["1920", "0x0", "4x4", "1920x1080x3", "-5x100"])
def test_an_impossible_image_size_is_refused(run_map, table, size):
    run = run_map(table(small_room.csv_text(views())), f"--image-size={size}")
    assert run.code == 2 and "--image-size" in run.messages


def test_images_of_two_sizes_are_two_cameras(run_map, table, camera):
    cropped = yaml.safe_load(camera.read_text()) | {"image_height": 718}
    path = table(with_sizes(small_room.csv_text(views()), lambda frame: (WIDTH, HEIGHT if frame < 20 else 718)))
    run = run_map(path, "--camera", table(yaml.safe_dump(cropped), "cropped.yaml"), "--camera", camera)
    assert run.is_true()
    assert all(row["sensor"] == str(int(int(row["frame"]) >= 20)) for row in run.table("cameras"))
    assert [written(run, number)["image_height"] for number in (0, 1)] == [HEIGHT, 718]
    other = table(yaml.safe_dump(cropped | {"image_height": 480}), "other.yaml")
    assert "1280x720, 1280x718" in run_map(path, "--camera", other).refusal()


def test_a_calibration_for_another_size_is_pointed_out(run_csv):
    assert (
        "the images are 1920x1080" in run_csv(with_sizes(small_room.csv_text(views()), lambda _: (1920, 1080))).messages
    )


@pytest.mark.parametrize("rectified", ["false", "true"])
def test_the_written_calibration_gives_the_same_map_and_is_not_written_over(run_csv, rectified):
    text, flags = small_room.csv_text(views(rectified == "true")), ["--rectified", rectified, "--calibrate", "off"]
    first = run_csv(text, *flags)
    path = first.out / "calibration_0.yaml"
    assert written(first)["camera_matrix"]["data"] == list((small_room.P if rectified == "true" else K).flat)
    assert run_csv(text, *flags, camera=path).equals(first)
    path.write_text(mine := f"# mine\n{path.read_text()}")
    assert "was an input" in run_csv(text, *flags, camera=path, out=first.out).messages
    assert path.read_text() == mine


def test_distances_are_compared_with_the_map(run_csv, table):
    def corner(marker, k):
        return (small_room.MARKERS[marker] @ [*small_room.SQUARE[k], 1])[:3]

    centres = np.linalg.norm((small_room.MARKERS[11] - small_room.MARKERS[16])[:3, 3])
    rows = ["id_a,corner_a,id_b,corner_b,distance", f"10,0,17,2,{np.linalg.norm(corner(10, 0) - corner(17, 2))}"]
    tape = table("\n".join([*rows, f"11,,16,,{centres + 0.1}", "11,,99,,1"]), "tape.csv")
    summary = run_csv(small_room.csv_text(views()), "--distances", tape, "--calibrate", "off").summary
    rms, worst = (float(summary.split(words)[1].split()[0]) for words in ("2, met to", "the worst is 11 to 16,"))
    assert (rms, worst) == pytest.approx((100 / 2**0.5, 100), abs=2)
    assert "no component has both ends: 11 to 99" in summary


@pytest.mark.parametrize("name", ["Ann's walk.MP4", "photos/img 1.jpg", "photos"])
def test_footage_gets_the_detectors_command(run_map, tmp_path, name):
    (tmp_path / "photos").mkdir()
    for file in ("Ann's walk.MP4", "photos/img 1.jpg"):
        (tmp_path / file).write_bytes(b"\0")
    suggested = shlex.split(run_map(tmp_path / name).refusal().splitlines()[-1])
    assert suggested == ["detect_markers", str(tmp_path / name), "--out", "detections.csv"]


def test_a_bag_of_images_gets_the_detectors_command(run_map, tmp_path):
    image = bags.make("sensor_msgs/CompressedImage", bags.header(0, "optical"), "png", np.zeros(4, np.uint8))
    path = bags.write_bag(tmp_path / "my bag", [bags.record("/image/compressed", 0, image)])
    suggested = shlex.split(run_map(path).refusal().splitlines()[-1])
    assert suggested == ["detect_markers", str(path), "--out", "detections_bag"]
