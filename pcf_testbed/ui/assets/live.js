// The live view. It asks the server for the chosen UE's state, and is answered when that changes.
// policy.js has the editor. Text from users and peers only ever becomes text nodes.
"use strict";

const PAUSE = 100; // Milliseconds between two drawings.
const RETRY = 2000;
const NO_DIAGRAM = { parties: [], entries: [], deliveries: [] };

const $ = (id) => document.getElementById(id);
const ladder = new Ladder($("ladder"), $("message"), $("ptis"));
const pause = (time) => new Promise((resolve) => setTimeout(resolve, time));

let supi = sessionStorage.getItem("supi") ?? ""; // The chosen UE. Each tab has its own.
let shownBehaviour = "";
let shownDiagram = "";
let watching = null;

// Gives the answer's JSON. It has `faults` if anything went wrong.
async function call(path, body) {
  const headers = { "content-type": "application/json" };
  try {
    const options = body && { method: "POST", headers, body: JSON.stringify(body) };
    const response = await fetch(`api/${path}`, options);
    const isJson = response.headers.get("content-type")?.includes("json");
    return isJson ? await response.json() : { faults: [{ cause: await response.text() }] };
  } catch {
    return { faults: [{ cause: "pcf-testbed ui does not answer." }] };
  }
}

// Watching.

async function watch() {
  watching?.abort();
  const { signal } = (watching = new AbortController());
  let version = "";
  while (!signal.aborted) {
    try {
      const query = new URLSearchParams({ supi, after: version });
      const state = await (await fetch(`api/state?${query}`, { signal })).json();
      if (signal.aborted) return;
      $("link").textContent = "";
      if (state.version === version) continue;
      if (!state.ue && state.ues.length) return choose(state.ues[0].supi);
      show(state);
      version = state.version;
      await pause(PAUSE);
    } catch (error) {
      if (signal.aborted) return;
      if (!(error instanceof TypeError)) throw error;
      $("link").textContent = "pcf-testbed ui does not answer. Trying again …";
      showPolicies(null);
      version = "";
      await pause(RETRY);
    }
  }
}

// It changes nothing at the server. The last UE's form must not be taken for this one's.
function choose(chosen) {
  supi = chosen;
  sessionStorage.setItem("supi", supi);
  showFaults($("ue-faults"));
  showUe(null);
  watch();
}

function show({ networks, t3501, ues, unusedSupi, ue }) {
  const { home, visited } = networks;
  $("networks").textContent = `Home ${home.plmn} · visited ${visited.plmn} · T3501 ${t3501} s`;
  $("supi").placeholder = unusedSupi;
  showLimits(networks);
  showPolicies(networks);
  showList(ues);
  showUe(ue);
}

// Fills a box with a node for each item. An item keeps its node, which so stays open and focused.
function showEach(box, items, keyOf, make, fill) {
  const old = new Map([...box.children].map((node) => [node.dataset.key, node]));
  const nodes = items.map((item) => {
    const key = keyOf(item);
    const node = old.get(key) ?? make(item, key);
    old.delete(key);
    node.dataset.key = key;
    fill(node, item);
    return node;
  });
  for (const node of old.values()) node.remove();
  nodes.forEach((node, place) => {
    const there = box.children[place] ?? null;
    if (there !== node) box.insertBefore(node, there);
  });
}

function showList(ues) {
  const make = (ue) => {
    const radio = Object.assign(element("input", ""), { type: "radio", name: "ue", value: ue.supi });
    const mark = Object.assign(element("small", "", "⚠"), { title: "It misbehaves", role: "img" });
    return element("label", "", radio, element("code", "", ue.supi), mark, element("span", ""));
  };
  const before = $("ues").querySelector(":checked");
  showEach($("ues"), ues, (ue) => ue.supi, make, (node, ue) => {
    const [radio, , mark, badge] = node.children;
    radio.checked = ue.supi === supi;
    mark.hidden = !ue.misbehaves;
    showState(badge, ue.state);
  });
  const chosen = $("ues").querySelector(":checked");
  if (chosen !== before) chosen?.parentNode.scrollIntoView({ block: "nearest" });
}

function showState(badge, state) {
  if (badge.textContent !== state) badge.textContent = state;
  badge.className = state && `badge ${state === "refused" ? "fail" : state}`;
}

function showUe(ue) {
  const state = ue?.state ?? "";
  const isRegistered = ["connected", "idle", "unreachable"].includes(state);
  const possible = { register: ["deregistered", "refused"].includes(state), remove: ue, clear: ue };
  $("chosen").textContent = ue?.supi ?? "";
  showState($("state"), state);
  // Not `disabled`, which would take the focus from the button that was just pressed.
  for (const button of document.querySelectorAll("[data-action]")) {
    const { action } = button.dataset;
    button.ariaDisabled = !(action in possible ? possible[action] : isRegistered);
  }
  showBehaviour(ue?.behaviour);
  showSections(ue?.sections ?? []);
  const amPolicy = ue?.amPolicy ?? "";
  if ($("am-policy").textContent !== amPolicy) $("am-policy").textContent = amPolicy;
  showDiagram(ue?.diagram ?? NO_DIAGRAM);
}

