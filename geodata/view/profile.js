// The chosen area, beside its region and the country.
function valueText(source, area) {
  if (source.quality[area] === "suppress") return say("suppress");
  return source.estimate[area] === null ? say("no_estimate") : number(source.estimate[area], indicator);
}

function intervalText(source, area, word = "interval") {
  if (source.lower[area] === null) return "";
  return say(word, { lower: number(source.lower[area], indicator), upper: number(source.upper[area], indicator) });
}

function countText(source, area) {
  if (!source.people || countOf(source, "lower", area) === null) return "";
  const [value, lower, upper] = ["estimate", "lower", "upper"].map((key) => roughly(countOf(source, key, area)));
  return say("count", { title: spoken(indicator.count_title), value, lower, upper });
}

// What is in brackets moves to the next line whole.
const unbroken = (text) => text && text.replace(/\([^()]*\)$/, (part) => part.replaceAll(" ", "\u00a0"));

const cvText = (source, area) => (source.cv[area] === null ? "" : `CV ${number(source.cv[area], { percent: true, decimals: 1 })}`);
const line = (text, className = "quiet") => text && element("p", text, className);

const wholeTitle = () => view.soleRegion ?? say(view.about.partial ? "level_partial" : "level_national");

// A simulated country may be a scale model, whose numbers of people would pass for real ones.
function simulatedPeople(source, area) {
  const people = view.about.simulated && countText(source, area) && source.people[area];
  return people ? say("simulated_people", { people: inMillions(people) }) : "";
}

// Rows of [title, layer, position] for the region and the country, where the atlas has them.
function largerAreas(area) {
  const region = atLevel("region") && area >= 0 && !view.soleRegion && state.level !== "region" ? levelOf("region").names.indexOf(level.regions[area]) : -1;
  return [region >= 0 && [level.regions[area], atLevel("region"), region], atLevel("national") && [wholeTitle(), atLevel("national"), 0]].filter(Boolean);
}

// A function that draws each row's interval, on one scale for all the rows.
function barsFor(rows) {
  const ends = rows.flatMap(([, source, area]) => ["estimate", "lower", "upper"].map((key) => source[key][area]));
  const known = ends.filter((end) => end !== null);
  const [low, high] = [known.reduce((a, b) => Math.min(a, b), 0), known.reduce((a, b) => Math.max(a, b), -Infinity)];
  return (source, area) => source.estimate[area] !== null
    && rangeBar(source.estimate[area], source.lower[area], source.upper[area], low, high);
}

function besideRow([title, source, area], bar, ...more) {
  const heading = element("div", "", "heading", element("span", title), element("span", valueText(source, area), "value"));
  return element("div", "", "result", heading, bar(source, area), line(intervalText(source, area)), ...more);
}

// A region's or a province's number means nothing to a reader.
const codeText = (area) => state.level === "area" && level.codes[area] !== level.names[area] && `${say("code")} ${level.codes[area]}`;

function technicalFacts(source, area) {
  const sample = source.n[area] !== null && say("sample", { n: whole(source.n[area]) });
  return [cvText(source, area), sample, source.source[area] === "synthetic" && say("synthetic")].filter(Boolean).join(" · ");
}

function publicFacts(area) {
  const [decisions, quality] = [layer.decisions, layer.quality[area]];
  const places = decisions?.best_rank[area]
    && say("place", { lower: whole(decisions.best_rank[area]), upper: whole(decisions.worst_rank[area]), count: whole(decisions.among) });
  const share = state.level === "area" && view.fund?.period === layer.period && view.fund.shares[area] !== null && say("fund_share", {
    value: `${money(view.fund.shares[area])} ${view.about.currency}`.trim(), lower: roughMoney(view.fund.lower[area]), upper: roughMoney(view.fund.upper[area]),
  });
  const modelled = layer.source[area] === "synthetic" && quality !== "suppress" && say("says_synthetic");
  const ranks = estimateRanks(layer);
  const why = isOutsideLikelyRank(area, ranks.get(area)) && `${say("titled", { title: say("rank"), value: whole(ranks.get(area)) })}. ${whyOutsideLikelyRank(ranks)}`;
  const fact = (text) => line(unbroken(text), "fact");
  return [line(quality && say(`says_${quality}`)), line(modelled), fact(countText(layer, area)), line(simulatedPeople(layer, area)), fact(places), line(why), fact(share)];
}

function drawProfile() {
  const area = selected;
  const others = area < 0 || isPublic ? [] : relatives("estimator").filter((other) => other !== layer).map((other) => [estimatorTitle(other), other, area]);
  const larger = largerAreas(area);
  // The second map's group or method stands in the profile too.
  const second = isPublic && area >= 0 && relatives("group", "estimator").find((other) =>
    (other.estimator === layer.estimator ? state.beside === `group:${other.group}` : other.group === layer.group && state.beside === `estimator:${other.estimator}`));
  if (second && second !== layer) larger.unshift([second.group === layer.group ? estimatorTitle(second) : groupTitle(second), second, area]);
  const bar = barsFor([...(area < 0 ? [] : [["", layer, area]]), ...others, ...larger]);
  const beside = larger.map((row) => besideRow(row, bar, row[1].quality[row[2]] === "caution" && qualityTag("caution")));
  if (area < 0) {
    const country = larger.flatMap((row) => seriesBlock(...row));
    return byId("details").replaceChildren(line(say("hint"), ""), line(say(isPublic ? "interval_hint" : "cv_hint")), ...beside, ...country);
  }
  const tag = (source) => source.quality[area] && qualityTag(source.quality[area]);
  const own = element(
    "div", "", "result current",
    line([spoken(indicator.title), groupTitle(layer), layer.period, !isPublic && estimatorTitle(layer)].filter(Boolean).join(" · ")),
    line(valueText(layer, area), "value"), bar(layer, area), line(intervalText(layer, area), ""),
    line(!isPublic && technicalFacts(layer, area)), tag(layer),
    ...(isPublic ? [" ", sampleTag(layer, area), ...publicFacts(area), Object.assign(button(say("open_brief"), openBrief), { id: "open-brief" })] : []),
  );
  const place = [level.regions[area], codeText(area)].filter((text) => text && text !== level.names[area]);
  const compared = others.map((row) => besideRow(row, bar, line(technicalFacts(row[1], area)), tag(row[1]), ...row[1].caveats.slice(0, 1).map((text) => line(spoken(text), "quiet caveat"))));
  const series = seriesBlock(level.names[area], layer, area);
  byId("details").replaceChildren(element(maps.length ? "h3" : "h2", level.names[area], "name"), element("p", place.join(" · "), "quiet"), own, ...driversBlock(area), ...series, ...compared, ...beside);
}
