function budgetBars(budget) {
  if (!budget?.share) return null;
  const quantities = unique(budget.quantity);
  const rowsOf = (quantity) => indices(budget.quantity).filter((i) => budget.quantity[i] === quantity);
  const total = (quantity) => Math.hypot(...rowsOf(quantity).map((i) => budget.sigma[i]));
  const series = unique(budget.source).map((source) => ({
    name: source.replaceAll("_", " "),
    values: quantities.map((quantity) => 100 * (budget.share[rowsOf(quantity).find((i) => budget.source[i] === source)] ?? 0)),
  }));
  const repeats = (quantity) => budget.repeatability?.[rowsOf(quantity)[0]];
  const labels = quantities.map((quantity) => `${symbol(quantity)} ± ${show(total(quantity), unitOf(quantity), 2)}` +
    (known(repeats(quantity)) ? ` (${show(repeats(quantity), unitOf(quantity), 2)})` : ""));
  return bars("budget", "Uncertainty budget", "Share of the variance (%)", labels, series);
}

function methodSeries(methods) {
  return unique(methods?.nfmin_db ? methods.method : []).map((name) => {
    const of = (column) => methods[column].filter((_, i) => methods.method[i] === name);
    return { name, x: of("frequency"), y: of("nfmin_db"), flags: of("flags") };
  });
}

/** What the error bars of a run take for granted, and how to do without. */
function assumptions(run) {
  const { counts, has_full: hasFull, assumptions: listed } = run.circuit;
  const code = (text) => element("code", {}, text);
  const row = (one) => tableRow("td", [one.statement, one.remedy, one.known && code(`--known ${one.known}=…`)]);
  const where = counts.full ? `At the ${counts.basic === 1 ? "point" : `${counts.basic} points`} with the basic circuit, the` : "The";
  const parts = [
    listed.length > 0 && [
      soft(["S-parameters and noise cannot test these. Their doubt is in the error bars, as the source ", code("model"), "."]),
      element("table", { className: "prose" }, tableRow("th", ["Assumption", "To remove it", "Then give"]), listed.map(row)),
    ],
    counts.basic && hasFull && element("p", {}, `${where} error bars assume that the device is the papers' circuit; `, code("--circuit full"), " gives those of a real transistor's."),
  ].filter((part) => part);
  return parts.length > 0 && [element("h3", {}, "What the error bars assume", content.runs.length > 1 && `: ${run.name}`), parts];
}

section("budget", "Uncertainty", ({ run, detail, where }) => {
  if (!detail) return null;
  const { noise = {}, tables } = detail;
  const shares = Object.keys(noise).filter((name) => /^share_/.test(name) && !name.endsWith("_sigma")).map((name) => ({
    name: name.slice(6).replaceAll("_", " "), x: noise.frequency, y: noise[name].map((share) => (known(share) ? 100 * share : null)),
  }));
  const frequency = tables.budget?.frequency?.find(known);
  return {
    note: where + (tables.budget?.repeatability ? " In brackets: the repeatability, which is the random part alone." : "") + (frequency ? ` The budget's noise parameters are at ${show(frequency, "Hz", 5)}.` : ""),
    figures: [
      budgetBars(tables.budget),
      plot("shares", "Where the measured noise comes from", "frequency", { label: "Share of F<sub>min</sub> − 1", unit: "%" }, shares),
      plot("methods", "De-embedding methods compared", "frequency", "nfmin_db", methodSeries(tables.methods)),
    ],
    panel: run.circuit && assumptions(run),
  };
});
