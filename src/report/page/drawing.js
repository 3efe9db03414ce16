// One picture of one group of markers, on a canvas.

/** A marker is drawn at its true size, but never less than this many pixels wide. */
const SMALLEST_MARKER_PX = 5;
const CORNERS = [[-1, 1], [1, 1], [1, -1], [-1, -1]];
/** Ids are left out where they would overlap; this is the grid on which that is judged. */
const LABEL_CELL_PX = 7;

class Drawing {
  constructor(context, orbit) {
    const style = getComputedStyle(document.documentElement);
    Object.assign(this, { context, orbit, colour: (name) => style.getPropertyValue(`--${name}`) });
    Object.assign(context, { font: "11px system-ui, sans-serif", lineJoin: "round", lineCap: "round" });
  }

  /** Strokes, and fills if asked, whatever `trace` adds to one path. */
  paint(colour, { width = 1, alpha = 1, fill = 0, dash = [] }, trace) {
    const context = this.context;
    context.beginPath();
    trace();
    context.setLineDash(dash);
    Object.assign(context, { strokeStyle: this.colour(colour), fillStyle: this.colour(colour), lineWidth: width });
    context.globalAlpha = fill;
    if (fill) context.fill();
    context.globalAlpha = alpha;
    context.stroke();
    context.globalAlpha = 1;
    context.setLineDash([]);
  }

  line(points) {
    points.forEach((point, index) => {
      const [x, y] = this.orbit.project(point);
      if (index) this.context.lineTo(x, y);
      else this.context.moveTo(x, y);
    });
  }

  circle([x, y], radius) {
    this.context.moveTo(x + radius, y);
    this.context.arc(x, y, radius, 0, 2 * Math.PI);
  }

  text(colour, text, x, y) {
    Object.assign(this.context, { strokeStyle: this.colour("card"), fillStyle: this.colour(colour), lineWidth: 3 });
    this.context.strokeText(text, x, y);
    this.context.fillText(text, x, y);
  }

  inView([x, y], margin) {
    return x > -margin && y > -margin && x < this.orbit.width + margin && y < this.orbit.height + margin;
  }

  /** A grid under the map, with a post up to each marker to show its height. */
  floor({ bounds: [low, high], markers }) {
    const rough = Math.max(this.orbit.span / 80, 45 / this.orbit.scale);
    const decade = 10 ** Math.floor(Math.log10(rough));
    const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
    const [x0, y0] = low.map((value) => Math.floor(value / step) * step);
    const [x1, y1] = high.map((value) => Math.ceil(value / step) * step);
    this.paint("grid", {}, () => {
      for (let x = x0; x < x1 + step / 2; x += step) this.line([[x, y0, low[2]], [x, y1, low[2]]]);
      for (let y = y0; y < y1 + step / 2; y += step) this.line([[x0, y, low[2]], [x1, y, low[2]]]);
    });
    if (!this.orbit.topDown) {
      this.paint("rule", {}, () => markers.forEach(({ position: [x, y, z] }) => this.line([[x, y, z], [x, y, low[2]]])));
    }
    return step;
  }

  /** The map's axes and the grid's step, in a corner. */
  compass(step) {
    const { right, up, width, height, topDown } = this.orbit;
    const [x, y] = [width - 44, height - 40];
    [..."xyz"].slice(0, topDown ? 2 : 3).forEach((name, axis) => {
      this.paint("quiet", {}, () => {
        this.context.moveTo(x, y);
        this.context.lineTo(x + 22 * right[axis], y - 22 * up[axis]);
      });
      this.text("quiet", name, x + 30 * right[axis] - 3, y - 30 * up[axis] + 3);
    });
    this.text("quiet", `Grid: ${Number(step.toPrecision(1))} m`, 12, height - 12);
  }

  links(links, colour, style) {
    this.paint(colour, style, () => links.forEach(([a, b]) => this.line([a.position, b.position])));
  }

