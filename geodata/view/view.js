// Draws `view` on the two `maps`. Users' text enters the page through textContent only.
const words = view.words;
const byId = (id) => document.getElementById(id);
let layer = view.layers[view.first_layer];
let selected = null;

function element(tag, text = "", className = "", ...children) {
  const node = Object.assign(document.createElement(tag), { textContent: text, className });
  node.append(...children);
  return node;
}

const fill = (template, values) => template.replace(/\{(\w+)\}/g, (_, name) => values[name]);
const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const distinct = (items) => [...new Set(items)];

function number(value, scale, trimmed = false) {
  const digits = trimmed ? { maximumSignificantDigits: 8 }
    : { minimumFractionDigits: scale.decimals, maximumFractionDigits: scale.decimals };
  const shown = (scale.percent ? 100 * value : value).toLocaleString(view.language, { ...digits, useGrouping: true });
  return scale.percent ? `${shown}%` : shown;
}

function texture(background, draw) {
  const canvas = Object.assign(document.createElement("canvas"), { width: 6, height: 6 });
  const pen = canvas.getContext("2d");
  pen.fillStyle = background;
  pen.fillRect(0, 0, 6, 6);
  pen.strokeStyle = pen.fillStyle = "#737a80";
  draw(pen);
  return { paint: pen.createPattern(canvas, "repeat"), css: `url(${canvas.toDataURL()})` };
}
const SUPPRESSED = texture("#d9dbdd", (pen) => pen.stroke(new Path2D("M-1 7L7 -1M-1 1L1 -1M5 7L7 5")));
const MISSING = texture("#ffffff", (pen) => pen.fillRect(2, 2, 1, 1));

// What each of the two maps shows of the current layer.
const measures = [
  {
    title: () => `${layer.indicator} · ${layer.estimator}`,
    scale: () => layer.scale,
    value: (area) => layer.estimate[area],
    suppressed: (area) => layer.quality[area] === "suppress",
    missing: words.no_estimate,
  },
  {
    title: () => words.cv_title,
    scale: () => view.cv_scale,
    value: (area) => layer.cv[area],
    suppressed: () => false,
    missing: words.no_cv,
  },
];

function paint(measure, area) {
  if (measure.suppressed(area)) return SUPPRESSED.paint;
  const value = measure.value(area);
  if (value === null) return MISSING.paint;
  const { limits, colours } = measure.scale();
  return colours[limits.filter((limit) => value >= limit).length];
}

function drawLegend(list, measure) {
  const scale = measure.scale();
  const limits = scale.limits.map((limit) => number(limit, scale, true));
  const entries = scale.colours.map((colour, k) => {
    if (!limits.length) return [colour, words.all_areas];
    if (k === 0) return [colour, `< ${limits[0]}`];
    return [colour, k === limits.length ? `≥ ${limits[k - 1]}` : `${limits[k - 1]} – ${limits[k]}`];
  });
  const suppressed = drawn.filter(measure.suppressed).length;
  const missing = drawn.filter((area) => !measure.suppressed(area) && measure.value(area) === null).length;
  if (suppressed) entries.push([SUPPRESSED.css, `${words.suppress} (${suppressed})`]);
  if (missing) entries.push([MISSING.css, `${measure.missing} (${missing})`]);
  list.replaceChildren(...entries.map(([background, text]) => {
    const swatch = element("i");
    swatch.style.background = background;
    return element("li", "", "", swatch, text);
  }));
}

function valueText(source, area) {
  if (source.quality[area] === "suppress") return words.suppress;
  return source.estimate[area] === null ? words.no_estimate : number(source.estimate[area], source.scale);
}

function intervalText(source, area) {
  if (source.lower[area] === null) return "";
  const [lower, upper] = [source.lower[area], source.upper[area]].map((value) => number(value, source.scale));
  return fill(words.interval, { lower, upper });
}

const cvText = (source, area) => (source.cv[area] === null ? "" : `CV ${number(source.cv[area], view.cv_scale)}`);

function tooltip(area) {
  const lines = [valueText(layer, area), intervalText(layer, area), cvText(layer, area)];
  if (layer.quality[area] === "caution") lines.push(words.caution);
  return element("div", "", "", element("b", view.names[area]), ...lines.filter(Boolean).map((line) => element("div", line)));
}

