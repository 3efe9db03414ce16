"""A PDF's pages hung in a room, and a hand-held video of them: with distortion, blur, noise and a rolling shutter."""

import cv2
import numpy as np
import pypdfium2

# The room's corner is the origin, and z is up.
ROOM = np.array([5.0, 4.0, 2.6])
WIDTH, HEIGHT, RATE, SECONDS = 1280, 720, 15, 30
MATRIX = np.array([[930, 0, 648.3], [0, 930, 353.8], [0, 0, 1]])
DISTORTION = np.array([-0.11, 0.04, 0, 0])
READOUT, EXPOSURE = 0.025, 1 / 150
LENS_BLUR, NOISE = 0.7, 2
# Each pixel is the mean of these samples: x and y within it, and the time as a share of the exposure.
SAMPLES = [(-0.125, -0.375, -0.375), (0.125, 0.375, -0.125), (0.375, -0.125, 0.125), (-0.375, 0.125, 0.375)]
# Shares of full light. It is blurred first and then given this gamma, which moves each edge into the black.
INK, PAPER, GAMMA = 0.035, 0.76, 2.2
# The walls across x, those across y, and the floor and ceiling.
SHADES = np.float32([0.38, 0.29, 0.14])
BACKGROUND_STEP = 4


def turn(axis, angle):
    return cv2.Rodrigues(np.eye(3)["xyz".index(axis)] * angle)[0]


def hung():
    """`room_from_marker` for twelve sheets, three a wall, high and low in turn, and none quite straight."""
    random, markers = np.random.default_rng(0), {}
    for number in range(12):
        wall, place = divmod(number, 3)
        facing = turn("z", wall * np.pi / 2)
        half = np.abs(facing.T @ ROOM) / 2
        along = (0.66 * (1 - place) + random.uniform(-0.04, 0.04)) * half[0]
        markers[number] = np.eye(4)
        markers[number][:3, :3] = facing @ turn("x", np.pi / 2) @ turn("z", random.normal(0, 0.03))
        markers[number][:3, 3] = ROOM / 2 + facing @ [along, half[1], 0.1 + 0.3 * (-1) ** number]
    return markers


def camera_at(time):
    """Its axes and its place in the room. It goes round once and turns twice, so it sees each wall near and far."""
    lap = 2 * np.pi * time / SECONDS
    place = ROOM / 2 + [1.2 * np.cos(lap), 0.7 * np.sin(lap), 0.15 + 0.25 * np.sin(3 * lap) + 0.01 * np.sin(9 * time)]
    yaw, pitch, roll = 2.1 * lap + 0.02 * np.sin(4 * time), 0.1 * np.sin(5 * lap), 0.15 * np.sin(4 * lap + 1)
    return turn("z", yaw) @ turn("x", pitch - np.pi / 2) @ turn("z", roll), place


class Sheet:
    """A rasterised page at several resolutions, with its size in metres as the PDF states it."""

    def __init__(self, page):
        self.size = np.array(page.get_size()) * 0.0254 / 72
        pixels = np.float32(page.render(scale=4, grayscale=True).to_numpy().squeeze())
        pixels = INK + pixels * np.float32((PAPER - INK) / 255)
        shapes = [
            (width, round(width * self.size[1] / self.size[0])) for width in (480, 340, 240, 170, 120, 85, 60, 42)
        ]
        self.levels = [cv2.resize(pixels, shape, interpolation=cv2.INTER_AREA) for shape in shapes]

    def paint(self, behind, points, pixels_wide):
        """The shades at `points`, in metres in the marker's frame."""
        level = min(self.levels, key=lambda level: abs(level.shape[1] - 2.5 * pixels_wide))
        texels = (points * np.float32([1, -1] / self.size) + 0.5) * np.float32(level.shape[::-1]) - 0.5
        return cv2.remap(level, texels, None, cv2.INTER_LINEAR, behind.copy(), cv2.BORDER_TRANSPARENT)


