// What a map can show. A measure gives each area's class, and each class's colour and label.
function texture(background, draw) {
  const canvas = Object.assign(document.createElement("canvas"), { width: 6, height: 6 });
  const pen = canvas.getContext("2d");
  pen.fillStyle = background;
  pen.fillRect(0, 0, 6, 6);
  pen.strokeStyle = pen.fillStyle = "#737a80";
  draw(pen);
  return { paint: pen.createPattern(canvas, "repeat"), css: `url(${canvas.toDataURL()})` };
}

const SUPPRESSED = texture("#d9dbdd", (pen) => pen.stroke(new Path2D("M-1 7L7 -1M-1 1L1 -1M5 7L7 5")));
const MISSING = texture("#ffffff", (pen) => pen.fillRect(2, 2, 1, 1));
const CHANCES = ["#f3f0f7", "#cfc4e3", "#a08cc6", "#71509f", "#43226e"];
const MOST_LIMITS = view.palettes.value.length - 1;

const countOf = (source, key, area) =>
  (source[key][area] === null || source.people[area] === null ? null : source[key][area] * source.people[area]);

// The limits that were typed, as the values are stored; null where they cannot be read.
function givenLimits(percent) {
  // In English a comma separates, unless semicolons do that or it could mark thousands.
  const commas = state.language === "en" && !/;|\d,\d{3}(?!\d)/.test(state.limits);
  const parts = state.limits.split(commas ? /[,\s]+/ : /;|,\s|\s+/).map((part) => part.replace("%", "").trim()).filter(Boolean);
  const readable = parts.every((part) => /^-?\d+([.,]\d+)?$/.test(part) && !/^-?[1-9]\d{0,2}[.,]\d{3}$/.test(part));
  if (!readable || !parts.length || parts.length > MOST_LIMITS) return null;
  return distinct(parts.map((part) => Number(`${part.replace(",", ".")}e${percent ? -2 : 0}`))).sort((a, b) => a - b);
}

function classed(title, value, limits, palette, percent, source, missing = "no_estimate") {
  const shown = limits.map((limit) => number(limit, { percent }));
  const classes = [...shown, null].map((limit, k) => ({
    colour: palette[Math.round((k * (palette.length - 1)) / Math.max(limits.length, 1))],
    label: !limits.length ? say("all_areas") : k === 0 ? `< ${limit}` : limit ? `${shown[k - 1]} – ${limit}` : `≥ ${shown[k - 1]}`,
  }));
  const classOf = (area) => (value(area) === null ? null : limits.filter((limit) => value(area) >= limit).length);
  return { title, classes, classOf, source, missing, value };
}

function measure(kind, source) {
  const titled = (what, period = source.period) => [what, groupTitle(source), period, (!isPublic || view.estimators.length > 1) && estimatorTitle(source)]
    .filter(Boolean).join(" · ");
  if (kind === "change") return changeMeasure(source, titled);
  if (kind === "cv") {
    const { caution_cv: caution, suppress_cv: suppress } = view.quality;
    const limits = distinct([caution / 2, caution, suppress]);
    return classed([say("show_cv"), source.period].filter(Boolean).join(" · "), (area) => source.cv[area], limits, view.palettes.doubt, true, source, "no_cv");
  }
  if (kind === "quality") {
    const classes = [["publish", "#0f5c63"], ["caution", "#f0b44c"]].map(([key, colour]) => ({ colour, label: say(key) }));
    const classOf = (area) => ({ publish: 0, caution: 1 })[source.quality[area]] ?? null;
    return { title: titled(say("show_quality")), classes, classOf, source, missing: "no_estimate" };
  }
  if (kind === "chance") {
    const { title, chance } = question(source);
    return { ...classed(titled(title), chance, [0.05, 0.2, 0.8, 0.95], CHANCES, true, source, "unknown"), extra: chance };
  }
  const counted = kind === "count";
  const percent = indicator.percent && !counted;
  const offered = view.limits[`${source.indicator} ${source.level} ${kind}`];
  const limits = state.classes === "given" ? givenLimits(percent) ?? offered.quantiles : offered[state.classes];
  const value = (area) => (counted ? countOf(source, "estimate", area) : source.estimate[area]);
  const title = titled(spoken(counted ? indicator.count_title : indicator.title));
  return { ...classed(title, value, limits, view.palettes.value, percent, source), counted };
}

const hasChanges = () => overTime(layer).some((source) => source.change);

// The second map shows another measure of the same layer, or the same measure of another group or estimator.
function besideChoices() {
  const others = [...relatives("group"), ...relatives("estimator")].filter((other) => other !== layer);
  const alike = others.filter((other) => (state.show !== "count" || other.people) && (state.show !== "chance" || other.decisions));
  return [
    ["", say("nothing"), null],
    ...["quality", "cv", ...(hasChanges() ? ["change"] : [])].map((kind) => [kind, say(`show_${kind}`), () => measure(kind, layer)]),
    ...alike.map((other) => (other.group === layer.group
      ? [`estimator:${other.estimator}`, estimatorTitle(other), () => measure(state.show, other)]
      : [`group:${other.group}`, groupTitle(other), () => measure(state.show, other)])),
  ];
}
