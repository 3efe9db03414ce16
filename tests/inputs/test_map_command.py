"""`map` on files: what it reads, what it writes, and what it leaves alone when it fails."""

import resource
import shutil
import subprocess
from collections import Counter
from pathlib import Path

import cv2
import numpy as np
import pytest
import small_room
import yaml
from small_room import HEIGHT, WIDTH, D, K, csv_text, views

CLEAN = csv_text(views())


def test_the_outputs_have_the_promised_columns_and_agree(clean):
    for name, columns in [
        ("markers", "id,component,status,size,x,y,z,qx,qy,qz,qw,"),
        ("cameras", "frame,stamp,component,x,y,z,qx,qy,qz,qw,"),
        ("observations", "frame,id,status,probability,x,y,z,qx,qy,qz,qw,"),
    ]:
        assert (clean.out / f"{name}.csv").read_text().startswith(columns)
        assert all(None not in [*row, *row.values()] for row in clean.table(name))
    markers, cameras = clean.markers(), {row["frame"]: small_room.pose_of_row(row) for row in clean.table("cameras")}
    assert len(cameras) == 30 and len(clean.table("observations")) == CLEAN.count("\n") - 1
    for row in clean.table("observations"):
        assert abs(cameras[row["frame"]] @ small_room.pose_of_row(row) - markers[int(row["id"])]).max() < 0.1
    assert "8 resolved" in clean.summary and "30 of 30 localised" in clean.summary


def test_a_german_spreadsheets_export_gives_the_same_files(run_csv, clean):
    heading, *rows = CLEAN.replace(",", ";").replace(".", ",").splitlines()
    run = run_csv("\r\n".join(["Halle Süd;;", "", heading.upper(), *rows[::-1], ";;;"]).encode("utf-16"))
    assert all(run.table(name) == clean.table(name) for name in ["markers", "cameras", "observations"])


def test_frame_names_come_back_as_text(run_csv):
    names = {"0": 'a, "b".jpg', "1": "=cmd|calc", "2": "é.png"}
    heading, *rows = (line.partition(",") for line in CLEAN.splitlines())
    lines = ['"{}",{}'.format(names.get(frame, frame).replace('"', '""'), rest) for frame, _, rest in rows]
    run = run_csv("\n".join(["".join(heading), *lines]))
    assert {'a, "b".jpg', "'=cmd|calc", "é.png", "3"} <= {row["frame"] for row in run.table("cameras")}


def test_bad_corners_are_skipped_and_counted(run_csv, clean):
    bad = [
        "nan,1,2,1,2,2,1,2",
        "1,1,inf,1,2,2,1,2",
        "500,300,510,300,520,300,530,300",
        "500,300,550,350,550,300,500,350",
    ]
    run = run_csv(CLEAN + "".join(f"0,100.0,{90 + n},{corners}\n" for n, corners in enumerate(bad)))
    reasons = Counter(
        row["reason"] for row in run.table("observations") if row["status"] == "rejected" and not row["qw"]
    )
    assert reasons == {"corners_not_finite": 2, "corners_collinear": 1, "corners_crossed": 1}
    assert run.equals(clean) and "2 corners_not_finite" in run.summary


def test_calibrations_as_opencv_and_kalibr_write_them(run_csv, clean, tmp_path):
    opencv = cv2.FileStorage(str(tmp_path / "opencv.yml"), cv2.FILE_STORAGE_WRITE)
    for key, value in [
        ("image_width", WIDTH),
        ("image_height", HEIGHT),
        ("camera_matrix", K),
        ("dist_coeffs", D[None]),
    ]:
        opencv.write(key, value)
    opencv.release()
    assert run_csv(CLEAN, camera=tmp_path / "opencv.yml").equals(clean)
    right = {"camera_model": "pinhole", "distortion_model": "radtan", "distortion_coeffs": D[:4].tolist()}
    right |= {"intrinsics": K[[0, 1, 0, 1], [0, 1, 2, 2]].tolist(), "resolution": [WIDTH, HEIGHT]}
    chain = tmp_path / "camchain.yaml"
    chain.write_text(yaml.safe_dump({"cam0": right | {"intrinsics": [300, 300, 320, 240]}, "cam1": right}))
    assert "--camera-name" in run_csv(CLEAN, camera=chain).refusal()
    assert run_csv(CLEAN, "--camera-name", "cam1", camera=chain).equals(clean)


def test_corners_outside_the_calibrated_image_are_reported(run_csv, tmp_path):
    (tmp_path / "small.yaml").write_text(small_room.camera_yaml(image_width=640, image_height=480))
    assert "outside the calibrated image size of 640x480" in run_csv(CLEAN, camera=tmp_path / "small.yaml").messages


