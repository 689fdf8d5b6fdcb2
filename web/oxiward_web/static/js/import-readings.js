// Shows what was understood of an oximeter's file.

import { element, row, table } from "./elements.js";
import { previewChart } from "./preview-chart.js";
import { refresh } from "./regions.js";
import { DATE_ORDERS, counted, form, notes, upload } from "./upload.js";

const COLUMNS = { time: "Time", spo2: "SpO₂", pulse: "Pulse" };
const OTHERS = { pi: "Perfusion index", resp: "Breathing rate" };
const whole = (value) => (value === null ? "–" : Math.floor(value));
const when = (time) => new Date(time).toLocaleString("en-GB", { timeZone: form.dataset.zone, dateStyle: "medium", timeStyle: "medium" });

/** Each row's own text, and under it what was made of it. */
function rowsAsRead(found, isSeveral) {
  const own = (...parts) => element("td", { colSpan: 3 }, ...parts);
  const groups = found.rows.map((each) => {
    const place = element("small", {}, element("bdi", {}, isSeveral ? `${each.file}, ` : ""), `${each.place}: `);
    const hasValue = each.spo2 !== null || each.pulse !== null;
    const source = element("tr", { className: "source" }, own(place, element("code", {}, each.text)));
    return [source, row([when(each.time), hasValue ? whole(each.spo2) : "None", whole(each.pulse)])];
  });
  const heading = found.heading && element("tr", { className: "source" }, own(element("small", {}, "Heading: "), element("code", {}, found.heading)));
  return table("Rows of the file, and how they were read", Object.values(COLUMNS), [heading, ...groups.flat()]);
}

function describe(found) {
  const kinds = Object.entries(found.kinds);
  const isSeveral = kinds.length > 1 || kinds[0][1] > 1;
  const kind = kinds.map(([name, count]) => (count > 1 ? `${name} (${count} files)` : name)).join(", ");
  const facts = {
    "Recognised as": kind[0].toUpperCase() + kind.slice(1),
    From: `${when(found.first)} (${form.dataset.zone})`,
    To: when(found.last),
    "Lowest SpO₂": found.lowest_spo2 === null ? "None is valid" : `${whole(found.lowest_spo2)}%`,
    "Alerts in it": `${found.episodes}`,
    "Left out": `${counted(found.duplicates, "duplicate")}, ${counted(found.skipped, "row")} with no value`,
  };
  if (kinds.length === 1 && found.heading) {
    facts.Columns = Object.entries(found.columns).map(([what, name]) => `${COLUMNS[what] ?? OTHERS[what] ?? what} from “${name}”`).join(", ");
  }
  facts["Times read in"] = [found.timezone ?? "The file’s own time zone", DATE_ORDERS[found.date_order]?.toLowerCase()].filter(Boolean).join(", ");
  const terms = Object.entries(facts).flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]);
  return {
    said: found.imported ? `${counted(found.imported, "new reading")} found. Nothing is saved yet.` : "Nothing here is new.",
    shown: [
      element("dl", { className: "facts" }, ...terms),
      notes(found.notes),
      previewChart(found, form.dataset.zone),
      element("h3", {}, "Some rows, and how they were read"),
      rowsAsRead(found, isSeveral),
    ],
    button: found.imported ? `Import for ${form.dataset.patient}` : "",
  };
}

async function saved(reply) {
  await refresh().catch(() => {});
  return { said: `Imported ${counted(reply.imported, "reading")}, with ${counted(reply.episodes, "alert")}.`, shown: [] };
}

if (form) upload({ describe, saved });
