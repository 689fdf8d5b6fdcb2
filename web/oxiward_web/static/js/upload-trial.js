// Finds out whether a proxy lets a file through, which the server cannot see for itself.

import { call } from "./api.js";

const warning = document.getElementById("uploads-refused");
const body = new FormData();
body.set("file", new Blob([new Uint8Array(Number(warning.dataset.bytes))]));
call("POST", "/api/v1/health/upload", body).catch((error) => (warning.hidden = error.status !== 413));
