// Shows what was understood of an oximeter's file.

import { refresh } from "./regions.js";
import { DATE_ORDERS, counted, element, form, notes, row, table, upload } from "./upload.js";

const COLUMNS = { time: "Time", spo2: "SpO₂", pulse: "Pulse" };
const whole = (value) => (value === null ? "–" : Math.floor(value));
const when = (time) => new Date(time).toLocaleString("en-GB", { timeZone: form.dataset.zone, dateStyle: "medium", timeStyle: "medium" });

function describe(found) {
  const facts = {
    From: `${when(found.first)} (${form.dataset.zone})`,
    To: when(found.last),
    "Lowest SpO₂": found.lowest_spo2 === null ? "None is valid" : `${whole(found.lowest_spo2)}%`,
    "Alerts in it": `${found.episodes}`,
    "Left out": `${counted(found.duplicates, "reading")} already stored, ${counted(found.skipped, "row")} with no value`,
    Columns: Object.entries(found.columns).map(([what, name]) => `${COLUMNS[what] ?? what} from “${name}”`).join(", "),
    "Read as": [found.timezone ?? "The file’s own time zone", DATE_ORDERS[found.date_order]?.toLowerCase(), found.encoding].filter(Boolean).join(", "),
  };
  const terms = Object.entries(facts).flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]);
  const sample = found.sample.slice(0, 5).map((each) => row([when(each.time), whole(each.spo2), whole(each.pulse)]));
  return {
    said: found.imported ? `${counted(found.imported, "new reading")} found. Nothing is saved yet.` : "Nothing in this file is new.",
    shown: [element("dl", { className: "facts" }, ...terms), notes(found.notes), table("The first readings", Object.values(COLUMNS), sample)],
    button: found.imported ? `Import for ${form.dataset.patient}` : "",
  };
}

async function saved(reply) {
  await refresh().catch(() => {});
  return { said: `Imported ${counted(reply.imported, "reading")}, with ${counted(reply.episodes, "alert")}.`, shown: [] };
}

if (form) upload({ describe, saved });
