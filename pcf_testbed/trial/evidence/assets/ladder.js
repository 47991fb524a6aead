// The ladder diagram, its PTI table and the chosen message, from the data of diagram.py.
// Peers write much of that data, so it only ever becomes text nodes.
"use strict";

const COLOURS = 6;

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

function chip(text, delivery) {
  return element("span", `chip colour-${delivery % COLOURS}`, text);
}

class Ladder {
  #rows = new Map(); // By id: {entry, node}.
  #chosen = null;

  constructor(entries, message, ptis) {
    Object.assign(this, { entries, message, ptis });
    entries.addEventListener("keydown", (event) => this.#onKey(event));
  }

  // Draws afresh, and keeps the choice and the focus.
  show({ parties, entries, deliveries }) {
    const hadFocus = this.entries.contains(document.activeElement);
    const shown = JSON.stringify(this.#rows.get(this.#chosen)?.entry);
    const rails = element("div", "rails", ...parties.map(() => element("i", "")));
    const heads = parties.map((party) => element("span", "", element("b", "", party)));
    const list = element("div", "entries");
    list.role = "listbox";
    list.ariaLabel = "Messages";
    this.#rows = new Map(entries.map((entry) => [entry.id, { entry, node: this.#row(entry, parties) }]));
    for (const { node } of this.#rows.values()) list.append(node);
    this.entries.style.setProperty("--parties", parties.length);
    this.entries.replaceChildren(
      entries.length
        ? element("div", "sheet", element("div", "parties", ...heads), rails, list)
        : element("p", "empty", "Nothing has been exchanged."),
    );
    this.ptis.replaceChildren(...(deliveries.length ? [this.#table(deliveries)] : []));
    const chosen = this.#rows.get(this.#chosen)?.entry;
    if (chosen && JSON.stringify(chosen) === shown) this.#mark();
    else this.choose(chosen ? this.#chosen : null);
    if (hadFocus) this.#rows.get(this.#chosen)?.node.focus({ preventScroll: true });
  }

  choose(id) {
    this.#chosen = id;
    this.#mark();
    const entry = this.#rows.get(id)?.entry;
    if (!entry) {
      const hint = "Choose a message to see its headers, JSON and NAS. The arrow keys move along.";
      this.message.replaceChildren(element("p", "empty", hint));
      return;
    }
    const number = entry.number ? `Exchange ${entry.number} · ${entry.frame && `${entry.frame} · `}` : "";
    this.message.replaceChildren(
      element("h3", "", entry.label),
      element("p", "muted", `${number}${entry.source} → ${entry.target} · ${entry.time} s`),
      ...entry.blocks.flatMap(([title, text]) => [
        element("h4", "", title),
        element("pre", title === "NAS" ? "yaml" : "", text),
      ]),
    );
    this.message.scrollTop = 0;
  }

  focus(id) {
    this.choose(id);
    this.#rows.get(id)?.node.focus();
  }

  // The chosen message, and all of the same delivery.
  #mark() {
    const chosen = this.#rows.get(this.#chosen) ?? null;
    const stop = chosen ?? this.#rows.values().next().value;
    const delivery = chosen?.entry.delivery ?? NaN;
    for (const row of this.#rows.values()) {
      row.node.ariaSelected = row === chosen;
      row.node.tabIndex = row === stop ? 0 : -1;
      row.node.classList.toggle("tied", row.entry.delivery === delivery);
    }
    for (const group of this.ptis.querySelectorAll("tbody")) {
      group.classList.toggle("tied", Number(group.dataset.delivery) === delivery);
    }
  }

  #onKey(event) {
    const ids = [...this.#rows.keys()];
    const at = ids.indexOf(this.#chosen);
    const to = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: ids.length - 1 }[event.key];
    if (to === undefined) return;
    event.preventDefault();
    if (to in ids) this.focus(ids[to]);
  }

  #row(entry, parties) {
    const [from, to] = [entry.source, entry.target].map((party) => parties.indexOf(party));
    const notes = entry.notes.map((note) =>
      entry.delivery !== null && /^(for )?([HV]-)?PTI 0x/.test(note)
        ? chip(note, entry.delivery)
        : element("span", "", note),
    );
    const arrow = element(
      "div",
      `arrow ${from < to ? "right" : "left"}`,
      element("div", "label", element("span", "", entry.label)),
      element("div", "shaft"),
      element("div", "notes", ...notes),
    );
    arrow.style.setProperty("--first", Math.min(from, to));
    arrow.style.setProperty("--span", Math.abs(to - from));
    const number = element("b", "", entry.kind === "request" ? entry.number : "");
    const node = element("div", `entry ${entry.kind}`, element("span", "when", number, entry.time), arrow);
    if (entry.delivery !== null) node.classList.add(`colour-${entry.delivery % COLOURS}`);
    node.classList.toggle("marked", entry.marked);
    node.role = "option";
    node.ariaLabel = [`${entry.source} to ${entry.target}`, entry.label, ...entry.notes].join(", ");
    node.addEventListener("focus", () => entry.id === this.#chosen || this.choose(entry.id));
    node.addEventListener("click", () => this.focus(entry.id));
    return node;
  }

  #table(deliveries) {
    const titles = ["H-PTI", "V-PTI", "Sections", "Sent", "The UE’s answer", "Home was told"];
    const head = element("tr", "", ...titles.map((title) => element("th", "", title)));
    return element("table", "", element("thead", "", head), ...deliveries.map(deliveryRows));
  }
}

// A row for each command to the UE, beside the one cell of the home command that it carries.
function deliveryRows({ number, home, fragments }) {
  const cell = (content) => element("td", "", content || "–");
  const rows = (fragments.length ? fragments : [{ ...home, pti: "", outcome: "" }]).map((each) => {
    const cells = [each.pti && chip(each.pti, number), each.sections.join("\n"), `${each.transmissions}×`];
    return element("tr", "", ...[...cells, each.outcome].map(cell));
  });
  const [first, last] = [cell(home && chip(home.pti, number)), cell(home?.outcome)];
  first.rowSpan = last.rowSpan = rows.length;
  rows[0].prepend(first);
  rows[0].append(last);
  const group = element("tbody", `colour-${number % COLOURS}`, ...rows);
  group.dataset.delivery = number;
  return group;
}
