section("s", "S-parameters", ({ detail, where }) => {
  if (!detail?.s) return null;
  const { frequency, device, model } = detail.s;
  const notes = frequency.map((f) => show(f, "Hz", 4));
  const pair = (key, index) => [
    { name: key.toUpperCase(), x: device[key]?.re, y: device[key]?.im, notes, colour: colour(index), style: "points" },
    { name: "circuit", x: model?.[key]?.re, y: model?.[key]?.im, notes, colour: "#1c2733", style: "model", legend: key !== "s11" },
  ];
  return {
    note: [where, `${content.runs.some((run) => run.points.s21_db) ? "From" : "De-embedded,"} ${notes[0]} to ${notes.at(-1)}, against 50 Ω.`, ...detail.notes].join(" "),
    figures: [
      complexPlot("smith", "S<sub>11</sub> and S<sub>22</sub>", [...pair("s11", 0), ...pair("s22", 1)]),
      complexPlot("s21", "S<sub>21</sub>", pair("s21", 2), true),
      complexPlot("s12", "S<sub>12</sub>", pair("s12", 3), true),
    ],
  };
});

/** To the second digit of the uncertainty, if there is one. */
function withSigma(value, sigma, unit) {
  if (!(sigma > 1e-6 * Math.abs(value))) return show(value, unit);
  const { factor, text } = scaleFor(unit, Math.max(Math.abs(value), sigma));
  const decimals = Math.min(4, Math.max(0, 1 - Math.floor(Math.log10(sigma * factor))));
  const rounded = (x) => Number(x.toFixed(decimals)).toFixed(decimals); // twice, so that there is no -0.0
  return `${rounded(value * factor)} ± ${rounded(Math.max(sigma * factor, 10 ** -decimals))} ${text}`.trim();
}

/** The chosen point's elements. One that its circuit lacks has no value, or is exactly zero. */
function elementList({ run, row, where }) {
  const [value, sigma] = ["", "_sigma"].map((suffix) => (name) => run.points[name + suffix]?.[row]);
  const names = (run?.circuit?.elements ?? []).filter((name) => known(value(name)) && (value(name) || sigma(name)));
  const item = (name) => element("div", {}, element("code", {}, name), " ", withSigma(value(name), sigma(name), unitOf(name)));
  return names.length > 0 && known(value("fit_error")) && [
    element("h3", {}, `The ${value("full_circuit") ? "full" : "basic"} circuit`), soft(where), element("div", { className: "values" }, names.map(item)),
  ];
}

section("elements", "Equivalent circuit", (view) => ({
  figures: shownIn("PLOT", "ELEMENT").map(({ name, title }) => againstBias(name, title)),
  panel: elementList(view),
}));
