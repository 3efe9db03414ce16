// The interactive map: what is shown, and how the pointer and the keys change it.

const PICK_RADIUS_PX = 16;
/** A press that moves further than this is a drag, not a click. */
const CLICK_SLACK_PX = 4;
const RADIANS_PER_PX = 0.007;
/** Beyond this many markers in view, ids would hide the map; only those that need attention are then named. */
const MOST_IDS = 250;

class Viewer {
  orbit = new Orbit();
  canvas = find("canvas");
  pointers = new Map();
  selected = null;
  viewpoint = null;

  /** `groups` maps a group's number to its markers, links and stretches of path. */
  constructor(groups, onPick) {
    Object.assign(this, { groups, onPick });
    for (const [number, { markers }] of groups) {
      find("#group").append(element("option", { value: number }, `Group ${number} (${whole(markers.length)})`));
    }
    find("#group").hidden = groups.size < 2;
    this.measure();
    this.showGroup(groups.keys().next().value);
    this.listenToControls();
    this.listenToPointer();
    this.listenToKeys();
    new ResizeObserver(() => this.measure() && this.fit()).observe(this.canvas);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.redraw());
  }

  /** Takes the canvas's size, and says whether that has changed. A canvas that is not shown keeps its last size. */
  measure() {
    const [width, height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    if (width < FIT_MARGIN || height < FIT_MARGIN) return false;
    const changed = width !== this.orbit.width || height !== this.orbit.height;
    Object.assign(this.orbit, { width, height });
    return changed;
  }

  showGroup(number) {
    const group = this.groups.get(number);
    const reach = ({ position, size }) => [-size, size].map((offset) => position.map((value) => value + offset));
    const points = [...group.markers.flatMap(reach), ...group.stretches.flat()];
    this.shown = { ...group, number, points, bounds: boundsOf(points) };
    find("#group").value = number;
    find("#origin").hidden = number !== 0;
    this.look(this.orbit.topDown);
    // The strongest magnification at which a usual region still leaves room for its neighbours.
    const room = Math.min(20, 150 / Math.sqrt(group.markers.length));
    const usual = median(group.markers.map((marker) => marker.within_metres ?? 0)) * this.orbit.scale;
    find("#magnify").value = [100, 30, 10, 3].find((factor) => usual * factor < room) ?? 1;
  }

  look(topDown) {
    find("#view-3d").ariaPressed = !topDown;
    find("#view-top").ariaPressed = topDown;
    // Where most markers face one way, look at their faces.
    const { markers } = this.shown;
    const front = [0, 1].map((axis) => sum(markers.map((marker) => marker.axes[2][axis])) / markers.length);
    this.orbit.look(topDown, Math.hypot(...front) > 0.3 ? front : undefined);
    this.fit();
  }

  fit() {
    this.orbit.fit(this.shown.points);
    this.redraw();
  }

  /** Rings a marker, or none, and marks the place to film it from. */
  select(marker, viewpoint) {
    Object.assign(this, { selected: marker, viewpoint });
    this.redraw();
  }

  /** Brings a marker to the middle, near enough to see its neighbours. */
  centreOn(marker) {
    if (marker.group !== this.shown.number) this.showGroup(marker.group);
    this.orbit.target = marker.position;
    this.orbit.scale = Math.max(this.orbit.fittedScale, this.orbit.height / (50 * marker.size));
    this.redraw();
  }

  redraw() {
    this.pending ??= requestAnimationFrame(() => {
      this.pending = null;
      this.draw();
    });
  }

  draw() {
    const { canvas, orbit, shown, selected } = this;
    [canvas.width, canvas.height] = [orbit.width, orbit.height].map((side) => Math.round(side * devicePixelRatio));
    const context = canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    const drawing = new Drawing(context, orbit);
    const on = (layer) => find(`#layers [name=${layer}]`).checked;
    const step = drawing.floor(shown);
    if (on("links")) drawing.links(shown.links, "links", { alpha: shown.links.length > 8 * shown.markers.length ? 0.15 : 0.4 });
    if (on("path")) drawing.path(shown.stretches);
    if (on("regions")) drawing.regions(shown.markers, Number(find("#magnify").value));
    if (selected) drawing.links(shown.links.filter((link) => link.includes(selected)), "ink", { alpha: 0.55 });
    drawing.markers(shown.markers);
    if (selected) drawing.rings([selected], "ink", 11);
    if (this.viewpoint) drawing.viewpoint(this.viewpoint, selected);
    if (on("ids")) {
      const inView = shown.markers.filter((marker) => drawing.inView(orbit.project(marker.position), 0));
      const urgent = inView.filter((marker) => marker.status === "ambiguous" || marker.warning);
      const rest = inView.length > MOST_IDS ? [] : [...inView.filter(({ status }) => status === "resolved"), ...inView];
      drawing.ids(new Set([...(selected ? [selected] : []), ...urgent, ...rest]));
    }
    drawing.compass(step);
  }

  markerAt(x, y) {
    let [nearest, distance] = [null, Infinity];
    for (const marker of this.shown.markers) {
      const place = this.orbit.project(marker.position);
      const away = Math.hypot(place[0] - x, place[1] - y);
      if (away < distance && away < PICK_RADIUS_PX + (marker.size * place[2]) / 2) [nearest, distance] = [marker, away];
    }
    return nearest;
  }

  drag(x, y, moving) {
    if (moving || this.orbit.topDown) this.orbit.pan(x, y);
    else this.orbit.turn(-x * RADIANS_PER_PX, y * RADIANS_PER_PX);
    this.redraw();
  }

  zoom(factor, x, y) {
    this.orbit.zoom(factor, x, y);
    this.redraw();
  }

  listenToControls() {
    find("#view-3d").onclick = () => this.look(false);
    find("#view-top").onclick = () => this.look(true);
    find("#zoom-in").onclick = () => this.zoom(1.6);
    find("#zoom-out").onclick = () => this.zoom(1 / 1.6);
    find("#zoom-fit").onclick = () => this.fit();
    find("#layers").onchange = () => this.redraw();
    find("#group").onchange = (event) => {
      this.onPick(null);
      this.showGroup(Number(event.target.value));
    };
  }

  listenToPointer() {
    const { canvas, pointers } = this;
    let travelled = 0;
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      travelled = pointers.size || event.button ? Infinity : 0;
      pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    };
    canvas.onpointermove = (event) => {
      const [x, y, last] = [event.offsetX, event.offsetY, pointers.get(event.pointerId)];
      if (!last) {
        const marker = this.markerAt(x, y);
        canvas.style.cursor = marker ? "pointer" : "";
        canvas.title = marker ? `Marker ${marker.id}, ${marker.status}` : "";
        return;
      }
      const other = [...pointers.values()].find((place) => place !== last);
      pointers.set(event.pointerId, [x, y]);
      travelled += Math.hypot(x - last[0], y - last[1]);
      const apart = (place) => Math.max(1, Math.hypot(place[0] - other[0], place[1] - other[1]));
      if (other) {
        this.drag((x - last[0]) / 2, (y - last[1]) / 2, true);
        this.zoom(apart([x, y]) / apart(last), (x + other[0]) / 2, (y + other[1]) / 2);
      } else {
        this.drag(x - last[0], y - last[1], event.shiftKey || event.buttons > 1);
      }
    };
    canvas.onpointerup = (event) => {
      const clicked = pointers.delete(event.pointerId) && travelled < CLICK_SLACK_PX;
      if (clicked) this.onPick(this.markerAt(event.offsetX, event.offsetY));
    };
    canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
    canvas.oncontextmenu = (event) => event.preventDefault();
    canvas.onwheel = (event) => {
      event.preventDefault();
      // Some browsers count a wheel in lines, not pixels.
      const pixels = event.deltaMode ? 30 * event.deltaY : event.deltaY;
      this.zoom(Math.exp(-pixels / 400), event.offsetX, event.offsetY);
    };
  }

  listenToKeys() {
    const drags = { ArrowLeft: [-20, 0], ArrowRight: [20, 0], ArrowUp: [0, -20], ArrowDown: [0, 20] };
    const zooms = { "+": 1.25, "=": 1.25, "-": 0.8 };
    this.canvas.onkeydown = (event) => {
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      if (event.key in drags) this.drag(...drags[event.key], event.shiftKey);
      else if (event.key in zooms) this.zoom(zooms[event.key]);
      else if (event.key === "Escape") this.onPick(null);
      else return;
      event.preventDefault();
    };
  }
}
