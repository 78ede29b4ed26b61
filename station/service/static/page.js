// The operator page: it polls the status, leads with what to do, and does it.
import { $, api, counted, fill, lead, make, onScan, onSubmit, say, when, withButtons } from "./common.js";
import { showWiring } from "./drawing.js";
import { chooseRecall, held, loadRecalls, shownRecall } from "./recalls.js";
import { forgetDecision, loadScreening, showScreening } from "./screening.js";
import { drawDrift } from "./trends.js";

const VERDICTS = { healthy: "✓ Healthy", fault: "✕ Fault", ambiguous: "✕ Fault, not named", inconclusive: "? Inconclusive", aborted: "! Aborted" };
const BUSY = { selftest: "Testing the rack…", repair: "Verifying the repair…" };
const BUTTONS = { repair: "Repair", selftest: "Self-test", recall: "Recall", screen: "Screen" };
let view = "rack", status, parts, paint, contacts, measuredAt, shown, loaded;

// Rounded down, to the three decimals that calibration supports, or to those of a finer target.
function percent(p) {
  const places = Math.max(3, status.target.toFixed(9).replace(/0+$/, "").length - 2), scale = 10 ** places;
  return `${((100 * Math.min(Math.floor(p * scale + 1e-6), scale - 1)) / scale).toFixed(places - 2)}%`;
}

function go(to) {
  view = to;
  for (const button of document.querySelectorAll("nav button")) {
    button.setAttribute("aria-pressed", button.dataset.view === view);
    $(button.dataset.view).hidden = button.dataset.view !== view;
  }
  if (view === "screening") $("part").focus();
}

const LOADERS = {
  screening: loadScreening,
  recalls: () => loadRecalls(status, parts),
  async trends() {
    const { drift } = await api("drift");
    $("plots").replaceChildren();
    drift.forEach((one) => drawDrift($("plots"), one));
  },
  async history() {
    const time = (entry) => when(entry.time), blamed = (cycle) => cycle.faults.map((name) => parts.places[name] ?? name).join(", ");
    fill("cycles", (await api("cycles?limit=20")).cycles, { Time: time, Verdict: (c) => VERDICTS[c.verdict], Element: blamed, Confidence: (c) => percent(c.confidence), Checks: (c) => c.contours, Kind: (c) => c.kind });
    fill("repairs", (await api("repairs?limit=20")).repairs, { Time: time, Element: (r) => r.element, Note: (r) => r.note, Operator: (r) => r.operator });
  },
};

async function loadView() {
  const key = JSON.stringify([view, status.last?.id, status.last_part, status.open_recalls, $("lot").value, $("size").value]);
  if (key !== loaded) await LOADERS[view]?.();
  loaded = key;
}

// D after a pass means nothing at the bench, and a passing suspicion must not outlast the verdict.
function stepItems() {
  const failed = status.steps.filter((step) => step.result === "fail").length, passed = status.steps.length - failed, last = status.steps.at(-1);
  const doubt = failed && BUSY[status.state] && last.D >= 0.5 ? `. It may be ${parts.places[last.leader] ?? last.leader}.` : "";
  return [passed && make("li", `✓ ${counted(passed, "check")} passed`), failed && make("li", [make("b", `✕ ${counted(failed, "check")} failed`), doubt], "fail")].filter(Boolean);
}

function facts() {
  const states = Object.keys(parts.places).map((name) => status.elements[name]?.state);
  const having = (state) => states.filter((one) => one === state).length, unreached = having("untested");
  return [
    `${having("sound").toLocaleString()} of ${counted(states.length, "element")} cleared${unreached ? `, and ${unreached.toLocaleString()} out of reach` : ""}.`,
    status.last && `Last test: ${when(status.last.time)}.`,
    status.next_selftest && `Next: ${when(status.next_selftest)}.`,
  ].filter(Boolean).join(" ");
}

function show() {
  const { state, next } = status, busy = BUSY[state], open = status.open_recalls.length;
  document.title = $("name").textContent = status.rack + (status.simulated ? " (simulated)" : "");
  const also = open && next.action !== "recall" ? " Parts are recalled too: see Recalls." : "";
  if (busy) lead("busy", busy, "Wait, and keep clear of the fixture.");
  else lead(next.level, next.headline, next.instruction, state === "lent" ? `It is lent until ${when(status.lent_until * 1000)}.` : next.why + also);
  $("next").hidden = Boolean(busy) || !next.action;
  $("next").firstChild.textContent = BUTTONS[next.action] ?? "";
  say("open-recalls", open ? String(open) : "");
  $("warnings").replaceChildren(...status.warnings.map((text) => make("li", `! ${withButtons(text)}`)));
  for (const id of ["run", "mend", "test-empty", "measure"]) $(id).disabled = Boolean(busy) || state === "lent";
  say("facts", facts());
  $("steps").replaceChildren(...stepItems());
  paint(status, contacts);
  showScreening(status);
}

