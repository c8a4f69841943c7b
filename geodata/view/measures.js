// What a map can show. A measure gives each area's class, and each class's colour and label.
function texture(background, draw, ink = "#737a80") {
  const [side, density] = [6, Math.ceil(window.devicePixelRatio)];
  const canvas = Object.assign(document.createElement("canvas"), { width: side * density, height: side * density });
  const pen = canvas.getContext("2d");
  pen.scale(density, density);
  pen.fillStyle = background;
  pen.fillRect(0, 0, side, side);
  pen.strokeStyle = pen.fillStyle = ink;
  draw(pen);
  const paint = pen.createPattern(canvas, "repeat");
  paint.setTransform(new DOMMatrix().scale(1 / density));
  return { paint, css: `url(${canvas.toDataURL()}) 0 0 / ${side}px` };
}

const isDark = (colour) => parseInt(colour.slice(3, 5), 16) < 110; // by its green, which carries most of the light
const stripes = {};
// A class's colour under fine stripes, which lean the other way from those of suppressed areas.
const striped = (colour) => (stripes[colour] ??= texture(colour, (pen) => pen.stroke(new Path2D("M-1 -1L7 7M-1 5L1 7M5 -1L7 1")), isDark(colour) ? "#ffffff70" : "#3b2a2460"));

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
    return classed(titled(say("show_cv")), (area) => source.cv[area], limits, view.palettes.doubt, true, source, "no_cv");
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
  // Numbers of people are circles, in the colours of their rates.
  const count = kind === "count" && ((area) => countOf(source, "estimate", area));
  const offered = view.limits[`${source.indicator} ${source.level} value`];
  const limits = state.classes === "given" ? givenLimits(indicator.percent) ?? offered.quantiles : offered[state.classes];
  const value = (area) => (count && count(area) === null ? null : source.estimate[area]);
  const title = titled(spoken(count ? indicator.count_title : indicator.title));
  return { ...classed(title, value, limits, view.palettes.value, indicator.percent, source), count, marksCaution: true };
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
