// Elements and figures. Text only ever enters the page as text.

export const $ = selector => document.querySelector(selector);

export function el(tag, className, ...children) {
  const e = document.createElement(tag);
  e.className = className;
  e.append(...children);
  return e;
}

export const percent = (part, whole) => `${whole > 0 ? Math.min(100 * part / whole, 100) : 0}%`;

// bar shows parts of a whole, each a class and an amount.
export function bar(whole, ...parts) {
  return el("div", "bar", ...parts.filter(([, amount]) => amount > 0).map(([className, amount]) => {
    const part = el("i", className);
    part.style.width = percent(amount, whole);
    part.title = `${className}: ${size(amount)}`;
    return part;
  }));
}

const short = n => String(Number(n.toFixed(n < 100 ? 1 : 0)));

export function size(bytes) {
  let unit = 0;
  for (; bytes >= 1023.5 && unit < 6; unit++) bytes /= 1024;
  return `${short(bytes)} ${["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][unit]}`;
}

export const speed = bytes => `${size(bytes)}/s`;
export const rate = n => `${n >= 1e4 ? short(n / 1e3) + "k" : Math.round(n).toLocaleString("en")}/s`;
export const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

export function latency(seconds) {
  if (!seconds) return "–";
  return seconds < 1e-3 ? `${short(seconds * 1e6)} µs` : seconds < 1 ? `${short(seconds * 1e3)} ms` : `${short(seconds)} s`;
}

export function span(seconds) {
  const [length, unit] = [[86400, "day"], [3600, "hour"], [60, "minute"]].find(([n]) => seconds >= 2 * n) ?? [1, "second"];
  return count(Math.max(Math.floor(seconds / length), 0), unit);
}

// sentence sets the commands that a message has in backquotes as code.
export const sentence = (className, text) =>
  el("p", className, ...text.split("`").map((part, i) => i % 2 ? el("code", "", part) : part));

// show leaves alone what has not changed, so that selections and tooltips last.
export function show(parent, children) {
  children.forEach((child, i) => {
    const old = parent.childNodes[i];
    if (!old) parent.append(child);
    else if (old.cloneNode().isEqualNode(child.cloneNode())) show(old, [...child.childNodes]);
    else old.replaceWith(child);
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}
