"""The sample bags in ../shared, where that folder is present."""

from pathlib import Path

import pytest
import small_room

SHARED = Path(__file__).parents[3] / "shared"


@pytest.mark.skipif(not (SHARED / "bags").is_dir(), reason="../shared is not here")
@pytest.mark.parametrize(
    ("bag", "scene"),
    [
        ("room_o1_mcap", "scenes/room_o1"),
        ("room_o1_sqlite_zstd", "scenes/room_o1"),
        ("tagslam_grid_sqlite", "real/tagslam_grid"),
    ],
)
def test_a_bag_gives_its_csvs_map(run_map, bag, scene):
    sizes = ["--markers", SHARED / scene / "markers.yaml"]
    expected = run_map(SHARED / scene / "detections.csv", "--camera", SHARED / scene / "camera.yaml", sizes=sizes)
    run = run_map(SHARED / "bags" / bag, sizes=sizes)
    assert small_room.difference(run.markers(), expected.markers()) < 1e-5 and run.messages == ""
    assert [row["frame"] for row in run.table("cameras")] == [row["frame"] for row in expected.table("cameras")]
