// What a phone keeps: whose it is, and their checks until the ward has them. The pages and the service worker
// share it, so it is a classic script.

self.homeStore = (() => {
  const DATABASE = "oxiward-home";
  const CACHES = "oxiward-home-";
  const KEPT_AFTER_THE_END = ["theme", "sound", "notices", "ward phone", "emergency number"];
  const REFUSALS = [400, 409, 413, 422];
  let state = { checks: [] };
  let durable = true;

  const outcome = (request) =>
    new Promise((resolve, reject) => {
      request.onsuccess = request.oncomplete = () => resolve(request.result);
      request.onerror = request.onabort = () => reject(request.error);
      setTimeout(() => reject(new Error("The browser's storage does not answer.")), 10_000);
    });

  /** Reads the state, or changes it in one step that no other tab can come between. */
  async function stored(edit) {
    const opening = indexedDB.open(DATABASE);
    opening.onupgradeneeded = () => opening.result.createObjectStore("state");
    const database = await outcome(opening);
    try {
      const transaction = database.transaction("state", edit ? "readwrite" : "readonly", { durability: "strict" });
      const store = transaction.objectStore("state");
      let found;
      store.get(0).onsuccess = ({ target }) => {
        found = target.result ?? { checks: [] };
        if (!edit) return;
        edit(found);
        if (found.owner || found.lost || found.checks.length) store.put(found, 0);
        else store.delete(0);
      };
      await outcome(transaction);
      return found;
    } finally {
      database.close();
    }
  }

  /** With storage full or refused, a check is held by the open page alone. */
  async function change(edit) {
    try {
      if (durable) return (state = await stored(edit));
    } catch {
      if (edit) durable = false;
    }
    edit?.(state);
    return state;
  }

  const read = () => change();
  const unsent = ({ checks }) => checks.filter((check) => !check.saved);

  /** All that is remembered of checks that will never arrive is whether any was an emergency. */
  function lose(state, checks) {
    for (const check of checks) state.lost = state.lost === "emergency" || check.emergency ? "emergency" : "other";
    state.checks = state.checks.filter((check) => !checks.includes(check));
  }

  /** The Bluetooth reader keeps its own queue, in a store named "unsent". */
  async function holdsUnsent(name) {
    const database = await outcome(indexedDB.open(name));
    try {
      return database.objectStoreNames.contains("unsent") && (await outcome(database.transaction("unsent").objectStore("unsent").count())) > 0;
    } finally {
      database.close();
    }
  }

  async function forgetDatabases() {
    for (const { name } of await indexedDB.databases()) {
      if (name === DATABASE && durable) continue;
      if (await holdsUnsent(name).catch(() => false)) await change((state) => (state.lost ??= "other"));
      indexedDB.deleteDatabase(name);
    }
  }

  async function forgetCaches(but) {
    for (const name of await caches.keys()) if (name.startsWith(CACHES) && name !== but) await caches.delete(name);
  }

  async function forgetWorker() {
    const registration = self.registration ?? (await navigator.serviceWorker.getRegistration("/home"));
    if (!registration?.scope.endsWith("/home")) return; // it is staff's
    for (const shown of (await registration.getNotifications?.().catch(() => [])) ?? []) shown.close();
    await registration.unregister(); // which ends its push subscription too
  }

  async function forgetStorage() {
    if (!("ward phone" in localStorage)) return; // no page at home was ever open here
    for (const key of Object.keys(localStorage)) if (!KEPT_AFTER_THE_END.includes(key)) localStorage.removeItem(key);
    sessionStorage.clear();
  }

  /** A browser may lack any of these, and a worker has no localStorage, so each goes on without the others. */
  async function forget() {
    await change((state) => {
      lose(state, unsent(state));
      Object.assign(state, { owner: undefined, checks: [] });
    });
    await Promise.allSettled([forgetDatabases(), forgetCaches(), forgetWorker(), forgetStorage()]);
  }

  async function belongTo(patientId) {
    const { owner } = await read();
    if (owner === patientId) return;
    if (owner) await forget();
    await change((state) => (state.owner = patientId));
  }

  const ask = (path, options) => fetch(`/api/v1${path}`, { ...options, signal: AbortSignal.timeout(15_000) });
  const isOurs = (response) => response.headers.get("content-type")?.includes("problem+json");

  /** Who is signed in, or null once all is forgotten because that is no longer the owner. Throws with no answer. */
  async function confirmOwner() {
    const { owner } = await read();
    const response = await ask("/me");
    if (!response.ok && !(response.status === 401 && isOurs(response))) throw new Error("No answer");
    const me = response.ok ? await response.json() : {};
    if (me.patient_id && (!owner || me.patient_id === owner)) return me;
    await forget();
    return null;
  }

  async function sendOne({ key, patientId, body, typedAt, lastContact }, me) {
    const settle = (how) => change((state) => state.checks.filter((check) => check.key === key).forEach((check) => how(check, state)));
    const refuse = () => settle((check, state) => lose(state, [check]));
    if (patientId !== me.patient_id) return refuse();
    const clock = { typed_at: new Date(typedAt), sent_at: new Date(), last_contact: lastContact };
    const response = await ask(`/patients/${patientId}/observations`, {
      method: "POST",
      headers: { "Content-Type": "application/json", "X-CSRF-Token": me.csrf_token },
      body: JSON.stringify({ ...body, key, phone_clock: clock }),
    });
    if (REFUSALS.includes(response.status) && isOurs(response)) return refuse();
    if (response.status !== 201) return;
    const { id, recorded_at } = await response.json();
    await settle((check) => (check.saved = { id, at: Date.parse(recorded_at) }));
  }

  /** Resolves to whether nothing is left. Two tabs may both send a check: by its key, the server stores it once. */
  async function send() {
    const waiting = unsent(await read());
    try {
      const me = waiting.length && (await confirmOwner());
      if (me) for (const check of waiting) await sendOne(check, me);
    } catch {
      // No answer: they stay for the next try.
    }
    return !unsent(await read()).length;
  }

  return { CACHES, isDurable: () => durable, read, change, unsent, send, belongTo, confirmOwner, forget, forgetCaches };
})();
