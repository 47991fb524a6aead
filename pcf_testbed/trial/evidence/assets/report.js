// The report: a case's ladder is drawn when the case is first opened.

const diagrams = JSON.parse(document.getElementById("diagrams").textContent);
const cases = [...document.querySelectorAll(".case")];

cases.forEach((details, place) => {
  let ladder;
  const draw = () => {
    if (ladder || !details.open) return;
    const [entries, message, ptis] = [".ladder", ".message", ".ptis"].map((s) => details.querySelector(s));
    ladder = new Ladder(entries, message, ptis);
    ladder.show(diagrams[place]);
    const all = diagrams[place].entries;
    const first = all.find((entry) => entry.marked) ?? all.find((entry) => entry.delivery !== null) ?? all[0];
    if (first) ladder.choose(first.id);
  };
  details.addEventListener("toggle", draw);
  draw();
  for (const button of details.querySelectorAll("[data-entry]")) {
    button.addEventListener("click", () => ladder.focus(button.dataset.entry));
  }
});

document.getElementById("filter").addEventListener("change", ({ target }) => {
  for (const details of cases) {
    if (details.dataset.verdict === target.value) details.hidden = !target.checked;
  }
});

// report.html#vpcf/split opens that case.
function openLinked() {
  const linked = cases.find((details) => `#${details.id}` === location.hash);
  if (linked) linked.open = true;
}
addEventListener("hashchange", openLinked);
openLinked();
