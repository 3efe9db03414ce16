"""Poses as 4 by 4 matrices, and their errors against truth."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Pose = NDArray[np.float64]


def from_parts(position: Sequence[float], quaternion: Sequence[float]) -> Pose:
    x, y, z, w = np.array(quaternion) / np.linalg.norm(quaternion)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    pose = np.eye(4)
    pose[:3, :3] += 2 * w * cross + 2 * cross @ cross
    pose[:3, 3] = position
    return pose


def from_row(row: Mapping[str, str]) -> Pose:
    return from_parts([float(row[axis]) for axis in "xyz"], [float(row[f"q{axis}"]) for axis in "xyzw"])


def from_message(message: Any) -> Pose:
    """From a Pose or a Transform."""
    is_pose = hasattr(message, "position")
    p, q = (message.position, message.orientation) if is_pose else (message.translation, message.rotation)
    return from_parts([p.x, p.y, p.z], [q.x, q.y, q.z, q.w])


def of_markers(message: Any) -> dict[int, Pose]:
    """From a MarkerMap or MarkerPoses."""
    return {marker.id: from_message(marker.pose.pose) for marker in message.markers}


def error(a: Pose, b: Pose) -> tuple[float, float]:
    """Metres and degrees between two poses."""
    cosine = (np.trace(a[:3, :3].T @ b[:3, :3]) - 1) / 2
    return float(np.linalg.norm(a[:3, 3] - b[:3, 3])), float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))


def alignment(truth: Mapping[int, Pose], found: Mapping[int, Pose]) -> Pose:
    """`world_from_map`: the rigid motion that best lays the found markers' centres on the true ones."""
    a, b = (np.array([poses[id][:3, 3] for id in found]) for poses in (truth, found))
    u, _, vt = np.linalg.svd((a - a.mean(axis=0)).T @ (b - b.mean(axis=0)))
    pose = np.eye(4)
    pose[:3, :3] = u @ np.diag([1, 1, np.linalg.det(u @ vt)]) @ vt
    pose[:3, 3] = a.mean(axis=0) - pose[:3, :3] @ b.mean(axis=0)
    return pose


def errors(truth: Mapping[int, Pose], found: Mapping[int, Pose]) -> dict[int, tuple[float, float]]:
    """Each marker's metres and degrees from the truth, once the two maps are aligned."""
    world_from_map = alignment(truth, found)
    return {id: error(truth[id], world_from_map @ pose) for id, pose in found.items()}