class Studio:
    def __init__(self, pdf):
        self.sheets = [Sheet(page) for page in pypdfium2.PdfDocument(pdf)]
        self.markers = hung()
        pixels = np.dstack(np.meshgrid(np.arange(WIDTH), np.arange(HEIGHT))).astype(np.float32)
        rays = cv2.undistortPoints(pixels.reshape(-1, 1, 2), MATRIX, DISTORTION).reshape(pixels.shape)
        self.rays = np.dstack([rays, np.ones((HEIGHT, WIDTH), np.float32)])
        self.noise = np.random.default_rng(0).normal(0, NOISE, (2 * HEIGHT, WIDTH)).astype(np.float32)

    def frame(self, time):
        """`time` is that of the middle row."""
        image = self._walls(time)
        for number, room_from_marker in self.markers.items():
            self._draw(image, self.sheets[number], room_from_marker, time)
        start = round(time * 7919) % HEIGHT
        image = 255 * cv2.pow(cv2.GaussianBlur(image, (0, 0), LENS_BLUR), 1 / GAMMA)
        return cv2.convertScaleAbs(image + self.noise[start : start + HEIGHT])

    def film(self, path):
        video = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*"mp4v"), RATE, (WIDTH, HEIGHT))
        for index in range(RATE * SECONDS):
            video.write(cv2.cvtColor(self.frame(index / RATE), cv2.COLOR_GRAY2BGR))
        video.release()

    def _walls(self, time):
        axes, place = camera_at(time)
        rays = np.float32(axes) @ self.rays[::BACKGROUND_STEP, ::BACKGROUND_STEP].reshape(-1, 3).T
        ahead = np.float32(ROOM - place)[:, None]
        x, y, z = np.maximum(rays / ahead, rays / np.float32(-place)[:, None])
        shades = np.where(z > np.maximum(x, y), SHADES[2], np.where(x > y, *SHADES[:2]))
        return cv2.resize(shades.reshape(HEIGHT // BACKGROUND_STEP, -1), (WIDTH, HEIGHT))

    def _draw(self, image, sheet, room_from_marker, time):
        def marker_from_camera(at):
            axes, place = camera_at(at)
            return room_from_marker[:3, :3].T @ np.column_stack([axes, place - room_from_marker[:3, 3]])

        pose = marker_from_camera(time)
        outline = (
            np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]]) * [*sheet.size, 0] / 2 - pose[:, 3]
        ) @ pose[:, :3]
        if (np.abs(outline[:, :2]).max(axis=1) > 1.2 * outline[:, 2]).any():
            return
        corners = cv2.projectPoints(outline, np.zeros(3), np.zeros(3), MATRIX, DISTORTION)[0].reshape(4, 2)
        (left, top), (right, bottom) = np.clip([corners.min(0) - 16, corners.max(0) + 16], 0, [WIDTH, HEIGHT]).astype(
            int
        )
        if left == right or top == bottom:
            return
        # Within one frame the motion is taken to be steady.
        rate = (marker_from_camera(time + READOUT / 2) - marker_from_camera(time - READOUT / 2)) / READOUT
        delays = (np.arange(top, bottom) / (HEIGHT - 1) - 0.5) * READOUT
        patch, total = image[top:bottom, left:right], 0
        for x, y, share in SAMPLES:
            rows = np.float32(pose + rate * (delays + share * EXPOSURE)[:, None, None])
            rays = (self.rays[top:bottom, left:right] + np.float32([x, y, 0] / MATRIX[0, 0])) @ rows[..., :3].transpose(
                0, 2, 1
            )
            origins = rows[:, None, :, 3]
            points = origins[..., :2] - rays[..., :2] * (origins[..., 2:] / rays[..., 2:])
            total = total + sheet.paint(patch, points, np.linalg.norm(corners[1] - corners[0]))
        patch[:] = total / len(SAMPLES)
