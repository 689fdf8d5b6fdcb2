// Trades the link's secret, which is after the # where no log sees it, for a session.

import { call } from "./api.js";
import { showLost } from "./home-help.js";
import { say } from "./words.js";

const state = document.getElementById("link-state");
const button = document.getElementById("open");
const secret = location.hash.slice(1);

async function open() {
  state.textContent = say("wait");
  try {
    if (!secret) throw new Error(say("incomplete"));
    await homeStore.send(); // while the session that they were typed in still holds
    const me = await call("POST", "/api/v1/sessions/home", { secret });
    await homeStore.belongTo(me.patient_id);
    location.replace("/home");
  } catch (error) {
    document.querySelector("h1").textContent = say("unopened");
    state.textContent = error.status === 410 ? say("linkEnded", error.message) : error.message;
    button.hidden = !secret || error.status === 410;
    if ((await homeStore.read()).owner) await homeStore.confirmOwner().catch(() => {});
    showLost(await homeStore.read());
  }
}

addEventListener("hashchange", () => location.reload());
button.addEventListener("click", open);
if (button.hidden) open();
