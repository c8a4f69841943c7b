// Words, numbers and elements. Users' text enters the page through textContent only.
const byId = (id) => document.getElementById(id);
const isPublic = view.audience === "public";
const distinct = (items) => [...new Set(items)];
const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const spoken = (text) => text[state.language] ?? Object.values(text)[0];
const alphabetical = (a, b) => a.localeCompare(b, state.language, { numeric: true });

function say(key, values = {}) {
  return view.words[state.language][key].replace(/\{(\w+)\}/g, (_, name) => values[name]);
}

function element(tag, text = "", className = "", ...children) {
  const node = Object.assign(document.createElement(tag), { textContent: text, className });
  node.append(...children.filter(Boolean));
  return node;
}

function button(text, action, className = "") {
  const node = Object.assign(element("button", text, className), { type: "button" });
  node.addEventListener("click", action);
  return node;
}

const formats = new Map();
function localised(value, digits) {
  const key = state.language + JSON.stringify(digits);
  if (!formats.has(key)) formats.set(key, new Intl.NumberFormat(state.language, { ...digits, useGrouping: true }));
  return formats.get(key).format(value).replace("-", "−");
}

// A format has `percent` and `decimals`; without decimals a number is shown exactly, as a legend's limits are.
function number(value, { percent, decimals }) {
  const digits = decimals === undefined ? { maximumSignificantDigits: 8 }
    : { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return percent ? `${localised(100 * value, digits)}%` : localised(value, digits);
}

const whole = (value) => number(value, { decimals: 0 });
const roughly = (value) => localised(Math.round(value), { maximumSignificantDigits: 3 });
const chanceText = (chance) => (chance < 0.01 ? "< 1%" : chance > 0.99 ? "> 99%" : `${Math.round(100 * chance)}%`);

function differenceText(value, format) {
  return format.percent ? number(100 * value, { decimals: format.decimals }) : number(value, format);
}

function rangeBar(estimate, lower, upper, low, high) {
  const at = (value) => Math.min(100, Math.max(0, (100 * (value - low)) / (high - low || 1)));
  const [span, dot] = [element("i"), element("b")];
  span.style.cssText = `left:${at(lower ?? estimate)}%;right:${100 - at(upper ?? estimate)}%`;
  dot.style.left = `${at(estimate)}%`;
  const bar = element("div", "", "range", span, dot);
  bar.ariaHidden = "true";
  return bar;
}

const qualityTag = (quality) => element("span", say(quality === "suppress" ? "not_published" : quality), `tag ${quality}`);
