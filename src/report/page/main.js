// Fills the page from its data, and keeps the map, the table and the advice on the same marker.

/** So much advice is shown at first. */
const FIRST_ADVICE = 4;

const data = JSON.parse(find("#data").textContent);
const byId = new Map(data.markers.map((marker) => [marker.id, marker]));

/** Each group's markers, links and path, by its number. */
function groupsOf({ markers, links, path }) {
  const groups = new Map();
  for (const marker of [...markers].sort((a, b) => a.group - b.group)) {
    if (!groups.has(marker.group)) groups.set(marker.group, { markers: [], links: [], stretches: [] });
    groups.get(marker.group).markers.push(Object.assign(marker, { axes: axesOf(marker.orientation) }));
  }
  for (const [a, b] of links.map(([a, b]) => [byId.get(a), byId.get(b)])) {
    if (a && a.group === b?.group) groups.get(a.group).links.push([a, b]);
  }
  for (const { group, millimetres } of path) {
    groups.get(group)?.stretches.push(millimetres.map((point) => point.map((value) => value / 1000)));
  }
  return groups;
}

function showFigures() {
  const resolved = data.markers.filter((marker) => marker.status === "resolved");
  const used = data.detections - sum(data.rejections.map((reason) => reason.count));
  const figures = [
    ["Markers resolved", whole(resolved.length), `of ${whole(data.markers.length)}`],
    ["Frames localised", whole(data.localised), `of ${whole(data.frames)}`],
    ["Detections used", whole(used), `of ${whole(data.detections)}`],
    ["Corner noise", fixed(data.noise_px, 2), "px"],
    ["Median uncertainty", length(median(resolved.map((marker) => marker.within_metres))), "at 95%"],
  ];
  for (const [name, value, unit] of figures) {
    const figure = element("dd", {}, `${value} `, element("small", {}, unit));
    find("#figures").append(element("div", {}, element("dt", {}, name), figure));
  }
  find("#origin").textContent = data.origin;
}

function showAdvice() {
  const item = ({ title, text, markers }) => {
    const button = (id) => element("button", { type: "button", onclick: () => reveal(byId.get(id)) }, `See marker ${id}`);
    const buttons = element("span", {}, ...markers.slice(0, markers.length === 2 ? 2 : 1).map(button));
    return element("li", {}, element("div", {}, element("b", {}, title), element("p", {}, text)), buttons);
  };
  const [list, more] = [find("#advice ol"), find("#advice > button")];
  const show = (count) => {
    data.advice.slice(list.children.length, count).forEach((advice) => list.append(item(advice)));
    more.hidden = data.advice.length <= count;
  };
  Object.assign(more, { textContent: `${whole(data.advice.length - FIRST_ADVICE)} more`, onclick: () => show(Infinity) });
  find("#advice").hidden = !data.advice.length;
  show(FIRST_ADVICE);
}

function showRejections() {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, element("bdi", {}, cell))));
  for (const { name, meaning, count, listed } of data.rejections) {
    const misread = listed[0].likely_id !== undefined;
    const cells = ({ frame, id, likely_id }) => [frame, String(id), ...(misread ? [String(likely_id)] : [])];
    const table = element(
      "table",
      {},
      element("thead", {}, row("th", ["Frame", "Id", ...(misread ? ["Likely id"] : [])])),
      element("tbody", {}, ...listed.map((rejected) => row("td", cells(rejected)))),
    );
    const summary = element("summary", {}, element("b", {}, whole(count)), ` ${meaning} `, element("code", {}, name));
    const rest = count > listed.length && `These are the first ${listed.length}; observations.csv has them all.`;
    const parts = [summary, element("div", { className: "scroll" }, table), rest && element("p", { className: "quiet" }, rest)];
    find("#rejections").append(element("details", {}, ...parts));
  }
  if (!data.rejections.length) find("#rejections").append(element("p", {}, "None."));
}

function select(marker) {
  const advice = marker && data.advice.find(({ markers, viewpoint }) => viewpoint && markers[0] === marker.id);
  viewer.select(marker, advice?.viewpoint);
  table.select(marker);
  find("#selection").hidden = !marker;
  if (!marker) return;
  const lines = [
    `At ${marker.position.map((metres) => fixed(metres, 3)).join(", ")} m`,
    `Within ${length(marker.within_metres)} and ${fixed(marker.within_degrees, 1)}° (95%)`,
    `Views: ${whole(marker.views)}; residual: ${fixed(marker.residual_px, 2)} px`,
    `Probability of this pose: ${fixed(marker.probability, 4)}`,
    marker.warning && `Check: ${marker.warning}.`,
    advice?.text,
  ];
  const heading = element("div", {}, element("b", {}, `Marker ${marker.id}`), ...statusBadges(marker));
  find("#selection").replaceChildren(heading, ...lines.filter(Boolean).map((line) => element("p", {}, line)));
}

function reveal(marker) {
  viewer.centreOn(marker);
  select(marker);
  find("#map").scrollIntoView({ block: "nearest" });
}

showFigures();
showAdvice();
find("#map").hidden = !data.markers.length;
// The viewer measures the page, so it comes before the long table is there to be laid out.
const viewer = data.markers.length ? new Viewer(groupsOf(data), select) : null;
const table = new MarkerTable(data.markers, reveal);
const tallest = Math.max(1, ...data.error_ratios, ...data.decision_ratios);
showHistogram(find("#before"), data.error_ratios, tallest);
showHistogram(find("#after"), data.decision_ratios, tallest);
showRejections();
showSensor(data);
