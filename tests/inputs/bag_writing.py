"""Bags as the independent `rosbags` library writes them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import small_room
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

APRILTAG = "apriltag_msgs/msg/AprilTagDetectionArray"
ISAAC = "isaac_ros_apriltag_interfaces/msg/AprilTagDetectionArray"
FIDUCIALS = "fiducial_msgs/msg/FiducialArray"
OWN = "marker_disambig/msg/MarkerCornersArray"
TAGSLAM = "apriltag_msgs/msg/ApriltagArrayStamped"
POSE = "geometry_msgs/PoseWithCovarianceStamped pose"
COORDINATES = [f"{axis}{corner}" for corner in range(4) for axis in "xy"]
DEFINITIONS = {
    "apriltag_msgs/msg/Point": "float64 x, float64 y",
    "apriltag_msgs/msg/AprilTagDetection": "string family, int32 id, int32 hamming, float32 goodness,"
    "float32 decision_margin, Point centre, Point[4] corners, float64[9] homography",
    APRILTAG: "std_msgs/Header header, AprilTagDetection[] detections",
    "isaac_ros_apriltag_interfaces/msg/AprilTagDetection": "string family, int32 id, geometry_msgs/Point center,"
    f"geometry_msgs/Point[4] corners, {POSE}",
    ISAAC: "std_msgs/Header header, AprilTagDetection[] detections",
    "fiducial_msgs/msg/Fiducial": "int32 fiducial_id, int32 direction," + ",".join(f"float64 {c}" for c in COORDINATES),
    FIDUCIALS: "std_msgs/Header header, int32 image_seq, Fiducial[] fiducials",
    "marker_disambig/msg/MarkerCorners": "uint32 id, float64[8] corners",
    OWN: "std_msgs/Header header, string family, MarkerCorners[] markers",
    "apriltag_msgs/msg/Apriltag": "int32 id, string family, int32 hamming, int32 border, int32 bits,"
    "geometry_msgs/Point center, geometry_msgs/Point[4] corners",
    TAGSLAM: "std_msgs/Header header, Apriltag[] apriltags",
    "namesake/msg/AprilTagDetection": f"int32 id, float64 size, {POSE}",
    "namesake/msg/AprilTagDetectionArray": "std_msgs/Header header, AprilTagDetection[] detections",
    "ros2_aruco_interfaces/msg/ArucoMarkers": "std_msgs/Header header, int64[] marker_ids, geometry_msgs/Pose[] poses",
}


@cache
def store():
    types = get_typestore(Stores.ROS2_JAZZY)
    for name, fields in DEFINITIONS.items():
        types.register(get_types_from_msg("\n".join(field.strip() for field in fields.split(",")), name))
    return types


def make(name, *fields, **named):
    return store().types[name.replace("/", "/msg/") if name.count("/") == 1 else name](*fields, **named)


@dataclass
class Record:
    topic: str
    type: str
    received_ns: int
    data: bytes


def record(topic, received_ns, message, little_endian=True):
    data = store().serialize_cdr(message, message.__msgtype__, little_endian=little_endian)
    return Record(topic, message.__msgtype__, received_ns, bytes(data))


def header(stamp_ns, frame_id):
    return make("std_msgs/Header", make("builtin_interfaces/Time", *divmod(stamp_ns, 10**9)), frame_id)


def empty_pose():
    pose = make(
        "geometry_msgs/Pose", make("geometry_msgs/Point", 0, 0, 0), make("geometry_msgs/Quaternion", 0, 0, 0, 1)
    )
    uncertain = make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
    return make("geometry_msgs/PoseWithCovarianceStamped", header(0, ""), uncertain)


def camera_info(stamp_ns, frame_id="optical", k=small_room.K, binning=0, roi=(0, 0, 0, 0)):
    size, p = (small_room.HEIGHT, small_room.WIDTH), np.c_[small_room.P, np.zeros(3)] * k[2, 2]
    matrices = small_room.D, k.ravel(), np.eye(3).ravel(), p.ravel()
    region = make("sensor_msgs/RegionOfInterest", *roi, False)
    return make(
        "sensor_msgs/CameraInfo", header(stamp_ns, frame_id), *size, "plumb_bob", *matrices, binning, binning, region
    )


def apriltag(family, marker_id, corners):
    points = [make("apriltag_msgs/Point", *corner) for corner in corners[::-1] + 0.5]
    return make("apriltag_msgs/AprilTagDetection", family, marker_id, 0, 0, 80, points[0], points, np.zeros(9))


def detections(kind, view, frame_id="optical"):
    """A view in the detector's own convention."""
    start, found = header(view.stamp_ns, frame_id), view.corners.items()
    if kind == APRILTAG:
        return make(kind, start, [apriltag("tag36h11", *marker) for marker in found])
    if kind == ISAAC:
        points = {key: [make("geometry_msgs/Point", *corner, 0) for corner in corners] for key, corners in found}
        one = kind.removesuffix("Array")
        return make(
            kind, start, [make(one, "tag36h11", key, four[0], four, empty_pose()) for key, four in points.items()]
        )
    if kind == TAGSLAM:
        points = {key: [make("geometry_msgs/Point", *corner, 0) for corner in corners[::-1]] for key, corners in found}
        tags = [make("apriltag_msgs/Apriltag", key, "36h11", 0, 1, 6, four[0], four) for key, four in points.items()]
        return make(kind, start, tags)
    if kind == FIDUCIALS:
        return make(kind, start, 5, [make("fiducial_msgs/Fiducial", key, 0, *corners.flat) for key, corners in found])
    return make(
        kind, start, "4x4_50", [make("marker_disambig/MarkerCorners", key, four.ravel()) for key, four in found]
    )


def transform(stamp_ns, parent, child, position, quaternion):
    motion = make(
        "geometry_msgs/Transform",
        make("geometry_msgs/Vector3", *position),
        make("geometry_msgs/Quaternion", *quaternion),
    )
    return make("tf2_msgs/TFMessage", [make("geometry_msgs/TransformStamped", header(stamp_ns, parent), child, motion)])


def camera_records(views, kind=OWN, namespace="", frame_id="optical", **calibration):
    """One camera's CameraInfo and detections, in the order of their arrival."""
    return [
        record(f"{namespace}/{topic}", view.stamp_ns + delay_ns, message)
        for view in views
        for topic, delay_ns, message in [
            ("camera_info", 0, camera_info(view.stamp_ns, frame_id, **calibration)),
            ("detections", 10**7, detections(kind, view, frame_id)),
        ]
    ]


def write_bag(path, records, storage="MCAP", compression="NONE", version=9):
    writer, connections = Writer(path, version=version, storage_plugin=StoragePlugin[storage]), {}
    writer.set_compression(CompressionMode[compression], CompressionFormat.ZSTD)
    with writer:
        for entry in records:
            if entry.topic not in connections:
                connections[entry.topic] = writer.add_connection(entry.topic, entry.type, typestore=store())
            writer.write(connections[entry.topic], entry.received_ns, entry.data)
    return path


def storage_file(bag):
    return next(path for path in bag.iterdir() if path.name != "metadata.yaml")
