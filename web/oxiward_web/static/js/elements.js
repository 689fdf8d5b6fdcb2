// Builds elements from text that must never be read as markup.

/** Strings among `children` stay text. */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function table(label, headings, rows) {
  const head = element("thead", {}, element("tr", {}, ...headings.map((text) => element("th", { scope: "col" }, text))));
  const whole = element("table", {}, head, element("tbody", {}, ...rows));
  return element("div", { className: "scroller", tabIndex: 0, role: "region", ariaLabel: label }, whole);
}

export const row = (cells, className = "") => element("tr", { className }, ...cells.map((cell) => element("td", {}, cell)));
