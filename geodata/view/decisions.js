// Questions whose answers are chances.
const NORMAL_95 = 1.959963984540054;

// Abramowitz and Stegun 26.2.17, good to 1e-7.
function normalBelow(z) {
  const t = 1 / (1 + 0.2316419 * Math.abs(z));
  const series = [1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.31938153].reduce((sum, term) => (sum + term) * t, 0);
  const tail = (Math.exp((-z * z) / 2) / Math.sqrt(2 * Math.PI)) * series;
  return z > 0 ? 1 - tail : tail;
}

// The true value is a + bz + cz², with z standard normal and held to the rising branch.
function chanceAbove([a, b, c], threshold) {
  if (indicator.percent && (threshold < 0 || threshold >= 1)) return Number(threshold < 0);
  const discriminant = b * b + 4 * c * (threshold - a);
  if (b === 0 || discriminant < 0) return Number(a > threshold);
  return normalBelow((2 * (a - threshold)) / (b + Math.sqrt(discriminant)));
}

function questionChoices() {
  const { twice_national: twice, above_region: region } = layer.decisions ?? {};
  const side = indicator.order === "lowest" ? "below" : "above";
  const choices = [["threshold", `ask_${side}`], ["among", `ask_${indicator.order}`], twice && ["twice", "ask_twice"], region && ["region", "ask_region"]];
  return choices.filter(Boolean).map(([key, word]) => [key, say(word)]);
}

// As it is typed: a rate in per cent. Unless one is given, a round figure near the poorest quarter's limit,
// which is the latest period's so that it stays put from one period to another.
function threshold() {
  if (state.threshold !== "" && Number.isFinite(Number(state.threshold))) return Number(state.threshold);
  const values = overTime(layer).at(-1).estimate.filter((value) => value !== null).sort((a, b) => a - b);
  const quartile = values[Math.floor(values.length * (indicator.order === "lowest" ? 0.25 : 0.75))] ?? 0;
  return Number((quartile * (indicator.percent ? 100 : 1)).toPrecision(2));
}

function howMany() {
  const { among } = overTime(layer).findLast((source) => source.decisions).decisions;
  return Math.min(among, Math.max(1, Math.floor(Number(state.many)) || Math.min(20, Math.ceil(among / 5))));
}

// An area's equally likely ranks come as the steps from each to the next.
function shareWithin(steps, count) {
  let rank = 0;
  return steps.filter((step) => (rank += step) <= count).length / steps.length;
}

function question(source) {
  const { rank_steps: steps, twice_national: twice, above_region: region } = source.decisions;
  if (state.question === "twice") return { title: say("chance_twice"), chance: (area) => twice?.[area] ?? null };
  if (state.question === "region") return { title: say("chance_region"), chance: (area) => region?.[area] ?? null };
  if (state.question === "among") {
    const count = howMany();
    const chance = (area) => steps[area] && shareWithin(steps[area], count);
    return { title: say(`chance_${indicator.order}`, { count: whole(count) }), chance };
  }
  const [limit, below] = [threshold() / (indicator.percent ? 100 : 1), indicator.order === "lowest"];
  const chance = (area) => source.curve[area] && Math.abs(Number(below) - chanceAbove(source.curve[area], limit));
  return { title: say(below ? "chance_below" : "chance_above", { value: number(limit, { percent: indicator.percent }) }), chance };
}

function decisions() {
  const { title, chance } = question(layer);
  const areas = ordered(rankedAreas(), chance);
  const verdict = (value) => (value === null ? "unknown" : value >= 0.8 ? "likely" : value > 0.2 ? "unclear" : "unlikely");
  const counts = ["likely", "unclear", "unlikely", "unknown"].map((key) => [key, areas.filter((area) => verdict(chance(area)) === key).length])
    .filter(([key, count]) => count || key !== "unknown").map(([key, count]) => element("li", "", key, element("b", whole(count)), say(key)));
  const meter = (area) => {
    const fill = element("i");
    fill.style.width = `${100 * chance(area)}%`;
    return element("div", "", "", element("b", chanceText(chance(area))), element("div", "", "meter", fill));
  };
  const { gap_lower: low, gap_upper: high } = layer.decisions;
  const gap = (area) => low[area] !== null && say("range", { lower: differenceText(low[area], indicator), upper: inPoints(high[area]) });
  const columns = [
    { title: say("chance"), kind: "ranged short", cell: (area) => chance(area) !== null && meter(area) },
    { title: spoken(indicator.title), kind: "number", cell: (area) => valueText(layer, area) },
    state.question === "region" ? { title: say("gap"), kind: "number wide", cell: gap }
      : state.question === "among" ? { title: say("places"), kind: "number wide", cell: placesText }
        : { title: say("interval_title"), kind: "number wide", cell: (area) => intervalText(layer, area, "range") },
  ];
  const hidden = layer.quality.includes("suppress") && say("decisions_note");
  return [element("h2", title), element("ul", "", "counts", ...counts), line(hidden), directNote(), ...areaTable(areas, columns)];
}

const inPoints = (value) => (indicator.percent ? say("points", { value: differenceText(value, indicator) }) : number(value, indicator));

function comparison() {
  const pair = [selected, level.codes.indexOf(state.other)];
  if (pair.includes(-1) || pair[0] === pair[1]) return [];
  const rows = pair.map((area) => [level.names[area], layer, area]);
  const bar = barsFor(rows);
  const shown = element("div", "", "both", ...rows.map((row) => besideRow(row, bar, layer.quality[row[2]] && qualityTag(layer.quality[row[2]]))));
  if (pair.some((area) => layer.lower[area] === null)) return [line(say("differ_unknown"), "verdict"), shown];
  const [high, low] = [...pair].sort((a, b) => layer.estimate[b] - layer.estimate[a]);
  const together = layer.decisions?.correlations.find(([a, b]) => a === Math.min(...pair) && b === Math.max(...pair))?.[2] ?? 0;
  // Each end of the difference joins the sides of the two intervals that lead to it (Zou and Donner, 2008).
  const joined = (a, b) => Math.sqrt(Math.max(a * a + b * b - 2 * together * a * b, 0));
  const difference = layer.estimate[high] - layer.estimate[low];
  const down = joined(layer.estimate[high] - layer.lower[high], layer.upper[low] - layer.estimate[low]);
  const up = joined(layer.upper[high] - layer.estimate[high], layer.estimate[low] - layer.lower[low]);
  const names = { higher: level.names[high], lower: level.names[low] };
  const detail = say("difference", {
    higher: names.higher, value: inPoints(difference), lower: differenceText(difference - down, indicator),
    upper: differenceText(difference + up, indicator), chance: chanceText(normalBelow((NORMAL_95 * difference) / down || 0)),
  });
  return [line(say(difference > down ? "differ_yes" : "differ_no", names), `verdict ${difference > down ? "yes" : ""}`), line(detail, ""), shown];
}
