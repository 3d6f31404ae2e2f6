// From series of SI numbers to a Plotly figure. All is SVG, so that a saved plot is what is seen.

const COLOURS = ["#0b62a4", "#d55e00", "#009e73", "#8e5ea2", "#e69f00", "#56b4e9", "#cc79a7", "#6b6b2a", "#444444", "#8c564b"];
const MOST_MARKERS = 200; // in one plot; lines still pass through every point
const colour = (index) => COLOURS[index % COLOURS.length];

const axisStyle = (title, more) => ({
  title: { text: title, standoff: 6 }, automargin: true, showline: true, mirror: true, zeroline: false,
  linecolor: "#9aa5b1", gridcolor: "#edf0f3", ticks: "outside", ticklen: 3, exponentformat: "power", ...more,
});

/** `title` is markup. `id` names the plot within its section, and the saved file. */
function figure(id, title, data, layout) {
  return {
    id, data,
    layout: {
      title: { text: title, x: 0, xref: "container", xanchor: "left", y: 1, yanchor: "top", pad: { l: 10, t: 12 }, font: { size: 14 } },
      font: { family: "system-ui, Segoe UI, Arial, sans-serif", size: 12, color: "#1c2733" },
      margin: { l: 56, r: 14, t: 38, b: 44 }, hovermode: "closest",
      legend: { orientation: "h", x: 0.02, xref: "container", y: 0, yref: "container", yanchor: "bottom", font: { size: 11 }, tracegroupgap: 0 },
      ...layout,
    },
  };
}

/** An axis is a column's name, or {name, label, unit, log}, where `label` is markup. */
function axisOf(axis, values) {
  const { name, label, unit, log } = typeof axis === "string" ? { name: axis } : axis;
  const size = values.reduce((most, value) => Math.max(most, Math.abs(value ?? 0)), 0);
  const units = unit ?? unitOf(name);
  const least = values.reduce((low, value) => (value ? Math.min(low, Math.abs(value)) : low), size);
  const wide = log && size > 3e3 * least;
  const { factor, text } = scaleFor(units, wide && units !== "Hz" ? 1 : size);
  const title = (label ?? symbol(name)) + (text ? ` (${text})` : "");
  const ticks = !log ? {} : wide ? { dtick: size > 1e8 * least ? 2 : 1 } : { tickformat: "~g", minorloglabels: "complete", dtick: size > 300 * least ? 1 : "D2" };
  return {
    factor, title,
    scaled: (value) => (!known(value) || (log && !value) ? null : (log ? Math.abs(value) : value) * factor),
    layout: axisStyle(title, { type: log ? "log" : "linear", ...ticks }),
  };
}

const STYLES = {
  measured: { mode: "lines+markers", width: 1.3, symbol: "circle" },
  points: { mode: "markers", width: 1.3, symbol: "circle" },
  second: { mode: "lines+markers", width: 1.1, symbol: "square-open", dash: "dot" },
  model: { mode: "lines", width: 1.6 },
  dashed: { mode: "lines", width: 1.4, dash: "dash" },
};

/**
 * A series is {name, x, y, sigma, flags, notes, colour, style, legend}; null in x lifts the pen.
 * `name`, `flags` and `notes` are text. Returns null if there is nothing to draw.
 */
function plot(id, title, xAxis, yAxis, series, layout = {}) {
  const drawable = (s) => indices(s.x).filter((i) => known(s.x[i]) && known(s.y[i]));
  series = series.filter((s) => s?.x && s.y && drawable(s).length);
  if (!series.length) return null;
  const x = axisOf(xAxis, series.flatMap((s) => s.x));
  const y = axisOf(yAxis, series.flatMap((s) => s.y));
  const stride = Math.ceil(series.reduce((sum, s) => sum + (s.style === "model" ? 0 : s.x.length), 1) / MOST_MARKERS);
  const hovertemplate = "%{x:.5~g}, %{y:.5~g}<br>%{text}<extra></extra>";
  const flagged = [];
  const data = series.flatMap((s, index) => {
    const style = STYLES[s.style ?? "measured"];
    const color = s.colour ?? colour(index);
    const say = (i) => [s.name, s.notes?.[i], s.flags?.[i]].filter((t) => t).map(escaped).join("<br>");
    const part = (rows) => ({ x: rows.map((i) => x.scaled(s.x[i])), y: rows.map((i) => y.scaled(s.y[i])) });
    const trace = (rows, mode, quiet) => ({
      type: "scatter", mode, ...part(rows), name: escaped(s.name ?? ""), legendgroup: `${s.name}`,
      ...(quiet ? { hoverinfo: "skip" } : { hovertemplate, text: rows.map(say) }),
      showlegend: Boolean(s.name) && s.legend !== false,
      line: { color, width: style.width, dash: style.dash }, marker: { color, size: stride > 1 ? 4 : 5.5, symbol: style.symbol },
      error_y: s.sigma && mode !== "lines"
        ? { array: rows.map((i) => (s.sigma[i] ?? 0) * y.factor), color, thickness: 1, width: 2 } : { visible: false },
    });
    for (const i of drawable(s)) if (s.flags?.[i]) flagged.push([x.scaled(s.x[i]), y.scaled(s.y[i]), say(i)]);
    if (stride === 1 || style.mode === "lines") return [trace(indices(s.x), style.mode)];
    const some = trace(drawable(s).filter((_, n) => n % stride === 0), "markers");
    return style.mode === "markers" ? [some] : [{ ...trace(indices(s.x), "lines", true), showlegend: false }, some];
  });
  const rings = flagged.filter((_, n) => n % Math.ceil(flagged.length / MOST_MARKERS) === 0);
  if (rings.length) {
    data.push({
      type: "scatter", mode: "markers", name: "flagged", hovertemplate, showlegend: true,
      x: rings.map((r) => r[0]), y: rings.map((r) => r[1]), text: rings.map((r) => r[2]),
      marker: { symbol: "circle-open", size: 11, color: "#d0021b", line: { width: 1.2 } },
    });
  }
  const showlegend = data.some((trace) => trace.showlegend);
  return figure(id, title, data, { xaxis: x.layout, yaxis: y.layout, showlegend, ...layout });
}

/** Horizontal bars, stacked. A series is {name, values}; `labels` are markup. */
function bars(id, title, axisTitle, labels, series) {
  if (!labels.length || !series.length) return null;
  const data = series.map((s, index) => ({
    type: "bar", orientation: "h", name: escaped(s.name), x: s.values, y: labels, marker: { color: colour(index) },
    hovertemplate: "%{x:.3~g}<extra>%{fullData.name}</extra>",
  }));
  const made = figure(id, title, data, {
    barmode: "relative", showlegend: series.some((s) => s.name), xaxis: axisStyle(axisTitle),
    yaxis: axisStyle("", { type: "category", autorange: "reversed", showgrid: false }),
  });
  made.layout.legend.traceorder = "normal";
  return made;
}
