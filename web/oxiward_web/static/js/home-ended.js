// Once a link has ended, the server cannot tell whose ward to name. The phone remembers.

const phone = localStorage.getItem("ward phone");
const line = document.getElementById("ward-phone");
line.querySelector("bdi").textContent = phone;
line.hidden = !phone;
