// What the operator's page and the floor's share. Every text goes in as a text node, never as markup.

export const $ = (id) => document.getElementById(id);
export const when = (time) => (time ? new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" }) : "");
export const counted = (number, noun) => `${number.toLocaleString()} ${noun}${number === 1 ? "" : "s"}`;

export function make(tag, content = "", className = "") {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...[content].flat().filter((one) => one !== null && one !== undefined));
  return node;
}

export async function ask(path, body, signal) {
  const headers = sessionStorage.token ? { Authorization: `Bearer ${sessionStorage.token}` } : {};
  const options = { headers, signal, ...(body && { method: "POST", body: JSON.stringify(body) }) };
  const response = await fetch(`/api/${path}`, options).catch(() => Promise.reject(new Error("The service does not answer.")));
  const wasHidden = $("login").hidden;
  $("login").hidden = response.status !== 401;
  if (response.status === 401) {
    if (wasHidden) $("token").focus();
    throw new Error(headers.Authorization ? "That token is not the right one. Give it again." : "Give the token.");
  }
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

export const api = async (...request) => (await ask(...request)).json();

export function fill(id, entries, columns, nothing = "None.") {
  const row = (tag, cells) => make("tr", cells.map((cell) => make(tag, cell)));
  $(id).replaceChildren(
    ...(entries.length ? [make("thead", row("th", Object.keys(columns)))] : []),
    make("tbody", entries.length ? entries.map((entry) => row("td", Object.values(columns).map((cell) => cell(entry)))) : row("td", [nothing])),
  );
}

// Text that has not changed is left alone, so that a screen reader does not say it again.
export function say(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

// The service's messages name commands, where the page has buttons.
export const withButtons = (text) =>
  text.replace(/`station selftest --terminals-open`/g, "Test the empty fixture").replace(/(add|repeat it with) --terminals-open/g, "press Test the empty fixture").replace(/`station repair`/g, "Repair");

export function lead(level, headline, instruction = "", why = "") {
  $("verdict").className = level;
  say("word", `${{ ready: "✓ ", locked: "✕ ", attention: "! " }[level] ?? ""}${headline}`);
  say("sentence", instruction);
  say("why", withButtons(why));
}

export function onSubmit(id, action) {
  $(id).addEventListener("submit", (event) => { event.preventDefault(); action(); });
}

// A scanner types wherever the focus is, and ends with Enter, which would press a focused button.
export function onScan(action) {
  document.addEventListener("keydown", (event) => {
    const isText = event.target.matches("input:not([type=checkbox], [type=radio])");
    const isCharacter = event.key.length === 1 && event.key !== " " && !event.metaKey && event.ctrlKey === event.altKey;
    if (isCharacter && !isText) action(event);
  });
}

onSubmit("login", () => ([sessionStorage.token, $("token").value] = [$("token").value, ""]));
