// Every period side by side, on the scale of the large map. Plain canvases, since a Leaflet map for each would be slow.
const SMALL_MAP = { width: 360, tallest: 480, margin: 4 };
let smallShapes = {};
let smallMapsShow = "";

// Each area's path in a small map's pixels. A chosen region fills it.
function smallLayout() {
  const key = `${state.level} ${state.region}`;
  if (smallShapes.key === key) return smallShapes;
  const [bounds, { width, tallest, margin }] = [regionBounds(), SMALL_MAP];
  const [corner, opposite] = [bounds.getNorthWest(), bounds.getSouthEast()].map((point) => maps[0].project(point, 0));
  const size = opposite.subtract(corner);
  const scale = Math.min((width - 2 * margin) / size.x, tallest / size.y);
  const pixel = (point) => maps[0].project(point, 0).subtract(corner).multiplyBy(scale).add([(width - scale * size.x) / 2, margin]);
  const paths = outlinesOf(state.level).map(({ area, points }) => {
    const path = new Path2D();
    for (const ring of points) ring.map(pixel).forEach(({ x, y }, k) => path[k ? "lineTo" : "moveTo"](x, y));
    return { area, path };
  });
  return (smallShapes = { key, paths, pixel, height: Math.ceil(scale * size.y + 2 * margin) });
}

function smallMap(shown) {
  const { paths, pixel, height } = smallLayout();
  const canvas = Object.assign(element("canvas"), { width: SMALL_MAP.width, height, ariaHidden: "true" });
  const pen = Object.assign(canvas.getContext("2d"), { strokeStyle: "#8d8070", lineWidth: paths.length > 150 ? 0.3 : 0.7, lineJoin: "round" });
  for (const { area, path } of paths) {
    Object.assign(pen, { fillStyle: landOf(shown, area), globalAlpha: inRegion(area) ? 1 : 0.15 }).fill(path, "evenodd");
    if (paths.length <= 1500) pen.stroke(path);
  }
  Object.assign(pen, { strokeStyle: "#1f2a30", lineWidth: 0.8, globalAlpha: 1 }).beginPath();
  for (const points of state.level !== "region" && view.borders.region ? decodeLines(view.borders.region) : []) {
    points.map(pixel).forEach(({ x, y }, k) => pen[k ? "lineTo" : "moveTo"](x, y));
  }
  pen.stroke();
  for (const { area, point } of shown.count ? symbolsOf(shown).filter((symbol) => inRegion(symbol.area)) : []) {
    const [{ x, y }, circle] = [pixel(point), new Path2D()];
    circle.arc(x, y, symbolScale().radius * (pixel(L.latLng(point.lat, point.lng + 1)).x - x) * Math.sqrt(shown.count(area)), 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: paintOf(shown, area) }).fill(circle);
    pen.stroke(circle);
  }
  Object.assign(pen, { strokeStyle: "#111", lineWidth: 2.5, globalAlpha: 1 });
  for (const { path } of paths.filter(({ area }) => area === selected)) pen.stroke(path);
  return canvas;
}

function periodButton(shown, position, all) {
  const { period } = shown.source;
  const node = Object.assign(button("", () => change({ period })), { id: `period-${view.periods.indexOf(period)}`, role: "radio", value: period });
  node.append(element("span", period), smallMap(shown));
  node.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1 }[event.key];
    if (!step) return;
    event.preventDefault();
    const next = node.parentNode.children[(position + step + all.length) % all.length];
    next.focus();
    next.click();
  });
  return node;
}

function drawMultiples() {
  if (!view.periods.length) return;
  const needed = { change: "change", count: "people", chance: "decisions" }[state.show];
  const layers = maps.length ? overTime(layer).filter((source) => !needed || source[needed]) : [];
  const [section, list] = [byId("multiples"), byId("small-maps")];
  section.hidden = layers.length < 2;
  if (section.hidden) return;
  // Stepping through the periods moves the mark, and draws nothing.
  const showing = JSON.stringify({ ...state, period: "", tab: "", other: "", beside: "" });
  if (smallMapsShow !== showing) {
    const measures = layers.map((source) => measure(state.show, source));
    list.style.setProperty("--maps", layers.length);
    list.replaceChildren(...measures.map(periodButton));
    section.querySelector("p").textContent = say(state.show === "change" ? "changes_hint" : "periods_hint");
    drawLegend(section.querySelector(".legend"), measures);
    smallMapsShow = showing;
  }
  const stop = [...list.children].find((node) => node.value === state.period) ?? list.firstChild;
  for (const node of list.children) Object.assign(node, { ariaChecked: String(node.value === state.period), tabIndex: node === stop ? 0 : -1 });
}
