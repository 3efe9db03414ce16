// The sortable table of markers.

/** More rows than this are made only on request. */
const MOST_ROWS = 1500;

/** Sorting by status puts what needs attention first. */
const urgency = (marker) => 2 * ["ambiguous", "tentative", "resolved"].indexOf(marker.status) - (marker.warning ? 3 : 0);
const numeric = (heading, value, decimals) => ({ heading, value, cell: (marker) => [fixed(value(marker), decimals)] });
const COLUMNS = [
  numeric("Id", (marker) => marker.id, 0),
  { heading: "Status", value: urgency, cell: statusBadges },
  numeric("Probability", (marker) => marker.probability, 4),
  numeric("Group", (marker) => marker.group, 0),
  numeric("Size, m", (marker) => marker.size, 3),
  ...[..."xyz"].map((name, axis) => numeric(`${name}, m`, (marker) => marker.position[axis], 3)),
  numeric("± cm", (marker) => marker.within_metres && 100 * marker.within_metres, 2),
  numeric("± °", (marker) => marker.within_degrees, 2),
  numeric("Views", (marker) => marker.views, 0),
  numeric("Rejected", (marker) => marker.rejected, 0),
  numeric("Residual, px", (marker) => marker.residual_px, 2),
];

class MarkerTable {
  body = find("#markers tbody");
  more = find("#markers > button");
  rows = new Map();
  limit = MOST_ROWS;

  constructor(markers, onPick) {
    Object.assign(this, { markers, onPick });
    const heading = (column) =>
      element("th", { scope: "col", onclick: () => this.sortBy(column) }, element("button", { type: "button" }, column.heading));
    this.headings = COLUMNS.map(heading);
    find("#markers thead").append(element("tr", {}, ...this.headings));
    find("#filter").oninput = () => this.fill();
    this.more.onclick = () => {
      this.limit = Infinity;
      this.fill();
    };
    this.sortBy(COLUMNS[1]);
  }

  /** Sorts upward, or downward if it is already sorted upward by this column. */
  sortBy(column) {
    this.direction = this.column === column ? -this.direction : 1;
    this.column = column;
    const order = this.direction > 0 ? "ascending" : "descending";
    this.headings.forEach((heading, index) => (heading.ariaSort = COLUMNS[index] === column ? order : null));
    this.fill();
  }

  fill() {
    const wanted = find("#filter").value.trim().toLowerCase();
    const words = (marker) => [String(marker.id), marker.status, marker.warning ? "check" : ""];
    const value = (marker) => this.column.value(marker) ?? Number.MAX_VALUE;
    const matching = this.markers.filter((marker) => words(marker).some((word) => word.startsWith(wanted)));
    matching.sort((a, b) => this.direction * (value(a) - value(b)));
    const rows = document.createDocumentFragment();
    matching.slice(0, this.limit).forEach((marker) => rows.append(this.row(marker)));
    if (!matching.length) rows.append(element("tr", {}, element("th", { colSpan: COLUMNS.length }, "No such marker")));
    this.body.replaceChildren(rows);
    Object.assign(this.more, { hidden: matching.length <= this.limit, textContent: `Show all ${whole(matching.length)}` });
  }

  row(marker) {
    if (!this.rows.has(marker)) {
      const cells = COLUMNS.map((column) => element("td", {}, ...column.cell(marker)));
      const row = element("tr", { onclick: () => this.onPick(marker) }, ...cells);
      row.dataset.id = marker.id;
      this.rows.set(marker, row);
    }
    return this.rows.get(marker);
  }

  select(marker) {
    this.selectedRow?.classList.remove("selected");
    this.selectedRow = marker && this.row(marker);
    this.selectedRow?.classList.add("selected");
  }
}
