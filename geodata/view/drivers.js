// What drives an area's multidimensional poverty: each deprivation's share of its index, from the largest.
const deprivationOf = (source) => named(view.indicators, source.indicator).deprivation;

function driversBlock(area) {
  const parts = indicator.of_index ? relatives("indicator").filter(deprivationOf) : [];
  const shown = parts.filter((part) => part.estimate[area] !== null).sort((a, b) => b.estimate[area] - a.estimate[area]);
  const withheld = parts.filter((part) => part.quality[area] === "suppress");
  if (!shown.length && !withheld.length) return [];
  const highest = Math.max(...shown.map((part) => part.upper[area] ?? part.estimate[area]));
  const percent = (value) => number(value, { percent: true, decimals: 0 });
  const rows = shown.map((part) => {
    const [estimate, lower, upper] = ["estimate", "lower", "upper"].map((end) => part[end][area]);
    const ends = lower !== null && element("span", ` (${say("range", { lower: percent(lower), upper: percent(upper) })})`, "quiet");
    const figure = element("span", "", "", element("b", percent(estimate)), ends);
    const name = element("span", deprivationOf(part), "", part.quality[area] === "caution" && element("small", ` ${say("caution")}`, "caveat"));
    return element("div", "", "driver", element("div", "", "heading", name, figure), rangeBar(estimate, lower, upper, 0, highest));
  });
  const unsure = withheld.length && say("titled", { title: say("too_uncertain"), value: withheld.map(deprivationOf).join(", ") });
  return [element("div", "", "result drivers", element("h3", say("drivers")), line(say("drivers_hint")), ...rows, line(unsure))];
}
