"""Bags in every form that recorders leave them."""

import resource
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import yaml
from bag_writing import OWN, Record, camera_records, header, make, record, storage_file, write_bag
from small_room import views

RECORDS = camera_records(views())
STORAGES = ["MCAP", "SQLITE3"]
FORMS = [*((storage, mode) for storage in STORAGES for mode in ["NONE", "FILE", "MESSAGE"]), ("MCAP", "STORAGE")]
MEMORY_CAP = {resource.RLIMIT_DATA: 200 * 2**20}


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    """Each thread's stack counts against the cap on memory."""
    monkeypatch.setenv("RAYON_NUM_THREADS", "2")


def edit_metadata(bag, **changes):
    path = bag / "metadata.yaml"
    fields = yaml.safe_load(path.read_text())["rosbag2_bagfile_information"] | changes
    path.write_text(yaml.safe_dump({"rosbag2_bagfile_information": fields}))


@pytest.mark.parametrize(("storage", "compression"), FORMS)
def test_a_folder_a_lone_file_and_lost_metadata_give_the_csvs_map(run_map, clean, tmp_path, storage, compression):
    bag = write_bag(tmp_path / "bag", RECORDS, storage, compression).rename(tmp_path / "a bag #1?")
    files = sorted(bag.iterdir())
    for source in [bag, bag / "metadata.yaml", storage_file(bag)]:
        run = run_map(source)
        assert run.table("observations") == clean.table("observations") and run.equals(clean) and run.messages == ""
    assert sorted(bag.iterdir()) == files
    for spoil in [lambda path: path.write_text("rosbag2_bagfile_information: [oops"), lambda path: path.unlink()]:
        spoil(bag / "metadata.yaml")
        run = run_map(bag)
        assert run.equals(clean) and "metadata.yaml" in run.messages


@pytest.mark.parametrize("version", [3, 4, 5, 8])
def test_older_metadata_and_tables(run_map, clean, tmp_path, version):
    bag = write_bag(tmp_path / "bag", RECORDS, "SQLITE3", version=8)
    qos = "- history: 3\n  depth: 0\n  reliability: 1\n  deadline:\n    sec: 2147483647\n" * 3
    topic = {"name": "/detections", "type": OWN, "serialization_format": "cdr", "offered_qos_profiles": qos}
    paths = ["bag/bag.db3" if version < 4 else "bag.db3"]
    edit_metadata(
        bag, version=version, relative_file_paths=paths, topics_with_message_count=[{"topic_metadata": topic}]
    )
    if version <= 5:
        with closing(sqlite3.connect(bag / "bag.db3")) as database:
            database.executescript("DROP TABLE message_definitions; ALTER TABLE topics DROP type_description_hash;")
            database.executescript("DROP TABLE schema; DROP TABLE metadata;" if version < 5 else "")
    run = run_map(bag)
    assert run.equals(clean) and run.messages == ""


@pytest.mark.parametrize("storage", STORAGES)
def test_a_split_bag_is_read_in_order_and_a_missing_part_is_named(run_map, clean, tmp_path, storage):
    bag, names = tmp_path / "bag", []
    bag.mkdir()
    # Five records to a file, so that the topics' ids swap from each file to the next.
    for part in range(12):
        file = storage_file(write_bag(tmp_path / f"bag_{part}", RECORDS[5 * part : 5 * part + 5], storage))
        names.append(file.rename(bag / file.name).name)
    assert run_map(bag).table("observations") == clean.table("observations")
    shutil.copy(tmp_path / "bag_0/metadata.yaml", bag)
    edit_metadata(bag, relative_file_paths=names)
    assert run_map(bag).table("observations") == clean.table("observations")
    (bag / names[4]).unlink()
    run = run_map(bag)
    assert run.is_true() and names[4] in run.messages


def test_frames_are_numbered_by_arrival_whatever_the_order_in_the_file(run_map, clean, tmp_path):
    assert run_map(write_bag(tmp_path / "bag", RECORDS[::-1])).table("observations") == clean.table("observations")


def with_images(records, pixels):
    for entry in records:
        yield entry
        if entry.type == OWN:
            image = make("sensor_msgs/Image", header(0, ""), 1, len(pixels), "mono8", 0, len(pixels), pixels)
            yield record("/image", entry.received_ns, image)


@pytest.mark.parametrize(("storage", "compression"), FORMS)
def test_a_recording_cut_short_is_used_as_far_as_it_goes(run_map, tmp_path, storage, compression):
    random = np.random.default_rng(1)
    noisy = (entry for one in RECORDS for entry in with_images([one], random.integers(0, 256, 30_000, np.uint8)))
    file = storage_file(write_bag(tmp_path / "bag", noisy, storage, compression))
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 7 // 10])
    run = run_map(file.parent)
    assert run.is_true() and "cut short" in run.messages and 15 <= len(run.table("cameras")) < 30


def test_a_killed_recorders_write_ahead_log_is_read(run_map, clean, tmp_path):
    bag = write_bag(tmp_path / "bag", RECORDS[:2], "SQLITE3")
    with closing(sqlite3.connect(bag / "bag.db3")) as database:
        database.execute("PRAGMA journal_mode = WAL")
        rows = [(1 + (entry.type == OWN), entry.received_ns, entry.data) for entry in RECORDS[2:]]
        database.executemany("INSERT INTO messages (topic_id, timestamp, data) VALUES (?, ?, ?)", rows)
        database.commit()
        killed = shutil.copytree(bag, tmp_path / "killed")
    assert run_map(killed).equals(clean)


@pytest.mark.parametrize(("storage", "compression"), [("MCAP", "STORAGE"), ("MCAP", "NONE"), ("SQLITE3", "NONE")])
def test_images_stream_past_in_bounded_memory(run_map, clean, tmp_path, storage, compression):
    records = [*with_images(RECORDS[:2], np.zeros(256 * 2**20, np.uint8)), *RECORDS[2:]]
    bag = write_bag(tmp_path / "bag", records, storage, compression)
    assert run_map(bag, limits=MEMORY_CAP).equals(clean)
    shutil.rmtree(bag)


@pytest.mark.parametrize(("storage", "compression"), [("MCAP", "STORAGE"), ("SQLITE3", "MESSAGE"), ("SQLITE3", "FILE")])
def test_a_message_that_unpacks_past_the_limit_is_refused_in_bounded_memory(run_map, tmp_path, storage, compression):
    bag = write_bag(
        tmp_path / "bag", [*RECORDS, Record("/detections", OWN, 0, bytes(256 * 2**20))], storage, compression
    )
    assert "/detections is larger than the limit of 16 MiB" in run_map(bag, limits=MEMORY_CAP).refusal()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("old.bag", b"#ROSBAG V2.0\n", "rosbags-convert"),
        ("empty.mcap", b"", "no message could be read"),
        ("text.db3", b"this is no database", "neither MCAP nor SQLite"),
        ("header.db3", b"SQLite format 3\0" + bytes(200), "no message could be read"),
        ("broken.mcap.zstd", b"\x28\xb5\x2f\xfd" + b"\xff" * 50, "no message could be read"),
    ],
)
def test_what_is_no_bag_is_named(run_map, tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    refusal = run_map(tmp_path / name).refusal()
    assert name in refusal and cause in refusal


def test_a_folder_above_a_bag_points_to_it(run_map, tmp_path):
    assert f"Did you mean {write_bag(tmp_path / 'monday', RECORDS)}?" in run_map(tmp_path).refusal()
