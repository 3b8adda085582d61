// Charts of the last minutes.
import { el, show, span } from "./text.js";

const width = 300, height = 100;

function svg(tag, attributes, ...children) {
  const e = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) e.setAttribute(name, value);
  e.append(...children);
  return e;
}

// ceiling is the next round figure. With a base of 2 it is round as a size.
function ceiling(value, base) {
  const power = base ** Math.floor(Math.log(value) / Math.log(base));
  return power * [1, 2, 5, 10].find(step => step * power >= value);
}

// chart draws one field of some operations. The scale goes up to least, or further.
// With a floor it is logarithmic, from there up.
export function chart(section, history, { operations, field, format, base, least, floor }) {
  const value = (moment, op) => moment[op][field] ?? 0;
  const last = history.at(-1), end = Date.parse(last.time);
  const seconds = Math.max((end - Date.parse(history[0].time)) / 1000, 30);
  const top = ceiling(Math.max(least, ...history.flatMap(m => operations.map(op => value(m, op)))), base);
  const x = m => (width * (1 - (end - Date.parse(m.time)) / 1000 / seconds)).toFixed(1);
  const share = v => floor ? Math.log(Math.max(v / floor, 1)) / Math.log(top / floor) : v / top;
  const shapes = operations.flatMap(op => {
    const points = history.map(m => `${x(m)},${(height * (1 - share(value(m, op)))).toFixed(1)}`).join(" ");
    return [
      svg("polygon", { class: op, points: `${x(history[0])},${height} ${points} ${width},${height}` }),
      svg("polyline", { class: op, points }),
    ];
  });
  show(section.querySelector(".now"), operations.map(op =>
    el("div", "", el("span", `key ${op}`, op), el("b", "", format(value(last, op))))));
  show(section.querySelector(".plot"), [
    el("span", "scale", format(top)),
    svg("svg", { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "none", "aria-hidden": true }, ...shapes),
    el("div", "axis", el("span", "", `${span(seconds)} ago`), el("span", "", "now")),
  ]);
}
