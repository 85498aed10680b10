// The Live view: for the daemon's own input and for each satellite, the level and every keyword's match.

import { daemon, on } from "../daemon.js";
import { $, el, keyedList, setText, svg } from "../dom.js";
import { levelFraction, scoreList } from "../scores.js";
import { microphoneChooser } from "./microphones.js";

const TRACE_LENGTH = 120; // level events, which is about ten seconds
const NO_KEYWORD_HINT = "It listens for none of your wake words. Choose one in Home Assistant, under Settings → Voice assistants.";

const showSources = keyedList($("sources"), (source) => source.id, sourceCard);
let cards = new Map();

function levelTrace() {
  const levels = Array(TRACE_LENGTH).fill(0), path = svg("path", {});
  const picture = svg("svg", { viewBox: `0 0 ${TRACE_LENGTH} 100`, preserveAspectRatio: "none" }, path);
  const draw = () => path.setAttribute("d", levels.map((level, i) => `M${i + 0.5} ${49 - 48 * level ** 2}v${2 + 96 * level ** 2}`).join(""));
  draw();
  return {
    node: el("div", { class: "trace", role: "img", "aria-label": "How loud the last seconds were" }, picture),
    add(decibels) {
      levels.push(levelFraction(decibels));
      levels.shift();
      draw();
    },
    clear() {
      levels.fill(0);
      draw();
    },
  };
}

function sourceCard({ id, title }) {
  const detail = el("span", { class: "muted grow clipped" }), hint = el("p", { class: "muted" }, NO_KEYWORD_HINT);
  const trace = levelTrace(), list = el("ul", { class: "rows", "aria-label": `Matches at ${title}` });
  const scores = scoreList(list), chooser = id ? null : microphoneChooser();
  return {
    node: el("li", { class: "card" }, el("div", { class: "row" }, el("h2", {}, title), detail), trace.node, chooser?.node, list, hint),
    scores,
    showLevel({ level, scores: latest }) {
      trace.add(level);
      scores.showScores(latest);
      chooser?.showLevel(level);
    },
    update(source) {
      const names = Object.keys(daemon.keywords), heard = names.filter(source.listensFor);
      setText(detail, source.detail);
      scores.show(heard);
      hint.hidden = heard.length > 0 || !names.length;
      chooser?.update();
      if (!source.streaming) {
        trace.clear();
        scores.clear();
      }
    },
  };
}

on("sound", (event) => cards.get(event.source)?.showLevel(event));
on("result", (event) => cards.get(event.source)?.scores.showResult(event.keyword, event));
on("status", () => {
  const { status, sources } = daemon, hasKeywords = Object.keys(daemon.keywords).length > 0;
  cards = showSources(sources);
  $("welcome").hidden = !status || hasKeywords;
  $("live-lead").hidden = !hasKeywords || !sources.length;
  $("no-satellite").hidden = !status || sources.length > 0 || !hasKeywords;
});
