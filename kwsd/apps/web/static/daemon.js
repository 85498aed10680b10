// The daemon, as the page knows it: its events, its status, and requests to it.

const MAX_UPLOAD = 32 << 20;
const GONE = "`kwsd web` does not answer; check that it runs, and the tunnel if you use one";
const listeners = new Map();
let source, asked = 0;

export const daemon = {
  status: null, // while it can be reached
  trouble: null, // or else why not
  keywords: {}, // their sensitivities; the last known
  get changeable() { return Boolean(this.status?.allow_changes); },
  get audible() { return Boolean(this.status?.share_audio); },
  has(name) { return Object.hasOwn(this.keywords, name); },
};

/** `kinds` are the daemon's events, and `status` for any change to `daemon`. */
export function on(kinds, listener) {
  for (const kind of kinds.split(" ")) listeners.set(kind, [...(listeners.get(kind) ?? []), listener]);
}

const emit = (event) => listeners.get(event.event)?.forEach((listener) => listener(event));

async function call(path, query, options) {
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, options).catch((error) => {
    throw error.name === "AbortError" ? error : new Error(GONE);
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export async function ask(request, fields = {}, signal = null) {
  return (await call("ask", {}, { method: "POST", body: JSON.stringify({ request, ...fields }), signal })).json();
}

/** Why the daemon would refuse a keyword's name, or "". */
export const faultOf = (name) => (!name ? "Give it a name." : name.includes(",") ? "A name cannot hold a comma." : "");

export function checkSize(file) {
  if (file.size > MAX_UPLOAD) throw new Error(`the file is over ${MAX_UPLOAD >> 20} MiB; choose a smaller one`);
}

export const upload = async (path, query, body) => (await call(path, query, { method: "POST", body })).json();
export const download = async (path, query) => (await call(path, query)).blob();

export async function refresh() {
  const turn = ++asked;
  const status = await ask("status").catch(() => null); // the events say why not
  if (status && turn === asked) {
    Object.assign(daemon, { status, trouble: null, keywords: status.keywords });
    emit({ event: "status" });
  }
}

function lose(trouble) {
  asked++;
  Object.assign(daemon, { status: null, trouble });
  emit({ event: "status" });
}

/** A page that nobody sees costs the daemon nothing. */
export function connect() {
  source?.close();
  if (document.hidden) return;
  const own = (source = new EventSource("events"));
  own.onmessage = ({ data }) => emit(JSON.parse(data));
  own.onerror = async () => {
    if (own.readyState !== EventSource.CLOSED) return lose(GONE);
    const refusal = await call("events", {}, { signal: AbortSignal.timeout(2000) }).catch((error) => error);
    if (own !== source) return;
    lose(refusal.message ?? GONE);
    setTimeout(() => own === source && connect(), 5000);
  };
}

on("hello reloaded muted unmuted audio_lost audio_back", refresh);
on("unreachable", ({ message }) => lose(message));
document.addEventListener("visibilitychange", connect);
setInterval(() => document.hidden || !daemon.status || refresh(), 5000); // not every problem has an event
