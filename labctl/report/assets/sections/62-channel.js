/** The chosen point if `has` its detail, or else the nearest that has, in its run or another. */
function pointWith(view, has) {
  for (const { run, row, label } of view.run ? [view, ...view.peers] : []) {
    const rows = Object.keys(run.details).map(Number).filter((r) => has(run.details[r]));
    if (!rows.length) continue;
    const found = rows[nearest(rows, row)];
    const instead = run === view.run && found === view.row ? "" : " (the nearest that has this)";
    const name = [label, pointText(run, found)].filter((t) => t).join(", ").replace(/^point/, "Point");
    return { run, row: found, detail: run.details[found], where: `${name}${instead}: ${biasText(run, found)}.` };
  }
  return null;
}

/** The rows of a table in which `column` has this value. */
function rowsWhere(table, column, value) {
  const rows = indices(table[column]).filter((i) => table[column][i] === value);
  return Object.fromEntries(Object.entries(table).map(([name, values]) => [name, rows.map((i) => values[i])]));
}

section("channel", "Along the channel", (view) => {
  const point = pointWith(view, (detail) => detail.tables.profile?.sid_density);
  if (!point) return null;
  const { noise, tables: { profile } } = point.detail;
  const parts = unique(profile.frequency).map((f) => ({ name: show(f, "Hz"), table: rowsWhere(profile, "frequency", f) }));
  const x = { name: "x", label: "Distance from the source" };
  const along = (name, title, label, some, log) => plot(name, title, x, { name, label, log },
    some.map(({ name: legend, table }) => ({ name: some.length > 1 ? legend : "", x: table.x, y: table[name], style: "model" })));
  // Gate noise grows as f², and an ideal channel's field is unbounded at pinch-off.
  const wide = (name) => {
    const middle = parts.map(({ table }) => median(table[name] ?? []));
    return profile[name]?.every((value) => value >= 0) && Math.max(...profile[name]) > 30 * Math.min(...middle);
  };
  const density = (name, title) => along(`${name}_density`, title, `d${symbol(name)}/dx`, parts, wide(`${name}_density`));
  const first = parts.slice(0, 1);
  return {
    note: `${point.where} Each curve of noise integrates to the terminal's spectrum.`,
    figures: [
      density("sid", "Where drain noise is made"), density("sig", "Where gate noise is made"),
      noise && plot("spectra", "Drain and source noise", { name: "frequency", log: spansDecades(noise.frequency) }, { name: "sid", label: "S<sub>i</sub>" },
        [["drain", "sid", "model"], ["source", "sis", "dashed"]].map(([name, column, style]) => ({ name, x: noise.frequency, y: noise[column], style }))),
      along("potential", "Potential", "V", first), along("field", "Lateral field", "E", first, wide("field")),
      unique(profile.noise_temperature).length > 1 && along("noise_temperature", "Noise temperature", "T<sub>n</sub>", first),
    ],
  };
});

section("heating", "Carrier heating", () => {
  const fits = content.runs.flatMap((run, index) => Object.values(run.details).filter((d) => d.tables.hypotheses).map((d) => ({ run, index, ...d.tables })));
  const named = (title, run) => (content.runs.length > 1 ? `${title}, ${escaped(run.name)}` : title);
  return {
    note: "Each law's parameter p is fitted to the measured channel noise. " + fits.map(({ run, hypotheses: h }) =>
      `${run.name} is solved with the law '${h.hypothesis[h.applied.indexOf(1)]}'; its drain current is off by ${show(h.id_error?.[0], "%", 2)} rms.`).join(" "),
    figures: fits.map(({ run, index, hypotheses: h, hypothesis_biases: b = {} }) => {
      const label = (name, i) => escaped(name) + (name === "none" ? "" : `<br>p = ${show(h.heating[i], "1")} ± ${show(h.heating_sigma?.[i], "1", 2)}`);
      // One line per swept curve: the pen lifts where the current falls back.
      const x = b.id_measured ?? b.id_model ?? [];
      const rows = indices(x).flatMap((i) => (x[i] < x[i - 1] ? [null, i] : [i]));
      const line = (name, i) => ({ name, x: rows.map((r) => x[r] ?? null), y: rows.map((r) => own(b, `sid_${name}`)?.[r] ?? null), style: "model", colour: colour(i) });
      return [
        bars(`errors-${index}`, named("Distance from the measurement", run), `rms error of ${symbol("sid")} (%)`, h.hypothesis.map(label), [{ name: "", values: h.sid_error }]),
        plot(`sid-${index}`, named("Channel noise by each law", run), { label: symbol("id"), unit: "A" }, "sid", [
          { name: "measured", x, y: b.sid_measured, sigma: b.sid_measured_sigma, style: "points", colour: "#1c2733" }, ...h.hypothesis.map(line)]),
      ];
    }),
  };
});
