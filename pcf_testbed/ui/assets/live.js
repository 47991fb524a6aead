// The live view. It asks the server for the chosen UE's state, and is answered when that changes.
"use strict";

const PAUSE = 100; // Milliseconds between two drawings.
const RETRY = 2000;

const $ = (id) => document.getElementById(id);
const ladder = new Ladder($("ladder"), $("message"), $("ptis"));
const drafts = {}; // The editor's text, by network.
let networks = null;
let watching = null;

const supi = () => $("supi").value.trim();
const network = () => $("network").querySelector(":checked").value;
const pause = (time) => new Promise((resolve) => setTimeout(resolve, time));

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
      const query = new URLSearchParams({ supi: supi(), after: version });
      const state = await (await fetch(`api/state?${query}`, { signal })).json();
      $("link").textContent = "";
      if (!networks && !supi()) {
        $("supi").value = state.supis[0];
        continue;
      }
      if (state.version !== version) show(state, version === "");
      version = state.version;
      await pause(PAUSE);
    } catch (error) {
      if (signal.aborted) return;
      if (!(error instanceof TypeError)) throw error;
      $("link").textContent = "pcf-testbed ui does not answer. Trying again …";
      version = "";
      await pause(RETRY);
    }
  }
}

function show(state, isFirst) {
  const { home, visited } = state.networks;
  const limitChanged = networks?.[network()].sizeLimit !== state.networks[network()].sizeLimit;
  networks = state.networks;
  if (limitChanged) showLimit();
  $("networks").textContent =
    `Home ${home.plmn} · visited ${visited.plmn} · T3501 ${state.t3501} s · ` +
    `size limits: V-PCF ${visited.sizeLimit}, H-PCF ${home.sizeLimit} octets`;
  $("supis").replaceChildren(...state.supis.map((each) => new Option(each)));

  const { state: reach = "deregistered", sections = [], behaviour = {}, diagram } = state.ue ?? {};
  if ($("state").textContent !== reach) $("state").textContent = reach;
  $("state").className = `badge ${reach}`;
  // Not `disabled`, which would take the focus from the button that was just pressed.
  for (const button of document.querySelectorAll(".even button")) {
    button.ariaDisabled = reach === "deregistered";
  }
  if (isFirst && state.ue) showBehaviour(behaviour);
  showSections(sections);
  following([$("ladder"), $("ptis")], () => ladder.show(diagram ?? { parties: [], entries: [], deliveries: [] }));
}

// A box that is scrolled to its end stays there as it fills.
function following(boxes, fill) {
  const atEnd = boxes.filter((box) => box.scrollHeight - box.scrollTop - box.clientHeight < 40);
  fill();
  for (const box of atEnd) box.scrollTop = box.scrollHeight;
}

function showBehaviour({ answers, rejects_home, rejects_visited }) {
  $("answers").value = answers;
  $("rejects-home").value = rejects_home.join(", ");
  $("rejects-visited").checked = rejects_visited;
}

