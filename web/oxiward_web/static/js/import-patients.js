// Shows each row of a spreadsheet of patients, and what is wrong with it.

import { element, row, table } from "./elements.js";
import { counted, notes, upload } from "./upload.js";

function listing(found, wordForNew) {
  const faultyFirst = found.rows.toSorted((a, b) => b.faults.length - a.faults.length || b.warnings.length - a.warnings.length);
  const rows = faultyFirst.map((each) => {
    const name = element("bdi", {}, each.name);
    const born = each.birth_date && new Date(each.birth_date).toLocaleDateString("en-GB", { dateStyle: "medium", timeZone: "UTC" });
    const outcome = { new: wordForNew, already_enrolled: "Already enrolled", faulty: `✕ ${each.faults.join(" ")}` }[each.status];
    const warnings = each.warnings.map((words) => element("b", { className: "row-warning" }, `◆ ${words}`));
    const who = each.patient_id ? element("a", { href: `/patients/${each.patient_id}` }, name) : name;
    return row([each.line, who, each.record_number ?? "", born ?? "", element("span", {}, outcome, ...warnings)], each.status);
  });
  const columns = `Columns read: ${Object.values(found.columns).join(", ")}.`;
  const listed = table("Rows", ["Line", "Name", "Record number", "Born", "Result"], rows);
  listed.classList.add("stacking", "patients");
  return [notes([columns, ...found.notes]), listed];
}

function toCheck({ rows }) {
  const count = rows.filter((each) => each.warnings.length).length;
  return count ? `${counted(count, "row")} to check first. ` : "";
}

upload({
  describe: (found) => ({
    said: found.faulty
      ? `${counted(found.faulty, "row")} to mend. Nobody is enrolled until every row is right: mend the file, and choose it again.`
      : `${counted(found.enrolled, "new patient")}, and ${found.already_enrolled} already enrolled. ${toCheck(found)}Nothing is saved yet.`,
    shown: listing(found, "New"),
    button: found.enrolled && !found.faulty ? `Enrol ${counted(found.enrolled, "patient")}` : "",
  }),
  saved: (found) => ({ said: `Enrolled ${counted(found.enrolled, "patient")}.`, shown: listing(found, "Enrolled") }),
});
