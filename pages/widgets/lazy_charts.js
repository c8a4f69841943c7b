// Plotly takes a tenth of a second over each chart, so a chart waits until it comes near the window.
// Streamlit draws nothing in a frame that has no width. Without this script, every chart is drawn at once.
if (!window.chartWatcher) {
  const waiting = '[class*="st-key-plot-"] [data-testid="stFullScreenFrame"]:not([data-near])';
  const watcher = new IntersectionObserver(
    (entries) => {
      for (const { target, isIntersecting } of entries) {
        if (!isIntersecting) continue;
        target.dataset.near = "";
        watcher.unobserve(target);
      }
    },
    { scrollMargin: "100px" },
  );
  window.chartWatcher = watcher;
  new MutationObserver(() => document.querySelectorAll(waiting).forEach((frame) => watcher.observe(frame))).observe(
    document.body,
    { childList: true, subtree: true },
  );
  document.head.appendChild(document.createElement("style")).textContent = `${waiting} { width: 0; }`;
}
