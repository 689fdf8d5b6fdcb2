// A classic script. A button pressed before the modules have loaded would send its form the browser's own way,
// which saves nothing and puts what was typed in the address. So the press waits for them.
{
  let pressed;
  const hold = (event) => {
    if (!event.target.closest("button")) return;
    event.preventDefault();
    event.stopImmediatePropagation();
    pressed = event.target;
  };
  addEventListener("click", hold, true);
  addEventListener("DOMContentLoaded", () => {
    removeEventListener("click", hold, true);
    pressed?.click();
  });

  // A page whose modules did not arrive would show its first values for ever, and could not say so.
  const failed = ({ target }) => {
    const banners = document.getElementById("banners");
    if (target.type !== "module" || !banners) return;
    const textContent = banners.dataset.unloaded ?? "This page did not load fully, so it is not watching and will not update. Reload it.";
    document.body.classList.add("not-live");
    banners.replaceChildren(Object.assign(document.createElement("p"), { className: "banner urgent", textContent }));
  };
  addEventListener("error", failed, true);
}
