// The map of a result: the scene, its hover texts, and a legend whose entries switch the layers.
"use strict";

function swatch(style) {
  const canvas = document.createElement("canvas"), pen = sharpPen(canvas, 26, 16);
  if (style.size) traceSymbol(pen, style, 13, 8);
  else if (style.form === "area") pen.rect(2, 2, 22, 12);
  else {
    pen.moveTo(4, 8);
    pen.lineTo(22, 8);
  }
  ink(pen, style);
  return canvas;
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function legendEntry(group, repaint) {
  const toggle = element("input", { type: "checkbox", name: group.name, checked: group.shown, autocomplete: "off" });
  toggle.addEventListener("change", () => {
    group.shown = toggle.checked;
    repaint();
  });
  if (group.keys.length === 1) {
    const [name, style] = group.keys[0];
    return [element("label", {}, toggle, swatch(style), name)];
  }
  const keys = group.keys.map(([name, style]) => element("span", {}, swatch(style), name));
  return [element("label", {}, toggle, group.title), element("div", { className: "keys" }, ...keys)];
}

function start(map, scene) {
  if (!map) say("offline", "Leaflet did not load, so this map cannot zoom or pan. It needs a connection to the internet.");
  const { view, repaint } = showScene(map, scene);
  showHovers(scene, view);
  const entries = [...scene.groups].reverse().flatMap((group) => legendEntry(group, repaint));
  document.getElementById("legend").append(...entries);
  if (scene.groups.some(({ marks }) => marks.some((mark) => mark.zoom === "in")) && map) {
    document.querySelector(".notes").append(element("li", {}, "Zoom in to see single customers."));
  }
}
