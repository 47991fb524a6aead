// The live view's policy editor. What it says of its text follows from `inForce` and `drafts` alone.
"use strict";

const TYPING = 300; // Milliseconds without a key, after which a draft is compared.

const inForce = {}; // By network: {generation, text}.
// By network: {text, base}, where `base` is what was in force when the draft began.
const drafts = JSON.parse(sessionStorage.getItem("drafts") ?? "{}");
let generations = null; // By network, as the server last told them. Null while it does not answer.
let comparing = null;

const network = () => $("network").querySelector(":checked").value;
const isStale = (name) => drafts[name] && inForce[name] && drafts[name].base.generation !== inForce[name].generation;

function showPolicies(networks) {
  const before = generations;
  generations = networks && { home: networks.home.generation, visited: networks.visited.generation };
  for (const name in generations) {
    if (generations[name] !== before?.[name] || !inForce[name]) readPolicy(name);
  }
  showStatus();
}

async function readPolicy(name) {
  const { faults, ...policy } = await call(`${name}/policy`);
  if (faults) return name === network() && showPolicyFaults(faults);
  setInForce(name, policy);
}

function setInForce(name, policy) {
  const known = inForce[name];
  if (known?.generation > policy.generation || JSON.stringify(known) === JSON.stringify(policy)) return;
  inForce[name] = policy;
  const draft = drafts[name];
  if (draft?.text === asEdited(policy.text)) delete drafts[name];
  else if (draft?.base.text === policy.text) draft.base = policy; // As after a restart.
  saveDrafts();
  if (name === network()) showEditor();
  else showStatus();
}

// A textarea gives its lines back with LF alone.
const asEdited = (text) => text.replace(/\r\n?/g, "\n");

function saveDrafts() {
  try {
    sessionStorage.setItem("drafts", JSON.stringify(drafts));
  } catch {
    sessionStorage.removeItem("drafts");
    showPolicyFaults([{ cause: "This draft is too large to outlast a reload of the page." }]);
  }
}

function showEditor() {
  const text = (drafts[network()] ?? inForce[network()])?.text;
  $("policy").readOnly = text === undefined;
  if ($("policy").value !== (text ?? "")) $("policy").value = text ?? "";
  showPolicyFaults();
  showStatus();
  compareSoon();
}

function showStatus() {
  const name = network();
  const draft = drafts[name];
  const isCurrent = inForce[name] && inForce[name].generation >= generations?.[name];
  let status = isCurrent ? "It is in force." : "Asking what is in force …";
  if (draft) status = "Edited, and not yet pushed.";
  if (isStale(name)) status = "Not yet pushed, and another policy has come into force since this draft began.";
  if ($("pushed").textContent !== status) $("pushed").textContent = status;
  $("pushed").className = draft ? "draft" : "muted";
  $("push").ariaDisabled = !draft;
  $("discard").hidden = !draft;
  $("overwrite").hidden = !isStale(name);
  for (const radio of $("network").querySelectorAll("input")) {
    radio.nextElementSibling.textContent = drafts[radio.value] ? " (draft)" : "";
  }
}

function compareSoon() {
  const [name, draft] = [network(), drafts[network()]];
  clearTimeout(comparing);
  $("comparison").hidden = $("comparison-choice").hidden = !draft;
  if (draft) showPane("comparison");
  else if ($("comparison-choice").firstChild.checked) showPane("message");
  $("changes").textContent = "Comparing …";
  if (!draft) return;
  const turn = (comparing = setTimeout(async () => {
    const { changes, faults } = await call(`${name}/changes`, { text: draft.text });
    if (turn !== comparing || !drafts[name] || name !== network()) return;
    const { line, cause } = faults?.[0] ?? {};
    const otherwise = faults ? `No comparison. ${line ? `Line ${line}: ` : ""}${cause}` : "It means the same as the policy in force.";
    $("changes").textContent = changes || otherwise;
  }, TYPING));
}

function showLines(faults = []) {
  const wrong = new Set(faults.map(({ line }) => line));
  const lines = document.createDocumentFragment();
  $("policy").value.split("\n").forEach((_, place) => {
    lines.append(element("div", wrong.has(place + 1) ? "wrong" : "", place + 1));
  });
  $("lines").replaceChildren(lines);
  $("lines").scrollTop = $("policy").scrollTop;
}

function showPolicyFaults(faults) {
  showFaults($("policy-faults"), faults);
  showLines(faults);
  $("policy").ariaInvalid = Boolean(faults);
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

// The server refuses it unless `base` is still in force.
async function push(base = drafts[network()]?.base) {
  const [name, text] = [network(), drafts[network()]?.text];
  if (text === undefined || $("push").ariaBusy) return;
  $("push").ariaBusy = true;
  const { generation, faults } = await call(`${name}/policy`, { text, generation: base.generation });
  $("push").ariaBusy = null;
  if (faults) {
    await readPolicy(name);
    if (name === network()) showPolicyFaults(faults);
    return;
  }
  if (drafts[name]) drafts[name].base = { generation, text }; // Typing may have gone on.
  setInForce(name, { generation, text });
  saveDrafts();
  showStatus();
}

$("network").addEventListener("change", () => {
  sessionStorage.setItem("network", network());
  showEditor();
});
$("push").addEventListener("click", () => push());
$("overwrite").addEventListener("click", () => push(inForce[network()]));
$("discard").addEventListener("click", () => {
  delete drafts[network()];
  saveDrafts();
  showEditor();
  $("policy").focus();
});
$("policy").addEventListener("scroll", () => ($("lines").scrollTop = $("policy").scrollTop));
$("policy").addEventListener("input", () => {
  const [name, text] = [network(), $("policy").value];
  if (inForce[name] && text === asEdited(inForce[name].text)) delete drafts[name];
  else drafts[name] = { text, base: drafts[name]?.base ?? inForce[name] };
  saveDrafts();
  showLines();
  showStatus();
  compareSoon();
});
$("policy").addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) push();
});

$("network").querySelector("[value=visited]").checked ||= sessionStorage.getItem("network") === "visited";
showEditor();
