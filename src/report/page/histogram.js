// The two histograms of how hard it is to tell a detection's poses apart.

/** The ratio from which the paper counts a detection as ambiguous. */
const DOUBTFUL_FROM = 0.6;

/** Adds to `figure` a histogram of equal bins from 0 to 1, on a scale up to `tallest`. */
function showHistogram(figure, counts, tallest) {
  const firstDoubtful = Math.round(DOUBTFUL_FROM * counts.length);
  const bar = (count, bin) => {
    const range = [bin, bin + 1].map((edge) => fixed(edge / counts.length, 2)).join(" to ");
    const made = element("div", { className: bin < firstDoubtful ? "" : "doubtful", title: `${range}: ${whole(count)}` });
    // A bin that is not empty always shows.
    made.style.height = count ? `max(2px, ${(100 * count) / tallest}%)` : 0;
    return made;
  };
  const axis = (className, labels) => element("div", { className }, ...labels.map((label) => element("span", {}, label)));
  const [doubtful, all] = [sum(counts.slice(firstDoubtful)), sum(counts)];
  const share = `${fixed((100 * doubtful) / Math.max(1, all), 1)}%`;
  figure.append(
    element(
      "div",
      { className: "plot" },
      axis("counts", [whole(tallest), "0"]),
      element("div", { className: "bins" }, ...counts.map(bar)),
      axis("ratios", ["0", "0.2", "0.4", "0.6", "0.8", "1"]),
    ),
    element("p", {}, element("b", {}, share), ` are toss-ups: ${whole(doubtful)} of ${whole(all)} detections`),
  );
}
