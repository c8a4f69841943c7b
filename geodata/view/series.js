// In a profile: the area's figures over the periods, and its latest change.
const CHART = { width: 280, height: 132, top: 8, bottom: 110, right: 6, letter: 7.6 };
const unfolded = new Set();

function drawing(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

// The profile is drawn anew at every choice, and what was open stays so.
function fold(word, content) {
  const node = element("details", "", "", Object.assign(element("summary", say(word)), { id: `fold-${word}` }), content);
  node.open = unfolded.has(word);
  node.addEventListener("toggle", () => unfolded[node.open ? "add" : "delete"](word));
  return node;
}

// A few round values that span the range.
function roundTicks(low, high) {
  const rough = (high - low || Math.abs(high) || 1) / 3;
  const step = [1, 2, 5, 10].map((times) => times * 10 ** Math.floor(Math.log10(rough))).find((size) => size >= rough);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.max(2, Math.ceil(high / step) - first + 1) }, (_, k) => (first + k) * step);
}

function seriesChart(name, layers, area) {
  const ends = layers.flatMap((source) => ["estimate", "lower", "upper"].map((key) => source[key][area])).filter((end) => end !== null);
  const ticks = roundTicks(Math.min(...ends), Math.max(...ends));
  const labels = ticks.map((tick) => number(tick, { percent: indicator.percent }));
  const left = CHART.letter * Math.max(...labels.map((label) => label.length)) + 8;
  const step = (CHART.width - CHART.right - left) / view.periods.length;
  const x = (source) => left + step * (view.periods.indexOf(source.period) + 0.5);
  const y = (value) => CHART.bottom - ((CHART.bottom - CHART.top) * (value - ticks[0])) / (ticks.at(-1) - ticks[0]);
  const [first, last] = [view.periods[0], view.periods.at(-1)];
  const chart = drawing("svg", { viewBox: `0 0 ${CHART.width} ${CHART.height}`, role: "img", "aria-label": say("series", { name, first, last }) });
  const add = (...parts) => chart.append(drawing(...parts));
  add("rect", { class: "now", x: x(layer) - step / 2, width: step, y: CHART.top - 4, height: CHART.bottom - CHART.top + 8, rx: 3 });
  ticks.forEach((tick, k) => {
    add("line", { class: "grid", x1: left, x2: CHART.width - CHART.right, y1: y(tick), y2: y(tick) });
    add("text", { x: left - 5, y: y(tick) + 4, "text-anchor": "end" }, labels[k]);
  });
  add("text", { x: left, y: CHART.height - 4 }, first);
  add("text", { x: CHART.width - CHART.right, y: CHART.height - 4, "text-anchor": "end" }, last);
  const shown = (source) => source && source.estimate[area] !== null;
  for (const source of layers.filter((each) => each.lower[area] !== null)) {
    add("line", { class: "interval", x1: x(source), x2: x(source), y1: y(source.lower[area]), y2: y(source.upper[area]), "stroke-width": Math.min(6, step / 2) });
  }
  // The line breaks at a suppressed period, and does not hint at its value.
  add("path", { d: layers.map((source, k) => (shown(source) ? `${shown(layers[k - 1]) ? "L" : "M"}${x(source)} ${y(source.estimate[area])}` : "")).join("") });
  for (const source of layers) {
    if (shown(source)) add("circle", { class: source.quality[area], cx: x(source), cy: y(source.estimate[area]), r: Math.min(3.5, step / 2.5) });
    else if (source.quality[area]) add("line", { class: "withheld", x1: x(source), x2: x(source), y1: CHART.top, y2: CHART.bottom });
  }
  return chart;
}

function seriesTable(layers, area) {
  const heading = (text, scope, kind = "") => Object.assign(element("th", text, kind), { scope });
  const rows = layers.map((source) => element(
    "tr", "", source.period === layer.period ? "chosen" : "", heading(source.period, "row"),
    element("td", valueText(source, area), "number", element("small", intervalText(source, area, "range")), source.quality[area] === "caution" && element("small", say("caution"), "caveat")),
  ));
  const head = element("tr", "", "", heading(say("period"), "col"), heading(`${say("show_value")} · ${say("interval_title")}`, "col", "number"));
  return element("table", "", "", element("thead", "", "", head), element("tbody", "", "", ...rows));
}

function seriesBlock(name, source, area) {
  const layers = overTime(source);
  if (layers.length < 2 || layers.every((each) => each.estimate[area] === null)) return [];
  const has = (quality) => layers.some((each) => each.quality[area] === quality);
  const key = [say("series_key"), has("caution") && `○ ${say("caution")}`, has("suppress") && `⋮ ${say("suppress")}`];
  const [verdict, detail] = changeTexts(source, area);
  const moved = verdict ? [element("p", "", "moved", directionTag(direction(source, area), verdict)), line(unbroken(detail), "")]
    : [line(source.change && say("change_unknown", { period: source.change.since }))];
  return [element(
    "div", "", "result series", ...moved, seriesChart(name, layers, area),
    line(key.filter(Boolean).map((text) => text.replaceAll(" ", "\u00a0")).join(" · ")),
    fold("series_table", seriesTable(layers, area)), verdict && fold("assumes", line(changeAssumes(source))),
  )];
}
