// Says so in the tab when the server has stopped, and loads the page afresh when it is back.
(words) => {
  const say = (text, blocking) => {
    document.getElementById("server-notice")?.remove();
    const box = Object.assign(document.createElement("div"), { id: "server-notice", role: "alert" });
    box.className = blocking ? "blocking" : "";
    box.append(Object.assign(document.createElement("p"), { textContent: text }));
    if (!blocking) box.append(Object.assign(document.createElement("button"), { textContent: words.close, onclick: () => box.remove() }));
    document.body.append(box);
  };

  const earlier = sessionStorage.getItem("sae-atlas-unsaved");
  if (earlier && earlier !== words.launch) say(words.deleted, false);
  sessionStorage.setItem("sae-atlas-unsaved", words.unsaved ? words.launch : "");

  const isWatched = "saeAtlasWords" in window;
  window.saeAtlasWords = words;
  if (isWatched) return;
  let wasDown = false;
  const look = async () => {
    const state = document.querySelector("[data-test-connection-state]")?.dataset.testConnectionState;
    if (wasDown || state !== "CONNECTED") {
      const isUp = await fetch("_stcore/health", { cache: "no-store" }).then((answer) => answer.ok, () => false);
      if (isUp && wasDown) return location.reload();
      if (!isUp && !wasDown) say(window.saeAtlasWords.stopped, true);
      wasDown = !isUp;
    }
    setTimeout(look, 1000);
  };
  look();
}
