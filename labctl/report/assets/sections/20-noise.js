section("noise", "Noise parameters", (view) => {
  const titles = { nfmin_db: "Minimum noise figure", rn: "Noise resistance", ga_db: "Associated gain" };
  const raw = { name: "raw, at the probe tips", style: "second", colour: "#7b8794" };
  const table = (run) => pointsAt(run, view.frequency);
  const rawBias = (name) => (main, of) => {
    if (main.length > 1) return of(`${name}_raw`, { style: "second", legend: false });
    main[0].name ||= "de-embedded";
    return of(`${name}_raw`).map((s) => ({ ...s, ...raw, flags: null }));
  };
  const rawBand = (name) => view.peers.filter((peer) => peer.detail.noise).map((peer, _, all) =>
    bandSeries(peer, `${name}_raw`, all.length > 1 ? { name: peer.label, style: "second", colour: colour(peer.index), legend: false } : raw));
  const spot = (name) => (view.detail?.noise?.[`${name}_spot`] ? [bandSeries(view, `${name}_spot`, { name: "each frequency by itself", style: "points", colour: colour(1) })] : []);
  const others = view.peers.filter((peer) => peer.detail.noise).length > 1 ? " The other devices are at their nearest current density." : "";
  return {
    note: `Filled: de-embedded. Open: raw. ${view.detail?.noise?.nfmin_db_spot ? "The de-embedded values are those of one model, fitted over the band. " : ""}${view.detail?.noise ? `Against frequency, ${view.where.replace(/^P/, "p")}` : "The chosen point has no noise."}${others}`,
    figures: Object.entries(titles).map(([name, title]) => againstFrequency(view, name, title, [...rawBand(name), ...spot(name)])).concat(
      Object.entries(titles).map(([name, title]) => againstBias(name, title + view.at, { table }, rawBias(name)))),
  };
});
