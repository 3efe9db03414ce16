"""The detector node over DDS, from rendered images on to the mapping node's map."""

import signal

import cv2
import numpy as np
import pytest
import rendering
from marker_disambig.msg import MarkerCornersArray
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from std_msgs.msg import String

from harness import poses
from harness.client import RELIABLE
from harness.process import PROGRAMS, Process, wait_for
from harness.scene import set_time

VIEW = rendering.walk(3)[0]


def start_detector(ros, *parameters):
    words = [word for parameter in parameters for word in ("-p", parameter)]
    command = [PROGRAMS / "detector_node", "--ros-args", "-r", "image:=/cam/image", *words]
    return ros.adopt(Process(command, ros.folder))


def raw(grey):
    height, width = grey.shape
    return Image(width=width, height=height, step=3 * width, encoding="rgb8", data=np.dstack([grey] * 3).tobytes())


def compressed(grey):
    return CompressedImage(format="mono8; jpeg compressed mono8", data=cv2.imencode(".jpg", grey)[1].tobytes())


def answer(publisher, inbox, image, time):
    """The detections of an image. It is sent until they come, as a best-effort one may be lost."""
    image.header.frame_id = "cam_optical"
    set_time(image.header.stamp, time)

    def attempt():
        publisher.publish(image)
        try:
            return wait_for(lambda: [m for m in inbox.messages if m.header == image.header], "detections", 2)
        except TimeoutError:
            return None

    return wait_for(attempt, "the image's detections")[0]


# Best effort goes with the small image: DDS loses a fragment of most large ones.
@pytest.mark.parametrize(
    ("encode", "qos"),
    [(raw, RELIABLE), (compressed, RELIABLE), (compressed, qos_profile_sensor_data)],
    ids=["raw", "compressed", "best_effort"],
)
def test_each_image_is_answered_under_its_own_header(ros, encode, qos):
    node = start_detector(ros, "dictionary:=DICT_4X4_50", "use_sim_time:=true")
    inbox, image = ros.client.listen("/detections", MarkerCornersArray), encode(rendering.photograph("4x4_50", VIEW))
    publisher = ros.client.publisher("/cam/image", type(image), qos)
    found, truth = answer(publisher, inbox, image, 10.25), rendering.true_corners(VIEW)
    assert found.family == "4x4_50"
    assert [marker.id for marker in found.markers] == sorted(truth)
    assert max(np.abs(marker.corners - truth[marker.id].ravel()).max() for marker in found.markers) < 0.4
    assert not answer(publisher, inbox, encode(np.zeros((48, 64), np.uint8)), 10.5).markers
    assert node.stop(signal.SIGINT if encode is raw else signal.SIGTERM) == 0
    assert "Traceback" not in node.log


def test_images_give_the_true_map(ros):
    start_detector(ros)
    ros.start(marker_size=rendering.SIZE)
    (cx, cy), focal = rendering.CENTRE, rendering.FOCAL
    info = CameraInfo(width=rendering.WIDTH, height=rendering.HEIGHT, k=[focal, 0.0, cx, 0.0, focal, cy, 0.0, 0.0, 1.0])
    info.header.frame_id = "cam_optical"
    ros.client.publisher("/camera_info", CameraInfo).publish(info)
    inbox, publisher = ros.client.listen("/detections", MarkerCornersArray), ros.client.publisher("/cam/image", Image)
    wait_for(lambda: ros.client.node.count_subscribers("/detections") > 1, "the mapping node to subscribe")
    for index, view in enumerate(rendering.walk(20)):
        answer(publisher, inbox, raw(rendering.photograph("tag36h11", view, index)), 10 + index / 5)

    def is_well_seen(marker):
        return marker.status == marker.RESOLVED and marker.observation_count >= 8

    found = ros.maps.wait_for(lambda m: sum(map(is_well_seen, m.markers)) == len(rendering.MAP_FROM_MARKER))
    rendering.assert_matches_truth(poses.of_markers(found))


def test_it_outlives_bad_images_and_a_camera_that_comes_back_best_effort(ros):
    node, inbox = start_detector(ros), ros.client.listen("/detections", MarkerCornersArray)
    first = ros.client.publisher("/cam/image", Image)
    image = raw(rendering.photograph("tag36h11", VIEW))
    assert len(answer(first, inbox, image, 1).markers) == len(rendering.MAP_FROM_MARKER)
    first.publish(Image(width=4, height=4, step=16, encoding="32FC1", data=bytes(64)))
    node.wait_for_log("'32FC1' is not supported")
    ros.client.node.destroy_publisher(first)
    second = ros.client.node.create_publisher(Image, "/cam/image", qos_profile_sensor_data)
    assert not answer(second, inbox, raw(np.zeros((48, 64), np.uint8)), 2).markers


def test_it_suspects_dds_when_no_raw_image_comes_from_a_best_effort_camera(ros):
    ros.client.node.create_publisher(Image, "/cam/image", qos_profile_sensor_data)
    start_detector(ros).wait_for_log("it is best effort, so DDS may be dropping large images")


def test_it_names_the_other_image_topics_when_its_own_is_silent(ros):
    ros.client.node.create_publisher(Image, "/cam/image_raw", 1)
    start_detector(ros).wait_for_log("no images on /cam/image; other image topics: /cam/image_raw")


def test_it_says_when_the_topic_carries_no_images(ros):
    ros.client.node.create_publisher(String, "/cam/image", 1)
    start_detector(ros).wait_for_log("/cam/image carries std_msgs/msg/String")


def test_it_suggests_the_dictionary_that_it_sees(ros):
    node, publisher = start_detector(ros), ros.client.publisher("/cam/image", CompressedImage)
    image = compressed(rendering.photograph("6x6_250", VIEW))
    ros.client.node.create_timer(0.5, lambda: publisher.publish(image))
    node.wait_for_log("try dictionary:=6x6_1000")


@pytest.mark.parametrize(
    ("parameter", "cause"),
    [("dictionary:=7", "unknown dictionary '7'"), ("dictonary:=4x4_50", "unknown parameter 'dictonary'")],
)
def test_a_wrong_parameter_is_refused_by_name(ros, parameter, cause):
    node = start_detector(ros, parameter)
    assert node.wait() == 1
    assert cause in node.log
