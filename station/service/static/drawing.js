// The service draws the wiring. This shows it, and keeps each element's state on it up to date.
import { $, make } from "./common.js";

// The service has escaped every name in it.
const parsed = (markup) => [...new DOMParser().parseFromString(markup, "text/html").body.childNodes];

export function showWiring(parts, onPick) {
  const figureOf = new Map(parts.figures.flatMap((figure, k) => figure.elements.map((name) => [name, k])));
  let status, contacts = {}, blamed;

  function paint() {
    const lit = new Set(status.running?.elements ?? []);
    const live = new Set([...lit].flatMap((name) => parts.nets[name] ?? []));
    for (const wire of $("drawing").querySelectorAll("[data-net]")) wire.classList.toggle("lit", live.has(wire.dataset.net));
    for (const group of $("drawing").querySelectorAll("[data-element]")) {
      const name = group.dataset.element, { state = "unknown", mode } = status.elements[name] ?? {}, contact = contacts[name];
      const look = `element ${state}${lit.has(name) ? " lit" : ""}`, key = `${look} ${mode} ${contact?.resistance}`;
      if (group.painted === key) continue;
      group.painted = key;
      group.setAttribute("class", look);
      group.dataset.shade = contact?.shade ?? "";
      group.firstChild.textContent = `${name}: ${mode ?? state}${contact ? `, ${contact.label}Ω` : ""}`;
      group.querySelector(".mark")?.replaceChildren(parts.marks[state] ?? "·");
      group.querySelector(".ohms")?.replaceChildren(contact?.label ?? "");
    }
  }

  // With no figure, the whole rack.
  function open(figure) {
    const all = parts.overview ?? parts.figures.map((one) => one.html).join("");
    $("drawing").replaceChildren(...parsed(figure === undefined ? all : parts.figures[figure].html));
    $("drawing").scrollTop = 0;
    $("whole").hidden = figure === undefined;
    if (status) paint();
  }

  $("drawing").addEventListener("click", ({ target }) => {
    const button = target.closest("[data-figure]"), element = target.closest("[data-element]");
    if (button) {
      open(Number(button.dataset.figure));
      $("whole").focus();
    } else if (element) onPick(element.dataset.element);
  });
  $("whole").addEventListener("click", () => open());
  $("ohms").addEventListener("click", () => $("ohms").setAttribute("aria-pressed", $("picture").classList.toggle("by-ohms")));
  $("legends").replaceChildren(...parsed(parts.legends));
  $("names").replaceChildren(...Object.keys(parts.places).map((name) => make("option", name)));
  open();

  return (newStatus, newContacts) => {
    [status, contacts] = [newStatus, newContacts];
    $("ohms").hidden = !Object.keys(contacts).length;
    paint();
    if (blamed === (blamed = status.next.element)) return;
    if (parts.overview) open(figureOf.get(blamed));
    const node = [...$("drawing").querySelectorAll("[data-element]")].find((one) => one.dataset.element === blamed);
    node?.scrollIntoView({ block: "center" });
  };
}
