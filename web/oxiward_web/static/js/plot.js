// What the charts share: the theme's colours, and times in the patient's zone.

let loading;

/** plotly holds up the page while it starts, so ask for the data first. */
export function loadPlotly() {
  return (loading ??= new Promise((onload, reject) => {
    const onerror = () => {
      loading = null;
      reject(new Error("The charts could not be loaded. Check your connection."));
    };
    document.head.append(Object.assign(document.createElement("script"), { src: document.getElementById("plotly").href, onload, onerror }));
  }));
}

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

// plotly reads a subset of HTML in its text.
export const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** plotly knows no zones. One offset serves a whole chart, so a clock change cannot fold it; `name` says which. */
export function clockOf(zone, at) {
  const parts = new Intl.DateTimeFormat("en", { timeZone: zone, timeZoneName: "longOffset" }).formatToParts(at);
  const [, sign = "+", hours = 0, minutes = 0] = /([+-])(\d\d):(\d\d)/.exec(parts.at(-1).value) ?? [];
  const offset = Number(`${sign}1`) * (hours * 60 + Number(minutes)) * 60_000;
  return {
    name: zone === "UTC" ? zone : `${zone} (UTC${offset ? `${sign}${hours}:${minutes}` : ""})`,
    shown: (ms) => new Date(ms + offset).toISOString().slice(0, -1),
    read: (text) => Date.parse(`${text.replace(" ", "T").padEnd(16, "T00:00".slice(text.length - 10))}Z`) - offset,
  };
}

export function frame(height) {
  return {
    height,
    margin: { l: 36, r: 10, t: 20, b: 38 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: colour("quiet") },
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("edge"), font: { color: colour("ink") } },
    showlegend: false,
  };
}

export const axis = (more) => ({ gridcolor: colour("sunk"), linecolor: colour("line"), zeroline: false, ...more });

export function panelTitle(text, top) {
  const font = { color: colour("ink") };
  return { text: `<b>${text}</b>`, font, xref: "paper", yref: "paper", x: 0, y: top, xanchor: "left", yanchor: "bottom", showarrow: false };
}
