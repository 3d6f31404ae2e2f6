section("fifty", "Gain and noise at 50 Ω", (view) => {
  const isTwoPort = content.runs.some((run) => run.points.s21_db);
  if (!isTwoPort && !content.runs.some((run) => run.noise.gain_db?.some(known))) return null;
  const s = isTwoPort && view.detail?.s;
  const decibels = ({ re, im }) => re.map((x, i) => (known(x) ? 20 * Math.log10(Math.hypot(x, im[i])) : null));
  const sizes = (keys) => keys.map((key, index) => ({ name: key.toUpperCase(), x: s.frequency, y: s.device[key] && decibels(s.device[key]), colour: colour(index) }));
  const titles = Object.entries({ nf50_db: "Noise figure", gain_db: "Gain, from the noise powers" });
  const table = (run) => pointsAt(run, view.frequency);
  return {
    note: view.where,
    figures: [
      titles.map(([name, title]) => againstFrequency(view, name, title)),
      s && plot("through", "Transmission", "frequency", { label: "Magnitude", unit: "dB" }, sizes(["s21", "s12"])),
      s && plot("match", "Reflection", "frequency", { label: "Magnitude", unit: "dB" }, sizes(["s11", "s22"])),
      content.runs.some((run) => run.done > 1) && titles.map(([name, title]) => againstBias(name, title + view.at, { table })),
    ],
  };
});
