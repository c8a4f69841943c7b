// The two maps. Each level's geometry is decoded once, and every other change only restyles it.
const toPoint = ([x, y]) => L.latLng(view.origin[1] + y * view.step, view.origin[0] + x * view.step);
const toBounds = (box) => L.latLngBounds(box.map(toPoint));
const frames = view.frames.area;
const everything = L.latLngBounds(frames.flatMap((frame) => frame.box.map(toPoint)));
const decoded = {};

function outlinesOf(key) {
  decoded[key] ??= view.frames[key].flatMap((frame, position) => {
    const rings = new Map();
    let [x, y, point] = [0, 0, 0];
    frame.ringEnds.forEach((end, ring) => {
      const points = [];
      for (; point < end; point++) points.push(toPoint([(x += frame.steps[2 * point]), (y += frame.steps[2 * point + 1])]));
      const area = frame.ringAreas[ring];
      if (!rings.has(area)) rings.set(area, []);
      rings.get(area).push(points);
    });
    return [...rings].map(([area, points]) => ({ area, points, frame: frames[position] }));
  });
  return decoded[key];
}

const drawnAreas = () => distinct(outlinesOf(state.level).map((outline) => outline.area));

function frameCaption(frame) {
  if (frame.kind !== "remote") return frame.kind === "whole" ? "" : say(frame.kind);
  const [areas, smallest] = [distinct(frame.ringAreas), view.levels[0]];
  const names = distinct(areas.map((area) => (areas.length > 1 && smallest.regions[area]) || smallest.names[area]));
  return names.filter(Boolean).slice(0, 2).join(", ");
}

function tooltip({ source, counted, extra, ofChange }, area) {
  const lines = [valueText(source, area), intervalText(source, area), counted && countText(source, area)];
  if (extra && extra(area) !== null) lines.push(`${say("chance")}: ${chanceText(extra(area))}`);
  lines.push(!isPublic && cvText(source, area), source.quality[area] === "caution" && say("caution"));
  if (ofChange) lines.push(...changeTexts(source, area));
  return element("div", "", "", element("b", level.names[area]), ...lines.filter(Boolean).map((line) => element("div", line)));
}

const panels = maps.map((map) => {
  map.fitBounds(everything, { animate: false });
  map.zoomControl.setPosition("bottomright");
  map.attributionControl?.setPrefix(false);
  const panel = { map, section: map.getContainer().parentNode, shapes: L.featureGroup().addTo(map), captions: [], borders: [] };
  const tip = L.tooltip({ direction: "auto", offset: [12, 0] });
  const areaOf = (event) => event.propagatedFrom.options.area;
  panel.shapes
    .on("mousemove", (event) => map.openTooltip(tip.setLatLng(event.latlng).setContent(tooltip(panel.measure, areaOf(event)))))
    .on("mouseout", () => map.closeTooltip(tip))
    .on("click", (event) => change({ area: level.codes[areaOf(event)] }));
  for (const frame of frames) {
    const line = { color: "#9aa0a5", weight: 1, fill: false, interactive: false };
    const [bounds, text] = [toBounds(frame.box), element("span")];
    if (["remote", "enlarged"].includes(frame.kind)) panel.borders.push(L.rectangle(bounds, line).addTo(map));
    if (frame.locator) panel.borders.push(L.rectangle(toBounds(frame.locator), { ...line, color: "#1f2a30" }).addTo(map));
    const icon = L.divIcon({ html: text, className: "caption", iconSize: [0, 0] });
    L.marker(bounds.getNorthWest(), { icon, interactive: false, keyboard: false }).addTo(map);
    panel.captions.push([text, frame]);
    map.on("zoomend resize", () => {
      const [west, east] = [bounds.getNorthWest(), bounds.getNorthEast()].map((corner) => map.project(corner).x);
      text.style.maxWidth = `${east - west + 10}px`;
    });
  }
  // While the whole map is in view there is nowhere to drag it, and a finger should scroll the page.
  map.on("zoomend resize", () => {
    const seesAll = map.getBounds().contains(everything);
    map.dragging[L.Browser.mobile && seesAll ? "disable" : "enable"]();
  });
  panel.marks = L.layerGroup().addTo(map);
  return panel;
});

let following = false;
maps.forEach((map, side) => map.on("move", () => {
  if (following || panels[side].section.hidden) return;
  following = true;
  maps[1 - side].setView(map.getCenter(), map.getZoom(), { animate: false });
  following = false;
}));

function fit(bounds) {
  maps[0].fitBounds(bounds, { paddingTopLeft: [10, 22], paddingBottomRight: [10, 6], animate: false });
}

