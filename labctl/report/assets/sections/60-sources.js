section("sources", "Noise sources", (view) => {
  const titles = { sid: "Channel noise", sig: "Induced gate noise", sic: "Collector noise", sib: "Base noise" };
  const table = (run) => pointsAt(run, view.frequency);
  const parts = view.detail?.noise ? ["c_imag", "c_real"].map((name) => bandSeries(view, name, { name: plainSymbol(name) })) : [];
  return {
    note: `The intrinsic device's noise currents, one-sided. Against frequency, ${view.where.replace(/^P/, "p")}`,
    figures: [
      Object.entries(titles).map(([name, title]) => againstFrequency(view, name, title)),
      plot("c-frequency", "Correlation coefficient", { name: "frequency", log: parts.some((s) => spansDecades(s.x)) }, { label: "c", unit: "1" }, parts),
      Object.entries({ ...titles, c_imag: "Correlation" }).map(([name, title]) => againstBias(name, title + view.at, { table })),
    ],
  };
});

const MODELS = {
  model: "fitted sources", cui: "Cui", van_der_ziel: "van der Ziel", klaassen_prins: "Klaassen–Prins", bsim4_charge: "BSIM4 charge",
  bsim4_holistic: "BSIM4 holistic", pospieszalski: "Pospieszalski", spice: "SPICE", van_vliet: "van Vliet", transport: "transport",
};

section("models", "Models", (view) => {
  const { run, row, detail } = view;
  if (!detail?.noise) return null;
  const models = Object.entries(MODELS).filter(([key]) => detail.noise[`nfmin_db_${key}`]);
  if (!models.length) return null;
  const measured = { name: "measured", style: "points", colour: "#1c2733" };
  const line = (key) => ({ name: MODELS[key], style: key === "model" ? "model" : "dashed", colour: colour(models.findIndex(([k]) => k === key)) });
  const { rows } = run.groups.flatMap((group) => group.curves).find((curve) => curve.rows.includes(row));
  const along = (name) => run.points[name] && rows.map((r) => run.points[name][r]);
  const x = along(biasName(run));
  const ranked = models.map(([key, name]) => [name, run.points[`error_${key}`]?.[row]]).filter(([, error]) => known(error)).sort((a, b) => a[1] - b[1]);
  return {
    note: `${view.where} Each model's sources are put into the fitted circuit.`,
    figures: [
      plot("nfmin", `${symbol("nfmin_db")}: models and measurement`, "frequency", "nfmin_db", [
        bandSeries(view, "nfmin_db", measured), ...models.map(([key]) => bandSeries(view, `nfmin_db_${key}`, line(key)))]),
      plot("sid", "Channel noise, mean over the band", biasName(run), "sid", [
        { x, y: along("sid"), sigma: along("sid_sigma"), flags: along("flags").map((text) => flagsOn("sid", text)), ...measured },
        ...models.map(([key]) => ({ x, y: along(`sid_${key}`), ...line(key) }))]),
      bars("errors", `Distance from the measured ${symbol("nfmin_db")}`, "rms over the band (dB)", ranked.map((r) => r[0]), [{ name: "", values: ranked.map((r) => r[1]) }]),
    ],
  };
});
