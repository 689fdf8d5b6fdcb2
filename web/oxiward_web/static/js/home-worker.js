// The service worker of the pages at home. It keeps one page, which holds no reading, and shows it in the place of
// any that cannot be fetched. So no old value can pass for a current one.

importScripts("/static/js/home-store.js", "/static/js/push-events.js");

const OFFLINE = "/home/offline";
const PATIENCE_MS = 8000; // as long as an open page waits before it says that the ward is lost
const offlineClients = new Set();
let keeping = Promise.resolve();

const kept = (address) => caches.match(address, { ignoreVary: true });

async function fetched(address, headers) {
  const response = await fetch(address, { headers, redirect: "error", signal: AbortSignal.timeout(30_000) });
  if (response.status === 401) await homeStore.confirmOwner();
  if (!response.ok) throw new Error(`${address}: ${response.status}`);
  return response;
}

/** Keeps the files that a page names, and the modules that those import. */
async function keepFiles(cache, text, seen = new Set()) {
  const named = [...text.matchAll(/(?:src|href)="(\/static\/[^"]+)"|\bimport\b.*"\.\/([^"]+)"/g)];
  const addresses = named.map(([, whole, module]) => whole ?? `/static/js/${module}`);
  await Promise.all(
    addresses.map(async (address) => {
      if (seen.has(address)) return;
      seen.add(address);
      const response = await fetched(address);
      if (address.endsWith(".js")) await keepFiles(cache, await response.clone().text(), seen);
      await cache.put(address, response);
    }),
  );
}

/** The page goes in last, and the older release goes out after that, so there is always one whole copy. */
async function renew({ edition, language }) {
  if (edition && (await kept(OFFLINE))?.headers.get("X-Edition") === edition) return;
  language ??= (await kept(OFFLINE))?.headers.get("Content-Language");
  const page = await fetched(OFFLINE, language ? { "Accept-Language": language } : {});
  const release = page.headers.get("X-Release");
  if (!release) return; // something other than the server answered
  const name = homeStore.CACHES + release;
  const cache = await caches.open(name);
  if (!(await cache.match(OFFLINE))) await keepFiles(cache, await page.clone().text());
  await cache.put(OFFLINE, page);
  const endedMeanwhile = !(await homeStore.read()).owner && homeStore.isDurable();
  await homeStore.forgetCaches(endedMeanwhile ? undefined : name);
}

// An open page asks again for as long as the copy is out of date.
const keep = (wanted = {}) => (keeping = keeping.then(() => renew(wanted)).catch(() => {}));

async function pageOrStandIn({ request, resultingClientId }) {
  const asked = fetch(request);
  const tooSlow = new Promise((resolve) => setTimeout(resolve, PATIENCE_MS));
  const response = await Promise.race([asked.catch(() => {}), tooSlow]);
  if (response && response.status < 500) return response;
  const standIn = await kept(OFFLINE).catch(() => {});
  if (!standIn) return asked;
  offlineClients.add(resultingClientId);
  return standIn;
}

addEventListener("install", (event) => event.waitUntil(keep().then(() => skipWaiting())));
addEventListener("activate", (event) => event.waitUntil(clients.claim()));
addEventListener("message", (event) => event.data?.edition && event.waitUntil(keep(event.data)));

addEventListener("fetch", (event) => {
  const { request } = event;
  const { pathname } = new URL(request.url);
  if (request.method !== "GET") return;
  if (request.mode === "navigate") event.respondWith(pageOrStandIn(event));
  // A browser that does not name the client gets the copy only after trying the network.
  else if (pathname.startsWith("/static/") && offlineClients.has(event.clientId)) {
    event.respondWith(kept(pathname).then((found) => found ?? fetch(request)));
  } else if (pathname.startsWith("/static/") && (offlineClients.has("") || offlineClients.has(undefined))) {
    event.respondWith(fetch(request).catch(() => kept(pathname)));
  }
});

// Where the browser offers it, a check is sent when the network returns even if no page is open.
addEventListener("sync", (event) => {
  if (event.tag !== "checks") return;
  event.waitUntil(homeStore.send().then((done) => (done ? keep() : Promise.reject(new Error("Still unsent")))));
});
