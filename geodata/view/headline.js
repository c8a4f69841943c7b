// The first screen: how many in the country, where it is worst, and how sure that is.
const LEADERS = 3;

const inMillions = (count) => (count < 999500 ? roughly(count) : localised(count, { notation: "compact", compactDisplay: "long", maximumSignificantDigits: 3 }));

// Atlases from before the line was put into words have its amount alone.
function whoIsPoor() {
  if (indicator.who_is_poor) return spoken(indicator.who_is_poor);
  const given = indicator.order === "poorest" && indicator.count_title && view.about.poverty_line;
  return given ? say("line_given", { line: `${spoken(given)} ${view.about.currency}`.trim() }) : "";
}

const nationalCount = (country, key) => (country?.people ? countOf(country, key, 0) : null);

// Nobody is in two groups, so their numbers add up.
function allGroupsText() {
  const counts = relatives("group", "level").filter((each) => each.level === "national").map((each) => nationalCount(each, "estimate"));
  if (counts.length < Math.max(2, view.groups.length) || counts.includes(null)) return "";
  return say("all_groups", { value: inMillions(counts.reduce((a, b) => a + b)) });
}

function howManyCard(country, areas) {
  const count = nationalCount(country, "estimate");
  const title = [spoken(count === null ? indicator.title : indicator.count_title), wholeTitle(), groupTitle(layer), layer.period];
  const figures = (country?.estimate[0] ?? null) === null ? [line(say("no_total"), "")]
    : count === null ? [line(valueText(country, 0), "big")]
      : [line(say("about_value", { value: inMillions(count) }), "big"), line(say("titled", { title: spoken(indicator.title), value: valueText(country, 0) }), "rate")];
  // The boundaries may have areas that the study lacks.
  const uncounted = count !== null && areas?.people?.filter((people, area) => people === null && areas.quality[area] === null).length;
  const notes = [count !== null && simulatedPeople(country, 0), whoIsPoor(), uncounted && say("uncounted", { count: whole(uncounted) })].filter(Boolean);
  return element("div", "", "", element("h2", title.filter(Boolean).join(" · ")), ...figures, line(allGroupsText(), ""), line(notes.join(" ")));
}

function leaderRow(source, area, remark) {
  const { names, codes, regions } = levelOf(source.level);
  const name = button(names[area], () => {
    change({ level: source.level, area: codes[area], region: "" });
    pick(area, true);
  }, "link");
  name.id = `leader-${source.level}-${area}`;
  const place = element("small", remark ?? (view.soleRegion ? "" : regions[area]));
  const marks = [source.quality[area] === "caution" && qualityTag("caution"), sampleTag(source, area)];
  return element("li", "", "heading", element("span", "", "", name, " ", place, ...marks), element("span", valueText(source, area), "value"));
}

function whereCard(areas, regions) {
  const first = (source, count) => (source ? [...estimateRanks(source).keys()].slice(0, count) : []);
  const rows = [
    ...first(areas, LEADERS).map((area) => leaderRow(areas, area)),
    ...first(regions, 1).map((area) => leaderRow(regions, area, say(`region_${indicator.order}`))),
  ];
  return rows.length > 0 && element("div", "", "", element("h2", say(`where_${indicator.order}`)), element("ul", "", "", ...rows));
}

function nationalRange(country) {
  if ((country?.lower[0] ?? null) === null) return "";
  const [lower, upper] = ["lower", "upper"].map((key) => number(country[key][0], indicator));
  if (nationalCount(country, "lower") === null) return say("sure_value", { lower, upper });
  const [fewest, most] = ["lower", "upper"].map((key) => inMillions(nationalCount(country, key)));
  return say("sure_count", { fewest, most, lower, upper });
}

function whoCouldBeFirst(areas) {
  if (!areas?.decisions) return "";
  const certain = areas.decisions.worst_rank.indexOf(1);
  if (certain >= 0) return say("first_certain", { name: view.levels[0].names[certain] });
  const count = areas.decisions.best_rank.filter((rank) => rank === 1).length;
  return count > 1 ? say("first_open", { count: whole(count) }) : say("first_unclear");
}

function howSureCard(country, areas) {
  const every = areas ? [...areas.quality.keys()].filter((area) => areas.quality[area] !== null) : [];
  const tally = (word, kind, test) => {
    const count = every.filter(test).length;
    return count > 0 && element("span", say("titled", { title: say(word), value: whole(count) }), `tag ${kind}`);
  };
  const tallies = [
    ...["publish", "caution", "suppress"].map((key) => tally(key, key, (area) => areas.quality[area] === key)),
    tally("no_sample", "unsampled", (area) => sampleGap(areas, area) === "no_sample"),
  ];
  const sentences = [nationalRange(country), whoCouldBeFirst(areas), areas?.quality.includes("suppress") && say("withheld_too")];
  const counted = every.length > 0 && element("p", "", "tallies", element("small", `${spoken(view.levels[0].title)} (${whole(every.length)})`), ...tallies);
  return element("div", "", "", element("h2", say("how_sure")), line(sentences.filter(Boolean).join(" "), ""), counted);
}

function drawHeadline() {
  const [country, areas] = [atLevel("national"), atLevel("area")];
  byId("headline").ariaLabel = say("in_short");
  byId("headline").replaceChildren(...[howManyCard(country, areas), whereCard(areas, atLevel("region")), howSureCard(country, areas)].filter(Boolean));
}