// A section keeps its element, so that it stays open and focused.
function showSections(sections) {
  const old = new Map([...$("sections").children].map((node) => [node.dataset.upsi, node]));
  sections.sort((a, b) => a.owner.localeCompare(b.owner) || a.upsc - b.upsc);
  const nodes = sections.map(({ plmn, owner, upsc, text }) => {
    const upsi = `${plmn} UPSC ${upsc}`;
    const summary = element("summary", "", upsi, element("span", "muted", owner));
    const node = old.get(upsi) ?? element("details", "", summary, element("pre", "yaml"));
    old.delete(upsi);
    node.dataset.upsi = upsi;
    if (node.lastChild.textContent !== text) {
      node.lastChild.textContent = text;
      node.classList.add("fresh");
    }
    return node;
  });
  for (const node of old.values()) node.remove();
  nodes.forEach((node, place) => {
    const there = $("sections").children[place] ?? null;
    if (there !== node) $("sections").insertBefore(node, there);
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

// The UE.

let acting = Promise.resolve(); // In order, so that a behaviour holds for what follows it.

function act(action, body = {}) {
  const path = `ues/${encodeURIComponent(supi())}/${action}`;
  const wasSent = supi() ? acting.then(() => call(path, body)) : { faults: [{ cause: "Give a SUPI." }] };
  acting = Promise.resolve(wasSent);
  return acting.then(({ faults }) => (showFaults($("ue-faults"), faults), !faults));
}

function behave() {
  return act("behaviour", {
    answers: $("answers").value,
    rejects_home: $("rejects-home").value.split(/[\s,]+/).filter(Boolean),
    rejects_visited: $("rejects-visited").checked,
  });
}

$("supi").addEventListener("change", watch);
$("behaviour").addEventListener("change", behave);
$("behaviour").addEventListener("submit", (event) => event.preventDefault());
$("sections").addEventListener("animationend", ({ target }) => target.classList.remove("fresh"));
$("ue").addEventListener("submit", async (event) => {
  event.preventDefault();
  if (await behave()) act("register");
});
for (const button of document.querySelectorAll("[data-action]")) {
  button.addEventListener("click", () => act(button.dataset.action));
}

// The policy.

function showLines(faults = []) {
  const wrong = new Set(faults.map(({ line }) => line));
  const lines = document.createDocumentFragment();
  $("policy").value.split("\n").forEach((_, place) => {
    lines.append(element("div", wrong.has(place + 1) ? "wrong" : "", place + 1));
  });
  $("lines").replaceChildren(lines);
  $("lines").scrollTop = $("policy").scrollTop;
}

function showOutcome(faults, success = "") {
  showFaults($("policy-faults"), faults);
  showLines(faults);
  $("policy").ariaInvalid = Boolean(faults);
  $("pushed").textContent = faults ? "Nothing was changed." : success;
  if (faults?.[0].line) scrollToLine(faults[0].line);
}

function goToLine(line) {
  const lines = $("policy").value.split("\n");
  const end = lines.slice(0, line).join("\n").length;
  $("policy").focus();
  $("policy").setSelectionRange(end, end);
  scrollToLine(line);
}

function scrollToLine(line) {
  $("policy").scrollTop = ($("lines").children[line - 1]?.offsetTop ?? 0) - $("policy").clientHeight / 2;
}

function showLimit() {
  const { sizeLimit, isOwn } = networks[network()];
  $("limit").querySelector("label").textContent = `${network() === "home" ? "H" : "V"}-PCF size limit`;
  $("size-limit").value = sizeLimit;
  $("size-limit").disabled = $("set-limit").disabled = !isOwn;
  $("limit").title = isOwn ? "" : "This PCF has its size limit from its configuration file.";
}

async function openPolicy() {
  const chosen = network();
  if (networks) showLimit();
  $("policy").readOnly = true;
  const { text, faults } = chosen in drafts ? { text: drafts[chosen] } : await call(`${chosen}/policy`);
  if (chosen !== network()) return;
  $("policy").value = text ?? "";
  $("policy").readOnly = false;
  showOutcome(faults);
}

async function push() {
  if ($("policy").readOnly) return; // It still shows the other network's.
  const [chosen, text] = [network(), $("policy").value];
  $("pushed").textContent = "Pushing …";
  const { faults } = await call(`${chosen}/policy`, { text });
  if (!faults && drafts[chosen] === text) delete drafts[chosen];
  if (chosen === network()) showOutcome(faults, "It is in force.");
}

$("network").addEventListener("change", openPolicy);
$("push").addEventListener("click", push);
$("policy").addEventListener("scroll", () => ($("lines").scrollTop = $("policy").scrollTop));
$("policy").addEventListener("input", () => {
  drafts[network()] = $("policy").value;
  $("pushed").textContent = "Edited, and not yet pushed.";
  showLines();
});
$("policy").addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) push();
});
$("limit").addEventListener("submit", async (event) => {
  event.preventDefault();
  $("pushed").textContent = "Restarting the PCF …";
  const { faults } = await call(`${network()}/size-limit`, { size_limit: $("size-limit").value });
  showOutcome(faults, "The new limit is in force.");
});

watch();
openPolicy();
