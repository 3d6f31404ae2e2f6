function gummel() {
  const keep = (curve) => !curve.output;
  const collector = biasSeries("vbe", "ic", { keep });
  const named = (series, name) => series.map((s) => ({ ...s, name: [name, s.name].filter((t) => t).join(", ") }));
  const base = biasSeries("vbe", "ib", { keep, style: "second", ...(collector.length > 1 ? { legend: false } : { colour: colour(1) }) });
  // Forward operation only, whose polarity is that of the largest current.
  const table = ({ points }) => {
    const { ib, ic, vbe } = points;
    if (!(ib && ic && vbe)) return {};
    const sign = Math.sign(ic.reduce((a, b) => (Math.abs(b) > Math.abs(a) ? b : a), 0));
    const forward = (row) => sign * ib[row] > 0 && sign * ic[row] > 0 && sign * vbe[row] > 0.4;
    return { ...points, ic: ic.map((i, row) => (forward(row) ? i : null)), beta: ic.map((i, row) => (forward(row) ? i / ib[row] : null)) };
  };
  const label = `|${symbol("ic")}|, |${symbol("ib")}|`;
  return [
    plot("gummel", "Gummel plot", "vbe", { label, unit: "A", log: true }, [...named(collector, "IC"), ...named(base, "IB")]),
    plot("beta", "Current gain", { name: "ic", log: true }, { label: "β", unit: "1" }, biasSeries("ic", "beta", { keep, table })),
  ];
}

function transfer() {
  const series = biasSeries("vgs", "id", { keep: (curve) => !curve.output });
  const sizes = series.flatMap((s) => s.y.filter((value) => value).map(Math.abs)).sort((a, b) => a - b);
  return [
    plot("transfer", "Transfer characteristic", "vgs", "id", series),
    sizes.at(-1) > 100 * sizes[0] && plot("transfer-log", "Transfer characteristic, logarithmic", "vgs", { label: `|${symbol("id")}|`, unit: "A", log: true }, series),
  ];
}

/** Where the terminals are not known: every current against the voltage that takes most steps. */
function unnamedCurves() {
  const pairs = content.runs.filter((run) => !run.terminals.iout).flatMap((run) => {
    const steps = (name) => run.points[name].filter((value, i, all) => value !== all[i - 1]).length;
    const [x] = varyingBias(run).filter((name) => unitOf(name) === "V").sort((a, b) => steps(b) - steps(a));
    return varyingBias(run).filter((name) => name !== x).map((y) => JSON.stringify([x ?? "point", y]));
  });
  return unique(pairs).slice(0, 6).map((pair) => {
    const [x, y] = JSON.parse(pair);
    return plot(`other-${y}-${x}`, `${symbol(y)} against ${symbol(x)}`, x, y, biasSeries(x, y, { keep: (_, run) => !run.terminals.iout }));
  });
}

section("dc", "DC curves", () => ({
  figures: [
    [["vds", "id"], ["vce", "ic"]].map(([x, y]) =>
      plot(`output-${y}`, "Output characteristics", x, y, biasSeries(x, y, { keep: (curve) => curve.output }))),
    transfer(),
    gummel(),
    unnamedCurves(),
  ],
}));
