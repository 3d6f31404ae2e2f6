section("gain", "fT and fmax", ({ detail, where, run, row }) => {
  const gains = detail?.s && !run.points.s21_db && [["h21_db", "|h21|²"], ["u_db", "U"]].flatMap(([key, name], index) => [
    { name, x: detail.s.frequency, y: detail.s.device[key], colour: colour(index), style: "points" },
    { name: "circuit", x: detail.s.frequency, y: detail.s.model?.[key], colour: "#1c2733", style: "model", legend: index > 0 },
  ]);
  const spot = run?.points.spot_frequency?.[row];
  return {
    note: spot ? `Extrapolated at −20 dB per decade from ${show(spot, "Hz")}. The gains are of ${where.replace(/^P/, "p")}` : where,
    figures: [
      againstBias("ft", `Transit frequency ${symbol("ft")}`),
      againstBias("fmax", `Maximum frequency of oscillation ${symbol("fmax")}`),
      gains && plot("gains", "Current gain and unilateral gain", { name: "frequency", unit: "Hz", log: true }, { label: "Gain", unit: "dB" }, gains),
    ],
  };
});
