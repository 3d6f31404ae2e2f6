const SPECTRA = {
  si1: "Y: input current", si2: "Y: output current", si1i2: "Y: cross", sv1: "Z: input voltage", sv2: "Z: output voltage", sv1v2: "Z: cross",
  sia: "chain: input current", sva: "chain: input voltage", siava: "chain: cross",
};
const COLOURED_DECADES = 8;
const MAPS = { source: "Local source", field: "Impedance field", concentration: "Noise concentration" };
const MOTION = { temperature: "Temperature", velocity: "Velocity" };

function spectrumText(name) {
  const [, base, part] = name.match(/^(.*?)(?:_(real|imag))?$/s);
  return own(SPECTRA, base) ? `${name} (${SPECTRA[base]}${part ? `, ${part}` : ""})` : name;
}

/** Columns named <what>_<carrier>_<quantity>. */
const splitColumns = (table) => Object.keys(table ?? {}).flatMap((name) => {
  const found = name.match(/^([^_]+)_([^_]+)_(.+)$/);
  return found ? [{ name, what: found[1], carrier: found[2], quantity: found[3] }] : [];
});

/** Densities are coloured by their logarithm; what has both signs, and the electrons' motion, linearly. */
function heatMap(maps, at, { name, what, carrier }) {
  const [levels, peak] = [maps.levels[name][at], maps.peaks[name]];
  if (!peak) return null;
  const size = (level) => level && Math.sign(level) * peak * 10 ** (Math.abs(level) / maps.steps - maps.decades);
  const signed = levels.some((row) => row.some((level) => level < 0));
  const linear = signed || own(MOTION, what);
  const [floor, scale] = [Math.log10(peak) - maps.decades, scaleFor(unitOf(name), linear ? peak : 0)];
  const z = levels.map((row) => row.map((level) => (!known(level) ? null : linear ? size(level) * scale.factor : floor + level / maps.steps)));
  // A few nodes, as at a contact, may lie many decades above the rest, and must not take all the colours.
  const sorted = z.flat().filter(known).sort((a, b) => a - b);
  const zmax = Math.min(sorted.at(-1), sorted[Math.floor(0.9 * sorted.length)] + 3);
  const [x, y] = [axisOf("x", maps.x), axisOf({ name: "y", label: "Depth" }, maps.y)];
  // The mesh is uneven, so each node is given the cell that reaches halfway to its neighbours.
  const edges = (lines, axis) => [lines[0], ...lines.slice(1).map((line, i) => (line + lines[i]) / 2), lines.at(-1)].map(axis.scaled);
  return figure(`map-${what}`, `${own(MAPS, what) ?? own(MOTION, what) ?? escaped(what)}, ${escaped(carrier)}`, [{
    type: "heatmap", x: edges(maps.x, x), y: edges(maps.y, y), z, hoverongaps: false,
    ...(signed ? { colorscale: "RdBu", zmid: 0 } : linear ? { colorscale: "Viridis" } : { colorscale: "Viridis", zmax, zmin: Math.max(sorted[0], zmax - COLOURED_DECADES) }),
    customdata: levels.map((row) => row.map(size)), hovertemplate: "%{x:.3~g}, %{y:.3~g}: %{customdata:.2e}<extra></extra>",
    colorbar: { title: { text: linear ? scale.text : `log<sub>10</sub> of ${scale.text}`, side: "right" }, thickness: 12, outlinewidth: 0 },
  }], { xaxis: x.layout, yaxis: { ...y.layout, autorange: "reversed" } });
}

function regionBars(regions, quantity, frequency) {
  if (!own(regions, quantity)) return null;
  const at = regions.frequency[nearest(regions.frequency, frequency)];
  const table = rowsWhere(regions, "frequency", at);
  const [names, axis] = [unique(table.region), axisOf(quantity, table[quantity])];
  const series = unique(table.carrier).map((name) => {
    const part = rowsWhere(table, "carrier", name);
    return { name, values: names.map((region) => axis.scaled(part[quantity][part.region.indexOf(region)])) };
  });
  return bars("regions", `By region at ${show(at, "Hz")}`, axis.title, names.map(escaped), series.filter((s) => s.values.some((value) => value)));
}

const placeAxis = (profile) => (profile.y ? { name: "y", label: "Depth" } : { name: "x" });

