// The runs' columns as series: against bias for every point, against frequency for the chosen one.

const allGroups = () => content.runs.flatMap((run) => run.groups.map((group) => ({ run, ...group })));

/** Bias names for a role such as "iout": FETs and HBTs may share a report. */
const namesOf = (role) => unique(content.runs.map((run) => run.terminals[role]).filter((name) => name));

/** The bias columns that vary, for a file whose names are not known. */
function varyingBias(run) {
  const place = ["die_column", "die_row", "subsite", "wafer", "length", "finger_width", "fingers"];
  return run.bias.filter((name) => !place.includes(name) && unique(own(run.points, name) ?? []).length > 1);
}

/** What results are drawn against: the output current, if it is known. */
function biasName(run) {
  return run.terminals.iout ?? run.terminals.vin ?? varyingBias(run)[0] ?? "point";
}

function biasText(run, row) {
  const roles = ["vin", "vout", "iout"].map((role) => run.terminals[role]).filter((name) => name);
  const names = roles.length ? roles : (run.varying ??= varyingBias(run)).slice(0, 3);
  const said = (name) => `${roles.length ? plainSymbol(name) : name} = ${show(run.points[name][row], unitOf(name))}`;
  return names.filter((name) => known(run.points[name][row])).map(said).join(", ");
}

function pointText(run, row) {
  const { die_column: column, die_row: line, point } = run.points;
  return `point ${point[row]}` + (known(column?.[row]) ? `, die (${column[row]}, ${line?.[row]})` : "");
}

const GAIN_FLAGS = ["ft_undefined", "fmax_undefined", "fmax_noisy", "spot_off_slope"];

/** Those of the flags that cast doubt on a quantity. A noisy fmax says nothing of a current. */
function flagsOn(name, ...texts) {
  const direct = content.circuit_flags;
  let apart = GAIN_FLAGS;
  if (name === "fmax") apart = direct;
  else if (name === "ft") apart = [...direct, "fmax_undefined", "fmax_noisy"];
  else if (/^(nf50_db|gain_db)$/.test(name)) apart = [...direct, ...GAIN_FLAGS, "noise_from_model"];
  else if (/^(nfmin_db|rn|ga_db|[vi][a-z]{1,3}|beta)$/.test(name)) apart = [...direct, ...GAIN_FLAGS];
  return unique(texts.flatMap((text) => (text ? text.split(";") : []))).filter((flag) => !apart.includes(flag)).join(", ");
}

/** A run's points, with the noise columns at one frequency in place of those over the band. */
function pointsAt(run, frequency) {
  if (!run.at || run.at.frequency !== frequency) {
    const { row, frequency: all = [], flags, ...columns } = run.noise;
    const rows = indices(all).filter((i) => all[i] === frequency);
    const table = { ...run.points, flags: [...run.points.flags] };
    for (const [name, values] of Object.entries(columns)) {
      table[name] = Array(run.done).fill(null);
      for (const i of rows) table[name][row[i]] = values[i];
    }
    for (const i of rows) if (flags[i]) table.flags[row[i]] = [table.flags[row[i]], flags[i]].filter((t) => t).join(";");
    run.at = { frequency, table };
  }
  return run.at.table;
}

/**
 * A series for each kind of device and held bias; the dies of a wafer share one.
 * `table` gives a run's columns, and `keep` chooses among its curves.
 */
