NOT_PAGES = {"/home/offline", "/home/worker.js", "/home/manifest.webmanifest"}
