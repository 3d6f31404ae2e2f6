section("agreement", "Model against measurement", () => {
  const rows = content.agreement ?? [];
  if (!rows.length) return null;
  const names = unique(rows.flatMap((row) => Object.keys(row.errors)));
  const cells = (row) => [row.names, String(row.points), ...names.map((name) => row.errors[name] ?? "")];
  return {
    note: "The rms error, over the points that both have and all their frequencies.",
    panel: [element("table", {}, tableRow("th", ["", "Points", ...names]), rows.map((row) => tableRow("td", cells(row))))],
  };
});
