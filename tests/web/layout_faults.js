// Measures every line of text and every control, in each font. One is at fault if it leaves the screen, its cell
// or a box that clips it, or lies on another. A table in a scroller may be wider than the screen.
([fonts, root]) => {
  const faults = [], style = document.getElementById("font");
  const beyond = (inner, outer, upright) => inner.left < outer.left - 1 || inner.right > outer.right + 1
    || (upright && (inner.top < outer.top - 1 || inner.bottom > outer.bottom + 1));
  const isShown = (each) => each.checkVisibility() && !each.closest(".unseen-label, .chart, svg, select, textarea")
    && each.closest("thead")?.offsetWidth !== 1;
  for (const [font, css] of Object.entries(fonts)) {
    style.textContent = css;
    const pieces = [], screen = { left: 0, right: document.documentElement.clientWidth };
    for (const each of [...document.querySelectorAll(`${root} *`)].filter(isShown)) {
      if (each.matches("button, .chip, .spark")) pieces.push([each, each.getBoundingClientRect()]);
      for (const text of [...each.childNodes].filter((node) => node.nodeType === Node.TEXT_NODE && node.data.trim())) {
        const range = new Range();
        range.selectNode(text);
        for (const box of range.getClientRects()) if (box.width > 1) pieces.push([each, box, true]);
      }
    }
    if (pieces.length < 3) faults.push("nothing was measured");
    const fault = (what, each) => faults.push(`${font}: ${what}: ${each.textContent.trim().slice(0, 30)}`);
    if (document.querySelector("main").scrollWidth > screen.right) faults.push(`${font}: the page scrolls sideways`);
    pieces.forEach(([each, box, isText], index) => {
      if (!each.closest(".scroller") && beyond(box, screen)) fault("off the screen", each);
      for (let outer = isText ? each : each.parentElement; !outer.matches("main, .scroller"); outer = outer.parentElement) {
        const clips = getComputedStyle(outer).overflow === "hidden";
        const holds = clips || outer.matches("td, th, button, dd, dt, .card, .concern, dialog, .menu > div");
        if (holds && beyond(box, outer.getBoundingClientRect(), clips)) fault(`cut by ${outer.tagName}`, each);
        if (outer.matches("dialog, .menu > div")) break;
      }
      for (const [other, its] of pieces.slice(0, index)) {
        const wide = Math.min(box.right, its.right) - Math.max(box.left, its.left);
        const high = Math.min(box.bottom, its.bottom) - Math.max(box.top, its.top);
        const isPart = other !== each && (other.contains(each) || each.contains(other));
        // A glyph's box is taller than its ink, so those of neighbouring lines may touch.
        if (other !== each && !isPart && wide > 1 && high > Math.min(box.height, its.height) / 3) fault("overlaps", each);
      }
    });
  }
  style.textContent = "";
  return [...new Set(faults)];
}
