// One page about the chosen area, to print or to send.
const MOST_BRIEF_ROWS = 6;

function briefPlace(area) {
  const provinces = state.level === "area" && levelOf("province");
  return distinct([provinces && provinces.names[provinces.members[area]], state.level !== "region" && level.regions[area], codeText(area)]).filter(Boolean).join(" · ");
}

function briefFigure(area) {
  const quality = layer.quality[area];
  return element(
    "div", "", "current",
    line([spoken(indicator.title), groupTitle(layer), layer.period].filter(Boolean).join(" · "), ""),
    line(valueText(layer, area), "value"), line(intervalText(layer, area), ""),
    element("p", "", "tallies", quality && qualityTag(quality), sampleTag(layer, area)),
    ...publicFacts(area), line(changeTexts(layer, area).join(" · "), "fact"), line(whoIsPoor(), "quiet fact"),
  );
}

// The figure on view first, then its other groups and the other indicators.
function briefTable(area) {
  const sources = distinct([layer, ...relatives("group"), ...relatives("indicator")]);
  const places = [[level.names[area], layer, area], ...largerAreas(area)];
  const cell = (source, [, { level: key }, at]) => {
    const own = view.layers.find((other) => other.level === key && LAYER_KEYS.every((each) => each === "level" || other[each] === source[each]));
    const [estimate, lower, upper] = ["estimate", "lower", "upper"].map((end) => (own?.[end][at] ?? null) !== null && number(own[end][at], named(view.indicators, source.indicator)));
    return element(
      "td", "", "", estimate ? element("b", estimate) : say(own?.quality[at] === "suppress" ? "suppress" : "no_estimate"),
      lower && " ", lower && element("span", `(${say("range", { lower, upper })})`, "ends"), own?.quality[at] === "caution" && element("small", say("caution"), "caveat"),
    );
  };
  const heading = (text, scope) => Object.assign(element("th", text), { scope });
  const rows = sources.slice(0, MOST_BRIEF_ROWS).map((source) => element(
    "tr", "", "", heading([spoken(named(view.indicators, source.indicator).title), groupTitle(source)].filter(Boolean).join(" · "), "row"),
    ...places.map((place) => cell(source, place)),
  ));
  const head = element("tr", "", "", ...[say("indicator"), ...places.map(([name]) => name)].map((text) => heading(text, "col")));
  return [
    element("h3", say("brief_figures")), element("table", "", "", element("thead", "", "", head), element("tbody", "", "", ...rows)),
    line(sources.length > MOST_BRIEF_ROWS && say("brief_more")),
  ];
}

function briefStanding(area, region) {
  const ranks = estimateRanks(layer, [...level.codes.keys()].filter((each) => !region || level.regions[each] === region));
  if (!ranks.has(area) || ranks.size < 2) return [];
  const [, source, at] = largerAreas(area).find(([, larger]) => larger.level === (region ? "region" : "national")) ?? [];
  const together = source?.estimate[at] ?? null;
  const chance = region ? layer.decisions?.above_region?.[area] ?? null : null;
  const sentences = [
    say("brief_rank", { rank: whole(ranks.get(area)), count: whole(ranks.size) }), say(`first_${indicator.order}`),
    chance !== null && `${say("titled", { title: say("chance_region"), value: chanceText(chance) })}.`,
  ].filter(Boolean).join(" ");
  // A total of them all is on another scale than its areas' own.
  const comparable = together !== null && [...ranks.keys()].some((each) => layer.estimate[each] >= together) ? together : null;
  return [
    element("h3", region ? say("brief_region", { region }) : say("brief_country")), line(sentences, ""),
    standingChart([...ranks.keys()], area, comparable, sentences), line([say("brief_key"), comparable !== null && say("brief_key_line")].filter(Boolean).join(" ")),
  ];
}

function briefPage(area) {
  const region = state.level !== "region" && !view.soleRegion ? level.regions[area] : "";
  const successor = view.superseded_by;
  const sources = [estimatorTitle(layer), spoken(view.facts), view.provenance && say("published_on", { date: publicationDate() }), view.about.credit && spoken(view.about.credit)];
  return element(
    "article", "", "brief",
    line(spoken(view.about.title), "kicker"), element("h2", level.names[area]), line(briefPlace(area)),
    line(view.about.simulated && say("simulated"), "note simulated"),
    line(successor && say("superseded", { title: spoken(successor.title), name: successor.name }), "note grave"),
    layer.warnings.length ? line(say("brief_warning"), "note grave") : line(layer.caveats.length && say("brief_caveat"), "note"),
    element("div", "", "lead", briefFigure(area), element("div", "", "locator", ...locatorMaps(area, region))),
    ...briefTable(area), ...briefStanding(area, region),
    element("div", "", "sources", line([say("interval_hint"), ...layer.remarks.map(spoken)].join(" ")), line(sources.filter(Boolean).join(" · "))),
  );
}

// A page of its own, with no script and nothing of the atlas but what the brief shows.
function saveBrief() {
  const page = document.implementation.createHTMLDocument(`${level.names[selected]} · ${spoken(view.about.title)}`);
  page.documentElement.lang = state.language;
  page.head.prepend(...[...document.querySelectorAll("meta, #own-style")].map((node) => node.cloneNode(true)));
  page.body.append(element("main", "", "", briefPage(selected)));
  const name = plain(distinct([level.names[selected], level.codes[selected]]).join(" ")).replace(/[^\p{L}\p{N}]+/gu, "-");
  saveFile(`<!DOCTYPE html>\n${page.documentElement.outerHTML}`, "text/html", `${view.name || "atlas"}-${name}.html`);
}

function brief() {
  const actions = [["print", () => window.print()], ["save", saveBrief]].map(([key, act]) => Object.assign(button(say(`brief_${key}`), act), { id: `brief-${key}` }));
  return [element("div", "", "actions", ...actions), briefPage(selected)];
}

function openBrief() {
  change({ tab: "brief" });
  byId("tables").scrollIntoView();
  byId("tab-brief").focus({ preventScroll: true });
}
