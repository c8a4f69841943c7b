// The ranking, the fund, and the download of either.
const FIRST_ROWS = 12;
let rowsShown = FIRST_ROWS;

// Each column has a `title`, a `cell` function of the area, and perhaps a class: `wide` ones are hidden on a phone.
function areaTable(areas, columns, { footer, ranks } = {}) {
  const head = [...(ranks ? [{ title: say("rank"), kind: "rank" }] : []), { title: say("area") }, ...columns].map(({ title, kind = "" }) => Object.assign(element("th", title, kind), { scope: "col" }));
  const rows = areas.slice(0, rowsShown).map((area) => {
    const name = button(level.names[area], () => pick(area, true), "link");
    name.id = `row-${area}`;
    const place = !state.region && level.regions[area] !== level.names[area] && element("small", level.regions[area]);
    const rank = ranks && element("td", ranks.has(area) ? whole(ranks.get(area)) : "", "rank");
    const cells = columns.map(({ cell, kind = "" }) => element("td", "", kind, ...[cell(area)].flat()));
    return element("tr", "", area === selected ? "chosen" : "", rank, Object.assign(element("th", "", "", name, place, sampleTag(layer, area)), { scope: "row" }), ...cells);
  });
  const more = areas.length > rowsShown && button(say("more", { count: whole(areas.length - rowsShown) }), () => {
    const next = areas[rowsShown];
    rowsShown += Math.max(100, rowsShown);
    drawTab();
    byId(`row-${next}`).focus({ preventScroll: true });
  }, "more");
  return [element("table", "", "", element("thead", "", "", element("tr", "", "", ...head)), element("tbody", "", "", ...rows), footer), more];
}

// Highest first, and those with no value last. Ties keep their order.
function ordered(areas, value) {
  return areas.sort((a, b) => (value(b) ?? -Infinity) - (value(a) ?? -Infinity) || 0);
}

const ranksChanges = () => state.show === "change" && layer.change;

function rankedAreas() {
  const sign = indicator.order === "lowest" && !ranksChanges() ? -1 : 1;
  const value = (area) => (ranksChanges() ? layer.change.estimate[area] : state.show === "count" ? countOf(layer, "estimate", area) : layer.estimate[area]);
  return ordered(listedAreas().sort((a, b) => alphabetical(level.names[a], level.names[b])), (area) => (value(area) === null ? null : sign * value(area)));
}

const directNote = () => line(layer.source.includes("direct") && say("direct_note"), "note");
const placesText = (area) => (layer.decisions?.best_rank[area]
  ? say("range", { lower: whole(layer.decisions.best_rank[area]), upper: whole(layer.decisions.worst_rank[area]) }) : "");

function ranking() {
  if (ranksChanges()) return changeRanking();
  const [areas, counted] = [rankedAreas(), state.show === "count"];
  const keys = ["estimate", "lower", "upper"];
  const source = counted ? { ...layer, ...Object.fromEntries(keys.map((key) => [key, level.codes.map((_, area) => countOf(layer, key, area))])) } : layer;
  const bar = barsFor(areas.map((area) => ["", source, area]));
  const value = (area) => (counted && source.estimate[area] !== null ? roughly(source.estimate[area]) : valueText(layer, area));
  const ends = (area) => (counted && source.lower[area] !== null
    ? say("range", { lower: roughly(source.lower[area]), upper: roughly(source.upper[area]) }) : intervalText(layer, area, "range"));
  const ranked = layer.decisions && !counted;
  const ranks = counted ? ranksAmong([...level.codes.keys()], (area) => source.estimate[area]) : estimateRanks(layer);
  const isOutside = (area) => ranked && isOutsideLikelyRank(area, ranks.get(area));
  const likely = (area) => placesText(area) + (isOutside(area) ? "*" : "");
  const likelyOnAPhone = (area) => ranked && placesText(area) && element("small", say("titled", { title: say("places"), value: likely(area).replaceAll(" ", "\u00a0") }), "narrow");
  const columns = [
    { title: spoken(counted ? indicator.count_title : indicator.title), kind: "number",
      cell: (area) => [element("b", value(area)), layer.quality[area] === "caution" && element("small", say("caution"), "narrow caveat")] },
    { title: say("interval_title"), kind: "ranged", cell: (area) => element("div", "", "", element("span", ends(area)), bar(source, area), likelyOnAPhone(area)) },
    ranked && { title: say("places"), kind: "number wide", cell: likely },
    { title: say("show_quality"), kind: "wide", cell: (area) => qualityTag(layer.quality[area]) },
  ];
  const note = [say(`first_${counted ? "highest" : indicator.order}`), ranked && say("ranking_note", { count: whole(layer.decisions.among) })];
  const why = areas.slice(0, rowsShown).some(isOutside) && `* ${whyOutsideLikelyRank(ranks)}`;
  return [line(note.filter(Boolean).join(" ")), line(why), directNote(), ...areaTable(areas, columns.filter(Boolean), { ranks })];
}