// Far islands, or a region's end in another strip, would pull the view away from the rest.
function mainBounds(wanted) {
  const inside = outlinesOf("area").filter(({ area, frame }) => frame.kind !== "enlarged" && wanted(area));
  const count = (frame) => inside.filter((outline) => outline.frame === frame).length;
  const home = frames.reduce((best, frame) => (count(frame) > count(best) ? frame : best));
  const points = inside.filter(({ frame }) => frame === home).flatMap((outline) => outline.points.flat());
  return points.length ? L.latLngBounds(points) : everything;
}

const regionBounds = () => (state.region ? mainBounds((area) => view.levels[0].regions[area] === state.region) : everything);

function zoomToRegion() {
  if (maps.length) fit(regionBounds());
}

// An area that was found by name must also be found on the map.
function reveal(area) {
  if (!maps.length) return;
  const boxes = outlinesOf(state.level).filter((outline) => outline.area === area).map(({ points }) => L.latLngBounds(points.flat()));
  const pixels = (box) => maps[0].project(box.getNorthWest()).distanceTo(maps[0].project(box.getSouthEast()));
  if (boxes.length && !boxes.some((box) => maps[0].getBounds().intersects(box) && pixels(box) > 14)) fit(boxes[0].pad(3));
}

// For one map, or for several on one scale. Blank areas are counted for a single one only.
function drawLegend(list, measures) {
  const [{ classes, missing }, areas] = [measures[0], drawnAreas()];
  const blank = measures.flatMap((shown) => areas.filter((area) => shown.classOf(area) === null).map((area) => isSuppressed(shown, area)));
  const suppressed = blank.filter(Boolean).length;
  const counted = (word, count) => (measures.length > 1 ? say(word) : `${say(word)} (${whole(count)})`);
  const entries = classes.map(({ colour, label }) => [colour, label]);
  if (suppressed) entries.push([SUPPRESSED.css, counted("suppress", suppressed)]);
  if (blank.length > suppressed) entries.push([MISSING.css, counted(missing, blank.length - suppressed)]);
  list.replaceChildren(...entries.map(([background, text]) => {
    const swatch = element("i");
    swatch.style.background = background;
    return element("li", "", "", swatch, text);
  }));
}

const isSuppressed = ({ source, missing, suppressed }, area) =>
  suppressed?.(area) ?? (source.quality[area] === "suppress" && (missing !== "no_cv" || source.cv[area] === null));
const paintOf = (shown, area) => shown.classes[shown.classOf(area)]?.colour ?? (isSuppressed(shown, area) ? SUPPRESSED : MISSING).paint;

function drawPanel(panel) {
  const { title } = panel.measure;
  const outlines = outlinesOf(state.level);
  if (panel.level !== state.level) {
    const border = { color: "#8d8070", opacity: 0.85, weight: outlines.length > 1500 ? 0.15 : outlines.length > 150 ? 0.5 : 0.9, smoothFactor: 0.3 };
    panel.shapes.clearLayers();
    for (const { area, points } of outlines) L.polygon(points, { ...border, area }).addTo(panel.shapes);
    panel.borders.forEach((line) => line.bringToFront());
    panel.level = state.level;
  }
  panel.shapes.eachLayer((shape) => {
    const { area } = shape.options;
    shape.setStyle({ fillColor: paintOf(panel.measure, area), fillOpacity: (view.baseMap ? 0.75 : 1) * (inRegion(area) ? 1 : 0.15) });
  });
  panel.marks.clearLayers();
  for (const { points } of outlines.filter((outline) => outline.area === selected)) {
    for (const [color, weight] of [["#fff", 3.5], ["#111", 1.5]]) L.polygon(points, { color, weight, fill: false, interactive: false }).addTo(panel.marks);
  }
  for (const [text, frame] of panel.captions) text.textContent = frameCaption(frame);
  panel.section.querySelectorAll(".leaflet-control-zoom a").forEach((control, position) => {
    control.title = control.ariaLabel = say(position ? "zoom_out" : "zoom_in");
  });
  panel.section.querySelector("h2").textContent = title;
  panel.map.getContainer().ariaLabel = say("map", { title });
  drawLegend(panel.section.querySelector(".legend"), [panel.measure]);
}

function drawMaps() {
  if (!maps.length) return;
  const second = besideChoices().find(([key]) => key === state.beside)[2];
  byId("stage").classList.toggle("double", Boolean(second));
  panels[1].section.hidden = !second;
  panels[0].measure = measure(state.show, layer);
  panels[1].measure = second?.();
  maps.forEach((map) => map.invalidateSize({ animate: false }));
  panels.filter((panel) => panel.measure).forEach(drawPanel);
}
