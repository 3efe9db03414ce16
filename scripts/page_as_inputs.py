"""Usage: page_as_inputs.py PDF PHOTO BAG. Writes a PDF's first page as a photo and as a bag, for test-pip-install."""

import sys
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import pypdfium2
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

IMAGE = "sensor_msgs/msg/CompressedImage"


def main(pdf: Path, photo: Path, bag: Path) -> None:
    cv2.imwrite(str(photo), pypdfium2.PdfDocument(pdf)[0].render().to_numpy())
    store: Any = get_typestore(Stores.ROS2_HUMBLE)
    header = store.types["std_msgs/msg/Header"](store.types["builtin_interfaces/msg/Time"](1, 0), "camera")
    image = store.types[IMAGE](header, "png", np.fromfile(photo, np.uint8))
    with Writer(bag, version=8) as writer:
        topic = writer.add_connection("/image/compressed", IMAGE, typestore=store)
        writer.write(topic, 10**9, store.serialize_cdr(image, IMAGE))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