function deviceProfiles(whole, quantity, frequency) {
  if (!whole) return null;
  const at = whole.frequency[nearest(whole.frequency, frequency)];
  const [profile, place] = [rowsWhere(whole, "frequency", at), placeAxis(whole)];
  const line = (name, column, style = "model") => ({ name, x: profile[place.name], y: profile[column], style });
  const parts = splitColumns(profile).filter((c) => c.quantity === quantity && profile[c.name].some((value) => value));
  // Gaussian doping falls without end.
  const densities = ["electrons", "holes", "donors", "acceptors"].map((name, i) => line(name, name, i < 2 ? "model" : "dashed"));
  const least = 1e-10 * Math.max(...densities.flatMap((s) => s.y ?? []));
  const one = (name, title, label) => plot(name, title, place, { name, label }, [line("", name)]);
  return [
    plot("contribution", `Contribution per length at ${show(at, "Hz")}`, place,
      { name: parts[0]?.name, label: `d${escaped(quantity)}/d${place.name}` }, parts.map((c) => line(c.carrier, c.name))),
    plot("densities", "Carriers and doping", place, { name: "electrons", label: "Density", log: true },
      densities.map((s) => ({ ...s, y: s.y?.map((value) => (value > least ? value : null)) }))),
    one("potential", "Potential", "V"), one("germanium", "Germanium", "Mole fraction"), one("tau_diff", "Differential transit time", "dτ/dy"),
    one("electron_temperature", "The electrons' temperature", "T"), one("electron_velocity", "The electrons' velocity", "v"),
  ];
}

section("device", "Inside the device", (view) => {
  const point = pointWith(view, (detail) => detail.tables.regions);
  const mapped = pointWith(point ? { ...view, ...point, label: view.peers.find((p) => p.run === point.run)?.label } : view, (detail) => detail.maps);
  if (!point && !mapped) return null;
  const [{ regions, profile } = {}, maps] = [point?.detail.tables, mapped?.detail.maps];
  const columns = splitColumns(maps?.levels);
  const offered = unique([...Object.keys(regions ?? {}), ...columns.map((c) => c.quantity)]).filter((name) => !["frequency", "region", "carrier", "local"].includes(name));
  const quantity = choice("Spectrum", offered.map((name) => [name, spectrumText(name)]), offered.includes("si2") ? "si2" : offered[0]);
  const carrier = choice("Carrier", unique(columns.map((c) => c.carrier)).map((name) => [name, name]));
  const frequency = view.frequency ?? content.spot;
  const at = maps && nearest(maps.frequency, frequency);
  const drawn = columns.filter((c) => c.carrier === carrier.value && [quantity.value, "local"].includes(c.quantity));
  drawn.push(...Object.keys(MOTION).map((what) => ({ name: `electron_${what}`, what, carrier: "electrons" })).filter((c) => maps?.levels[c.name]));
  return {
    choices: [quantity, carrier],
    note: [
      point?.where,
      maps && `The maps are at ${show(maps.frequency[at], "Hz")}.`,
      maps && mapped.detail !== point?.detail && `They show: ${mapped.where}`,
      maps?.stride > 1 && `One mesh line in ${maps.stride} is drawn.`,
      regions?.region.includes("2qIC") && "4kT*rb, 2qIB and 2qIC are the compact model's terms, and no part of the sum.",
    ].filter((t) => t).join(" "),
    figures: [drawn.map((column) => heatMap(maps, at, column)), regionBars(regions, quantity.value, frequency), deviceProfiles(profile, quantity.value, frequency)],
  };
});

section("optimisation", "Germanium profile", () => {
  const runs = content.runs.filter((run) => run.points.peak_ft);
  const prefix = (run) => (runs.length > 1 ? `${run.name}: ` : "");
  const history = (name, title, label) => plot(name, title, { label: "Profile tried (point)", unit: "1" }, { name, label }, runs.flatMap(({ points, ...run }, index) => {
    const some = (text, keep, more) => ({
      name: prefix(run) + text, x: points.point, y: points[name]?.map((value, i) => (keep(i) ? value : null)), style: "points", colour: colour(index), ...more });
    const [best, low] = [(i) => points.best?.[i] === 1, (i) => points.meets_floor?.[i] === 0];
    return [
      some("tried", (i) => !best(i) && !low(i)), some("below the floor on fT", (i) => !best(i) && low(i), { colour: "#9aa5b1" }),
      some("best", best, { colour: colour(index + runs.length) }),
    ];
  }));
  const profiles = runs.flatMap((run) => Object.entries(run.details).filter(([, d]) => d.tables.profile?.germanium).map(([row, { tables }]) => {
    const best = run.points.best?.[row] === 1;
    return { name: prefix(run) + (best ? "best" : "first"), x: tables.profile.y, y: tables.profile.germanium, style: best ? "model" : "dashed" };
  }));
  return {
    note: "Each point is a profile with the same total germanium.",
    figures: [
      history("spot_nfmin_db", "Minimum noise figure", symbol("nfmin_db")), history("peak_ft", `Peak ${symbol("ft")}`, symbol("ft")),
      plot("germanium", "The first and the best", { name: "y", label: "Depth" }, { label: "Mole fraction", unit: "1" }, profiles),
    ],
  };
});
