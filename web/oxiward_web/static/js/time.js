// The server's clock, and everything on a page that ages by it.

let offset = Number(document.querySelector("meta[name=server-time]")?.content ?? Date.now()) - Date.now();

export const now = () => Date.now() + offset;

export function setServerTime(ms) {
  offset = ms - Date.now();
}

function duration(ms) {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  if (seconds < 60) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 172_800) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86_400)} d`;
}

export function age(within = document) {
  const at = now();
  for (const element of within.querySelectorAll("[data-age]")) {
    const text = duration(at - element.dataset.age);
    if (element.textContent !== text) element.textContent = text;
  }
  for (const element of within.querySelectorAll("[data-until]")) {
    element.classList.toggle("old", at >= element.dataset.until);
  }
}

age();
setInterval(age, 1000);
