// The Screen tab: one part after another, and the lot's sampling plan.
import { $, api, fill, onSubmit, when, withButtons } from "./common.js";

export const CLASSES = { K1: "✓ ACCEPT", K2: "✕ REJECT", null: "? UNSCREENED" };
let status, decided, pending;

function quantity(value, unit) {
  if (value === null) return "no value";
  const power = Math.max(-4, Math.min(3, Math.floor(Math.log10(Math.abs(value) || 1) / 3)));
  return `${(value / 1000 ** power).toPrecision(4)} ${["p", "n", "µ", "m", "", "k", "M", "G"][power + 4]}${unit ?? ""}`;
}
const readings = (part) => Object.entries(part.readings).map(([name, value]) => `${name} ${quantity(value, status.units[name])}`).join(", ");

function decision(kind, word, detail) {
  $("decision").className = kind;
  $("decision").firstChild.textContent = word;
  $("decision").lastChild.textContent = withButtons(detail);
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

export async function loadScreening() {
  if (status.sampling) await loadLot();
  const key = (part) => `${part.time} ${part.id}`;
  const recalled = new Set(status.open_recalls.length ? (await api("recall?limit=200")).recall.map(key) : []);
  const columns = { Part: (p) => p.id, Class: (p) => (recalled.has(key(p)) ? "! RECALLED" : CLASSES[p.class]), Readings: readings, Lot: (p) => p.lot, Time: (p) => when(p.time) };
  fill("parts", (await api("parts?limit=20")).parts, columns, "No part has been screened.");
}

// A class on the screen stands for the part in the hand, so it goes as soon as that is in doubt.
export function forgetDecision() {
  decided = false;
  decision("", "…", "");
}

export function showScreening(now) {
  const isRefusal = $("decision").className === "refused", hasTurned = !status?.locked_out !== !now.locked_out;
  const isRecalled = now.open_recalls.at(-1) > (status?.open_recalls.at(-1) ?? 0);
  if (!pending && (isRecalled || (hasTurned && (now.locked_out || isRefusal)))) decided = false;
  status = now;
  $("sized").hidden = !status.sampling;
  $("size").placeholder = status.sampling?.lot_size ?? "";
  if (!status.can_screen) decision("", "No rule", "To screen parts, start the service with --rule, or give the rack file's measurements limits.");
  else if (!decided && status.locked_out) decision("refused", "! LOCKED", "No part can be screened now.");
  else if (!decided) decision("", "Ready", "Load a part, then scan or type its id.");
}

onSubmit("screen", async () => {
  const id = $("part").value;
  $("part").value = "";
  decided = true;
  if (pending) {
    // There is one fixture. The service does not measure for a request that has gone.
    pending.abort();
    pending = null;
    return decision("refused", "! NOT SCREENED", "Two parts were scanned with no result between. Scan the one that is in the fixture again.");
  }
  // The last part's ACCEPT must never stand for this one.
  decision("", "Measuring…", id);
  const request = (pending = new AbortController());
  let shown;
  try {
    const part = await api("screen", { id, lot: $("lot").value, operator: $("operator").value }, request.signal);
    shown = [part.class ?? "refused", CLASSES[part.class], `${part.id}: ${part.reason ?? readings(part)}`];
  } catch (error) {
    shown = ["refused", "! NOT SCREENED", `${id.slice(0, 200)}: ${status.locked_out ? "Screening is locked." : error.message}`];
  }
  if (pending !== request) return;
  [pending, decided] = [null, true];
  decision(...shown);
});

// A scanned lot or badge ends with Enter too, and must not screen a part. Nor may a part that is scanned into one look screened.
for (const [id, name] of Object.entries({ lot: "lot", size: "lot size", operator: "operator" })) {
  $(id).value = sessionStorage[id] ?? "";
  $(id).addEventListener("focus", () => $(id).select());
  $(id).addEventListener("input", () => {
    [sessionStorage[id], decided] = [$(id).value, true];
    decision("", "Not screening", `End the ${name} with Enter.`);
  });
  $(id).addEventListener("keydown", (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    decided = true;
    decision("refused", `${name[0].toUpperCase()}${name.slice(1)}: ${$(id).value || "none"}`, "No part was screened. If that is right, scan one now.");
    $("part").focus();
  });
}
