// An area's rank by its estimate, its likely rank, and what a reader must know beside them.

// Published areas only, so that no rank tells where a suppressed value lies. Equal values share a rank.
function ranksAmong(areas, value) {
  const sorted = ordered(areas.filter((area) => value(area) !== null), value);
  const ranks = new Map();
  sorted.forEach((area, k) => ranks.set(area, k && value(area) === value(sorted[k - 1]) ? ranks.get(sorted[k - 1]) : k + 1));
  return ranks;
}

function estimateRanks(source, areas = [...source.estimate.keys()]) {
  const sign = indicator.order === "lowest" ? -1 : 1;
  return ranksAmong(areas, (area) => (source.estimate[area] === null ? null : sign * source.estimate[area]));
}

function isOutsideLikelyRank(area, rank) {
  const { best_rank: best, worst_rank: worst } = layer.decisions ?? {};
  return Boolean(best?.[area]) && (rank < best[area] || rank > worst[area]);
}

function whyOutsideLikelyRank(ranks) {
  return [say("outside_likely"), layer.decisions.among > ranks.size && say("outside_withheld")].filter(Boolean).join(" ");
}

// "" for an area whose own sample enters its figure.
function sampleGap(source, area) {
  if (source.n[area] === 0 || (source.n[area] === null && source.source[area] === "synthetic")) return "no_sample";
  return source.source[area] === "synthetic" ? "unused_sample" : "";
}

const sampleTag = (source, area) => sampleGap(source, area) && element("span", say(sampleGap(source, area)), "tag unsampled");
