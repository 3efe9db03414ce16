"""A plain rclpy node that plays bags, listens to topics and calls services."""

import threading
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import rclpy
from marker_disambig.msg import MarkerPoses
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger

from harness.process import wait_for
from harness.scene import Record, set_time

RELIABLE = QoSProfile(depth=2000)
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# `play` stays within this many frames of the node's answers, so that a loaded machine is slower and no worse.
WINDOW = 20
FOR_EACH_FRAME = ("/marker_poses", "/marker_localization", "/body_poses")


def diagnosed(array: Any, part: str) -> tuple[Any, dict[str, str]]:
    """The node's status of `input`, `map` or `localization` in a DiagnosticArray, and its values."""
    [status] = [status for status in array.status if status.name == f"marker_disambig: {part}"]
    return status, {pair.key: pair.value for pair in status.values}


class Inbox:
    """What has come on a topic. Messages are decoded only when asked for, so that listening is cheap."""

    def __init__(self, topic: str, kind: Any) -> None:
        self.topic, self.kind = topic, kind
        self.received: list[tuple[float, bytes]] = []
        self._decoded: list[Any] = []

    def __len__(self) -> int:
        return len(self.received)

    @property
    def messages(self) -> list[Any]:
        self._decoded += [deserialize_message(data, self.kind) for _, data in self.received[len(self._decoded) :]]
        return list(self._decoded)

    def wait_for(self, holds: Callable[[Any], Any] = lambda _: True) -> Any:
        """The latest message, once there is one for which `holds`."""
        seen = 0

        def fresh() -> Any:
            nonlocal seen
            before, seen = seen, len(self)
            latest = deserialize_message(self.received[seen - 1][1], self.kind) if seen > before else None
            return latest if latest is not None and holds(latest) else None

        return wait_for(fresh, f"the right message on {self.topic}")

    def wait_for_count(self, count: int) -> None:
        wait_for(lambda: len(self) >= count, f"{count} messages on {self.topic}")


class Client:
    def __init__(self) -> None:
        self._context = rclpy.Context()
        self._context.init(args=[], initialize_logging=False)
        self.node = rclpy.create_node(
            "client", context=self._context, enable_rosout=False, start_parameter_services=False
        )
        self._publishers: dict[str, Any] = {}
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()
        self.poses = self.listen("/marker_poses", MarkerPoses)

    def _spin(self) -> None:
        with suppress(ExternalShutdownException):
            self._executor.spin()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self._executor.shutdown()
        self._thread.join()
        self.node.destroy_node()
        self._context.shutdown()

    def listen(self, topic: str, kind: Any, qos: QoSProfile = RELIABLE) -> Inbox:
        inbox = Inbox(topic, kind)

        def keep(data: bytes) -> None:
            inbox.received.append((time.perf_counter(), data))

        self.node.create_subscription(kind, topic, keep, qos, raw=True)
        return inbox

    def publisher(self, topic: str, kind: Any, qos: QoSProfile | None = None) -> Any:
        """The one publisher of a topic, once the node has subscribed to it."""
        if topic not in self._publishers:
            usual = LATCHED if topic == "/tf_static" else RELIABLE
            self._publishers[topic] = self.node.create_publisher(kind, topic, qos or usual)
        publisher = self._publishers[topic]
        own = sum(subscription.topic_name == topic for subscription in self.node.subscriptions)
        wait_for(lambda: publisher.get_subscription_count() > own, f"the node to subscribe to {topic}")
        return publisher

    def connect(self, records: Iterable[Record]) -> dict[str, Any]:
        """A publisher for each topic of `records`, once messages can flow both ways."""
        publishers = {topic: self.publisher(topic, kind) for topic, kind in {r.topic: r.kind for r in records}.items()}
        listening = [s for s in self.node.subscriptions if s.topic_name in FOR_EACH_FRAME]
        wait_for(lambda: all(s.get_publisher_count() for s in listening), "the node's publishers")
        return publishers

    def play(self, records: Sequence[Record], speed: float = 20.0, clock: bool = False) -> None:
        """Plays at up to `speed` times real time, with /clock if asked, and returns when every frame is answered."""
        publishers = self.connect(records)
        ticker = self.publisher("/clock", Clock) if clock else None
        frames, due, previous = len(self.poses), time.monotonic(), records[0].time
        for record in records:
            due, previous = due + max(record.time - previous, 0) / speed, record.time
            time.sleep(max(due - time.monotonic(), 0))
            if ticker:
                tick = Clock()
                set_time(tick.clock, record.time)
                ticker.publish(tick)
            publishers[record.topic].publish(record.data)
            frames += record.is_frame
            self.poses.wait_for_count(frames - WINDOW)
        self.poses.wait_for_count(frames)

    def call(self, service: str, kind: Any = Trigger, **request: Any) -> Any:
        client = self.node.create_client(kind, f"/marker_disambig/{service}")
        wait_for(client.service_is_ready, f"the service {service}")
        answer = client.call_async(kind.Request(**request))
        wait_for(answer.done, f"an answer from {service}")
        return answer.result()
