// One flow, with no editor: check each reading's range, and insert ten times a second in one transaction.
const Database = require("better-sqlite3");

const database = new Database(process.env.DATABASE);
database.pragma("journal_mode = WAL");
database.pragma("synchronous = FULL");
const insert = database.prepare("INSERT OR IGNORE INTO readings VALUES (?, ?, ?, ?)");
const insertAll = database.transaction((rows) => rows.forEach((row) => insert.run(row)));
const waiting = [];
setInterval(() => waiting.length && insertAll(waiting.splice(0)), 100);

module.exports = {
  httpAdminRoot: false,
  httpNodeRoot: false,
  flowFile: "flows.json",
  credentialSecret: false,
  telemetry: { enabled: false, updateNotification: false },
  functionGlobalContext: { waiting },
};