function biasSeries(x, y, { table = (run) => run.points, keep = () => true, ...style } = {}) {
  const curves = allGroups().flatMap((group, index) => {
    const columns = table(group.run);
    const [xs, ys] = [own(columns, x), own(columns, y)];
    const drawn = (curve) => keep(curve, group.run) && curve.rows.some((row) => known(xs[row]) && known(ys[row]));
    return xs && ys ? group.curves.filter(drawn).map((curve) => ({ group, index, columns, ...curve })) : [];
  });
  const several = unique(curves.map((curve) => curve.held)).length > 1;
  // The most telling names of which a legend can still hold all.
  const namings = [
    (c) => [c.group.label, several && c.held].filter((t) => t).join(", "),
    (c) => c.group.label,
    (c) => (content.runs.length > 1 ? c.group.run.name : ""),
  ];
  const naming = namings.find((name) => unique(curves.map(name)).length <= COLOURS.length) ?? (() => "");
  const series = new Map();
  for (const curve of curves) {
    const name = naming(curve);
    const index = naming === namings[0] && !several ? curve.index : series.size;
    if (!series.has(name)) series.set(name, { name, colour: colour(index), x: [], y: [], sigma: [], flags: [], notes: [], ...style });
    const { columns } = curve;
    const notes = (curve.group.run.notes ??= []);
    const [s, sigma] = [series.get(name), own(columns, `${y}_sigma`)];
    for (const row of [...curve.rows, null]) {
      s.x.push(columns[x][row] ?? null);
      s.y.push(columns[y][row] ?? null);
      s.sigma.push(sigma?.[row]);
      s.flags.push(style.style ? "" : columns.flags[row] && flagsOn(y, columns.flags[row]));
      s.notes.push(row === null ? "" : (notes[row] ??= [pointText(curve.group.run, row), curve.held].filter((t) => t).join(", ")));
    }
  }
  return [...series.values()].map((s) => ({ ...s, sigma: s.sigma.some(known) ? s.sigma : null }));
}

/** Whether a curve carries no current, beside others that do. It would stretch the axis by decades. */
function isCold(curve, { points, terminals }) {
  const [volts, cold] = [points[terminals.vout], (value) => Math.abs(value) < 0.005];
  return Boolean(volts && terminals.iout) && curve.rows.every((row) => cold(volts[row])) && !volts.every(cold);
}

/** `y` against current. `more` adds series, given the name of x and a function like biasSeries. */
function againstBias(y, title, options = {}, more = () => []) {
  return unique(content.runs.map(biasName)).map((x) => {
    const of = (name, style) => biasSeries(x, name, { ...options, keep: (curve, run) => biasName(run) === x && !isCold(curve, run), ...style });
    const main = of(y);
    const sizes = main.flatMap((s) => s.x.filter((value, i) => value && known(s.y[i])).map(Math.abs)).sort((a, b) => a - b);
    const log = unitOf(x) === "A" && sizes.at(-1) > 50 * sizes[0];
    // What goes with the current, such as gm, would lie flat along the axis for decades.
    const values = main.flatMap((s) => s.y.filter(known)).sort((a, b) => a - b);
    const decades = log && unitOf(y) !== "Hz" && values[0] > 0 && values.at(-1) > 100 * values[0];
    return main.length ? plot(`${y}-${x}`, title, { name: x, log }, { name: y, log: decades }, main.concat(more(main, of))) : null;
  });
}

/** The chosen point's noise column against frequency. */
function bandSeries({ run, row, detail }, name, more) {
  const { noise } = detail;
  const flags = more?.style && more.style !== "points" ? null : noise.flags.map((text) => flagsOn(name, text, run.points.flags[row]));
  return { x: noise.frequency, y: own(noise, name), sigma: own(noise, `${name}_sigma`), flags, ...more };
}

/** `name` against frequency: for the chosen point, and the same bias of the other devices. `label` tells it from `more`. */
function againstFrequency(view, name, title, more = [], label = "de-embedded") {
  const shown = view.peers.filter((peer) => peer.detail.noise);
  const several = shown.length > 1;
  const series = shown.map((peer) => bandSeries(peer, name, {
    name: several ? peer.label : more.length ? label : "", colour: colour(several ? peer.index : 0),
    notes: peer.detail.noise.frequency.map(() => biasText(peer.run, peer.row)),
  }));
  const log = shown.some((peer) => spansDecades(peer.detail.noise.frequency));
  return plot(`${name}-frequency`, title, { name: "frequency", log }, name, [...series, ...more]);
}
