function gummel({ vin, iin, iout }) {
  const keep = (curve) => !curve.output;
  const output = biasSeries(vin, iout, { keep });
  const named = (series, name) => series.map((s) => ({ ...s, name: [plainSymbol(name), s.name].filter((t) => t).join(", ") }));
  const input = biasSeries(vin, iin, { keep, style: "second", ...(output.length > 1 ? { legend: false } : { colour: colour(1) }) });
  // Forward operation only, whose polarity is that of the largest current.
  const table = ({ points }) => {
    const [ib, ic, vbe] = [iin, iout, vin].map((name) => points[name]);
    if (!(ib && ic && vbe)) return {};
    const sign = Math.sign(ic.reduce((a, b) => (Math.abs(b) > Math.abs(a) ? b : a), 0));
    const forward = (row) => sign * ib[row] > 0 && sign * ic[row] > 0 && sign * vbe[row] > 0.4;
    return { ...points, [iout]: ic.map((i, row) => (forward(row) ? i : null)), beta: ic.map((i, row) => (forward(row) ? i / ib[row] : null)) };
  };
  const label = `|${symbol(iout)}|, |${symbol(iin)}|`;
  return [
    plot("gummel", "Gummel plot", vin, { label, unit: "A", log: true }, [...named(output, iout), ...named(input, iin)]),
    plot("beta", "Current gain", { name: iout, log: true }, { label: "β", unit: "1" }, biasSeries(iout, "beta", { keep, table })),
  ];
}

function transfer({ vin, iout }) {
  const series = biasSeries(vin, iout, { keep: (curve) => !curve.output });
  const sizes = series.flatMap((s) => s.y.filter((value) => value).map(Math.abs)).sort((a, b) => a - b);
  return [
    plot("transfer", "Transfer characteristic", vin, iout, series),
    sizes.at(-1) > 100 * sizes[0] && plot("transfer-log", "Transfer characteristic, logarithmic", vin, { label: `|${symbol(iout)}|`, unit: "A", log: true }, series),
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

/** A row for each curve of dc.csv, and a column for each parameter that one of them has. */
function dcParameters() {
  const rows = content.runs.flatMap((run) => run.dc.map((row) => ({ run, row })));
  const names = unique(rows.flatMap(({ row }) => Object.keys(row).filter((name) => name !== "flags" && known(row[name]))));
  const cells = ({ run, row }) => [
    ...(content.runs.length > 1 ? [run.name] : []),
    ...names.map((name) => (known(row[name]) ? show(row[name], unitOf(name), name === "point" ? 7 : 3) : "")),
    element("span", { className: "flag" }, row.flags.replaceAll(";", ", ")),
  ];
  const heads = [...(content.runs.length > 1 ? ["Run"] : []), ...names, ""];
  return rows.length > 0 && [
    element("h3", {}, "DC parameters"),
    content.runs.some((run) => run.dc_curves > run.dc.length) && soft("These are the first curves. dc.csv has all."),
    element("table", {}, tableRow("th", heads), rows.map((row) => tableRow("td", cells(row)))),
  ];
}

section("dc", "DC curves", () => {
  // Kinds whose bias has the same names share their plots.
  const kinds = [...new Map(kindsShown().map((kind) => [kind.vin + kind.iout, kind])).values()];
  return {
    figures: [
      kinds.map(({ vout, iout }) =>
        plot(`output-${iout}`, "Output characteristics", vout, iout, biasSeries(vout, iout, { keep: (curve) => curve.output }))),
      kinds.flatMap((kind) => (kind.bipolar ? gummel(kind) : transfer(kind))),
      unnamedCurves(),
    ],
    panel: dcParameters(),
  };
});
