// The two maps. Each level's geometry is decoded once, and every other change only restyles it.

function frameCaption(frame) {
  if (frame.kind !== "remote") return frame.kind === "whole" ? "" : say(frame.kind);
  const [areas, smallest] = [distinct(frame.ringAreas), view.levels[0]];
  const names = distinct(areas.map((area) => (areas.length > 1 && smallest.regions[area]) || smallest.names[area]));
  return names.filter(Boolean).slice(0, 2).join(", ");
}

function tooltip({ source, count, extra, ofChange, missing }, area) {
  const lines = [valueText(source, area), intervalText(source, area), count && countText(source, area)];
  if (extra && extra(area) !== null) lines.push(`${say("chance")}: ${chanceText(extra(area))}`);
  lines.push((!isPublic || missing === "no_cv") && cvText(source, area), source.quality[area] === "caution" && say("caution"));
  if (ofChange) lines.push(...changeTexts(source, area));
  return element("div", "", "", element("b", level.names[area]), ...lines.filter(Boolean).map((line) => element("div", line)));
}

const PADDING = { paddingTopLeft: [6, 18], paddingBottomRight: [6, 6] };
const SMALLEST_AT_CLOSEST = 70; // pixels across the smallest areas; any closer shows only the outlines' corners

// The map takes its country's proportions, and is no taller than the window.
function shapeStage() {
  const size = maps[0].project(everything.getSouthEast(), 0).subtract(maps[0].project(everything.getNorthWest(), 0));
  let tall = window.innerHeight;
  try {
    tall = host.innerHeight;
  } catch { /* a preview pane hides the page around it */ }
  byId("stage").style.cssText = `--proportions: ${size.x / size.y / 1.02}; --tallest: ${Math.max(520, tall - 150)}px`;
}

function limitZoom(map) {
  Object.assign(map.options, { minZoom: -20, maxZoom: 30 });
  const widest = map.getBoundsZoom(everything, false, L.point(PADDING.paddingTopLeft).add(PADDING.paddingBottomRight));
  const sides = anchorsOf("area").map(({ side }) => side).sort((a, b) => a - b);
  const closest = map.getZoom() + Math.log2(SMALLEST_AT_CLOSEST / (sides[Math.floor(sides.length / 50)] * pixelsPerUnit(map)));
  Object.assign(map.options, { minZoom: widest, maxZoom: Math.max(closest, widest + 3) });
}

if (maps.length) shapeStage();
const panels = maps.map((map) => {
  map.fitBounds(everything, { animate: false });
  map.attributionControl?.setPrefix(false);
  const panel = { map, section: map.getContainer().parentNode, captions: [], frameLines: L.featureGroup().addTo(map) };
  for (const key of ["shapes", "largerBorders", "symbols", "marks"]) panel[key] = L.featureGroup().addTo(map);
  panel.labels = Object.assign(map.createPane("labels"), { ariaHidden: "true" });
  panel.section.append(map.zoomControl.getContainer()); // beside the title, where it hides no area
  const tip = L.tooltip({ direction: "auto", offset: [12, 0] });
  const areaOf = (event) => event.propagatedFrom.options.area;
  [panel.shapes, panel.symbols].forEach((group) => group
    .on("mousemove", (event) => map.openTooltip(tip.setLatLng(event.latlng).setContent(tooltip(panel.measure, areaOf(event)))))
    .on("mouseout", () => map.closeTooltip(tip))
    .on("click", (event) => change({ area: level.codes[areaOf(event)] })));
  for (const frame of frames) {
    const line = { color: "#9aa0a5", weight: 1, fill: false, interactive: false };
    const [bounds, text] = [toBounds(frame.box), element("span")];
    if (["remote", "enlarged"].includes(frame.kind)) L.rectangle(bounds, line).addTo(panel.frameLines);
    if (frame.locator) L.rectangle(toBounds(frame.locator), { ...line, color: "#1f2a30" }).addTo(panel.frameLines);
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
  // A second map follows the first in many small moves, and is redrawn once they stop.
  map.on("moveend", () => {
    cancelAnimationFrame(panel.waiting);
    panel.waiting = requestAnimationFrame(() => {
      if (!panel.measure) return;
      if (panel.zoom !== map.getZoom()) paintPanel(panel);
      drawLabels(panel);
    });
  });
  return panel;
});

// Names are measured in the page's type, which may arrive after the first drawing.
document.fonts.addEventListener("loadingdone", () => panels.filter((panel) => panel.measure).forEach(drawLabels));

let following = false;
maps.forEach((map, side) => map.on("move", () => {
  if (following || panels[side].section.hidden) return;
  following = true;
  maps[1 - side].setView(map.getCenter(), map.getZoom(), { animate: false });
  following = false;
}));

function fit(bounds) {
  limitZoom(maps[0]);
  Object.assign(maps[1].options, { minZoom: maps[0].getMinZoom(), maxZoom: maps[0].getMaxZoom() });
  maps[0].fitBounds(bounds, { ...PADDING, animate: false });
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

// All that depends on the zoom, from the bottom up.
function paintPanel(panel) {
  const { map, measure: shown } = panel;
  const weight = borderWeight(map);
  panel.shapes.eachLayer((shape) => {
    const { area } = shape.options;
    const color = landOf(shown, area) === SYMBOLS.land ? "#b5ac98" : inRegion(area) && isDark(colourOf(shown, area) ?? "#ffffff") ? "#f3dfd0" : "#6b5b48";
    const strength = inRegion(area) ? 1 : 0.15;
    shape.setStyle({ color, weight, opacity: 0.75 * Math.sqrt(strength), fillColor: landOf(shown, area), fillOpacity: (view.baseMap ? 0.75 : 1) * strength });
  });
  drawLargerBorders(panel);
  panel.frameLines.bringToFront();
  drawSymbols(panel);
  panel.marks.clearLayers();
  for (const { points } of outlinesOf(state.level).filter((outline) => outline.area === selected)) {
    for (const [color, width] of [["#fff", 5], ["#0f5c63", 2.5]]) L.polygon(points, { color, weight: width, fill: false, interactive: false }).addTo(panel.marks);
  }
  drawLegend(panel.section.querySelector(".legend"), [shown], shown.count && symbolPixels(map));
  panel.zoom = map.getZoom();
}

function drawPanel(panel) {
  const { title } = panel.measure;
  if (panel.level !== state.level) {
    panel.shapes.clearLayers();
    for (const { area, points } of outlinesOf(state.level)) L.polygon(points, { smoothFactor: 0.3, area }).addTo(panel.shapes);
    panel.level = state.level;
  }
  for (const [text, frame] of panel.captions) text.textContent = frameCaption(frame);
  paintPanel(panel);
  drawLabels(panel);
  panel.section.querySelectorAll(".leaflet-control-zoom a").forEach((control, position) => {
    control.title = control.ariaLabel = say(position ? "zoom_out" : "zoom_in");
  });
  panel.section.querySelector("h2").textContent = title;
  panel.map.getContainer().ariaLabel = say("map", { title });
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