function rangeBar(source, area, low, high) {
  const at = (value) => (100 * (value - low)) / (high - low || 1);
  const [span, dot] = [element("i"), element("b")];
  span.style.cssText = `left:${at(source.lower[area])}%;right:${100 - at(source.upper[area])}%`;
  dot.style.left = `${at(source.estimate[area])}%`;
  return element("div", "", "range", span, dot);
}

function drawDetails() {
  const area = selected;
  if (area === null) return byId("details").replaceChildren(element("p", words.hint), element("p", words.cv_hint, "quiet"));
  const sources = [layer, ...view.layers.filter((other) => other.indicator === layer.indicator && other !== layer)];
  const ranged = sources.filter((source) => source.lower[area] !== null);
  const low = Math.min(0, ...ranged.map((source) => source.lower[area]));
  const high = Math.max(...ranged.map((source) => source.upper[area]));
  const results = sources.map((source) => {
    const quality = source.quality[area];
    const sample = source.n[area] === null ? "" : fill(words.sample, { n: source.n[area].toLocaleString(view.language) });
    const facts = [cvText(source, area), sample, source.source[area] === "synthetic" && words.synthetic];
    return element(
      "div", "", source === layer ? "result current" : "result",
      element("p", source.estimator, "quiet"),
      element("p", valueText(source, area), "value"),
      ranged.includes(source) ? rangeBar(source, area, low, high) : "",
      element("p", intervalText(source, area), "quiet"),
      element("p", facts.filter(Boolean).join(" · "), "quiet"),
      quality ? element("span", quality === "suppress" ? words.too_uncertain : words[quality], `tag ${quality}`) : "",
      element("p", source.caveat, "quiet caveat"),
    );
  });
  const place = distinct([view.codes[area], view.regions[area]]).filter((text) => text && text !== view.names[area]);
  byId("details").replaceChildren(element("h3", view.names[area]), element("p", place.join(" · "), "quiet"), ...results);
}

// Geometry: each frame's rings, decoded once and shared by both maps.
const toPoint = ([x, y]) => L.latLng(view.origin[1] + y * view.step, view.origin[0] + x * view.step);
const toBounds = (box) => L.latLngBounds(box.map(toPoint));
const outlines = view.frames.flatMap((frame) => {
  const rings = new Map();
  let [x, y, point] = [0, 0, 0];
  frame.ringEnds.forEach((end, ring) => {
    const points = [];
    for (; point < end; point++) points.push(toPoint([(x += frame.steps[2 * point]), (y += frame.steps[2 * point + 1])]));
    const area = frame.ringAreas[ring];
    if (!rings.has(area)) rings.set(area, []);
    rings.get(area).push(points);
  });
  return [...rings].map(([area, points]) => ({ area, points, frame }));
});
const drawn = distinct(outlines.map((outline) => outline.area));
const everything = L.latLngBounds(view.frames.flatMap((frame) => frame.box.map(toPoint)));
const border = { color: "#3a3226", opacity: 0.35, weight: drawn.length > 1500 ? 0.15 : 0.5 };

function frameCaption(frame) {
  if (frame.kind !== "remote") return words[frame.kind] || "";
  const areas = distinct(frame.ringAreas);
  const names = distinct(areas.map((area) => ((areas.length > 1 && view.regions[area]) || view.names[area])));
  return names.filter(Boolean).slice(0, 2).join(", ");
}

function fit(bounds = everything) {
  maps[0].fitBounds(bounds, { paddingTopLeft: [10, 22], paddingBottomRight: [10, 6], animate: false });
}

const panels = maps.map((map, side) => {
  map.fitBounds(everything, { animate: false });
  map.zoomControl.setPosition("bottomright");
  map.attributionControl?.setPrefix(false);
  const shapes = outlines.map(({ area, points }) =>
    L.polygon(points, { ...border, fillOpacity: view.baseMap ? 0.75 : 1, smoothFactor: 0.3, area }));
  const tip = L.tooltip({ direction: "auto", offset: [12, 0] });
  L.featureGroup(shapes).addTo(map)
    .on("mousemove", (event) => map.openTooltip(tip.setLatLng(event.latlng).setContent(tooltip(event.propagatedFrom.options.area))))
    .on("mouseout", () => map.closeTooltip(tip))
    .on("click", (event) => select(event.propagatedFrom.options.area));
  for (const frame of view.frames) {
    const line = { color: "#9aa0a5", weight: 1, fill: false, interactive: false };
    const bounds = toBounds(frame.box);
    if (["remote", "enlarged"].includes(frame.kind)) L.rectangle(bounds, line).addTo(map);
    if (frame.locator) L.rectangle(toBounds(frame.locator), { ...line, color: "#1f2a30" }).addTo(map);
    const text = element("span", frameCaption(frame));
    const icon = L.divIcon({ html: text, className: "caption", iconSize: [0, 0] });
    L.marker(bounds.getNorthWest(), { icon, interactive: false, keyboard: false }).addTo(map);
    map.on("zoomend resize", () => {
      const [west, east] = [bounds.getNorthWest(), bounds.getNorthEast()].map((corner) => map.project(corner).x);
      text.style.maxWidth = `${east - west + 10}px`;
    });
  }
  return { map, shapes, measure: measures[side], section: map.getContainer().parentNode, marks: L.layerGroup().addTo(map) };
});

