// What is said about the atlas: its banners, and its notes.
function drawWarnings() {
  const successor = view.superseded_by;
  const banners = [
    view.about.simulated && (view.standalone || isPublic) && line(say("simulated"), "simulated"),
    successor && view.standalone && line(say("superseded", { title: spoken(successor.title), name: successor.name }), "grave"),
  ];
  if (isPublic) {
    banners.push(layer.warnings.length ? line(say("failed_check"), "grave") : line(layer.caveats.length && say("doubted"), "mild"));
  } else {
    banners.push(...layer.warnings.map((text) => line(spoken(text), "grave")), ...layer.caveats.map((text) => line(spoken(text), "mild")));
  }
  banners.push(...layer.remarks.map((text) => line(spoken(text), "mild")));
  byId("warnings").replaceChildren(...banners.filter(Boolean));
}

const publicationDate = () => new Date(view.provenance.published).toLocaleDateString(state.language, { dateStyle: "long", timeZone: "UTC" });

function about() {
  const part = (word, ...children) => children.some(Boolean) && element("div", "", "prose", element("h2", say(word)), ...children);
  const source = view.provenance;
  const files = source?.inputs.map(({ file, sha256 }) => element("li", `${file} `, "", element("code", sha256)));
  return [
    part("warnings", ...[...layer.warnings, ...layer.remarks, ...layer.caveats].map((text) => line(spoken(text), "note"))),
    part("notes", line(view.about.notes, "typed")),
    part("how", ...view.estimators.map((each) => element("p", "", "", element("b", `${spoken(each.title)}. `), spoken(each.method)))),
    part("over_time", ...(hasChanges() ? [line(say("change_note"), ""), line(changeAssumes(layer), "")] : [])),
    part("reading", line(say("interval_hint"), ""), line(spoken(view.quality.rule), "")),
    part("provenance", line(spoken(view.facts), ""), source && line(say("published", { date: publicationDate(), version: source.version }), ""), source && element("ul", "", "", ...files)),
  ];
}
