/** Circles of constant noise figure, from the parameters at the probe tips, where the states are. */
function noiseCircles(noise, at) {
  const [nfmin, rn] = [noise.nfmin_db_raw?.[at], noise.rn_raw?.[at]];
  const optimum = fromPolar(noise.gamma_opt_mag_raw, noise.gamma_opt_deg_raw);
  const [re, im] = [optimum.x?.[at], optimum.y?.[at]];
  if (![nfmin, rn, re].every(known) || rn <= 0 || Math.hypot(re, im) >= 1) return [];
  const circles = [0.25, 1, 2].map((step, index) => {
    const n = ((10 ** ((nfmin + step) / 10) - 10 ** (nfmin / 10)) * ((1 + re) ** 2 + im ** 2)) / ((4 * rn) / 50);
    const radius = Math.sqrt(n * (n + 1 - re * re - im * im)) / (1 + n);
    return { name: `+${step} dB`, ...circle(re / (1 + n), im / (1 + n), radius), style: "model", colour: ["#d55e00", "#e69f00", "#e8c878"][index] };
  });
  return [{ name: `Γopt, ${nfmin.toFixed(2)} dB`, x: [re], y: [im], style: "points", colour: colour(1) }, ...circles];
}

section("states", "Source states", ({ detail, where, frequency }) => {
  if (!detail?.noise) return null;
  const { noise, states } = detail;
  const at = nearest(noise.frequency, frequency);
  const title = ` at ${show(noise.frequency[at], "Hz", 5)}`;
  const k = states && nearest(states.frequency, frequency);
  const readings = states && {
    style: "points", colour: colour(0),
    notes: states.state.map((state, i) => `state ${state}, NF = ${show(states.nf_db[k][i], "dB")}`),
    flags: states.outlier[k].map((out, i) => (out ? "outlier, left out" : known(states.residual_db[k][i]) ? "" : "not fitted")),
  };
  const notes = noise.frequency.map((f) => show(f, "Hz", 5));
  return {
    note: where + (states ? " States and circles are at the probe tips. A residual is the power read over the power fitted, and its bar is the scatter expected." : ""),
    figures: [
      complexPlot("circles", (states ? "States and noise circles" : "Noise circles") + title, [
        states && { name: "source states", x: states.gamma.re[k], y: states.gamma.im[k], ...readings }, ...noiseCircles(noise, at)]),
      states && plot("residuals", `Residuals of the fit${title}`, { label: "Tuner state", unit: "1" }, { label: "Residual", unit: "dB" },
        [{ x: states.state, y: states.residual_db[k], sigma: states.scatter_db, ...readings }],
        { shapes: [{ type: "line", xref: "paper", x0: 0, x1: 1, y0: 0, y1: 0, layer: "below", line: { color: "#9aa5b1", width: 1 } }] }),
      complexPlot("optimum", `Γ<sub>opt</sub>, ${notes[0]} to ${notes.at(-1)}`, [
        { name: "de-embedded", ...fromPolar(noise.gamma_opt_mag, noise.gamma_opt_deg), notes, flags: noise.flags.map((text) => flagsOn("rn", text)) },
        { name: "raw", ...fromPolar(noise.gamma_opt_mag_raw, noise.gamma_opt_deg_raw), notes, style: "second", colour: "#7b8794" },
      ]),
    ],
  };
});