  path(stretches) {
    this.paint("path", { width: 1.4, alpha: 0.85 }, () => stretches.forEach((points) => this.line(points)));
    const photos = stretches.filter((points) => points.length === 1);
    this.paint("path", { fill: 1 }, () => photos.forEach(([point]) => this.circle(this.orbit.project(point), 1.2)));
  }

  /** The outline of each marker's 95% ellipsoid. */
  regions(markers, magnification) {
    this.paint("region", { alpha: 0.55, fill: 0.1 }, () => {
      for (const { position, region } of markers) {
        const [x, y, scale] = this.orbit.project(position);
        const seen = region.map((axis) => [dot(axis, this.orbit.right), -dot(axis, this.orbit.up)]);
        const [xx, xy, yy] = [[0, 0], [0, 1], [1, 1]].map(([i, j]) => sum(seen.map((axis) => axis[i] * axis[j])));
        const [mean, spread] = [(xx + yy) / 2, Math.hypot((xx - yy) / 2, xy)];
        const [long, short] = [mean + spread, mean - spread].map((v) => Math.sqrt(Math.max(0, v)) * scale * magnification);
        if (long < 2 || !this.inView([x, y], long)) continue;
        const angle = Math.atan2(2 * xy, xx - yy) / 2;
        this.context.moveTo(x + long * Math.cos(angle), y + long * Math.sin(angle));
        this.context.ellipse(x, y, long, short, angle, 0, 2 * Math.PI);
      }
    });
  }

  markers(markers) {
    const square = ({ position, size, axes: [right, up, normal] }) => {
      const place = this.orbit.project(position);
      const half = Math.max(size, SMALLEST_MARKER_PX / place[2]) / 2;
      if (!this.inView(place, 3 * half * place[2])) return;
      this.line(CORNERS.map(([x, y]) => along(along(position, right, x * half), up, y * half)));
      this.context.closePath();
      this.line([position, along(position, normal, 2.2 * half)]);
    };
    for (const status of ["tentative", "resolved", "ambiguous"]) {
      this.paint(status, { width: 1.6, fill: 0.55 }, () => markers.filter((m) => m.status === status).forEach(square));
    }
    this.rings(markers.filter((marker) => marker.status === "ambiguous"), "ambiguous", 6);
    this.rings(markers.filter((marker) => marker.warning), "suspect", 8);
  }

  rings(markers, colour, gap) {
    this.paint(colour, { width: 1.8 }, () => {
      for (const { position, size } of markers) {
        const place = this.orbit.project(position);
        this.circle(place, gap + 0.7 * Math.max(size * place[2], SMALLEST_MARKER_PX));
      }
    });
  }

  /** Ids in the order given: above the marker, else below it, else left out so as not to cover another. */
  ids(markers) {
    const taken = new Set();
    const claim = (x, y, letters) => {
      const [column, row] = [x, y].map((value) => Math.round(value / LABEL_CELL_PX));
      const cells = [];
      for (let across = 0; across <= letters; across++) cells.push(...[0, 1].map((up) => `${column + across} ${row - up}`));
      return !cells.some((cell) => taken.has(cell)) && cells.every((cell) => taken.add(cell));
    };
    for (const { id, status, warning, position, size } of markers) {
      const [place, text] = [this.orbit.project(position), String(id)];
      const offset = (status === "ambiguous" || warning ? 9 : 4) + (size * place[2]) / 2;
      const x = place[0] + offset;
      const y = [place[1] - offset, place[1] + offset + 8].find((y) => claim(x, y, text.length));
      if (y !== undefined) this.text(status === "resolved" ? "ink" : status, text, x, y);
    }
  }

  viewpoint(point, marker) {
    const place = this.orbit.project(point);
    this.paint("ink", { width: 1.5, dash: [5, 5] }, () => this.line([point, marker.position]));
    this.paint("ink", { fill: 1 }, () => this.circle(place, 4));
    this.text("ink", "film from here", place[0] + 9, place[1] + 4);
  }
}