async function poll() {
  try {
    status = await api("status");
    if (!paint) start(await api("page"));
    if (measuredAt !== (status.last?.id ?? 0)) [{ contacts }, measuredAt] = [await api("page/contacts"), status.last?.id ?? 0];
    if (shown !== (shown = JSON.stringify(status))) show();
    await loadView();
  } catch (error) {
    shown = null;
    forgetDecision();
    $("next").hidden = true;
    if ($("login").hidden) lead("locked", "No connection to the rack.", "Screen nothing until it is back. If that takes long, call a test engineer.", error.message);
    else lead("", "Sign in.", error.message);
  }
  setTimeout(poll, 300);
}

async function command(path, body) {
  $("error").hidden = true;
  try {
    const { warnings = [] } = await api(path, body);
    const unseen = warnings.filter((text) => !status.warnings.includes(text));
    if (unseen.length) throw new Error(unseen.join(" "));
  } catch (error) {
    Object.assign($("error"), { hidden: false, textContent: withButtons(error.message) });
  }
}

function openDialog(id, focus) {
  $(id).reset();
  $(id).parentElement.showModal();
  $(focus).focus();
}

function askRepair(element = "") {
  openDialog("repair", "repairer");
  $("element").value = element;
  $("empty").required = Boolean(status.next.empty_fixture) && [element, ""].includes(status.next.element);
  if ($("empty").required && element) $("empty").focus();
}

const ACTIONS = {
  repair: () => askRepair(status.next.element),
  selftest: () => (status.next.empty_fixture ? openDialog("retest", "emptied") : selftest({})),
  screen: () => go("screening"),
  async recall() {
    chooseRecall(status.next.recall);
    go("recalls");
    await LOADERS.recalls();
    $("print").focus();
  },
};

function selftest(options) {
  go("rack");
  command("selftest", options);
}

function onDialog(id, action) {
  onSubmit(id, () => { $(id).parentElement.close(); action(); });
  $(id).querySelector("[data-cancel]").addEventListener("click", () => $(id).parentElement.close());
}

function start(found) {
  parts = found;
  paint = showWiring(parts, (name) => $("mend").disabled || askRepair(name));
  $("test-empty").hidden = !parts.has_terminals;
  $("measure").hidden = !parts.has_reference;
  for (const id of ["plugged", "plugged-too"]) $(id).parentElement.hidden = !parts.has_plug;
  $("disposition").append(...Object.entries(parts.dispositions).map(([value, text]) => Object.assign(make("option", text), { value })));
}

$("next").addEventListener("click", () => ACTIONS[status.next.action]());
$("run").addEventListener("click", () => selftest({}));
$("measure").addEventListener("click", () => selftest({ full: true }));
$("test-empty").addEventListener("click", () => openDialog("retest", "emptied"));
$("mend").addEventListener("click", () => askRepair());
$("close").addEventListener("click", () => {
  const recall = shownRecall();
  $("closing").dataset.recall = recall.id;
  $("closing-title").textContent = `Close recall ${recall.id}: ${held(recall)}`;
  openDialog("closing", "disposition");
});
onDialog("repair", () => {
  go("rack");
  command("repair", { element: $("element").value.trim(), note: $("note").value, operator: $("repairer").value, terminals_open: $("empty").checked, plug: $("plugged").checked });
});
onDialog("retest", () => selftest({ terminals_open: true, plug: $("plugged-too").checked }));
onDialog("closing", () => {
  const id = Number($("closing").dataset.recall);
  chooseRecall(id);
  command("recalls/close", { id, disposition: $("disposition").value, operator: $("closer").value, note: $("closing-note").value });
});
for (const button of document.querySelectorAll("nav button")) button.addEventListener("click", () => go(button.dataset.view));
onScan(() => {
  const dialog = document.querySelector("dialog[open]");
  if (dialog) dialog.querySelector("[data-badge]")?.focus();
  else if (!$("login").hidden) $("token").focus();
  else if (status) go("screening");
});
document.addEventListener("keydown", (event) => {
  if (event.key !== "F2" || $("next").hidden || document.querySelector("dialog[open]")) return;
  event.preventDefault();
  $("next").click();
});
poll();
