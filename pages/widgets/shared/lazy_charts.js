// Plotly is slow to draw a chart, and Streamlit asks for each several times while it learns its width.
// So a chart is first drawn when it has a width and comes into view, from the last of those requests.
// Without this script the charts are the same, only slower.
(() => {
  if (window.chartsAreLazy) return;
  window.chartsAreLazy = true;
  let plotly;

  function makeLazy(library) {
    const [draw, waiting] = [library.react, new Map()];
    const watcher = new IntersectionObserver((entries) => {
      for (const { target, isIntersecting } of entries) {
        if (!isIntersecting || !waiting.has(target)) continue;
        draw(...waiting.get(target));
        forget(target);
      }
    });
    function forget(place) {
      waiting.delete(place);
      watcher.unobserve(place);
    }
    library.react = (chart, figure, ...rest) => {
      const place = chart.closest?.('[class*="st-key-plot-"]');
      if (!place || chart._fullLayout) return draw(chart, figure, ...rest);
      for (const other of waiting.keys()) if (other === place || !other.isConnected) forget(other);
      // What Streamlit reads from a chart that it takes to be drawn.
      Object.assign(chart, { data: figure.data, layout: figure.layout, on() {} });
      if (figure.layout.width) {
        waiting.set(place, [chart, figure]);
        watcher.observe(place);
      }
      return Promise.resolve(chart);
    };
    plotly = library;
  }

  if (window.Plotly) makeLazy(window.Plotly);
  else Object.defineProperty(window, "Plotly", { get: () => plotly, set: makeLazy });
})();
