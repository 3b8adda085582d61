// Each part of the page, drawn from what /v1/live says.
import { chart } from "./chart.js";
import { $, bar, count, el, latency, percent, rate, sentence, show, size, span, speed } from "./text.js";

export function draw(live) {
  $("#identity").textContent = `pool ${live.status.pool.slice(0, 8)} · ${live.version}`;
  document.title = live.status.health === "ok" ? "slabd" : `${live.status.health} · slabd`;
  for (const view of [health, figures, charts, devices, volumes, jobs, places]) view(live);
}

function health({ status }) {
  $("#health").dataset.health = status.health;
  const verdict = { ok: "Healthy", degraded: status.rebuild ? "Degraded, and rebuilding" : "Degraded", failed: "Failed" }[status.health];
  if ($("#verdict").textContent !== verdict) $("#verdict").textContent = verdict;
  $("#survives").textContent = status.survives > 0
    ? `The pool survives the loss of ${count(status.survives, "more device")}.`
    : "The pool would not survive the loss of another device.";
  show($("#words"), [
    ...status.problem ? [sentence("problem", status.problem)] : [],
    ...status.lost.slice(0, 10).map(l => el("p", "problem", `${l.name} has lost ${size(l.lost_bytes)}`)),
    ...status.advice ? [sentence("advice", status.advice)] : [],
    ...status.warnings.map(w => sentence("warning", w)),
  ]);
}

function figures(live) {
  const s = live.status, ago = time => `${span((Date.parse(live.time) - Date.parse(time)) / 1000)} ago`;
  const figure = (name, value, ...more) => el("div", "", el("span", "quiet", name), el("b", "", value), ...more);
  const note = text => el("small", "quiet", text);
  show($("#figures"), [
    figure("Space", size(s.used_bytes), note(`of ${size(s.capacity_bytes)}`), bar(s.capacity_bytes, [s.used_bytes > 0.85 * s.capacity_bytes ? "scarce" : "used", s.used_bytes])),
    figure("Journal", size(live.journal_used_bytes), note(`of ${size(s.journal_bytes)}`), bar(s.journal_bytes, ["used", live.journal_used_bytes])),
    figure("Last scrub", s.scrub.running ? "running" : s.scrub.ended ? ago(s.scrub.ended) : "none yet"),
    figure("Last backup", s.last_backup ? ago(s.last_backup) : "none"),
  ]);
}

function charts({ history }) {
  const failing = history.findLast(m => m.errors_per_second > 0);
  $("#errors").textContent = failing ? `some failed at ${new Date(failing.time).toLocaleTimeString()}` : "";
  const operations = ["read", "write"];
  chart($("#throughput"), history, { operations, field: "bytes_per_second", format: speed, base: 2, least: 1 << 20 });
  chart($("#requests"), history, { operations: [...operations, "flush"], field: "per_second", format: rate, base: 10, least: 10 });
  chart($("#latency"), history, { operations: [...operations, "flush"], field: "p99_seconds", format: latency, base: 10, least: 1e-3, floor: 1e-6 });
}

const traffic = ({ read, write }) => [read, write].map((r, i) =>
  el("span", `flow ${i ? "write" : "read"}`, r.per_second > 0 ? speed(r.bytes_per_second) : ""));

function slice(s, device) {
  const e = el("i", `slice ${s.state}`);
  e.style.left = percent(s.offset_bytes, device.size_bytes);
  e.style.width = percent(s.size_bytes, device.size_bytes);
  e.style.setProperty("--fill", percent(s.used_bytes, s.size_bytes));
  e.title = `parity group ${s.group}: ${s.state}, ${size(s.used_bytes)} of ${size(s.size_bytes)} used`;
  return e;
}

// folder is what the paths have in common, up to a slash.
function folder(paths) {
  let common = paths[0].slice(0, paths[0].lastIndexOf("/") + 1);
  while (!paths.every(p => p.startsWith(common))) common = common.slice(0, common.slice(0, -1).lastIndexOf("/") + 1);
  return common.length > "/dev/".length ? common : "";
}

function devices(live) {
  show($("#devices"), ["ssd", "hdd"].flatMap(name => {
    const members = live.devices.filter(d => d.tier === name), tier = live.status.tiers[name];
    if (members.length === 0) return [];
    const common = folder(members.map(d => d.path)), largest = Math.max(...members.map(d => d.size_bytes));
    const shape = tier.data ? `${tier.data} data + ${tier.parity} parity · ${size(tier.used_bytes)} in slabs` : "holds no slabs";
    return [el("h3", "", name, el("span", "quiet", common ? `${shape} · ${common}` : shape)), ...members.map(d => {
      const strip = el("div", "strip", ...d.slices.map(s => slice(s, d))), label = el("span", "name", d.path.slice(common.length));
      strip.style.width = percent(d.size_bytes, largest);
      label.title = d.reason ? `${d.path}: ${d.reason}` : d.path;
      const note = d.state === "online" ? el("span", "amount quiet", `${size(d.used_bytes)} of ${size(d.size_bytes)}`) : el("span", "amount state", d.state);
      return el("div", `row device ${d.state}`, label, el("div", "picture", strip), note, ...traffic(d));
    })];
  }));
}

function volumes(live) {
  const rows = live.volumes.map(v => {
    const parts = ["ssd", "hdd", "cloud", "foreign", "staged"].map(tier => [tier, v.stored[`${tier}_bytes`] ?? 0]);
    const name = el("span", "name", v.name);
    name.title = `${v.name}: ${count(v.attached, "connection")}`;
    return el("div", `row volume ${v.attached ? "online" : ""}`, name,
      el("div", "picture", bar(parts.reduce((sum, [, bytes]) => sum + bytes, 0), ...parts)),
      el("span", "amount quiet", `${size(v.mapped_bytes)} of ${size(v.size_bytes)}`), ...traffic(v));
  });
  if (live.volume_count > rows.length) rows.push(el("p", "quiet", `These are the busiest of ${count(live.volume_count, "volume")}.`));
  show($("#volumes"), rows.length ? rows : [sentence("quiet", "There are none yet. Make one with `slabd volume create NAME SIZE`.")]);
}

const entry = (className, title, note, ...more) =>
  el("div", `entry ${className}`, el("span", "name", title), el("span", "quiet", note), ...more);

function jobs(live) {
  const rows = live.jobs.map(j => {
    const title = `${j.kind} ${j.subject ?? ""}`;
    return j.total_bytes > 0
      ? entry("", title, `${size(j.done_bytes)} of ${size(j.total_bytes)}`, bar(j.total_bytes, ["done", j.done_bytes]))
      : entry("", title, "running");
  });
  show($("#jobs"), rows.length ? rows : [el("p", "quiet", "Nothing is running.")]);
}

function places({ status: { accounts = [], sources = [] } }) {
  const place = (p, title, note) => entry(`place ${p.state}`, title, p.state === "online" ? note : p.state);
  $("#outside").hidden = accounts.length + sources.length === 0;
  show($("#places"), [
    ...accounts.map(a => place(a, a.name, `${size(a.used_bytes)} in ${count(a.objects, "object")}`)),
    ...sources.map(s => place(s, s.name || s.source, s.mode === "overlay" ? "overlay" : `${size(s.staged_bytes)} to destage`)),
  ]);
}
