// The floor on one page: the racks that need someone first.
import { $, api, ask, counted, fill, lead, make, onScan, onSubmit, say, when } from "./common.js";

const STATES = { conflict: "✕ Conflict", "locked out": "✕ Locked out", silent: "? Silent", overdue: "! Overdue", degraded: "! Degraded", healthy: "✓ Healthy" };
const MOST_LOTS = 300;
const label = (row) => `${row.rack ?? row.name}${row.simulated ? " (simulated)" : ""}`;
const percent = (share) => (share === null ? "–" : `${(Math.floor(1000 * share + 1e-9) / 10).toFixed(1)}%`);
let floor, differing = [], shown;

const isCalm = (rack) => rack.state === "healthy" && !rack.open_recalls && !differing.includes(label(rack));

function tile(rack) {
  const lines = [
    rack.state === "locked out" ? `${rack.reason.split(". ")[0].replace(/\.$/, "")}.` : rack.reason,
    differing.includes(label(rack)) && "It measures differently from its peers.",
    rack.open_recalls && `${counted(rack.open_recalls, "open recall")}.`,
    rack.state === "silent" ? rack.heard && `Heard ${when(rack.heard)}` : rack.tested && `Tested ${when(rack.tested)}`,
  ];
  const look = rack.state === "healthy" && !isCalm(rack) ? "" : rack.state.split(" ")[0];
  return make("li", [make("b", label(rack)), make("strong", STATES[rack.state]), ...lines.filter(Boolean).map((line) => make("span", line))], look);
}

function headline() {
  const { racks, states, recalls } = floor, troubled = racks.filter((rack) => !isCalm(rack)).length;
  const rest = [
    ...Object.entries(states).filter(([state, count]) => count && state !== "healthy").map(([state, count]) => `${count} ${state.replace("conflict", "in conflict")}`),
    recalls.length && counted(recalls.length, "open recall"),
    differing.length && `${differing.length} unlike the others in ${differing.length === 1 ? "its" : "their"} readings`,
  ].filter(Boolean);
  const level = states.conflict || states["locked out"] ? "locked" : rest.length || !racks.length || floor.warnings.length ? "attention" : "ready";
  const word = !racks.length ? "No racks yet." : troubled ? `${troubled} of ${counted(racks.length, "rack")} ${troubled === 1 ? "needs" : "need"} someone.` : racks.length === 1 ? "The one rack is healthy." : `All ${racks.length} racks are healthy.`;
  lead(level, word, rest.length ? `${rest.join(", ")}.` : "");
}

function show() {
  headline();
  $("floor").hidden = false;
  $("floor").classList.remove("stale");
  if (shown === (shown = JSON.stringify([floor.racks.map((rack) => ({ ...rack, heard: 0, valid_until: 0 })), floor.recalls, floor.lots, floor.warnings, differing]))) return;
  $("racks").replaceChildren(...[...floor.racks].sort((a, b) => isCalm(a) - isCalm(b)).map(tile));
  $("warnings").replaceChildren(...floor.warnings.map((text) => make("li", text)));
  $("download").hidden = !floor.recalls.length;
  const held = ({ parts, units }) => [parts && counted(parts, "part"), units && counted(units, "unit")].filter(Boolean).join(", ");
  fill("recalls", floor.recalls, { Rack: label, Recall: (r) => `${r.id}${r.set_aside ? " (set aside)" : ""}`, Holds: held, Cause: (r) => r.faults.join(", ") || "not named", Found: (r) => when(r.time) }, "No recall is open.");
  const name = (lot) => (lot.kind === "unit" ? "(units)" : lot.lot || "(no lot)"), order = [...new Set(floor.lots.map(name))];
  const lots = floor.lots.slice(0, MOST_LOTS).sort((a, b) => order.indexOf(name(a)) - order.indexOf(name(b)) || label(a).localeCompare(label(b)));
  const bar = (lot) => [Object.assign(make("meter"), { value: lot.yield ?? 0 }), percent(lot.yield)];
  fill("lots", lots, { Lot: name, Rack: label, Yield: bar, Parts: (l) => l.parts.toLocaleString(), Unscreened: (l) => l.unscreened || "" }, "No part has been measured.");
}

async function poll() {
  try {
    floor = await api("status");
    show();
  } catch (error) {
    $("floor").classList.add("stale");
    if ($("login").hidden) lead("locked", "The floor cannot be read.", "The racks go on by themselves. What is below is out of date.", error.message);
    else lead("", "Sign in.", error.message);
  }
  setTimeout(poll, 2000);
}

// These take longer, and change slowly.
async function pollSlowly() {
  try {
    const [{ racks }, { cards, relays, days }] = await Promise.all([api("drift"), api("relays")]);
    const having = (verdict) => racks.filter((rack) => rack.verdict === verdict);
    differing = having("differs").map(label);
    fill("drift", [...having("differs"), ...having("disputed")], { Rack: label, Finding: (rack) => rack.message }, "None is shown to differ.");
    say("compared", `Shown to agree: ${having("agrees").length}. Not known: ${having("unresolved").length}.${having("unresolved").length ? " To know, measure ten parts on three racks or more, under the same ids." : ""}`);
    const columns = { Rack: label, Relay: (r) => r.element, Operations: (r) => r.operations.toLocaleString(), [`Fails in ${days} days`]: (r) => (r.chance === 1 ? r.why : percent(r.chance)) };
    fill("relays", relays.filter((relay) => relay.advised), columns, "None can be singled out yet.");
    $("cards").replaceChildren(...cards.map((card) => make("p", card.message, "note")));
    setTimeout(pollSlowly, 15000);
  } catch {
    setTimeout(pollSlowly, 2000);
  }
}

onSubmit("find", async () => {
  const part = $("part").value;
  $("part").value = "";
  $("traced").hidden = false;
  say("traced-title", `Where ${part} was measured`);
  say("traced-note", "");
  fill("trace", [], {}, "Looking…");
  try {
    const { measurements, warnings } = await api(`trace?${new URLSearchParams({ part })}`);
    const recall = (m) => (m.recall === "open" ? make("b", `✕ Hold it: recall ${m.recalls.join(", ")} is open`) : m.recall && `Closed${m.disposition ? `: ${m.disposition}` : ""}`);
    fill("trace", measurements.reverse(), { Time: (m) => when(m.time), Rack: label, Lot: (m) => m.lot, Result: (m) => m.result, Recall: recall, By: (m) => m.operator }, "No rack has measured it.");
    say("traced-note", warnings.join(" "));
  } catch (error) {
    fill("trace", [], {}, error.message);
  }
});
$("download").addEventListener("click", async () => {
  const href = URL.createObjectURL(await (await ask("recall.csv")).blob());
  Object.assign(make("a"), { href, download: "recall.csv" }).click();
});
onScan(() => $($("login").hidden ? "part" : "token").focus());
poll();
pollSlowly();
