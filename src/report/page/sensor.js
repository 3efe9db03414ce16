// What was found of the sensor, and the residuals over each camera's image.

function svgElement(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** One image. A cell is darkest at `scale.rms`, and its line is as long as its mean miss times `scale.magnify`. */
function residualFigure(caption, plot, { size, cell }, scale) {
  const shaded = ({ at, corners, mean_px, rms_px }) => {
    const [x, y] = at.map((index, axis) => index * cell[axis]);
    const opacity = 0.06 + 0.5 * Math.min(1, rms_px / scale.rms);
    const words = `${whole(corners)} corners: ${fixed(rms_px, 2)} px rms, mean ${fixed(Math.hypot(...mean_px), 2)} px`;
    return svgElement("rect", { x, y, width: cell[0], height: cell[1], opacity }, svgElement("title", {}, words));
  };
  const needle = ({ at, mean_px }) => {
    const [x, y] = at.map((index, axis) => (index + 0.5) * cell[axis]);
    const [dx, dy] = mean_px.map((pixels) => pixels * scale.magnify);
    return [svgElement("circle", { cx: x, cy: y, r: cell[0] / 26 }), svgElement("line", { x1: x, y1: y, x2: x + dx, y2: y + dy })];
  };
  const shapes = [...plot.cells.map(shaded), ...plot.cells.flatMap(needle)];
  const label = `${caption}: ${fixed(plot.rms_px, 2)} px rms`;
  const image = svgElement("svg", { viewBox: `0 0 ${size.join(" ")}`, role: "img", "aria-label": label }, ...shapes);
  image.style.maxWidth = `${Math.round((420 * size[0]) / size[1])}px`;
  return element("figure", {}, element("figcaption", {}, `${caption}: `, element("b", {}, `${fixed(plot.rms_px, 2)} px`), " rms"), image);
}

/** Both plots of a camera share one scale, on which nearly all lines stay within a cell's width. */
function residualScale({ stated, found, cell }, noise) {
  const cells = [stated, found].flatMap((plot) => plot?.cells ?? []);
  const high = (numbers) => numbers.sort((a, b) => a - b)[Math.floor(0.95 * numbers.length)] ?? 0;
  // A miss that is small beside the noise must not look large.
  const longest = Math.max(high(cells.map(({ mean_px }) => Math.hypot(...mean_px))), 2 * noise, 0.05);
  const most = cell[0] / longest;
  const decade = 10 ** Math.floor(Math.log10(most));
  const magnify = decade * [5, 2, 1].find((step) => step * decade <= most * 1.0001);
  return { magnify, rms: Math.max(high(cells.map(({ rms_px }) => rms_px)), 4 * noise, 0.1) };
}

function showSensor({ findings, residuals, noise_px }) {
  find("#sensor").hidden = !findings.length && !residuals.length;
  find("#findings").append(...findings.map(({ text, is_problem }) => element("li", { className: is_problem ? "bad" : "" }, text)));
  find("#sensor > p").textContent = findings.length
    ? "These were estimated with the map. ± is one standard deviation."
    : "Nothing was found to differ from what is stated.";
  for (const camera of residuals) {
    const scale = residualScale(camera, noise_px);
    const name = residuals.length > 1 ? `Camera ${camera.camera}` : "The camera";
    const figures = [["as stated", camera.stated], ["as found", camera.found]]
      .filter(([, plot]) => plot)
      .map(([words, plot]) => residualFigure(`${name} ${words}`, plot, camera, scale));
    const key = `Each line is the mean miss of the corners in that part of the image, ${whole(scale.magnify)} times its ` +
      `true length. The darkest cells miss by ${fixed(scale.rms, 1)} px rms or more; blank ones saw too few corners.`;
    find("#sensor").append(element("div", { className: "pair" }, ...figures), element("p", { className: "quiet" }, key));
  }
}