// Only when it has changed: a drawing for another UE's news would swallow a click.
function showDiagram(diagram) {
  const drawn = JSON.stringify(diagram);
  if (drawn === shownDiagram) return;
  shownDiagram = drawn;
  following([$("ladder"), $("ptis")], () => ladder.show(diagram));
}

// A box that is scrolled to its end stays there as it fills.
function following(boxes, fill) {
  const atEnd = boxes.filter((box) => box.scrollHeight - box.scrollTop - box.clientHeight < 40);
  fill();
  for (const box of atEnd) box.scrollTop = box.scrollHeight;
}

// Only when it has changed, so that news does not overwrite what is being typed.
function showBehaviour(behaviour) {
  if (JSON.stringify(behaviour) === shownBehaviour) return;
  shownBehaviour = JSON.stringify(behaviour);
  for (const field of $("behaviour").elements) field.disabled = !behaviour;
  $("answers").value = behaviour?.answers ?? "always";
  $("rejects-home").value = behaviour?.rejects_home.join(", ") ?? "";
  $("rejects-visited").checked = behaviour?.rejects_visited;
}

function showSections(sections) {
  const make = ({ owner }, upsi) =>
    element("details", "", element("summary", "", upsi, element("span", "muted", owner)), element("pre", "yaml"));
  sections.sort((a, b) => a.owner.localeCompare(b.owner) || a.upsc - b.upsc);
  showEach($("sections"), sections, ({ plmn, upsc }) => `${plmn} UPSC ${upsc}`, make, (node, { text }) => {
    if (node.lastChild.textContent === text) return;
    node.lastChild.textContent = text;
    node.classList.add("fresh");
  });
}

function showFaults(list, faults = []) {
  const items = faults.map(({ line, cause }) => {
    if (!line) return element("li", "", cause);
    const jump = element("button", "link", `Line ${line}`);
    jump.addEventListener("click", () => goToLine(line));
    return element("li", "", jump, `: ${cause}`);
  });
  list.replaceChildren(...items);
}

function showPane(pane) {
  document.querySelector("main").dataset.pane = pane;
  $("panes").querySelector(`[value=${pane}]`).checked = true;
}

// The UEs.

let acting = Promise.resolve(); // In order, so that a behaviour holds for what follows it.

async function act(action, body = {}, whose = supi) {
  const chosen = supi;
  acting = acting.then(() => call(`ues/${encodeURIComponent(whose)}/${action}`, body));
  const { faults } = await acting;
  if (chosen === supi) showFaults($("ue-faults"), faults);
  return !faults;
}

function behave() {
  return act("behaviour", {
    answers: $("answers").value,
    rejects_home: $("rejects-home").value.split(/[\s,]+/).filter(Boolean),
    rejects_visited: $("rejects-visited").checked,
  });
}

$("ues").addEventListener("change", ({ target }) => choose(target.value));
$("add").addEventListener("submit", async (event) => {
  event.preventDefault();
  const wanted = ($("supi").value.trim() || $("supi").placeholder).replace(/^(?=[0-9]+$)/, "imsi-");
  if (!(await act("add", {}, wanted))) return;
  $("supi").value = "";
  choose(wanted);
});
$("behaviour").addEventListener("change", behave);
$("behaviour").addEventListener("submit", (event) => event.preventDefault());
$("sections").addEventListener("animationend", ({ target }) => target.classList.remove("fresh"));
$("panes").addEventListener("change", ({ target }) => showPane(target.value));
$("ladder").addEventListener("focusin", ({ relatedTarget }) => relatedTarget && showPane("message"));
$("ladder").addEventListener("click", () => showPane("message"));
for (const button of document.querySelectorAll("[data-action]")) {
  button.addEventListener("click", async () => {
    const [{ action }, whose] = [button.dataset, supi];
    if (button.ariaDisabled === "true" || button.ariaBusy) return;
    button.ariaBusy = true;
    // A UE does not register while its form holds a fault.
    if (action !== "register" || (await behave())) await act(action, {}, whose);
    button.ariaBusy = null;
  });
}
// The second click of a double click would act again, and perhaps on the next UE.
document.addEventListener(
  "click",
  (event) => {
    if (event.detail < 2 || !event.target.closest("button")) return;
    event.preventDefault();
    event.stopPropagation();
  },
  { capture: true },
);

// The size limits.

function showLimits(networks) {
  for (const form of document.querySelectorAll(".limit")) {
    const { sizeLimit, isOwn } = networks[form.dataset.network];
    const [input, button] = form.elements;
    if (input.defaultValue !== String(sizeLimit)) input.value = input.defaultValue = sizeLimit;
    input.disabled = button.hidden = !isOwn;
    form.title = isOwn ? "In octets." : "This PCF has its size limit from its configuration file.";
  }
}

for (const form of document.querySelectorAll(".limit")) {
  const say = (textContent, className) => Object.assign($("limit-status"), { textContent, className });
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    say("Restarting the PCF …", "muted");
    const { faults } = await call(`${form.dataset.network}/size-limit`, { size_limit: form.elements[0].value });
    say(faults ? `${form.firstElementChild.textContent}: ${faults[0].cause}` : "", "bad");
    if (faults) form.reset();
  });
}

document.addEventListener("DOMContentLoaded", () => choose(supi));