@pytest.mark.parametrize("sizes", [["--size", 0], ["--size", -0.1], ["--size", "nan"], []])
def test_a_missing_or_impossible_size_is_refused(run_csv, sizes):
    run = run_csv(CLEAN, sizes=sizes)
    assert "--size" in run.refusal() and not run.out.exists()


def test_an_input_is_never_replaced_by_the_results(run_map, camera, tmp_path):
    path = tmp_path / "observations.csv"
    path.write_text(CLEAN)
    assert "would replace the input" in run_map(path, "--camera", camera, out=tmp_path).refusal()
    assert path.read_text() == CLEAN


@pytest.mark.parametrize(
    ("content", "whose"),
    [("image: map.pgm\nresolution: 0.05\n", "another program's"), ("version: 3\nmarkers: []\n", "a later release's")],
)
def test_a_map_yaml_that_is_not_ours_to_replace_stays(run_csv, tmp_path, content, whose):
    (tmp_path / "map.yaml").write_text(content)
    assert whose in run_csv(CLEAN, out=tmp_path).refusal()
    assert (tmp_path / "map.yaml").read_text() == content


def test_a_damaged_map_of_ours_is_replaced(run_csv, clean, tmp_path):
    (tmp_path / "map.yaml").write_bytes((clean.out / "map.yaml").read_bytes()[:900])
    assert run_csv(CLEAN, out=tmp_path).equals(clean)


def test_an_extended_map_gains_markers_and_keeps_its_frame(run_csv):
    def showing(ids):
        return csv_text(views(markers={key: small_room.MARKERS[key] for key in ids}))

    first = run_csv(showing(range(10, 15)))
    second = run_csv(showing(range(13, 18)), "--extend", first.out / "map.yaml")
    assert second.is_true() and len(second.table("observations")) == showing(range(13, 18)).count("\n") - 1
    assert all(abs(second.markers()[key] - pose).max() < 0.005 for key, pose in first.markers().items())
    assert run_csv(showing([13, 14]), "--extend", second.out / "map.yaml", out=second.out).is_true()
    assert "--pins" in run_csv(CLEAN, "--extend", first.out / "markers.csv").refusal()
    missing = run_csv(CLEAN, "--extend", first.out / "mop.yaml").refusal()
    assert "mop.yaml: No such file" in missing and "--pins" not in missing


def test_a_map_of_release_0_1_0_extends_and_localises(command, run_csv, camera, tmp_path):
    stored = Path(__file__).parents[1] / "fixtures/small_room_version_1.yaml"
    earlier = yaml.safe_load(stored.read_text())
    later = csv_text(views(markers={key: small_room.MARKERS[key] for key in range(13, 18)}))
    run = run_csv(later, "--extend", stored)
    assert run.is_true() and yaml.safe_load((run.out / "map.yaml").read_text())["version"] == 2
    for marker in earlier["markers"]:
        assert run.markers()[marker["id"]][:3, 3] == pytest.approx(marker["position"], abs=0.005)
    line = [command, "localize", tmp_path / "detections.csv", "--camera", camera, "--map", stored, "--size", "0.2"]
    subprocess.run([*line, "--out", tmp_path / "drive"], check=True, capture_output=True)
    mapped = {row["frame"]: small_room.pose_of_row(row) for row in run.table("cameras")}
    localised = small_room.rows(tmp_path / "drive/cameras.csv")
    assert len(localised) > 20
    assert np.median([abs(small_room.pose_of_row(row) - mapped[row["frame"]]).max() for row in localised]) < 0.01


def test_an_error_names_file_line_and_cause(run_csv):
    assert 'detections.csv: line 2: id: "ten" is not a number' in run_csv(CLEAN.replace(",10,", ",ten,", 1)).refusal()


@pytest.mark.parametrize(
    ("content", "limits"),
    [
        (small_room.HEADER, None),
        (f"{small_room.HEADER}\n0,1,1,5,5,5,5,5,5,5,5", None),
        (csv_text(views()[:20]), {resource.RLIMIT_FSIZE: 8000}),
    ],
    ids=["no detections", "nothing to map", "full disk"],
)
def test_a_failed_run_leaves_the_earlier_result_as_it_was(run_csv, clean, tmp_path, content, limits):
    def files(folder):
        return {path.name: path.read_bytes() for path in folder.iterdir()}

    out = shutil.copytree(clean.out, tmp_path / "out")
    assert "error: " in run_csv(content, out=out, limits=limits).refusal()
    assert files(out) == files(clean.out)
