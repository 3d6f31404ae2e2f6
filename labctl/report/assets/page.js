// Lays out the sections, and redraws only the plots that have changed.

const SECTIONS = [];
const chosen = new Map(); // what the reader has picked, by the name of the choice
const waiting = new Map(); // figures not yet drawn, by their element
const stale = new Set(); // sections not yet built from the present view
let shared = null; // that view
const $ = (selector) => document.querySelector(selector);

/** `build(view)` returns {figures, note, choices, panel}. One that names figures and has none is left out. */
function section(id, title, build) {
  SECTIONS.push({ id, title, build });
}

/** A choice among [value, text] pairs. Its `value` is the reader's while that is on offer. */
function choice(name, options, initial = options[0]?.[0]) {
  const value = options.some(([offered]) => offered === chosen.get(name)) ? chosen.get(name) : initial;
  return { name, options, value };
}

function showChoices(box, choices) {
  choices = choices.filter((c) => c.options.length > 1);
  const state = JSON.stringify(choices);
  if (box.state === state) return;
  if (box.children.length !== choices.length || choices.some((c, i) => box.children[i].lastChild.name !== c.name)) {
    box.replaceChildren(...choices.map((c) => element("label", {}, c.name, element("select", { name: c.name }))));
  }
  box.state = state;
  choices.forEach(({ name, options, value }, i) => {
    const select = box.children[i].lastChild;
    select.replaceChildren(...options.map(([offered, text]) => element("option", { selected: offered === value }, text)));
    select.onchange = () => {
      chosen.set(name, options[select.selectedIndex][0]);
      render();
    };
  });
}

function detailedPoints() {
  return allGroups().flatMap((group, index) => group.devices.flat().filter((row) => group.run.details[row]).map((row) => ({
    key: `${content.runs.indexOf(group.run)}:${row}`, run: group.run, row, index, label: group.label, detail: group.run.details[row],
  }))).sort((a, b) => content.runs.indexOf(a.run) - content.runs.indexOf(b.run) || a.row - b.row);
}

/** Of each other kind of device, the point whose bias is nearest to that of `point`. */
function peersOf(point, points) {
  const level = (p, role) => p.run.points[p.run.terminals[role]]?.[p.row];
  const width = (p) => (p.run.points.finger_width?.[p.row] ?? 1) * (p.run.points.fingers?.[p.row] ?? 1);
  const sized = points.every((p) => p.run.points.finger_width);
  const density = (p) => level(p, "iout") / (sized ? width(p) : 1);
  const away = (p) => (Math.abs(Math.log(Math.abs(density(p) / density(point)))) || 0) + (Math.abs(level(p, "vout") - level(point, "vout")) || 0);
  const others = unique(points.map((p) => p.index)).filter((index) => index !== point.index).slice(0, COLOURS.length - 1);
  const best = (index) => points.filter((p) => p.index === index).reduce((a, b) => (away(b) < away(a) ? b : a));
  return [point, ...others.map(best)].sort((a, b) => a.index - b.index);
}

/** The reader's point and frequency, which all sections share. */
function currentView() {
  const points = detailedPoints();
  const items = allGroups().flatMap((group) => group.headline.map((item) => ({ ...item, run: group.run })));
  const best = items.find((item) => item.quantity === "nfmin_db") ?? items[0];
  const first = content.runs[0].status === "running" ? points.at(-1) : points.find((p) => p.run === best?.run && p.row === best.row);
  const text = (p) => [p.label, pointText(p.run, p.row)].filter((t) => t).join(", ") + `: ${biasText(p.run, p.row)}`.replace(/: $/, "");
  const pick = choice("Point", points.map((p) => [p.key, text(p) + (p.run.points.flags[p.row] ? " (flagged)" : "")]), (first ?? points[0])?.key);
  const all = unique(content.runs.flatMap((run) => run.noise.frequency ?? [])).sort((a, b) => a - b);
  const frequency = choice("Noise frequency", all.map((f) => [f, show(f, "Hz", 5)]), all[nearest(all, content.spot)]);
  const point = points.find((p) => p.key === pick.value);
  return {
    ...point, peers: point ? peersOf(point, points) : [], frequency: frequency.value, choices: [pick, frequency],
    where: point ? `${text(point).replace(/^p/, "P")}.` : "",
    at: frequency.value ? ` at ${show(frequency.value, "Hz", 5)}` : "",
  };
}

