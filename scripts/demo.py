"""`make demo`: starts the node, replays a simulated room into it over DDS, and prints the map that it publishes."""

import sys
import tempfile
from pathlib import Path
from typing import Any

from marker_disambig.msg import MarkerMap

from harness import poses
from harness.client import LATCHED, Client
from harness.process import private_domain, start_node
from harness.scene import Scene

# A marker that is further than this from its true orientation has been given its mirror pose.
FLIPPED_DEGREES = 10


def run(folder: Path) -> tuple[Scene, Any]:
    scene = Scene(folder / "scene", "room")
    print(f"Replaying a bag into mapping_node: {len(scene.frames)} frames, {len(scene.markers)} markers.", flush=True)
    with private_domain(), start_node(folder, marker_size=scene.size) as node, Client() as client:
        try:
            maps = client.listen("/marker_map", MarkerMap, LATCHED)
            client.play(scene.records, speed=5)
            return scene, maps.wait_for(lambda m: sum(k.status == k.RESOLVED for k in m.markers) == len(scene.markers))
        finally:
            print(node.log)


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        scene, received = run(Path(folder))
    found = poses.of_markers(received)
    errors = poses.errors(scene.markers, found)
    print(f"/marker_map, in the frame {received.header.frame_id}:")
    print("  id  status    component   size        x        y        z  probability  from the truth")
    for marker in received.markers:
        (metres, degrees), place = errors[marker.id], "".join(f"{axis:9.3f}" for axis in found[marker.id][:3, 3])
        print(
            f"{marker.id:4}  {marker.status:9} {marker.component:9} {marker.size:6.3f}{place}"
            f"{marker.probability:13.3f} {metres * 100:6.1f} cm {degrees:4.1f}°"
        )
    flipped = sum(degrees > FLIPPED_DEGREES for _, degrees in errors.values())
    print(f"{len(found)} markers mapped, {flipped} flipped.")
    return 1 if flipped else 0


if __name__ == "__main__":
    sys.exit(main())
