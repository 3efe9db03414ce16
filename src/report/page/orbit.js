// The eye that looks at the map. It circles a target, with z up.

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
/** `point + factor * direction` */
const along = (point, direction, factor) => point.map((value, axis) => value + factor * direction[axis]);
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

/** The x, y and z axes of a quaternion. */
function axesOf([x, y, z, w]) {
  return [
    [1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)],
    [2 * (x * y - z * w), 1 - 2 * (x * x + z * z), 2 * (y * z + x * w)],
    [2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)],
  ];
}

function boundsOf(points) {
  const extreme = (pick) => points.reduce((best, point) => best.map((value, axis) => pick(value, point[axis])));
  return [extreme(Math.min), extreme(Math.max)];
}

/** The eye is this many times the map's width away: enough perspective to tell near from far. */
const EYE_DISTANCE = 2;
/** Pixels left free round the map. */
const FIT_MARGIN = 44;

class Orbit {
  target = [0, 0, 0];
  /** Pixels a metre at the target. */
  scale = 1;
  fittedScale = 1;
  /** The map's width in metres. */
  span = 1;
  width = 1;
  height = 1;

  constructor() {
    this.look(false);
  }

  /** Straight down with no perspective, or from a slant, with the eye on the side that `front` points to. */
  look(topDown, front = [0, -1]) {
    const yaw = topDown ? 0 : Math.atan2(front[0], -front[1]) - 0.4;
    Object.assign(this, { topDown, yaw, elevation: topDown ? Math.PI / 2 : 0.6 });
    this.turn(0, 0);
  }

  turn(yaw, elevation) {
    this.yaw += yaw;
    this.elevation = clamp(this.elevation + elevation, -Math.PI / 2, Math.PI / 2);
    const [sin, cos] = [Math.sin(this.yaw), Math.cos(this.yaw)];
    const [rise, level] = [Math.sin(this.elevation), Math.cos(this.elevation)];
    this.right = [cos, sin, 0];
    this.up = [-sin * rise, cos * rise, level];
    this.ahead = [-sin * level, cos * level, -rise];
  }

  /** A point's x and y on the canvas, and the pixels a metre there. */
  project(point) {
    const offset = [point[0] - this.target[0], point[1] - this.target[1], point[2] - this.target[2]];
    const depth = this.topDown ? 1 : Math.max(0.1, 1 + dot(offset, this.ahead) / (EYE_DISTANCE * this.span));
    const scale = this.scale / depth;
    return [this.width / 2 + scale * dot(offset, this.right), this.height / 2 - scale * dot(offset, this.up), scale];
  }

  /** Moves the picture by so many pixels. */
  pan(x, y) {
    this.target = along(along(this.target, this.right, -x / this.scale), this.up, y / this.scale);
  }

  /** Enlarges the picture about a place on the canvas. */
  zoom(factor, x = this.width / 2, y = this.height / 2) {
    this.pan(this.width / 2 - x, this.height / 2 - y);
    this.scale = clamp(this.scale * factor, this.fittedScale / 4, this.fittedScale * 2000);
    this.pan(x - this.width / 2, y - this.height / 2);
  }

  fit(points) {
    const [low, high] = boundsOf(points);
    this.target = low.map((value, axis) => (value + high[axis]) / 2);
    this.span = Math.max(1e-4, Math.hypot(...along(high, low, -1)));
    this.scale = 1;
    const [near, far] = boundsOf(points.map((point) => this.project(point)));
    this.pan((this.width - near[0] - far[0]) / 2, (this.height - near[1] - far[1]) / 2);
    const room = (side, axis) => Math.max(side / 2, side - 2 * FIT_MARGIN) / Math.max(1e-9, far[axis] - near[axis]);
    this.fittedScale = this.scale *= Math.min(room(this.width, 0), room(this.height, 1));
  }
}
