// Keywords' scores against their thresholds, live.

import { daemon, on } from "./daemon.js";
import { el, keyedList, percent, setText } from "./dom.js";

const FADE = 0.5; // of a score's peak, in a second

export const loudness = (decibels) => Math.min(Math.max(1 + decibels / 70, 0), 1);

/** A function that shows the meters of those keywords in `parent`. */
export function scoreList(parent) {
  const list = keyedList(parent, (name) => name, meter);
  let rows = new Map(), before = 0;
  on("level", ({ time, scores }) => {
    const fade = FADE ** Math.abs(time - before);
    before = time;
    for (const [name, row] of rows) row.score(Object.hasOwn(scores, name) ? scores[name] : 0, fade);
  });
  on("detection near_miss", (event) => rows.get(event.keyword)?.heard(event));
  on("unreachable audio_lost", () => rows.forEach((row) => row.score(0, 0)));
  return (names) => (rows = list(names));
}

function meter(name) {
  const news = el("span", { class: "news" }), figure = el("span", { class: "figure" });
  const bar = el("div", { class: "meter", role: "meter", "aria-label": `Score of ${name}` }, el("span"));
  const heading = el("div", { class: "row" }, el("b", { class: "grow" }, el("bdi", {}, name)), news, figure);
  const node = el("li", { class: "score" }, heading, bar);
  let shown = 0, threshold = 0.5, timer;

  function draw() {
    setText(figure, percent(shown));
    bar.style.setProperty("--score", shown);
    bar.classList.toggle("over", shown >= threshold);
    bar.setAttribute("aria-valuenow", Math.round(100 * shown));
    bar.setAttribute("aria-valuetext", `${percent(shown)}, where it needs ${percent(threshold)}`);
  }

  return {
    node,
    update() {
      threshold = 1 - daemon.keywords[name];
      bar.style.setProperty("--threshold", threshold);
      draw();
    },
    score(score, fade) {
      shown = Math.max(score, shown * fade);
      if (figure.textContent !== percent(shown)) draw();
    },
    heard({ event, confidence }) {
      const woke = event === "detection";
      news.className = `news tag ${woke ? "good" : "warn"}`;
      news.textContent = woke ? `Heard it · ${percent(confidence)}` : "Near miss";
      clearTimeout(timer);
      timer = setTimeout(() => (news.className = "news tag"), 4000);
    },
  };
}
