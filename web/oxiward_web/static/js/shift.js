// The round and the handover are read slowly and cost more to draw, so they follow the record less often.
// The banner and the count of unanswered alerts are as quick as on any page.

import { poll } from "./liveness.js";
import { refresh } from "./regions.js";

let drawn = false;
poll(async () => {
  if (drawn && !document.hidden) await refresh();
  drawn = true;
}, 15_000);

addEventListener("change", ({ target }) => target.matches("[data-submits]") && target.form.requestSubmit());
