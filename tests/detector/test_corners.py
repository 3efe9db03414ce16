"""The detector's corners, against the truth and against the official AprilTag library."""

import cv2
import numpy as np
import pyapriltags
import pytest
from marker_detector.codes import dictionaries
from marker_detector.detector import Detector, likely_dictionary
from rendering import CENTRE, FOCAL, HEIGHT, SIZE, WIDTH, draw, photograph, pose, project, true_corners, walk


def random_outline(side, random):
    """A marker about `side` pixels wide, tilted by up to 50°, and the shape of an image that holds it."""
    facing = pose([0, 0, FOCAL * SIZE / side], [np.pi, 0, 0])
    turned = pose([0, 0, 0], [*random.uniform(-0.62, 0.62, 2), 0]) @ pose([0, 0, 0], [0, 0, random.uniform(0, 7)])
    return project(facing @ turned) - CENTRE + side + 20 + random.uniform(-1, 1, 2), (2 * side + 40,) * 2


@pytest.mark.parametrize("family", ["tag36h11", "4x4_50"])
@pytest.mark.parametrize(("side", "blur"), [(30, 0.7), (60, 0.7), (60, 1.5), (150, 0.7), (400, 1.5)])
def test_corners_are_sub_pixel_and_unbiased(family, side, blur):
    random, detector, errors, growth = np.random.default_rng(1), Detector(family), [], []
    count = 30 if side < 400 else 10
    for seed in range(count):
        corners, shape = random_outline(side, random)
        for found in detector.detect(draw(family, [(seed, corners)], shape=shape, blur=blur, seed=seed)):
            assert found.id == seed
            outward = corners - corners.mean(axis=0)
            errors.append(found.corners - corners)
            growth.append(np.mean(np.sum(errors[-1] * outward, axis=1) / np.linalg.norm(outward, axis=1)))
    shift, rms = np.mean(errors, axis=(0, 1)), np.sqrt(np.mean(np.square(errors)))
    print(f"{family} {side} px, blur {blur}: found {len(errors)} of {count}, rms {rms:.2f} px,", end=" ")
    print(f"shift {shift[0]:+.2f} {shift[1]:+.2f} px, outward {np.mean(growth):+.2f} px")
    assert 0.9 * count <= len(errors) <= count
    assert rms < 0.2
    assert np.abs(shift).max() < 0.05
    # Corners that lie inward make a marker seem further away: this bound is 0.15% of the range for the larger ones.
    assert abs(np.mean(growth)) < max(0.06, 0.0015 * side / np.sqrt(2))


@pytest.mark.parametrize("side", [60, 110, 300])
def test_sides_that_a_lens_bends_do_not_move_the_corners(side):
    matrix, barrel = np.array([[FOCAL, 0, CENTRE[0]], [0, FOCAL, CENTRE[1]], [0, 0, 1]]), np.array([-0.25, 0.07, 0, 0])
    straight = np.array([[0, 0], [1, 0.05], [0.95, 1.05], [-0.05, 1]]) * side + [100, 80]
    pixels = np.dstack(np.meshgrid(np.arange(WIDTH), np.arange(HEIGHT))).astype(np.float32)
    sources = cv2.undistortPoints(pixels.reshape(-1, 1, 2), matrix, barrel, P=matrix).reshape(pixels.shape)
    image = cv2.remap(draw("tag36h11", [(1, straight)]), sources, None, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE)
    rays = np.column_stack([(straight - CENTRE) / FOCAL, np.ones(4)])
    bent = cv2.projectPoints(rays, np.zeros(3), np.zeros(3), matrix, barrel)[0].reshape(4, 2)
    (found,) = Detector("tag36h11").detect(image)
    print(f"{side} px under barrel distortion: worst coordinate {np.abs(found.corners - bent).max():.2f} px")
    assert np.abs(found.corners - bent).max() < 0.5


@pytest.mark.parametrize("sixths", range(6))
def test_sides_along_the_pixel_grid_do_not_snap_to_it(sixths):
    corners = np.array([[30, 30], [100, 30], [100, 100], [30, 100]]) + sixths / 6
    (found,) = Detector("tag36h11").detect(draw("tag36h11", [(2, corners)], shape=(130, 130)))
    assert np.abs(found.corners - corners).max() < 0.25


def test_pixel_centres_lie_on_whole_numbers():
    outline = np.array([[119.5, 119.5], [279.5, 119.5], [279.5, 279.5], [119.5, 279.5]])
    image = draw("4x4_50", [(3, outline)], shape=(400, 400), noise=0)
    assert list(np.flatnonzero(image[125] < 128)[[0, -1]]) == [120, 279]
    (found,) = Detector("4x4_50").detect(image)
    assert np.abs(found.corners - outline).max() < 0.15


@pytest.mark.parametrize("family", ["tag36h11", "tag25h9", "tag16h5"])
def test_apriltags_agree_with_the_official_library(family):
    image = photograph(family, walk(3)[0])
    library = pyapriltags.Detector(families=family, quad_decimate=1)
    # It gives bottom-left, bottom-right, top-right, top-left, with whole numbers on the pixels' edges.
    official = {tag.tag_id: tag.corners[::-1] - 0.5 for tag in library.detect(image) if tag.decision_margin > 30}
    found, truth = Detector(family).detect(image), true_corners(walk(3)[0])
    assert [each.id for each in found] == sorted(official) == sorted(truth)
    for each in found:
        assert np.abs(each.corners - official[each.id]).max() < 0.6
        assert np.abs(each.corners - truth[each.id]).max() < 0.4


@pytest.mark.parametrize("family", dictionaries())
def test_every_dictionary_gives_its_markers_from_the_top_left(family):
    corners, shape = random_outline(90, np.random.default_rng(2))
    (found,) = Detector(family).detect(draw(family, [(9, corners)], shape=shape))
    assert found.id == 9
    assert np.abs(found.corners - corners).max() < 0.4


def test_an_id_printed_twice_is_given_twice():
    outlines = list(true_corners(walk(3)[1]).values())[:2]
    assert [each.id for each in Detector("5x5_100").detect(draw("5x5_100", [(5, c) for c in outlines]))] == [5, 5]


def test_a_marker_at_the_edge_of_the_image_is_refined():
    corners = np.array([[8.3, 7.6], [88.1, 9.2], [87.4, 90.7], [7.9, 88.8]])
    (found,) = Detector("tag36h11").detect(draw("tag36h11", [(0, corners)], shape=(100, 98)))
    assert np.abs(found.corners - corners).max() < 0.4


@pytest.mark.parametrize("shape", [(1, 1), (2, 900), (480, 640)])
def test_an_image_without_markers_gives_none(shape):
    assert Detector("tag36h11").detect(np.random.default_rng(0).integers(0, 256, shape, np.uint8)) == []


def test_dictionaries_are_known_by_their_usual_names():
    assert {Detector(name).family for name in ["36h11", "tag36h11", "DICT_APRILTAG_36h11"]} == {"tag36h11"}
    assert Detector("DICT_4X4_50").family == "4x4_50"
    with pytest.raises(ValueError, match=r"tagStandard41h12.*4x4_50"):
        Detector("tagStandard41h12")


@pytest.mark.parametrize(("printed", "told"), [("6x6_250", "6x6_1000"), ("tag25h9", "tag25h9")])
def test_the_dictionary_in_use_can_be_told_from_an_image(printed, told):
    assert likely_dictionary([photograph(printed, walk(3)[1])]) == told
