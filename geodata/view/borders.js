// The geometry that the page was given: outlines, the lines between larger areas, and the points for labels and symbols.
const toPoint = ([x, y]) => L.latLng(view.origin[1] + y * view.step, view.origin[0] + x * view.step);
const toBounds = (box) => L.latLngBounds(box.map(toPoint));
const frames = view.frames.area;
const everything = L.latLngBounds(frames.flatMap((frame) => frame.box.map(toPoint)));
const decoded = {};

function decodeLines({ steps, ends }) {
  let [x, y, point] = [0, 0, 0];
  return ends.map((end) => {
    const points = [];
    for (; point < end; point++) points.push(toPoint([(x += steps[2 * point]), (y += steps[2 * point + 1])]));
    return points;
  });
}

function outlinesOf(key) {
  decoded[key] ??= view.frames[key].flatMap((frame, position) => {
    const rings = new Map(frame.ringAreas.map((area) => [area, []]));
    decodeLines(frame.rings).forEach((points, ring) => rings.get(frame.ringAreas[ring]).push(points));
    return [...rings].map(([area, points]) => ({ area, points, frame: frames[position] }));
  });
  return decoded[key];
}

// `side` is that of a square as large as the area, in the map's own units.
function anchorsOf(key) {
  decoded[`${key} anchors`] ??= view.frames[key].flatMap((frame) =>
    frame.anchors.map(([area, x, y, side]) => ({ area, point: toPoint([x, y]), side: side * view.step, kind: frame.kind })));
  return decoded[`${key} anchors`];
}

const drawnAreas = () => distinct(outlinesOf(state.level).map((outline) => outline.area));
const pixelsPerUnit = (map) => map.project([0, 1]).x - map.project([0, 0]).x;
const magnification = (map) => 2 ** Math.max(0, map.getZoom() - map.getMinZoom()); // 1 with the whole country in view

function typicalSide(key) {
  decoded[`${key} side`] ??= anchorsOf(key).map(({ side }) => side).sort((a, b) => a - b)[anchorsOf(key).length >> 1];
  return decoded[`${key} side`];
}

// Areas' own borders thicken as the areas grow on the screen.
const borderWeight = (map) => Math.min(1, 0.5 * magnification(map), Math.max(0.08, (typicalSide(state.level) * pixelsPerUnit(map)) / 20));

// The lines between the areas that are larger than those shown. A pale edge keeps them clear on dark colours.
function drawLargerBorders({ map, largerBorders }) {
  const order = ["area", "province", "region"];
  const roomy = (key) => key === "region" || magnification(map) > 1.5;
  largerBorders.clearLayers();
  for (const key of order.slice(order.indexOf(state.level) + 1).filter((each) => view.borders[each] && roomy(each))) {
    const lines = (decoded[`${key} borders`] ??= decodeLines(view.borders[key]));
    const weight = (key === "region" ? 1 : 0.6) * Math.min(1.8, 0.6 + (map.getSize().x * magnification(map)) / 1600);
    for (const style of [{ color: "#fff", opacity: 0.6, weight: 2 * weight }, { color: "#10171b", weight }]) {
      L.polyline(lines, { ...style, interactive: false, smoothFactor: 0.4 }).addTo(largerBorders);
    }
  }
}
