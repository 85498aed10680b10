// Telling the user how something went, and asking first.

import { ask } from "./daemon.js";
import { $, el, focusHeading, icon, prose, sentence } from "./dom.js";

/** It stays until it is closed or replaced, so that nobody has to be quick. `undo` names a keyword. */
export function toast(text, { kind = "good", warnings = [], undo = null } = {}) {
  const lines = [text, ...warnings.map(sentence)].map((line) => el("p", {}, ...prose(line)));
  const onclick = () => attempt("Undoing…", () => takeBack(undo));
  show(
    el("div", { class: `toast ${warnings.length ? "warn" : kind}` },
      el("div", { class: "grow" }, ...lines),
      undo && el("button", { onclick }, "Undo"),
      kind !== "busy" && el("button", { class: "plain", "aria-label": "Close", onclick: () => show() }, icon("cross")),
    ),
  );
}

function show(...nodes) {
  if ($("toast").contains(document.activeElement)) focusHeading();
  $("toast").replaceChildren(...nodes);
}

export const clearToast = () => $("toast").querySelector(".busy") || show();

/** Do `work`, saying so meanwhile, and show its error if it has one. */
export async function attempt(meanwhile, work) {
  if (meanwhile) toast(meanwhile, { kind: "busy" });
  try {
    await work();
  } catch (error) {
    toast(sentence(error.message), { kind: "bad" });
  }
}

export async function takeBack(name) {
  const { keyword } = await ask("undo", { keyword: name });
  toast(`Undid the last change to “${keyword}”.`);
}

/** A dialog. Resolves to whether the user agreed. */
export function confirmed(title, verb, ...content) {
  return new Promise((resolve) => {
    const close = (answer) => {
      dialog.close();
      dialog.remove();
      resolve(answer);
      return false;
    };
    const dialog = el("dialog", { "aria-labelledby": "question", onclose: () => close(false) },
      el("form", { class: "stack", onsubmit: () => close(true) },
        el("h2", { id: "question" }, title),
        ...content,
        el("div", { class: "row end" },
          el("button", { type: "button", onclick: () => close(false) }, "Cancel"),
          el("button", { class: "primary" }, verb),
        ),
      ),
    );
    document.body.append(dialog);
    dialog.showModal();
  });
}
