// What is being looked at. The public view keeps it in the address, so that a link can be shared.
const DEFAULTS = {
  language: view.language, indicator: view.layers[0].indicator, estimator: view.layers[0].estimator,
  group: view.layers[0].group, period: view.periods.at(-1) ?? "", level: "area", show: "value", beside: "",
  region: "", area: "", other: "", classes: "quantiles", limits: "", tab: "ranking", question: "threshold", threshold: "", many: "",
};
const state = { ...DEFAULTS };
// Inside the dashboard, the address is that of the page around this one.
const host = view.standalone ? window : window.parent;
const MEMORY = "sae-atlas-map";

function readState() {
  let saved = "";
  try {
    saved = isPublic || view.standalone ? host.location.hash.slice(1) : sessionStorage.getItem(MEMORY);
  } catch { /* a preview pane may allow neither */ }
  const found = new URLSearchParams(saved);
  for (const key of Object.keys(DEFAULTS)) state[key] = found.get(key) ?? DEFAULTS[key];
  if (!view.standalone || !Object.hasOwn(view.words, state.language)) state.language = view.language;
  if (!isPublic && !view.standalone) followMarkedArea();
}

// The dashboard names the area that is marked on its other pages. A later choice on the map prevails.
function followMarkedArea() {
  const marked = document.querySelector("meta[name=marked-area]")?.content ?? "";
  try {
    if (sessionStorage.getItem(`${MEMORY}-marked`) === marked) return;
    sessionStorage.setItem(`${MEMORY}-marked`, marked);
  } catch { /* then it is followed each time */ }
  if (marked) Object.assign(state, { area: marked, level: "area", region: "" });
}

function writeState() {
  const changed = new URLSearchParams(Object.entries(state).filter(([key, value]) => value !== DEFAULTS[key]));
  try {
    if (!isPublic && !view.standalone) return sessionStorage.setItem(MEMORY, changed);
    const address = new URL(host.location);
    address.hash = changed;
    if (!view.standalone) address.search = new URLSearchParams({ atlas: view.name, lang: state.language });
    host.history.replaceState(host.history.state, "", address);
  } catch { /* the view still works without an address */ }
}

const LAYER_KEYS = ["indicator", "estimator", "group", "level", "period"];
const mappable = view.layers.filter((layer) => layer.level !== "national");
const named = (list, name) => list.find((each) => each.name === name);
const levelOf = (key) => view.levels.find((each) => each.key === key);
let layer, level, indicator, selected;

// The layers that differ from the current one in nothing but the given keys.
function relatives(...free) {
  return view.layers.filter((other) => LAYER_KEYS.every((key) => free.includes(key) || other[key] === layer[key]));
}

const atLevel = (key) => relatives("level").find((other) => other.level === key);
const overTime = (source) => view.layers.filter((other) => LAYER_KEYS.every((key) => key === "period" || other[key] === source[key]));

// A link may ask for what this atlas lacks: each choice then falls back to the first that fits, or the latest period.
function settleLayer() {
  let fitting = mappable;
  for (const key of LAYER_KEYS) {
    if (!fitting.some((each) => each[key] === state[key])) state[key] = fitting.at(key === "period" ? -1 : 0)[key];
    fitting = fitting.filter((each) => each[key] === state[key]);
  }
  [layer, level, indicator] = [fitting[0], levelOf(state.level), named(view.indicators, state.indicator)];
  selected = level.codes.indexOf(state.area);
  if (selected < 0) state.area = "";
}

const inRegion = (area) => !state.region || level.regions[area] === state.region;
const listedAreas = () => [...level.codes.keys()].filter((area) => inRegion(area) && layer.quality[area] !== null);
const estimatorTitle = (source) => spoken(named(view.estimators, source.estimator).title);
const groupTitle = (source) => named(view.groups, source.group).title;

function change(values) {
  Object.assign(state, values);
  render();
}