let following = false;
maps.forEach((map, side) => map.on("move", () => {
  if (following) return;
  following = true;
  maps[1 - side].setView(map.getCenter(), map.getZoom(), { animate: false });
  following = false;
}));

function select(area) {
  selected = area;
  for (const { marks } of panels) {
    marks.clearLayers();
    for (const { points } of outlines.filter((outline) => outline.area === area)) {
      for (const [color, weight] of [["#fff", 4], ["#111", 2]]) {
        L.polygon(points, { color, weight, fill: false, interactive: false }).addTo(marks);
      }
    }
  }
  drawDetails();
}

function restyle() {
  for (const { shapes, measure, section } of panels) {
    for (const shape of shapes) shape.setStyle({ fillColor: paint(measure, shape.options.area) });
    section.querySelector("h2").textContent = measure.title();
    drawLegend(section.querySelector(".legend"), measure);
  }
  byId("warnings").replaceChildren(...layer.warnings.map((text) => element("p", text)), layer.caveat && element("p", layer.caveat, "mild"));
  drawDetails();
}

function offer(id, choices, current) {
  byId(id).replaceChildren(...choices.map((choice) => new Option(choice, choice, false, choice === current)));
}

function chooseLayer() {
  const own = view.layers.filter((other) => other.estimator === byId("estimator").value);
  layer = own.find((other) => other.indicator === (byId("indicator").value || layer.indicator)) || own[0];
  offer("indicator", own.map((other) => other.indicator), layer.indicator);
  restyle();
}

function zoomToRegion() {
  const inside = outlines.filter(({ area, frame }) => view.regions[area] === byId("region").value && frame.kind !== "enlarged");
  // A region's far islands, or its end in another strip, would pull the view away from the rest.
  const count = (frame) => inside.filter((outline) => outline.frame === frame).length;
  const home = view.frames.reduce((best, frame) => (count(frame) > count(best) ? frame : best));
  const points = inside.filter(({ frame }) => frame === home).flatMap((outline) => outline.points.flat());
  fit(points.length ? L.latLngBounds(points) : everything);
}

const labels = view.names.map((name, area) => (name === view.codes[area] ? name : `${name} (${view.codes[area]})`));
const searchable = labels.map(plain);
byId("search").addEventListener("input", (event) => {
  const query = plain(event.target.value.trim());
  const matches = query ? [...labels.keys()].filter((area) => searchable[area].includes(query)) : [];
  const exact = matches.filter((area) => searchable[area] === query || plain(view.names[area]) === query);
  // The browser filters the list again, with accents, so each option's label also holds the plain form.
  byId("matches").replaceChildren(...matches.slice(0, 30).map((area) =>
    new Option(labels[area].toLowerCase().includes(query) ? "" : searchable[area], labels[area])));
  if (exact.length === 1 || matches.length === 1) select(exact[0] ?? matches[0]);
});

const regions = distinct(drawn.map((area) => view.regions[area])).filter(Boolean);
offer("region", [words.everywhere, ...regions.sort((a, b) => a.localeCompare(b, view.language, { numeric: true }))]);
if (regions.length < 2) byId("region").parentNode.hidden = true;
offer("estimator", distinct(view.layers.map((other) => other.estimator)), layer.estimator);
byId("estimator").addEventListener("change", chooseLayer);
byId("indicator").addEventListener("change", chooseLayer);
byId("region").addEventListener("change", zoomToRegion);
chooseLayer();
new ResizeObserver(() => {
  maps.forEach((map) => map.invalidateSize({ animate: false }));
  zoomToRegion();
  document.body.dataset.drawn = drawn.length;
}).observe(maps[0].getContainer());
