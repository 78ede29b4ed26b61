// Polls the status and shows it. Every text goes in as a text node, never as markup.
import { MARKS, drawDrift, drawRack } from "./drawing.js";

const $ = (id) => document.getElementById(id);
const WORDS = {
  healthy: "✓ Healthy", fault: "✕ Fault", ambiguous: "✕ Ambiguous", inconclusive: "? Inconclusive", aborted: "! Aborted",
  offline: "! Offline", lent: "Lent out", selftest: "Testing…", repair: "Verifying…",
};
const CLASSES = { K1: "✓ ACCEPT", K2: "✕ REJECT", null: "? UNSCREENED" };
let view = "rack", status, showRack, shown, loaded, decided;

function make(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

async function api(path, body) {
  const headers = sessionStorage.token ? { Authorization: `Bearer ${sessionStorage.token}` } : {};
  const response = await fetch(`/api/${path}`, { headers, ...(body && { method: "POST", body: JSON.stringify(body) }) });
  $("login").hidden = response.status !== 401;
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

// Rounded down, to the three decimals that calibration supports, or to those of a finer target.
function chance(p) {
  const places = Math.max(3, status.target.toFixed(9).replace(/0+$/, "").length - 2), scale = 10 ** places;
  return (Math.min(Math.floor(p * scale + 1e-6), scale - 1) / scale).toFixed(places);
}
const when = (time) => new Date(time).toLocaleString();

function quantity(value, unit) {
  if (value === null) return "no value";
  const power = Math.max(-4, Math.min(0, Math.floor(Math.log10(Math.abs(value) || 1) / 3)));
  return `${(value / 1000 ** power).toPrecision(4)} ${["p", "n", "µ", "m", ""][power + 4]}${unit ?? ""}`;
}
const readings = (part) => Object.entries(part.readings).map(([name, value]) => `${name} ${quantity(value, status.units[name])}`).join(", ");

function fill(id, entries, columns) {
  const row = (tag, cells) => { const line = make("tr"); line.append(...cells.map((cell) => make(tag, cell))); return line; };
  $(id).replaceChildren(
    ...(entries.length ? [row("th", Object.keys(columns))] : [row("td", ["None."])]),
    ...entries.map((entry) => row("td", Object.values(columns).map((cell) => cell(entry)))),
  );
}

async function loadLot() {
  const [message, progress, terms] = $("plan").children;
  let lot;
  try {
    lot = await api(`lot?${new URLSearchParams({ name: $("lot").value, size: $("size").value })}`);
  } catch (error) {
    lot = { verdict: "undecided", message: error.message, terms: "" };
  }
  Object.assign($("plan"), { hidden: false, className: lot.verdict });
  message.textContent = `${{ accept: "✓ ", reject: "✕ ", undecided: "" }[lot.verdict]}${lot.message}`;
  terms.textContent = lot.terms;
  Object.assign(progress, { hidden: !lot.to_draw, max: lot.sample_size ?? 1, value: lot.inspected ?? 0 });
}

async function loadView() {
  const key = JSON.stringify([view, status.last?.id, status.last_part, status.recall, $("lot").value, $("size").value]);
  if (key === loaded) return;
  const time = (entry) => when(entry.time);
  const partColumns = { Part: (p) => p.id, Class: (p) => CLASSES[p.class], Readings: readings, Lot: (p) => p.lot, Time: time };
  if (view === "screening") {
    if (status.sampling) await loadLot();
    fill("parts", (await api("parts?limit=20")).parts, partColumns);
  }
  if (view === "drift") {
    const { drift } = await api("drift");
    $("plots").replaceChildren();
    drift.forEach((one) => drawDrift($("plots"), one));
  }
  if (view === "history") {
    fill("cycles", (await api("cycles?limit=20")).cycles, { Time: time, Verdict: (c) => WORDS[c.verdict], Element: (c) => c.faults.join(", "), Confidence: (c) => chance(c.confidence), Contours: (c) => c.contours, Kind: (c) => c.kind });
    fill("recall", (await api("recall?limit=200")).recall, partColumns);
    fill("repairs", (await api("repairs?limit=20")).repairs, { Time: time, Element: (r) => r.element, Note: (r) => r.note, Operator: (r) => r.operator });
  }
  loaded = key;
}

function banner(kind, word, sentence) {
  $("verdict").className = kind;
  $("word").textContent = word;
  $("sentence").textContent = sentence;
}

function decision(kind, word, detail) {
  $("decision").className = kind;
  $("decision").firstChild.textContent = word;
  $("decision").lastChild.textContent = detail;
}

function stepItem(step) {
  const item = make("li"), line = make("div");
  item.title = step.contour;
  line.append(make("span", step.result === "fail" ? "✕ fail" : "✓ pass", step.result), Object.assign(make("progress"), { value: step.D }), make("span", `D ${chance(step.D)} ${step.leader}`));
  item.append(line);
  return item;
}

function show() {
  const { state, last } = status, busy = !["idle", "screening"].includes(state);
  document.title = $("name").textContent = status.rack + (status.simulated ? " (simulated)" : "");
  if (state === "lent") banner(state, WORDS.lent, `Until ${when(status.lent_until * 1000)}.`);
  else if (busy) banner(state, WORDS[state], status.problem ?? status.running?.contour ?? "");
  else if (last?.verdict === "healthy" && status.locked_out) banner("inconclusive", "! Locked out", `Screening is locked out: ${status.locked_out}.`);
  else if (last) banner(last.verdict, WORDS[last.verdict], last.message);
  else banner("", "Not tested", "Run a self-test.");
  const recalled = status.recall.length;
  const recall = `Recall: ${status.recall.slice(0, 8).join(", ")}${status.recall.length > 8 ? " and more; see History" : ""}.`;
  $("warnings").replaceChildren(...[...status.warnings, ...(recalled ? [recall] : [])].map((text) => make("li", `! ${text}`)));
  showRack(status);
  $("run").disabled = busy && state !== "offline";
  $("facts").textContent = [
    status.score !== null && !(last.verdict === "healthy" && status.locked_out) && `Health score ${Math.floor(status.score * 100 + 1e-9)}%${last.faults.length ? `, with ${last.faults.join(", ")} faulty` : ""}.`,
    last && `Last test ${when(last.time)}.`,
    status.next_selftest && `Next ${when(status.next_selftest)}.`,
  ].filter(Boolean).join(" ");
  $("steps").replaceChildren(...status.steps.map(stepItem));
  $("steps").scrollTop = $("steps").scrollHeight;
  if (last?.faults.length && $("element").dataset.cycle !== String(last.id)) {
    [$("element").value, $("element").dataset.cycle] = [last.faults[0], last.id];
  }
  $("sized").hidden = !status.sampling;
  $("size").placeholder = status.sampling?.lot_size ?? "";
  if (!status.can_screen) decision("", "No rule", "To screen parts, start the service with --rule, or give the rack file's measurements limits.");
  else if (status.locked_out) decision("refused", "! LOCKED OUT", `Screening is locked out: ${status.locked_out}.`);
  else if (!decided) decision("", "Ready", "Load a part, then scan or type its id.");
  if (status.locked_out) decided = false;
}

async function poll() {
  try {
    status = await api("status");
    if (!showRack) {
      const wiring = await api("wiring");
      showRack = drawRack($("drawing"), wiring, (name) => ($("element").value = name));
      const names = new Set([...document.querySelectorAll("[data-element]")].map((node) => node.dataset.element));
      $("names").replaceChildren(...[...names].map((name) => make("option", name)));
    }
    if (shown !== (shown = JSON.stringify(status))) show();
    await loadView();
  } catch (error) {
    shown = null;
    banner("offline", "! No connection", error.message);
  }
  setTimeout(poll, 300);
}

async function command(path, body) {
  $("error").hidden = true;
  try {
    const { warnings } = await api(path, body);
    const unseen = warnings.filter((text) => !status.warnings.includes(text));
    if (unseen.length) throw new Error(unseen.join(" "));
  } catch (error) {
    Object.assign($("error"), { hidden: false, textContent: error.message });
  }
}

function onSubmit(id, action) {
  $(id).addEventListener("submit", (event) => { event.preventDefault(); action(); });
}

$("run").addEventListener("click", () => command("selftest", {}));
onSubmit("login", () => (sessionStorage.token = $("token").value));
onSubmit("repair", () => {
  command("repair", { element: $("element").value, note: $("note").value, operator: $("operator").value });
  $("repair").reset();
});
onSubmit("screen", async () => {
  const id = $("part").value;
  $("part").value = "";
  decided = true;
  // The last part's ACCEPT must never stand for this one.
  decision("", "Measuring…", id);
  try {
    const part = await api("screen", { id, lot: $("lot").value, operator: $("operator").value });
    decision(part.class ?? "refused", CLASSES[part.class], `${part.id}: ${part.reason ?? readings(part)}`);
  } catch (error) {
    decision("refused", "! NOT SCREENED", `${id}: ${error.message}`);
  }
  $("part").focus();
});
for (const button of document.querySelectorAll("nav button")) {
  button.addEventListener("click", () => {
    view = button.dataset.view;
    for (const other of document.querySelectorAll("nav button")) {
      other.setAttribute("aria-pressed", other === button);
      $(other.dataset.view).hidden = other !== button;
    }
    if (view === "screening") $("part").focus();
  });
}
$("legend").textContent = Object.entries({ sound: "sound", faulty: "faulty", suspect: "suspect", unknown: "not\u00a0cleared", untested: "untestable" })
  .map(([state, word]) => `${MARKS[state]}\u2060\u00a0${word}`).join(" \u2003");
poll();
