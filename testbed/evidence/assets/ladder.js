// The ladder diagram, its PTI table and the chosen message, from the data of rungs.py.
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
  #rows = new Map(); // By id: {rung, node}.
  #chosen = null;

  constructor(rungs, message, ptis) {
    Object.assign(this, { rungs, message, ptis });
    rungs.addEventListener("keydown", (event) => this.#onKey(event));
  }

  // Draws afresh, and keeps the choice and the focus.
  show({ parties, rungs, deliveries }) {
    const hadFocus = this.rungs.contains(document.activeElement);
    const rails = element("div", "rails", ...parties.map(() => element("i", "")));
    const heads = parties.map((party) => element("span", "", element("b", "", party)));
    const list = element("div", "rungs");
    list.role = "listbox";
    list.ariaLabel = "Messages";
    this.#rows = new Map(rungs.map((rung) => [rung.id, { rung, node: this.#row(rung, parties) }]));
    for (const { node } of this.#rows.values()) list.append(node);
    this.rungs.style.setProperty("--parties", parties.length);
    this.rungs.replaceChildren(
      rungs.length
        ? element("div", "sheet", element("div", "parties", ...heads), rails, list)
        : element("p", "empty", "Nothing has been exchanged."),
    );
    this.ptis.replaceChildren(...(deliveries.length ? [this.#table(deliveries)] : []));
    if (this.#rows.has(this.#chosen)) this.#mark();
    else this.choose(null);
    if (hadFocus) this.#rows.get(this.#chosen)?.node.focus({ preventScroll: true });
  }

  choose(id) {
    this.#chosen = id;
    this.#mark();
    const rung = this.#rows.get(id)?.rung;
    if (!rung) {
      const hint = "Choose a message to see its headers, JSON and NAS. The arrow keys move along.";
      this.message.replaceChildren(element("p", "empty", hint));
      return;
    }
    const number = rung.number ? `Exchange ${rung.number} · ` : "";
    this.message.replaceChildren(
      element("h3", "", rung.label),
      element("p", "muted", `${number}${rung.source} → ${rung.target} · ${rung.time} s`),
      ...rung.blocks.flatMap(([title, text]) => [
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
    const delivery = chosen?.rung.delivery ?? NaN;
    for (const row of this.#rows.values()) {
      row.node.ariaSelected = row === chosen;
      row.node.tabIndex = row === stop ? 0 : -1;
      row.node.classList.toggle("tied", row.rung.delivery === delivery);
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

  #row(rung, parties) {
    const [from, to] = [rung.source, rung.target].map((party) => parties.indexOf(party));
    const notes = rung.notes.map((note) =>
      rung.delivery !== null && /^(for )?([HV]-)?PTI 0x/.test(note)
        ? chip(note, rung.delivery)
        : element("span", "", note),
    );
    const arrow = element(
      "div",
      `arrow ${from < to ? "right" : "left"}`,
      element("div", "label", element("span", "", rung.label)),
      element("div", "shaft"),
      element("div", "notes", ...notes),
    );
    arrow.style.setProperty("--first", Math.min(from, to));
    arrow.style.setProperty("--span", Math.abs(to - from));
    const number = element("b", "", rung.kind === "request" ? rung.number : "");
    const node = element("div", `rung ${rung.kind}`, element("span", "when", number, rung.time), arrow);
    if (rung.delivery !== null) node.classList.add(`colour-${rung.delivery % COLOURS}`);
    node.classList.toggle("marked", rung.marked);
    node.role = "option";
    node.ariaLabel = [`${rung.source} to ${rung.target}`, rung.label, ...rung.notes].join(", ");
    node.addEventListener("focus", () => rung.id === this.#chosen || this.choose(rung.id));
    node.addEventListener("click", () => this.focus(rung.id));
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
