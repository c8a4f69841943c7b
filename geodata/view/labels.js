// Names on the map: regions at first, and each area once there is room for its name.
const LABEL = { size: 12, line: 13, longestLine: 18, most: 120, gap: 5, narrowest: 620 };
const ruler = document.createElement("canvas").getContext("2d");

function labelLines(name) {
  const lines = [];
  for (const word of name.split(/\s+/)) {
    if (lines.length && `${lines.at(-1)} ${word}`.length <= LABEL.longestLine) lines.push(`${lines.pop()} ${word}`);
    else lines.push(word);
  }
  return lines;
}

// In order of importance. The most populous areas come first, and need the least room.
function labelCandidates(map, circles) {
  const [scale, inView] = [pixelsPerUnit(map), map.getBounds()];
  const seen = (key, smallest) => anchorsOf(key).filter(({ point, side }) => side * scale >= smallest && inView.contains(point));
  const seesAll = inView.contains(everything);
  const hasRegions = Boolean(view.frames.region) && state.level !== "region";
  const regions = !hasRegions || typicalSide("region") * scale > 0.4 * map.getSize().x ? []
    : seen("region", 20).filter(({ kind }) => !["remote", "enlarged"].includes(kind)).sort((a, b) => b.side - a.side)
      .map((anchor) => ({ ...anchor, name: view.regionNames[anchor.area], larger: true, room: 3.2 * anchor.side * scale }));
  // A whole country of small areas has room for its regions' names at most.
  const isNarrow = map.getSize().x < LABEL.narrowest;
  if (seesAll && typicalSide(state.level) * scale < (isNarrow ? 40 : 24)) return isNarrow || circles ? [] : regions;
  const weight = ({ area, side }) => layer.people?.[area] ?? side * 1e-6;
  const areas = seen(state.level, 12).filter(({ area, kind }) => inRegion(area) && !(seesAll && kind === "remote"))
    .sort((a, b) => weight(b) - weight(a))
    .map((anchor, rank) => ({ ...anchor, name: level.names[anchor.area], room: (rank < 10 && layer.people && !seesAll ? 4 : 1.8) * anchor.side * scale }));
  return seesAll ? areas : [...areas.slice(0, 10), ...regions, ...areas.slice(10)];
}

function drawLabels({ map, labels, captions, measure: shown }) {
  const [nodes, page] = [[], L.bounds([0, 0], map.getSize())];
  const taken = captions.map(([text, frame]) => {
    const corner = map.latLngToContainerPoint(toBounds(frame.box).getNorthWest());
    return L.bounds(corner, corner.add([text.offsetWidth, -text.offsetHeight]));
  });
  // A region's name must not hide the chosen area.
  const chosen = anchorsOf(state.level).filter(({ area }) => area === selected).map(({ point }) => map.latLngToContainerPoint(point));
  for (const { area, name, point, room, larger } of labelCandidates(map, shown.count)) {
    if (nodes.length === LABEL.most) break;
    ruler.font = `${larger ? 600 : 400} ${LABEL.size}px "Source Sans", system-ui, sans-serif`;
    const lines = labelLines(name);
    const width = Math.max(...lines.map((text) => ruler.measureText(text).width));
    const half = L.point(width + LABEL.gap, lines.length * LABEL.line + LABEL.gap).divideBy(2);
    const underCircle = shown.count && !larger ? symbolPixels(map) * Math.sqrt(shown.count(area)) + half.y - 2 : 0;
    const centre = map.latLngToContainerPoint(point).add([0, underCircle]);
    const box = L.bounds(centre.subtract(half), centre.add(half));
    if (Math.max(width, 2.5 * lines.length * LABEL.line) > room || !page.contains(box) || taken.some((other) => other.overlaps(box))) continue;
    if (larger && chosen.some((place) => box.contains(place))) continue;
    const [node, { x, y }] = [element("div", lines.join("\n"), larger ? "place larger" : "place"), map.containerPointToLayerPoint(centre)];
    node.style.cssText = `left:${x}px;top:${y}px`;
    taken.push(box);
    nodes.push(node);
  }
  labels.replaceChildren(...nodes);
}
