// Asks the server for its figures once a second, while the page can be seen.
import { $ } from "./text.js";
import { draw } from "./views.js";

const period = 1000, patience = 10000;

async function refresh() {
  const token = sessionStorage.getItem("token");
  // Unlike the base of the document, this URL never has a password in it, which fetch would refuse.
  const reply = await fetch(new URL("v1/live", location.origin + location.pathname), {
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    cache: "no-store",
    signal: AbortSignal.timeout(patience),
  });
  if (reply.status === 401) {
    sessionStorage.removeItem("token");
    $("#refused").hidden = !token;
    $("#login").hidden = false;
    $("main").hidden = true;
    $("#token").focus();
    return;
  }
  if (!reply.ok) throw new Error(`status ${reply.status}`);
  draw(await reply.json());
  $("main").hidden = false;
}

async function poll() {
  if ($("#login").hidden && !document.hidden) {
    const failure = await refresh().then(() => null, error => error);
    $("#offline").hidden = !failure;
    $("#offline").textContent = failure ? `No answer from the server (${failure.message}). What is shown may be out of date. Still trying.` : "";
  }
  setTimeout(poll, period);
}

$("#login").addEventListener("submit", event => {
  event.preventDefault();
  sessionStorage.setItem("token", $("#token").value.trim());
  $("#token").value = "";
  $("#login").hidden = true;
});

poll();
