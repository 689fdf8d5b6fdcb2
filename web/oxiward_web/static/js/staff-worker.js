// The service worker of a clinician's phone. It shows pushes, and keeps no page: none may be old.

importScripts("/static/js/push-events.js");

self.addEventListener("install", () => self.skipWaiting());
