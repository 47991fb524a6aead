// A capture's report: the search by SUPI, and the view of problems only.

const MOST_LISTED = 100;
const undrawn = JSON.parse(document.getElementById("subscribers").textContent);
const [supiField, problemsBox] = ["supi", "problems"].map((id) => document.getElementById(id));

function search() {
  const fits = (supi, hasProblem) => supi.includes(supiField.value.trim()) && (hasProblem || !problemsBox.checked);
  for (const details of cases) {
    details.hidden = !fits(details.querySelector(".title").textContent, details.querySelector(".finding, .note"));
  }
  const others = undrawn.filter((each) => fits(each.supi, each.problems.length));
  const rows = others.slice(0, MOST_LISTED).flatMap((each) => [
    element("p", "", element("span", `badge ${each.verdict}`, each.verdict), ` ${each.supi} · ${each.exchanges} exchanges`),
    element("pre", "", each.problems.join("\n")),
  ]);
  if (others.length > MOST_LISTED) rows.push(element("p", "muted", `… and ${others.length - MOST_LISTED} more.`));
  document.querySelector("#undrawn div").replaceChildren(...rows);
  document.getElementById("undrawn").hidden = !others.length;
  const shown = cases.filter((details) => !details.hidden).length + others.length;
  document.getElementById("matches").textContent = `${shown} of ${cases.length + undrawn.length}`;
}
supiField.addEventListener("input", search);
problemsBox.addEventListener("change", search);
search();