const inUnits = (units) => units / 10 ** view.fund.decimals;
const money = (units) => number(inUnits(units), view.fund);
const roughMoney = (units) => localised(inUnits(units), { maximumSignificantDigits: 3 });
const fundedAreas = () => ordered([...level.codes.keys()].filter((area) => inRegion(area) && view.fund.shares[area] !== null), (area) => view.fund.shares[area]);

function fund() {
  const [{ shares, lower, upper }, areas, { currency }] = [view.fund, fundedAreas(), view.about];
  const sum = (some) => some.reduce((total, area) => total + (shares[area] ?? 0), 0);
  const highest = areas.reduce((most, area) => Math.max(most, upper[area]), 0);
  const columns = [
    { title: currency ? `${say("amount")} (${currency})` : say("amount"), kind: "number", cell: (area) => element("b", money(shares[area])) },
    { title: say("interval_title"), kind: "ranged long", cell: (area) => element("div", "", "",
      element("span", say("range", { lower: roughMoney(lower[area]), upper: roughMoney(upper[area]) })), rangeBar(shares[area], lower[area], upper[area], 0, highest)) },
  ];
  const label = Object.assign(element("th", `${say("total")} (${state.region || say("all_areas")})`), { scope: "row" });
  const footer = element("tfoot", "", "", element("tr", "", "", label, element("td", money(sum(areas)), "number"), element("td")));
  const amount = `${money(sum([...shares.keys()]) + view.fund.withheld_units)} ${currency}`.trim();
  const { estimator, counted, period, left_out: leftOut, withheld } = view.fund;
  return [
    line(say(counted ? "fund_note_other" : "fund_note", { amount, estimator: spoken(estimator), counted: counted && spoken(counted) })),
    line(period && say("fund_period", { period })),
    line(leftOut.length && say("fund_left_out", { areas: leftOut.join(", ") }), "note"),
    line(withheld.length && say("fund_withheld", { areas: withheld.join(", "), amount: money(view.fund.withheld_units) }), "note"),
    ...areaTable(areas, columns, { footer }),
  ];
}

// Outside English, spreadsheets expect semicolons and decimal commas. Text that one would run starts with an apostrophe.
function csv(rows) {
  const commas = state.language !== "en";
  const cell = (value) => (typeof value === "number" ? String(value).replace(".", commas ? "," : ".")
    : value ? `"${value.replace(/^[=@+\-\t\r]/, "'$&").replaceAll('"', '""')}"` : "");
  return `\ufeff${rows.map((row) => row.map(cell).join(commas ? ";" : ",")).join("\r\n")}\r\n`;
}

function downloadTable() {
  const columns = [["code", (area) => level.codes[area]], ["area", (area) => level.names[area]], ["region", (area) => level.regions[area]]]
    .map(([word, value]) => [say(word), value]);
  const ends = (title, value) => [[title, value("estimate")], [`${title}: ${say("lower")}`, value("lower")], [`${title}: ${say("upper")}`, value("upper")]];
  const funded = state.tab === "fund";
  if (layer.period) columns.push([say("period"), () => (funded ? view.fund.period : layer.period)]);
  if (funded) {
    columns.push(...ends(say("amount"), (key) => (area) => inUnits(view.fund[key === "estimate" ? "shares" : key][area])));
  } else {
    if (groupTitle(layer)) columns.push([say("group"), () => groupTitle(layer)]);
    const scale = indicator.percent ? 100 : 1;
    const scaled = (value) => (value === null ? null : Number((scale * value).toPrecision(10)));
    columns.push([say("method"), () => estimatorTitle(layer)]);
    columns.push(...ends(spoken(indicator.title) + (indicator.percent ? " (%)" : ""), (key) => (area) => scaled(layer[key][area])));
    if (layer.people) columns.push(...ends(spoken(indicator.count_title), (key) => (area) => countOf(layer, key, area) && Math.round(countOf(layer, key, area))));
    columns.push([say("show_quality"), (area) => say(layer.quality[area])]);
    columns.push([say("own_sample"), (area) => sampleGap(layer, area) && say(sampleGap(layer, area))]);
    if (layer.change) {
      columns.push([say("previous_period"), () => layer.change.since]);
      columns.push(...ends(say(indicator.percent ? "change_points" : "change"), (key) => (area) => scaled(layer.change[key][area])));
    }
    if (layer.decisions) columns.push([say("places"), placesText]);
    if (state.tab === "decisions") columns.push([question(layer).title, question(layer).chance]);
  }
  if (view.about.simulated) columns.push([say("notes"), () => say("simulated")]);
  const rows = (funded ? fundedAreas() : rankedAreas()).map((area) => columns.map(([, value]) => value(area)));
  saveFile(csv([columns.map(([title]) => title), ...rows]), "text/csv", `${view.name || "atlas"}-${funded ? "fund" : state.indicator}.csv`);
}

function saveFile(text, type, name) {
  const link = Object.assign(element("a"), { href: URL.createObjectURL(new Blob([text], { type })), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}
