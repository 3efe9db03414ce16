// Helpers for the other scripts. Text reaches the page only through `element`, never as markup.

const find = (selector) => document.querySelector(selector);

/** A new element. Children that are strings become text; empty ones are skipped. */
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}

const whole = (number) => number.toLocaleString("en");

/** So many decimals, or a dash for a number that is not known. */
function fixed(number, decimals) {
  return number === null ? "–" : number.toFixed(decimals).replace(/^-(?=[0.]+$)/, "");
}

/** A length in the unit that suits it. */
function length(metres) {
  if (metres === null) return "–";
  if (metres < 0.01) return `${fixed(1000 * metres, 1)} mm`;
  return metres < 1 ? `${fixed(100 * metres, 1)} cm` : `${fixed(metres, 2)} m`;
}

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const median = (numbers) => [...numbers].sort((a, b) => a - b)[numbers.length >> 1] ?? null;

function statusBadges(marker) {
  const badge = (kind, text) => element("span", { className: `status ${kind}`, title: marker.warning ?? "" }, text);
  return [badge(marker.status, marker.status), marker.warning && badge("suspect", "check")];
}
