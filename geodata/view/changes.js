// The change since the previous period: in words, as a map and as a table.
const DIRECTIONS = { rose: "▲", fell: "▼", steady: "" };

// Null where there is no change with an interval to give.
function direction({ change: moved }, area) {
  if (!moved || moved.lower[area] === null) return null;
  return moved.lower[area] > 0 ? "rose" : moved.upper[area] < 0 ? "fell" : "steady";
}

const signed = (value) => (value > 0 ? "+" : "") + differenceText(value, indicator);
const signedPoints = (value) => (value > 0 ? "+" : "") + inPoints(value);
const changeAssumes = (source) => spoken(named(view.estimators, source.estimator).change_assumes);

// A verdict, and the figures behind it.
function changeTexts(source, area) {
  const [moved, way] = [source.change, direction(source, area)];
  if (!way) return [];
  const detail = say("change_detail", { value: signedPoints(moved.estimate[area]), lower: signed(moved.lower[area]), upper: signed(moved.upper[area]) });
  return [say(`${way}_since`, { period: moved.since }), detail];
}

function directionTag(way, text) {
  return element("span", "", `direction ${way}`, DIRECTIONS[way] && Object.assign(element("i", DIRECTIONS[way]), { ariaHidden: "true" }), text);
}

// Only a clear change gets a colour, so that noise draws no pattern.
function changeMeasure(source, titled) {
  const limit = view.changeLimits[`${source.indicator} ${source.level}`];
  const size = limit && number(indicator.percent ? 100 * limit : limit, {});
  const value = indicator.percent ? say(size === "1" ? "one_point" : "points", { value: size }) : size;
  const words = limit ? ["fell_much", "fell_little", "steady", "rose_little", "rose_much"] : ["fell", "steady", "rose"];
  const classes = words.map((word, k) => ({ colour: view.palettes.change[limit ? k : 2 * k], label: say(word, { value }) }));
  const classOf = (area) => {
    const way = direction(source, area);
    const steps = way && limit && Math.abs(source.change.estimate[area]) >= limit ? 2 : 1;
    return way && words.indexOf("steady") + steps * { fell: -1, steady: 0, rose: 1 }[way];
  };
  const before = overTime(source).find((other) => other.period === source.change?.since);
  const suppressed = (area) => Boolean(before) && [before, source].some((end) => end.quality[area] === "suppress");
  const title = before ? titled(say("change_between", { title: spoken(indicator.title), first: before.period, last: source.period }), "") : titled(say("show_change"));
  return { title, classes, classOf, source, suppressed, missing: before ? "no_estimate" : "first_period", ofChange: true };
}

function changeRanking() {
  const [areas, moved] = [rankedAreas(), layer.change];
  const known = areas.filter((area) => direction(layer, area));
  const reach = known.reduce((most, area) => Math.max(most, -moved.lower[area], moved.upper[area]), 0);
  const cell = (content) => (area) => (direction(layer, area) ? content(area) : []);
  const interval = (area) => {
    const bar = rangeBar(moved.estimate[area], moved.lower[area], moved.upper[area], -reach, reach);
    bar.classList.add("around-zero");
    return element("div", "", "", element("span", say("range", { lower: signed(moved.lower[area]), upper: signed(moved.upper[area]) })), bar);
  };
  const verdict = (area) => directionTag(direction(layer, area), say(direction(layer, area)));
  const columns = [
    { title: say(indicator.percent ? "change_points" : "change"), kind: "number", cell: (area) => (direction(layer, area)
      ? [element("b", signed(moved.estimate[area])), element("small", "", "narrow", verdict(area))] : say("unknown")) },
    { title: say("interval_title"), kind: "ranged", cell: cell(interval) },
    { title: say("range", { lower: moved.since, upper: layer.period }), kind: "wide", cell: cell(verdict) },
  ];
  return [line(say("first_change")), ...areaTable(areas, columns)];
}

function drawChangeNote() {
  const shown = [state.show, state.beside].includes("change");
  Object.assign(byId("change-note"), { hidden: !shown, textContent: shown ? `${say("change_note")} ${changeAssumes(layer)}` : "" });
}
