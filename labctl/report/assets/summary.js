// The words of the page: the device, its headline results, what is doubtful, and the bench.

const tableRow = (tag, cells) => element("tr", {}, cells.map((cell) => element(tag, {}, cell)));
const soft = (text) => element("p", { className: "soft" }, text);

function heading() {
  const { runs } = content;
  const titles = unique(runs.map((run) => run.title));
  const badges = unique(runs.flatMap((run) => [run.simulated && "simulated", run.status !== "complete" && run.status]));
  const said = (run) => `${run.name}, ${run.done} point${run.done === 1 ? "" : "s"}`;
  const circuits = unique(runs.flatMap((run) => Object.keys(run.circuit?.counts ?? {}))).sort();
  const fitted = circuits.length > 0 && `${circuits.join(" and ")} circuit${circuits.length > 1 ? "s" : ""}`;
  const started = runs.length === 1 && runs[0].facts.find(([name]) => name === "Started");
  const shared = titles[0].split(", ").filter((part) => titles.every((title) => title.split(", ").includes(part)));
  return [
    element("h1", {}, runs.length === 1 ? titles[0] : [`${runs.length} runs compared`, shared.join(", ")].filter((t) => t).join(": ")),
    soft([
      [...runs.map(said), fitted, started && started[1]].filter((t) => t).join(" · "),
      badges.map((text) => text && element("span", { className: "badge" }, text)),
    ]),
  ];
}

function headline() {
  const groups = allGroups().filter((group) => group.headline.length);
  const key = (item) => item.quantity + item.frequency;
  const name = (item) => [item.word && `${item.word} `, symbolNodes(item.quantity), item.frequency && ` at ${item.frequency}`];
  const value = (item) => [
    element("b", {}, item.value),
    item.repeats && element("small", {}, `repeats to ${item.repeats}`),
    element("small", {}, item.where),
    item.dies > 1 && element("small", {}, `median of ${item.dies} dies`),
    item.flags.length > 0 && element("small", { className: "flag" }, `flagged: ${item.flags.join(", ")}`),
  ];
  if (!groups.length) return null;
  if (allGroups().length === 1) {
    const card = (item) => element("div", { className: "card" }, element("span", { className: "soft" }, name(item)), value(item));
    return element("div", { id: "headline", className: "cards" }, groups[0].headline.map(card));
  }
  const columns = [...new Map(groups.flatMap((group) => group.headline.map((item) => [key(item), item]))).values()];
  const cells = (group) => columns.map((column) => group.headline.filter((item) => key(item) === key(column)).map(value));
  return element("div", { className: "panel" }, element("table", { id: "headline" },
    tableRow("th", ["Device", ...columns.map(name)]), groups.map((group) => tableRow("td", [group.label, ...cells(group)]))));
}

/** What the runs have found out about their benches. */
function checks() {
  const { runs } = content;
  const verdict = (passed) => passed !== null && element("span", { className: passed ? "" : "flag" }, passed ? "passed" : "failed");
  const rows = runs.flatMap((run) => run.checks.map(([name, passed, text]) =>
    tableRow("td", [runs.length > 1 ? `${name} (${run.name})` : name, verdict(passed), text.replace("+-", "±")])));
  return rows.length > 0 && element("div", { id: "checks", className: "panel" }, element("h2", {}, "Checks of the bench"), element("table", {}, rows));
}

function doubts() {
  const { runs } = content;
  const list = (texts) => texts.length > 0 && element("ul", {}, texts.map((text) => element("li", {}, text)));
  const common = runs[0].cautions.filter((text) => runs.every((run) => run.cautions.includes(text)));
  const parts = runs.map((run) => {
    const texts = [...run.cautions.filter((text) => !common.includes(text)), ...run.messages];
    const row = (flag) => tableRow("td", [element("code", { className: "flag" }, flag.name), flag.meaning, `${flag.count} of ${run.done}`, flag.points]);
    return (texts.length > 0 || run.flags.length > 0) && [
      runs.length > 1 && element("h3", {}, run.name),
      list(texts),
      run.flags.length > 0 && element("table", {}, tableRow("th", ["Flag", "Meaning", "Count", "Points"]), run.flags.map(row)),
    ];
  });
  const clean = runs.some((run) => run.done) && runs.every((run) => !run.flags.length);
  return element("div", { id: "doubts", className: "panel" },
    element("h2", {}, "What is doubtful"), list([...common, ...(clean ? ["No point is flagged."] : [])]), parts);
}

function about() {
  const open = [...document.querySelectorAll("#about details")].map((details) => details.open);
  const panels = content.runs.map((run) => element("div", { className: "panel" },
    element("table", {}, run.facts.map((fact) => tableRow("td", fact))),
    [["The sequence", run.sequence], ["The model file", run.model]].map(([title, text]) =>
      text && element("details", { open: open.shift() }, element("summary", {}, title), element("pre", {}, text)))));
  return [
    element("h2", {}, content.runs.length > 1 ? "The runs" : "The run"),
    soft(`Error bars and ± are one standard uncertainty. A red ring marks a flagged point; point at it to see why.
      Drag to zoom, and double-click to see all again. In a plot of more than ${MOST_MARKERS} points, lines pass
      through all of them, and only an even selection has markers, error bars and rings.`),
    ...panels,
  ];
}