function limits() {
  const said = content.runs.flatMap((run) => {
    const [kept, name] = [Object.keys(run.details).length, content.runs.length > 1 ? `${run.name}: ` : ""];
    return [
      kept < run.detailed && `${name}${kept} of ${run.detailed} points can be chosen for plots against frequency: an even
        spread, the headline points, and one for each flag. Plots against bias have every point.`,
      run.thinned && `${name}Noise against bias is kept at only some of the frequencies. labctl export writes all.`,
    ];
  });
  return said.filter((text) => text).map(soft);
}

function showFigures(box, sectionId, figures) {
  const old = new Map([...box.children].map((frame) => [frame.dataset.id, frame]));
  const frames = figures.map((spec) => {
    const id = `${sectionId}-${spec.id}`;
    const frame = old.get(id) ?? newFrame(id);
    old.delete(id);
    // Plotly keeps the reader's zoom while this stays the same; it must not outlive the units.
    spec.layout.uirevision = JSON.stringify([spec.layout.xaxis.title, spec.layout.yaxis.title, spec.layout.xaxis.type]);
    const state = JSON.stringify(spec);
    if (frame.state !== state) waiting.set(frame.firstChild, spec);
    frame.state = state;
    return frame;
  });
  for (const frame of old.values()) {
    waiting.delete(frame.firstChild);
    Plotly.purge(frame.firstChild);
    frame.remove();
  }
  frames.forEach((frame, i) => box.children[i] === frame || box.insertBefore(frame, box.children[i] ?? null));
}

/** Text below the plots. It is left alone while it stays the same, and with it the reader's selection. */
function showPanel(box, children) {
  const next = element("div", {}, children);
  box.hidden = !next.hasChildNodes();
  if (!next.isEqualNode(box.firstChild)) box.replaceChildren(next);
}

function newFrame(id) {
  const area = element("div", { className: "plot" });
  const filename = id.replace(/[^\w-]/g, "_");
  const onclick = () => Plotly.downloadImage(area, { format: "svg", filename, width: 560, height: 420 });
  const frame = element("figure", {}, area, element("button", { title: "Save this plot as SVG", onclick }, "SVG"));
  frame.dataset.id = id;
  return frame;
}

/** One section that fails must neither cost the others nor pass for having no data. */
function attempt(build, view) {
  try {
    return build(view) ?? {};
  } catch (error) {
    console.error(error);
    return { failed: true, note: `This section could not be drawn: ${error}` };
  }
}

function showSection({ id, title, build }) {
  const box = document.getElementById(id) ?? $("#sections").appendChild(element("section", { id },
    element("h2", {}, title), soft(""), element("div", { className: "choices" }), element("div", { className: "figures" }),
    element("div", { className: "panel" })));
  const built = attempt(build, shared);
  const figures = (built.figures ?? []).flat(Infinity).filter((spec) => spec);
  box.hidden = !figures.length && !built.failed && !(built.panel && !built.figures);
  box.children[1].textContent = built.note ?? "";
  showChoices(box.children[2], built.choices ?? []);
  showFigures(box.children[3], id, figures);
  showPanel(box.children[4], built.panel);
  const shown = [...$("#sections").children].filter((other) => !other.hidden);
  if (shown.length !== $("nav").children.length) {
    $("nav").replaceChildren(...shown.map((other) => element("a", { href: `#${other.id}` }, other.firstChild.textContent)));
  }
  $("#bar").hidden = !shown.length;
}

/** One section or plot at a time, those in sight first, so that the page answers from the start. */
async function catchUp() {
  if (document.body.dataset.state === "drawing") return;
  document.body.dataset.state = "drawing";
  while (stale.size || waiting.size) {
    const areas = [...waiting.keys()];
    const tops = areas.map((area) => area.getBoundingClientRect().top);
    const next = nearest(tops, innerHeight / 3);
    if (stale.size && !(tops[next] > -innerHeight / 3 && tops[next] < innerHeight)) {
      const [first] = stale;
      stale.delete(first);
      showSection(first);
    } else {
      const { data, layout } = waiting.get(areas[next]);
      waiting.delete(areas[next]);
      await Plotly.react(areas[next], data, layout, { displayModeBar: false, responsive: true, showTips: false }).catch(console.error);
    }
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.state = "drawn";
}

function render() {
  shared = currentView();
  showChoices($("#choices"), shared.choices);
  for (const one of SECTIONS) stale.add(one);
  catchUp();
}

function showContent(next) {
  content = next;
  $("#heading").replaceChildren(...heading());
  $("#summary").replaceChildren(element("div", {}, headline(), doubts(), checks(), element("div", { id: "limits" }, limits())));
  $("#about").replaceChildren(...about());
  render();
}
