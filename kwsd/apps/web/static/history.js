// The recent wakes and near misses, each with its one lesson.

import { ask, daemon, on } from "./daemon.js";
import { $, el, keyedList, percent, setText, setUsable } from "./dom.js";
import { attempt, toast } from "./notices.js";
import { player } from "./sound.js";

const showEntries = keyedList($("entries"), (entry) => `${entry.clip} ${Boolean(entry.outline)}`, entryRow);
const relative = new Intl.RelativeTimeFormat("en", { style: "short" });
let asked = 0;

function ago(seconds) {
  const [unit, length] = [["day", 86400], ["hour", 3600], ["minute", 60]].find(([, length]) => seconds >= length) ?? [];
  return unit ? relative.format(-Math.floor(seconds / length), unit) : "just now";
}

function entryRow(entry) {
  const { keyword, woke, clip, confidence, needed, source } = entry, kind = woke ? "wake" : "near miss";
  const facts = el("span", { class: "quiet", id: `facts-${clip}` });
  const button = el("button", { class: "lesson", "aria-describedby": `name-${clip} facts-${clip}`, onclick: teach });
  let teaching = false;

  async function teach() {
    teaching = true;
    update(entry);
    await attempt(`Teaching “${keyword}”…`, async () => {
      const { warnings } = await ask(woke ? "wrong" : "missed", { keyword, clip });
      toast(`Taught “${keyword}” ${woke ? "to ignore that sound" : "that call"}.`, { warnings, undo: keyword });
    });
    await load();
    teaching = false;
    update(entry);
  }

  function update(latest) {
    entry = latest;
    const score = confidence && percent(confidence) + (needed ? `, needed\u00a0${percent(needed)}` : "");
    const parts = [ago(entry.ago), score, source === "wyoming" && "through Wyoming"];
    setText(facts, parts.filter(Boolean).join(" · "));
    const lesson = entry.taught ? "Taught" : teaching ? "Teaching…" : woke ? "Not me calling" : "That was me";
    setText(button, daemon.has(keyword) ? lesson : "Keyword gone");
    setUsable(button, daemon.changeable && daemon.has(keyword) && !entry.taught && !teaching);
  }

  const about = el("div", { class: "about" },
    el("b", { id: `name-${clip}` }, el("bdi", {}, keyword)),
    el("div", {}, el("span", { class: `tag ${woke ? "good" : "warn"}` }, woke ? "Woke" : "Near miss"), " ", facts),
  );
  return { node: el("li", { class: "entry" }, about, player(entry, { clip }, `this ${kind} of ${keyword}`), button), update };
}

async function load() {
  if (location.hash !== "#history" || !daemon.status) return;
  const { clips } = daemon.status, turn = ++asked;
  setText($("kept"), clips
    ? `Wakes are kept on disk, in ${clips}. Near misses are held in memory only, until the daemon stops.`
    : "Held in memory only, until the daemon stops. Set “clips” in its config file to keep wakes on disk.");
  const answer = await ask("history").catch(() => null); // the page says that the daemon is gone
  if (answer && turn === asked) {
    showEntries(answer.entries);
    $("history-empty").hidden = answer.entries.length > 0;
  }
}

on("status detection near_miss", load);
addEventListener("hashchange", load);
