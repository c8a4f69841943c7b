// The controls, and the drawing of everything from the state.
const TABS = { ranking, compare: comparison, decisions, fund, brief, about };
const MOST_MATCHES = 8;

// A choice that is not on offer falls back to the first. A control with nothing to choose is hidden.
function offer(id, choices) {
  if (!choices.some(([key]) => key === state[id])) state[id] = choices[0][0];
  const [select, signature] = [byId(id), JSON.stringify(choices)];
  if (!select) return;
  if (select.offered !== signature) select.replaceChildren(...choices.map(([key, title]) => new Option(title, key)));
  Object.assign(select, { value: state[id], offered: signature });
  select.parentNode.hidden = choices.length < 2;
}

function drawControls() {
  const among = (key, layers, title) => offer(key, distinct(layers.filter((each) => mappable.includes(each)).map((each) => each[key])).map((name) => [name, title(name)]));
  among("indicator", mappable, (name) => spoken(named(view.indicators, name).title));
  among("estimator", relatives("estimator", "group", "level", "period"), (name) => spoken(named(view.estimators, name).title));
  among("group", relatives("group", "level", "period"), (name) => named(view.groups, name).title);
  among("period", relatives("period"), (period) => period);
  among("level", relatives("level"), (key) => spoken(levelOf(key).title));
  const regions = distinct(level.regions).filter(Boolean).sort(alphabetical);
  offer("region", [["", say("everywhere")], ...(regions.length > 1 ? regions : []).map((name) => [name, name])]);
  const shows = [
    ["value", say(layer.people ? "show_rate" : "show_value")], layer.people && ["count", spoken(indicator.count_title)],
    hasChanges() && ["change", say("show_change")], maps.length && ["cv", say("show_cv")],
    maps.length && isPublic && ["quality", say("show_quality")], maps.length && layer.decisions && ["chance", say("show_chance")],
  ];
  offer("show", shows.filter(Boolean));
  offer("classes", ["quantiles", "natural", "equal", "given"].map((key) => [key, say(`classes_${key}`)]));
  offer("beside", besideChoices().map(([key, title]) => [key, title]));
  offer("question", questionChoices());
  const limits = Object.assign(byId("limits"), { value: state.limits });
  limits.parentNode.hidden = state.classes !== "given";
  byId("limits-note").textContent = givenLimits(false) ? "" : say("bad_limits");
}

function drawTab() {
  const keys = Object.keys(TABS).filter((key) => ({ decisions: layer.decisions, fund: state.level === "area" && view.fund, brief: selected >= 0 })[key] ?? !["decisions", "fund"].includes(key));
  if (!keys.includes(state.tab)) state.tab = keys[0];
  byId("tabs").ariaLabel = say("tabs");
  byId("tabs").replaceChildren(...keys.map((key) => {
    const tab = button(say(`tab_${key}`), () => change({ tab: key }));
    tab.addEventListener("keydown", (event) => {
      const step = { ArrowLeft: keys.length - 1, ArrowRight: 1 }[event.key];
      if (!step) return;
      change({ tab: keys[(keys.indexOf(key) + step) % keys.length] });
      byId(`tab-${state.tab}`).focus();
    });
    return Object.assign(tab, { id: `tab-${key}`, role: "tab", ariaSelected: String(key === state.tab), tabIndex: key === state.tab ? 0 : -1 });
  }));
  byId("tab").setAttribute("aria-labelledby", `tab-${state.tab}`);
  byId("download").hidden = state.tab === "brief";
  byId("pair").hidden = state.tab !== "compare";
  byId("questions").hidden = state.tab !== "decisions";
  if (state.tab === "compare") {
    const choices = [["", say("choose")], ...level.codes.map((code, area) => [code, labelOf(area)]).sort((a, b) => alphabetical(a[1], b[1]))];
    ["area", "other"].forEach((id) => offer(id, choices));
  }
  if (state.tab === "decisions") {
    byId("threshold-title").textContent = say("threshold") + (indicator.percent ? " (%)" : "");
    for (const [id, value, wanted] of [["threshold", threshold(), "threshold"], ["many", howMany(), "among"]]) {
      if (document.activeElement !== byId(id)) byId(id).value = value;
      byId(id).parentNode.hidden = state.question !== wanted;
    }
  }
  byId("answer").replaceChildren(...TABS[state.tab]().filter(Boolean));
}

function drawWords() {
  document.documentElement.lang = state.language;
  document.title = spoken(view.about.title);
  for (const node of document.querySelectorAll("[data-word]")) node.textContent = say(node.dataset.word);
  byId("credit").textContent = view.about.credit ? spoken(view.about.credit) : "";
  if (!view.standalone) return;
  [byId("title").textContent, byId("facts").textContent, byId("languages").ariaLabel] = [document.title, spoken(view.facts), say("language")];
  byId("languages").replaceChildren(...Object.entries(view.languages).map(([language, title]) =>
    Object.assign(button(title, () => change({ language })), { id: `speak-${language}`, lang: language, ariaPressed: String(language === state.language) })));
}

