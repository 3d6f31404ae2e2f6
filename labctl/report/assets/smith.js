// Smith and polar charts on plain axes, which zoom, and can show a reflection above 1.

function circle(re, im, radius, steps = 90) {
  const angles = Array.from({ length: steps + 1 }, (_, i) => (2 * Math.PI * i) / steps);
  return { x: angles.map((a) => re + radius * Math.cos(a)), y: angles.map((a) => im + radius * Math.sin(a)) };
}

function gridTraces(lines, rim, labels) {
  const joined = (axis) => lines.flatMap((line) => [...line[axis], null]);
  const quiet = { type: "scatter", hoverinfo: "skip", showlegend: false };
  return [
    { ...quiet, mode: "lines", x: joined("x"), y: joined("y"), line: { color: "#dde2e8", width: 1 } },
    { ...quiet, mode: "lines", ...circle(0, 0, rim), line: { color: "#9aa5b1", width: 1 } },
    {
      ...quiet, mode: "text", x: labels.map((l) => l[0]), y: labels.map((l) => l[1]), text: labels.map((l) => l[2]),
      textfont: { size: 9, color: "#7b8794" },
    },
  ];
}

function smithGrid() {
  const reflection = (r, x) => [(r * r + x * x - 1) / ((r + 1) ** 2 + x * x), (2 * x) / ((r + 1) ** 2 + x * x)];
  const levels = [0.2, 0.5, 1, 2, 5];
  const reactances = [...levels, ...levels.map((x) => -x)];
  const resistances = Array.from({ length: 61 }, (_, i) => Math.tan((i / 60) * 1.5707));
  const arc = (x) => ({ x: resistances.map((r) => reflection(r, x)[0]), y: resistances.map((r) => reflection(r, x)[1]) });
  const labels = [
    ...levels.map((r) => [reflection(r, 0)[0], 0.04, `${50 * r}`]),
    ...reactances.map((x) => [...reflection(0, x).map((v) => 1.1 * v), `${x < 0 ? "−" : ""}j${50 * Math.abs(x)}`]),
  ];
  return gridTraces([...levels.map((r) => circle(r / (1 + r), 0, 1 / (1 + r))), ...[0, ...reactances].map(arc)], 1, labels);
}

function polarGrid(largest) {
  const decade = 10 ** Math.floor(Math.log10(largest / 4));
  const step = decade * [1, 2, 5, 10].find((m) => 4 * m * decade >= largest);
  const radii = Array.from({ length: Math.ceil(largest / step) }, (_, i) => Number(((i + 1) * step).toPrecision(2)));
  const rim = radii.at(-1);
  const ends = circle(0, 0, rim, 12);
  const spokes = ends.x.map((x, i) => ({ x: [0, x], y: [0, ends.y[i]] }));
  const labels = radii.map((r) => [0.26 * r, -0.966 * r, `${r}`]);
  return gridTraces([...radii.map((r) => circle(0, 0, r)), ...spokes], rim, labels);
}

/** Like `plot`, with the real and imaginary parts as x and y. */
function complexPlot(id, title, series, polar = false) {
  const made = plot(id, title, { label: "", unit: "1" }, { label: "", unit: "1" }, series);
  if (!made) return null;
  const sizes = series.flatMap((s) => s?.x?.map((x, i) => Math.hypot(x, s.y[i])) ?? []);
  made.data.unshift(...(polar ? polarGrid(sizes.reduce((a, b) => Math.max(a, b), 1e-9)) : smithGrid()));
  Object.assign(made.layout, {
    xaxis: { visible: false }, yaxis: { visible: false, scaleanchor: "x" }, margin: { l: 8, r: 8, t: 34, b: 8 },
  });
  return made;
}

const fromPolar = (magnitudes, degrees) => ({
  x: magnitudes?.map((m, i) => (known(m) ? m * Math.cos((degrees[i] * Math.PI) / 180) : null)),
  y: magnitudes?.map((m, i) => (known(m) ? m * Math.sin((degrees[i] * Math.PI) / 180) : null)),
});
