// Numbers of people as circles whose surface is in proportion, so that a large empty area does not outshine a city.
const SYMBOLS = { land: "#f3f0e8", outline: "#3b2a24", cover: 0.25, largest: 0.055 };

// One circle for each area, the largest first so that none is hidden. An enlargement repeats those inside it.
function symbolsOf(shown) {
  const isMain = ({ kind }) => Number(kind !== "remote");
  const anchors = anchorsOf(state.level).filter(({ area }) => shown.count(area) > 0).sort((a, b) => isMain(a) - isMain(b) || a.side - b.side);
  const once = new Map(anchors.map((anchor) => [`${anchor.area} ${anchor.kind === "enlarged"}`, anchor]));
  return [...once.values()].sort((a, b) => shown.count(b.area) - shown.count(a.area));
}

// The radius of one person, in the map's units. Estimators, groups and periods share it, so that their maps compare.
function symbolScale() {
  const key = `${state.indicator} ${state.level} symbols`;
  if (decoded[key]) return decoded[key];
  const counts = relatives("estimator", "group", "period").filter((source) => source.people)
    .map((source) => level.codes.map((_, area) => countOf(source, "estimate", area) ?? 0));
  const [most, total] = [Math.max, (a, b) => a + b].map((join) => Math.max(1, ...counts.map((own) => own.reduce((a, b) => join(a, b)))));
  const land = anchorsOf(state.level).reduce((sum, { side }) => sum + side ** 2, 0);
  const across = Math.max(everything.getEast() - everything.getWest(), everything.getNorth() - everything.getSouth());
  return (decoded[key] = { most, radius: Math.min(Math.sqrt((SYMBOLS.cover * land) / (Math.PI * total)), (SYMBOLS.largest * across) / Math.sqrt(most)) });
}

// Circles grow more slowly than the map, and only up to a size, so that zooming in parts those of a city.
function symbolPixels(map) {
  const { radius, most } = symbolScale();
  return Math.min((radius * pixelsPerUnit(map)) / magnification(map) ** 0.6, (SYMBOLS.largest * 0.8 * map.getSize().x) / Math.sqrt(most));
}

function drawSymbols({ map, symbols, measure: shown }) {
  symbols.clearLayers();
  if (!shown.count) return;
  const unit = symbolPixels(map);
  for (const { area, point } of symbolsOf(shown)) {
    const [radius, strength] = [unit * Math.sqrt(shown.count(area)), inRegion(area) ? 1 : 0.15];
    const style = { color: SYMBOLS.outline, weight: Math.min(0.8, radius / 4), opacity: 0.8 * strength, fillColor: paintOf(shown, area), fillOpacity: 0.9 * strength };
    new ExactCircle(point, { ...style, radius, area }).addTo(symbols);
  }
}

// Leaflet rounds a circle's radius to whole pixels, which would put most small areas in one size.
const ExactCircle = L.CircleMarker.extend({
  _updatePath() {
    const { _ctx: pen, _drawing: drawing } = this._renderer;
    if (!drawing || this._empty()) return;
    pen.beginPath();
    pen.arc(this._point.x, this._point.y, this._radius, 0, 2 * Math.PI);
    this._renderer._fillStroke(pen, this);
  },
});

// Three round numbers, of which the largest fits in the legend.
function symbolKey(unit) {
  const most = Math.min(symbolScale().most, (20 / unit) ** 2);
  const round = Array.from({ length: 33 }, (_, k) => [1, 2, 5][k % 3] * 10 ** Math.floor(k / 3)).filter((count) => count <= most);
  return [round.at(-5), round.at(-3), round.at(-1)].filter(Boolean).map((count) => {
    const circle = element("i", "", "circle");
    circle.style.width = circle.style.height = `${2 * unit * Math.sqrt(count)}px`;
    return element("li", "", "sized", circle, whole(count));
  });
}
