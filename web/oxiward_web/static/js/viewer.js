// Whether an answer is still for the person, the role and the wards that this page was drawn for.

import { request } from "./api.js";

export const viewerOf = (page) => JSON.parse(page.querySelector("meta[name=viewer]")?.content ?? "null");

let known = viewerOf(document);

/** Throws, with `ended` as a refused request has it, if the page may now hold more than its viewer may see. */
export function checkViewer(viewer) {
  if (!viewer) throw new Error("Something other than the server answered.");
  const lostWard = !viewer.every_ward && known.wards.some((id) => !viewer.wards.includes(id));
  const ended = viewer.id !== known.id ? "replaced" : viewer.role !== known.role || lostWard ? "changed" : null;
  if (ended) throw Object.assign(new Error("This page is no longer yours."), { ended });
  known = viewer;
}

export async function askStatus() {
  const status = await (await request("/live/status", { signal: AbortSignal.timeout(6000) })).json();
  checkViewer(status.viewer);
  return status;
}