let zoomedTo = null;
function render() {
  // Redrawn buttons are new elements, so the keyboard's place is found again by id.
  const focused = document.activeElement?.id;
  settleLayer();
  drawWords();
  drawControls();
  drawWarnings();
  if (isPublic) drawHeadline();
  drawMaps();
  drawChangeNote();
  drawMultiples();
  drawProfile();
  if (isPublic) drawTab();
  if (zoomedTo !== state.level + state.region) zoomToRegion();
  zoomedTo = state.level + state.region;
  if (focused && document.activeElement !== byId(focused)) byId(focused)?.focus({ preventScroll: true });
  writeState();
}

function labelOf(area) {
  const [name, region] = [level.names[area], level.regions[area]];
  const place = region && region !== name ? region : state.level === "area" && level.codes[area] !== name && level.codes[area];
  return place ? `${name} (${place})` : name;
}

function pick(area, scroll) {
  change({ area: level.codes[area], region: inRegion(area) ? state.region : "" });
  reveal(area);
  if (scroll) byId("details").scrollIntoView({ block: "nearest" });
}

// The name itself comes first, then names that begin so, then any that hold the text.
function search(text) {
  const query = plain(text.trim());
  const closeness = (area) => {
    const name = plain(level.names[area]);
    return [name === query || plain(level.codes[area]) === query, name.startsWith(query), name.includes(query)].indexOf(true);
  };
  const found = query ? [...level.codes.keys()].map((area) => [area, closeness(area)]).filter(([, rank]) => rank >= 0) : [];
  return found.sort((a, b) => a[1] - b[1] || alphabetical(level.names[a[0]], level.names[b[0]]));
}

function closeMatches(area) {
  byId("matches").hidden = true;
  if (area === undefined) return;
  Object.assign(byId("search"), { value: level.names[area] }).focus({ preventScroll: true });
  pick(area, true);
}

byId("search").addEventListener("input", ({ target }) => {
  const found = search(target.value);
  const items = found.slice(0, MOST_MATCHES).map(([area]) => element("li", "", "", button(labelOf(area), () => closeMatches(area))));
  byId("matches").replaceChildren(...(items.length ? items : [element("li", say("no_match"))]));
  byId("matches").hidden = !target.value.trim() || found.length === 1;
  if (found.length === 1 || (found[0]?.[1] === 0 && found[1][1] > 0)) pick(found[0][0], false);
});
document.querySelector(".search").addEventListener("keydown", (event) => {
  const stops = [byId("search"), ...byId("matches").querySelectorAll("button")];
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (step) event.preventDefault();
  if (step) stops[stops.indexOf(event.target) + step]?.focus();
  if (event.key === "Escape") closeMatches();
  if (event.key === "Enter" && event.target === stops[0]) closeMatches(search(event.target.value)[0]?.[0]);
});
for (const type of ["click", "focusin"]) document.addEventListener(type, ({ target }) => target.closest?.(".search") || closeMatches());

for (const control of document.querySelectorAll("select, #limits, #threshold, #many")) {
  control.addEventListener(control.type === "number" ? "input" : "change", () => {
    rowsShown = FIRST_ROWS;
    if (control.id === "level") byId("search").value = "";
    // Limits and thresholds are in one indicator's unit, and mean nothing in another's.
    const forgotten = { indicator: { threshold: "", limits: "" } }[control.id];
    change({ [control.id]: control.value, ...forgotten });
  });
}

if (isPublic) {
  byId("download").addEventListener("click", downloadTable);
  byId("on-map").addEventListener("click", () => {
    change({ show: "chance" });
    byId("stage").scrollIntoView({ block: "nearest" });
  });
  byId("copy").addEventListener("click", async ({ target }) => {
    const copied = await navigator.clipboard?.writeText(host.location.href).then(() => true, () => false);
    target.textContent = say(copied ? "copied" : "copy_yourself");
  });
}

function start() {
  readState();
  render();
  if (selected >= 0) reveal(selected);
}

start();
try {
  host.addEventListener("hashchange", start);
  window.addEventListener("pagehide", () => host.removeEventListener("hashchange", start));
} catch { /* as for the address */ }
let lastWidth = null;
new ResizeObserver(([{ contentRect }]) => {
  maps.forEach((map) => map.invalidateSize({ animate: false }));
  if (contentRect.width !== lastWidth) {
    zoomToRegion();
    if (selected >= 0) reveal(selected);
  }
  lastWidth = contentRect.width;
  document.body.dataset.drawn = drawnAreas().length;
  requestAnimationFrame(() => setTimeout(() => performance.mark("drawn")));
}).observe(maps[0]?.getContainer() ?? document.body);
