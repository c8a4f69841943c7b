// How each area is painted, and the key to it.
const isSuppressed = ({ source, missing, suppressed }, area) =>
  suppressed?.(area) ?? (source.quality[area] === "suppress" && (missing !== "no_cv" || source.cv[area] === null));
const isStriped = (shown, area) => Boolean(shown.marksCaution) && shown.source.quality[area] === "caution";
const colourOf = (shown, area) => shown.classes[shown.classOf(area)]?.colour;

function paintOf(shown, area) {
  const colour = colourOf(shown, area);
  if (!colour) return (isSuppressed(shown, area) ? SUPPRESSED : MISSING).paint;
  return isStriped(shown, area) ? striped(colour).paint : colour;
}

// Under circles the land is plain.
const landOf = (shown, area) => (shown.count && shown.count(area) !== null ? SYMBOLS.land : paintOf(shown, area));

// For one map, or for several on one scale. Areas are counted for a single one only. `unit` is a person's radius.
function drawLegend(list, measures, unit) {
  const [{ classes, missing, count }, areas] = [measures[0], drawnAreas()];
  const howMany = (test) => measures.reduce((sum, shown) => sum + areas.filter((area) => test(shown, area)).length, 0);
  const marks = [
    [striped("#d9cfbd"), "caution", howMany((shown, area) => colourOf(shown, area) && isStriped(shown, area))],
    [SUPPRESSED, "suppress", howMany((shown, area) => !colourOf(shown, area) && isSuppressed(shown, area))],
    [MISSING, missing, howMany((shown, area) => !colourOf(shown, area) && !isSuppressed(shown, area))],
  ].filter(([, , found]) => found).map(([{ css }, word, found]) => [css, measures.length > 1 ? say(word) : `${say(word)} (${whole(found)})`]);
  const entries = [...classes.map(({ colour, label }) => [colour, label]), ...marks].map(([background, text]) => {
    const swatch = element("i");
    swatch.style.background = background;
    return element("li", "", "", swatch, text);
  });
  const sizes = count && unit ? [...symbolKey(unit), element("li", say("symbol_colours", { title: spoken(indicator.title) }), "break")] : [];
  list.replaceChildren(...sizes, ...entries);
}
