// What a service worker does with a push, and with a tap on it. The server has already put it into words.

self.addEventListener("push", (event) => event.waitUntil(showPush(event.data)));

self.addEventListener("notificationclick", (event) => {
  event.notification.close();
  event.waitUntil(openPushed(event.notification.data?.url));
});

/** Every push is shown, even one that cannot be read: Safari ends a subscription whose pushes show nothing. */
async function showPush(data) {
  let push = {};
  try {
    push = data.json() ?? {};
  } catch {}
  const alerts = push.alerts ?? [];
  await closeOutdated(push, alerts).catch(() => {});
  await self.registration.showNotification(push.title || "Oxiward", {
    body: push.body,
    lang: push.lang,
    dir: push.dir,
    icon: "/static/icon.svg",
    timestamp: Date.parse(push.timestamp) || Date.now(),
    tag: push.tag,
    renotify: Boolean(push.tag && !push.quiet),
    requireInteraction: Boolean(push.urgent),
    silent: Boolean(push.quiet),
    ...(push.urgent ? { vibrate: [600, 200, 600, 200, 600] } : {}),
    data: { url: push.url, alerts, timestamp: push.timestamp },
  });
}

/** Only those of which this push covers every alert. Pushes can overtake each other, so none that is newer. */
async function closeOutdated(push, alerts) {
  for (const shown of await self.registration.getNotifications()) {
    const told = shown.data?.alerts ?? [];
    const isOlder = Date.parse(shown.data?.timestamp) <= Date.parse(push.timestamp);
    if (told.length && isOlder && told.every((id) => alerts.includes(id))) shown.close();
  }
}

/** No open page is led away: it may be a ward list that someone relies on, or a check half typed. */
async function openPushed(path) {
  const atHome = new URL(self.registration.scope).pathname.startsWith("/home");
  const start = new URL(atHome ? "/home" : "/", self.location.origin);
  let url = new URL(path ?? start, start);
  // With no network, only the first page of the home opens, and it holds the advice.
  if (url.origin !== start.origin || (atHome && !navigator.onLine)) url = start;
  const windows = await self.clients.matchAll({ type: "window", includeUncontrolled: true });
  const open = windows.find((each) => each.url === url.href);
  return open ? open.focus() : self.clients.openWindow(url.href);
}
