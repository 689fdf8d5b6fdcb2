// What the Bluetooth reader keeps on the phone: its pairing, and the packets that the ward has yet to get.
// Where the browser will not store them, they are held for as long as the page is open.

const DATABASE = "oxiward-oximeter";

let opening;
let heldPairing;
const held = []; // rows not yet in the database, all newer than those that are

function open() {
  return (opening ??= new Promise((resolve, reject) => {
    const asked = indexedDB.open(DATABASE, 1);
    asked.onupgradeneeded = () => {
      asked.result.createObjectStore("unsent", { keyPath: "key", autoIncrement: true });
      asked.result.createObjectStore("reader");
    };
    asked.onsuccess = () => {
      asked.result.onversionchange = () => asked.result.close(); // it is being wiped, and must not be made again
      resolve(asked.result);
    };
    asked.onerror = () => reject(asked.error);
  }));
}

/** Resolves, once committed, with the result of the request that `act` returns. */
async function within(name, mode, act) {
  const transaction = (await open()).transaction(name, mode);
  const request = act(transaction.objectStore(name));
  return new Promise((resolve, reject) => {
    transaction.oncomplete = () => resolve(request?.result);
    transaction.onabort = () => reject(transaction.error);
  });
}

// Each step sees the rows as the one before left them.
let steps = Promise.resolve();
const inOrder = (step) => (steps = steps.then(step, step));

/** One patient's readings must never go to another's record, not even from a tab that was left open. */
export function belongTo(patient) {
  return inOrder(async () => {
    const owner = await within("reader", "readonly", (store) => store.get("patient"));
    if (owner && owner !== patient) {
      indexedDB.deleteDatabase(DATABASE);
      opening = undefined;
    }
    await within("reader", "readwrite", (store) => store.put(patient, "patient"));
  }).catch(() => (opening = Promise.reject(new Error("Whose it is cannot be told."))).catch(() => {}));
}

export const exists = async () => (await indexedDB.databases()).some(({ name }) => name === DATABASE);

export function credential() {
  return inOrder(() => within("reader", "readonly", (store) => store.get("pairing"))).catch(() => heldPairing);
}

export function keepCredential(pairing) {
  heldPairing = pairing;
  return inOrder(() => within("reader", "readwrite", (store) => store.put(pairing, "pairing"))).catch(() => {});
}

/** A row is `{ characteristic, packets }`. Resolves with whether it would outlast the page. */
export function add(row) {
  return inOrder(async () => {
    held.push(row);
    await within("unsent", "readwrite", (store) => held.forEach((each) => store.add(each)));
    held.length = 0;
  }).then(() => true, () => false);
}

export function oldest(count) {
  return inOrder(async () => {
    const stored = await within("unsent", "readonly", (store) => store.getAll(null, count)).catch(() => []);
    return stored.length ? stored : held.slice(0, count);
  });
}

export function remove(rows) {
  return inOrder(async () => {
    if (rows[0].key === undefined) held.splice(0, held.length, ...held.filter((row) => !rows.includes(row)));
    else await within("unsent", "readwrite", (store) => store.delete(IDBKeyRange.upperBound(rows.at(-1).key)));
  });
}
