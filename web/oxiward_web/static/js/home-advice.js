// Reads the server's advice table (home_advice_table.py), so that a check is answered with no network.

const COMPARISONS = { "<": (a, b) => a < b, ">": (a, b) => a > b, ">=": (a, b) => a >= b };
const LATEST_ONLY = ["spo2", "pulse"];

const holder = () => document.getElementById("advice-table"); // replaced when the ward changes a limit

function measuresOf(check, { symptoms, news2 }) {
  const scored = { ...check, temperature: check.temperature == null ? null : Number(check.temperature.toFixed(1)) };
  const points = (name) => (scored[name] == null ? 0 : (news2.bands[name].findLast(([from]) => scored[name] >= from)?.[1] ?? 0));
  return {
    spo2: check.spo2,
    pulse: check.pulse,
    symptom: Math.max(0, ...(check.symptoms ?? []).map((name) => symptoms[name] ?? 0)),
    temperature: scored.temperature,
    temperature_points: points("temperature"),
    news2: Object.keys(news2.bands).reduce((sum, name) => sum + points(name), news2.oxygen),
  };
}

/**
 * The first row that holds for any of the checks, with that check's `index`; they are given oldest first.
 * As on the server, a newer oxygen or pulse takes the place of an older, and a symptom stands.
 */
export function adviceFor(checks) {
  const table = JSON.parse(holder().dataset.table);
  const all = checks.map((check) => measuresOf(check, table));
  const holds = (index, [measure, comparison, limit]) =>
    all[index][measure] != null &&
    COMPARISONS[comparison](all[index][measure], limit) &&
    !(LATEST_ONLY.includes(measure) && all.slice(index + 1).some((later) => later[measure] != null));
  for (const row of table.rows) {
    const index = all.findLastIndex((_, index) => row.when.every((condition) => holds(index, condition)));
    if (index >= 0) return { ...row, index, html: holder().querySelector(`[data-row=${row.name}]`).innerHTML };
  }
}
