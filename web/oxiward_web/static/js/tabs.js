// Each tab is a page. The tabs stay where they were, or on a phone a press would seem to do nothing.

const KEY = "tab scroll";
document.querySelector(".tabs").addEventListener("click", ({ target }) => {
  if (target.pathname) sessionStorage.setItem(KEY, JSON.stringify([target.pathname, scrollY]));
});
const [path, top] = JSON.parse(sessionStorage.getItem(KEY)) ?? [];
sessionStorage.removeItem(KEY);
if (path === location.pathname) scrollTo({ top });

// Other pages link straight to a patient's discharge.
if (location.hash === "#discharge" && document.querySelector("[data-open=discharge]")) {
  history.replaceState(null, "", location.pathname);
  document.getElementById("discharge").showModal();
}
