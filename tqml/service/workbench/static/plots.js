// The look that all charts share.

const style = getComputedStyle(document.body);
export const colour = (name) => style.getPropertyValue(`--${name}`).trim();

/** Plotly reads tags, entities and %{fields} in text, so users' text goes through this. */
export const plain = (text) => String(text).replace(/[&<>%$]/g, (sign) => `&#${sign.charCodeAt(0)};`);

export const AXES = {
  angle_deg: { quantity: "Angle", unit: "°", hover: "%{x:,.1f}°" },
  time_s: { quantity: "Time", unit: "s", hover: "%{x:,.3f} s" },
};

export const axis = (settings) => ({
  gridcolor: "#1b24300f",
  linecolor: colour("rule-2"),
  zeroline: false,
  automargin: true,
  separatethousands: true,
  exponentformat: "none",
  tickfont: { color: colour("ink-3") },
  ...settings,
});

/** A line from edge to edge at one value of `along`, "x" or "y". */
export function rule(along, value, line) {
  const across = along === "x" ? "y" : "x";
  const ends = { [`${along}0`]: value, [`${along}1`]: value, [`${across}0`]: 0, [`${across}1`]: 1 };
  return { type: "line", [`${across}ref`]: "paper", ...ends, line: { width: 1, ...line } };
}

/** A band of torque with its median, in one colour. */
export function bandOf({ x, low, median, high }, color, name) {
  const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip", legendgroup: name, showlegend: false };
  return [
    { ...edge, y: low },
    { ...edge, y: high, fill: "tonexty", fillcolor: `${color}26` },
    { x, y: median, mode: "lines", name, legendgroup: name, line: { width: 1.75, color }, hovertemplate: `${name}<br>%{y:.3~r} N·m at %{x:,.4~r}<extra></extra>` },
  ];
}

export function draw(element, traces, layout) {
  const base = {
    font: { family: style.fontFamily, size: 12, color: colour("ink-2") },
    paper_bgcolor: "#0000",
    plot_bgcolor: "#0000",
    hovermode: "closest",
    hoverlabel: { bgcolor: "#fff", bordercolor: colour("rule-2"), font: { color: colour("ink") } },
  };
  const config = { displayModeBar: false, responsive: true, showTips: false, doubleClick: "reset" };
  return Plotly.react(element, traces, { ...base, ...layout }, config);
}
