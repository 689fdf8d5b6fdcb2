// A plain script, not a module, so that a saved report can hold it as it is.

const PLOT_CONFIG = {
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
};

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function plotAxis({ title, ...rest }) {
  return { title: { text: title, standoff: 6 }, automargin: true, zeroline: false, gridcolor: "#edf0f3", ...rest };
}

function drawFigures(container, figures, onClick) {
  while (container.children.length > figures.length) {
    Plotly.purge(container.lastChild.lastChild);
    container.lastChild.remove();
  }
  figures.forEach((figure, index) => {
    const isNew = index >= container.children.length;
    if (isNew) container.append(element("figure", {}, element("figcaption"), element("div", { className: "plot" })));
    const frame = container.children[index];
    const [caption, plot] = frame.children;
    frame.className = figure.wide ? "wide" : "";
    caption.textContent = figure.title;
    Plotly.react(plot, figure.data, {
      ...figure.layout,
      xaxis: plotAxis(figure.layout.xaxis),
      yaxis: plotAxis(figure.layout.yaxis),
      ...(figure.layout.yaxis2 && { yaxis2: plotAxis(figure.layout.yaxis2) }),
      width: plot.clientWidth,
      margin: { l: 56, r: 14, t: 10, b: 40 },
      font: { family: "system-ui, sans-serif", size: 12, color: "#1b2430" },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      showlegend: true,
      uirevision: figure.title, // keeps the user's zoom while the data moves
    }, PLOT_CONFIG);
    if (isNew && onClick) plot.on("plotly_click", (event) => onClick(event.points[0].x));
  });
}

addEventListener("resize", () => {
  for (const plot of document.querySelectorAll(".plot")) Plotly.relayout(plot, { width: plot.clientWidth });
});
