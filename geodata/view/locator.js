// The brief's drawings: where the area lies, and where it stands among its neighbours.
const LOCATOR = { side: 300, margin: 12, ring: 9 };
const STANDING = { width: 640, height: 160, top: 8, right: 4, letter: 10 };

// `layers` are [class, outlines], from the bottom up. A ring marks an area that is too small to see.
function locatorMap(bounds, layers, own, label) {
  const { side, margin, ring } = LOCATOR;
  const [across, up] = [bounds.getEast() - bounds.getWest(), bounds.getNorth() - bounds.getSouth()];
  const scale = (side - 2 * margin) / Math.max(across, up);
  const pixel = ({ lng, lat }) => [lng - bounds.getWest(), bounds.getNorth() - lat].map((span) => Math.round(2 * (margin + scale * span)) / 2);
  const trace = (points) => `M${points.map((point) => pixel(point).join()).filter((step, k, all) => step !== all[k - 1]).join(" ")}Z`;
  const map = drawing("svg", { viewBox: `0 0 ${2 * margin + scale * across} ${2 * margin + scale * up}`, role: "img", "aria-label": label });
  for (const [kind, outlines] of [...layers, ["own", own]]) map.append(drawing("path", { class: kind, d: outlines.flatMap(({ points }) => points.map(trace)).join("") }));
  const box = boundsOf(own);
  if (scale * Math.max(box.getEast() - box.getWest(), box.getNorth() - box.getSouth()) < 2 * ring) {
    const [cx, cy] = pixel(box.getCenter());
    map.append(drawing("circle", { cx, cy, r: ring + 2 }));
  }
  return map;
}

const boundsOf = (outlines) => L.latLngBounds(outlines.flatMap(({ points }) => points.flat()));

function locatorMaps(area, region) {
  const placed = (key) => (maps.length ? outlinesOf(key).filter(({ frame }) => frame.kind !== "enlarged") : []);
  const own = placed(state.level).filter((outline) => outline.area === area);
  if (!own.length) return [];
  const label = say("locator", { name: level.names[area] });
  const captioned = (map, caption) => element("figure", "", "", map, element("figcaption", caption));
  const land = view.frames.region ? [...placed("region"), ...placed("area").filter((outline) => !view.levels[0].regions[outline.area])] : placed("area");
  const country = captioned(locatorMap(boundsOf([...land, ...own]), [["land", land]], own, label), view.soleRegion ?? say("level_national"));
  // A region's far islands, or its end in another strip, lie elsewhere on the page.
  const near = placed(state.level).filter((outline) => region && level.regions[outline.area] === region && outline.frame === own[0].frame);
  return near.length > 1 ? [country, captioned(locatorMap(boundsOf(near), [["land", near]], own.slice(0, 1), label), region)] : [country];
}

// Each area's interval, in the order of their ranks, over a line at the figure of them all.
function standingChart(areas, area, together, label) {
  const ends = [together, ...areas.flatMap((each) => ["estimate", "lower", "upper"].map((key) => layer[key][each]))].filter((end) => end !== null);
  const ticks = roundTicks(Math.min(...ends), Math.max(...ends));
  const labels = ticks.map((tick) => number(tick, { percent: indicator.percent }));
  const { width, height, top, right, letter } = STANDING;
  const left = letter * Math.max(...labels.map((text) => text.length)) + 8;
  const step = (width - right - left) / areas.length;
  const y = (value) => height - top - ((height - 2 * top) * (value - ticks[0])) / (ticks.at(-1) - ticks[0]);
  const chart = drawing("svg", { class: "standing", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label });
  const across = (kind, value) => chart.append(drawing("line", { class: kind, x1: left, x2: width - right, y1: y(value), y2: y(value) }));
  ticks.forEach((tick, k) => {
    across("grid", tick);
    chart.append(drawing("text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, labels[k]));
  });
  const mark = (each, kind, thickness) => {
    const [x, estimate] = [left + step * (areas.indexOf(each) + 0.5), layer.estimate[each]];
    chart.append(
      drawing("line", { class: kind, x1: x, x2: x, y1: y(layer.lower[each] ?? estimate), y2: y(layer.upper[each] ?? estimate), "stroke-width": thickness }),
      drawing("circle", { class: kind, cx: x, cy: y(estimate), r: Math.max(1, thickness) }),
    );
  };
  areas.forEach((each) => mark(each, "other", Math.min(2.5, step / 2)));
  if (together !== null) across("together", together);
  mark(area, "own", 4.5);
  return chart;
}
