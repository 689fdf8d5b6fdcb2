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
}
