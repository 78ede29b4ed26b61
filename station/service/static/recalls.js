// The Recalls tab: one recall as a sheet to print, and the list of them all.
import { $, api, counted, fill, make, when } from "./common.js";
import { CLASSES } from "./screening.js";

const MOST_ROWS = 10000;
let chosen, shown;

export const shownRecall = () => shown;
export const chooseRecall = (number) => (chosen = number);
export const held = ({ parts, units }) => [parts && counted(parts, "part"), units && counted(units, "unit")].filter(Boolean).join(" and ");

export async function loadRecalls(status, { places, dispositions }) {
  const { recalls } = await api("recalls?limit=200");
  const cause = (recall) => recall.faults.map((name) => places[name] ?? name).join(" and ") || "a fault that was not named";
  const outcome = (recall) =>
    recall.open ? "Open" : recall.closed ? [dispositions[recall.disposition] ?? "Closed", recall.operator, when(recall.closed), recall.note].filter(Boolean).join(" · ") : "Closed with another recall";
  const button = (recall) => {
    const node = make("button", `Recall ${recall.id}`);
    node.addEventListener("click", async () => {
      chosen = recall.id;
      await loadRecalls(status, { places, dispositions });
      $("print").focus();
    });
    return node;
  };
  fill("all-recalls", recalls, { "": button, Found: (r) => when(r.time), Cause: cause, Holds: held, State: outcome }, "This rack has had no recall.");
  const recall = recalls.find((one) => one.id === chosen) ?? recalls.find((one) => one.open);
  const parts = recall ? (await api(`recall?cycle=${recall.id}&limit=${MOST_ROWS}`)).recall.reverse() : [];
  shown = recall;
  $("sheet").hidden = !recall;
  if (!recall) return;
  $("close").hidden = !recall.open;
  $("sheet-title").textContent = `Recall ${recall.id} on ${status.rack}${status.simulated ? " (simulated)" : ""}: ${held(recall)}`;
  $("sheet-text").textContent = [
    recall.open ? "Find each of these and set it aside. Measure it again on a good rack, or scrap it. Then close the recall." : `${outcome(recall)}.`,
    `They were measured before ${cause(recall)} was found, on ${when(recall.time)}, so their results do not stand.`,
    recall.parts + recall.units > parts.length && `Only the newest ${parts.length.toLocaleString()} are listed. \`station history --show recall --cycle ${recall.id} --csv\` gives all.`,
  ].filter(Boolean).join(" ");
  const result = (part) => (part.kind === "unit" ? part.reason : CLASSES[part.class].slice(2).toLowerCase());
  fill("recalled", parts, { Found: () => "☐", Id: (p) => p.id, Lot: (p) => p.lot, "Result then": result, Measured: (p) => when(p.time), By: (p) => p.operator });
}

$("print").addEventListener("click", () => window.print());
