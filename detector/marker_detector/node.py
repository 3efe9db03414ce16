"""`detector_node`: an image topic in, `marker_disambig/MarkerCornersArray` out."""

from __future__ import annotations

import signal
import sys
import time
from typing import Any

import rclpy
from marker_disambig.msg import MarkerCorners, MarkerCornersArray
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import CompressedImage, Image

from .codes import DEFAULT_DICTIONARY
from .detector import Detector, Grey, likely_dictionary, suggestion
from .pixels import ImageError, from_message

_RAW = "sensor_msgs/msg/Image"
_IMAGE_TYPES = {_RAW: Image, "sensor_msgs/msg/CompressedImage": CompressedImage}
# When images come faster than they are searched the oldest are dropped, so the output lags by at most this many.
_IMAGE_QUEUE = 5
_DETECTIONS_QUEUE = 100
_SECONDS_BETWEEN_LOOKS = 0.25
# Long enough for a camera driver that starts with this node to come up.
_SECONDS_BEFORE_ADVICE = 5.0
_SECONDS_BETWEEN_ADVICE = 30.0


class DetectorNode:
    """Follows the publishers of `image`, whatever their type and reliability, and answers each image."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._detector = Detector(_dictionary_parameter(node))
        self._topic = node.resolve_topic_name("image")
        self._publisher = node.create_publisher(MarkerCornersArray, "detections", _DETECTIONS_QUEUE)
        self._subscription: Any = None
        self._subscribed_as: tuple[str, bool] | None = None
        self._last_arrival = time.monotonic()
        self._next_advice = self._last_arrival + _SECONDS_BEFORE_ADVICE
        self._last_image: Grey | None = None
        self._has_seen_marker = False
        # On the system's clock, as simulated time may stand still until images come.
        node.create_timer(_SECONDS_BETWEEN_LOOKS, self._look, clock=Clock())
        node.get_logger().info(f"looking for {self._detector.dictionary.name} markers in {self._topic}")

    def _look(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self._topic)
        cameras = [publisher for publisher in publishers if publisher.topic_type in _IMAGE_TYPES]
        if cameras:
            # Best effort would match any publisher, but it loses a whole image with each lost fragment.
            reliable = all(camera.qos_profile.reliability == ReliabilityPolicy.RELIABLE for camera in cameras)
            self._subscribe(min(camera.topic_type for camera in cameras), reliable)
        if time.monotonic() > self._next_advice and (advice := self._advice(publishers)):
            self._node.get_logger().warning(advice)
            self._next_advice = time.monotonic() + _SECONDS_BETWEEN_ADVICE

    def _subscribe(self, type_name: str, reliable: bool) -> None:
        if self._subscribed_as == (type_name, reliable):
            return
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=_IMAGE_QUEUE, reliability=reliability)
        self._subscription = self._node.create_subscription(_IMAGE_TYPES[type_name], "image", self._on_image, qos)
        self._subscribed_as = (type_name, reliable)

    def _advice(self, publishers: list[Any]) -> str | None:
        """Why no marker is coming out, if there is a reason to give."""
        if time.monotonic() - self._last_arrival > _SECONDS_BEFORE_ADVICE:
            if others := {publisher.topic_type for publisher in publishers} - _IMAGE_TYPES.keys():
                return f"{self._topic} carries {min(others)}, not {' or '.join(_IMAGE_TYPES)}"
            if publishers and self._subscribed_as == (_RAW, False):
                return (
                    f"no images on {self._topic}: it is best effort, so DDS may be dropping large images; "
                    "make the camera reliable or use its compressed topic"
                )
            topics = self._node.get_topic_names_and_types()
            images = [name for name, types in topics if name != self._topic and _IMAGE_TYPES.keys() & types]
            return f"no images on {self._topic}" + (f"; other image topics: {', '.join(images)}" if images else "")
        if self._has_seen_marker or self._last_image is None:
            return None
        other = likely_dictionary([self._last_image])
        hint = f", but {suggestion(other, 'dictionary:=')}" if other else ""
        return f"no {self._detector.dictionary.name} marker in {self._topic} so far{hint}"

    def _on_image(self, message: Any) -> None:
        self._last_arrival = time.monotonic()
        try:
            self._last_image = from_message(message)
        except ImageError as error:
            warning = f"skipping an image on {self._topic}: {error}"
            self._node.get_logger().warning(warning, throttle_duration_sec=_SECONDS_BEFORE_ADVICE)
            return
        found = self._detector.detect(self._last_image)
        self._has_seen_marker |= bool(found)
        markers = [MarkerCorners(id=each.id, corners=each.corners.ravel()) for each in found]
        self._publisher.publish(
            MarkerCornersArray(header=message.header, family=self._detector.family, markers=markers)
        )


def _dictionary_parameter(node: Node) -> str:
    """The node's one parameter. All that were given have been declared, so that a misspelt one can be named."""
    given = node.get_parameters_by_prefix("")
    if unknown := given.keys() - {"dictionary", "use_sim_time", "start_type_description_service"}:
        raise ValueError(f"unknown parameter {min(unknown)!r}: the only one is 'dictionary'")
    if "dictionary" in given:
        node.undeclare_parameter("dictionary")
    descriptor = ParameterDescriptor(description="the markers' dictionary", read_only=True, dynamic_typing=True)
    return str(node.declare_parameter("dictionary", DEFAULT_DICTIONARY, descriptor).value)


def main() -> int:
    """Runs the node until SIGINT or SIGTERM, and gives its exit status."""
    # rclpy's own handlers shut the context down in the middle of a callback, which then fails to publish.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = Node("marker_detector", automatically_declare_parameters_from_overrides=True)
    try:
        DetectorNode(node)
    except ValueError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    else:
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        while not signals:
            executor.spin_once(timeout_sec=_SECONDS_BETWEEN_LOOKS)
        return 0
    finally:
        node.destroy_node()
        rclpy.shutdown()
