// A staff page that may no longer watch empties itself and stays. Any other page would be silent until clicked.

addEventListener("stopped", ({ detail: why }) => {
  const notice = document.getElementById("stopped").content.cloneNode(true);
  for (const each of notice.querySelectorAll("[data-why]")) if (each.dataset.why !== why) each.remove();
  const here = location.pathname + location.search;
  const list = document.body.matches(".wall") ? "/?wall=true" : "/";
  notice.querySelector("a").href = why === "signed-out" ? here : list;
  document.getElementById("main").replaceChildren(notice);
  document.getElementById("toast").replaceChildren();
  document.body.classList.add("stopped");
});
