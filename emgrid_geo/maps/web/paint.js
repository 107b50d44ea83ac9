// Paint a scene on a canvas, and find what lies under the pointer. Leaflet's own layers keep an object
// for every vertex, which a large city cannot afford; these are flat arrays.
// World coordinates are Web Mercator from 0 to 1. A view is {left, top, scale, width, height}.
"use strict";

// Once the area is this many pixels across, symbols take their full size.
const CLOSE_UP_PX = 3000;
const REACH_PX = 7;
const SYMBOLS = {
  square: [[1, 1], [-1, 1], [-1, -1], [1, -1]],
  diamond: [[1, 0], [0, 1], [-1, 0], [0, -1]],
  triangle: [[0, -1], [1, 0.8], [-1, 0.8]],
  cross: [[0.5, 0], [1, 0.5], [0.5, 1], [0, 0.5], [-0.5, 1], [-1, 0.5], [-0.5, 0], [-1, -0.5], [-0.5, -1], [0, -0.5], [0.5, -1], [1, -0.5]],
};

const isSymbol = ({ form }) => form === "circle" || form in SYMBOLS;

function toWorld(lon, lat) {
  return [lon / 360 + 0.5, 0.5 - Math.atanh(Math.sin((lat * Math.PI) / 180)) / (2 * Math.PI)];
}

function worldBox([west, south, east, north]) {
  const [left, bottom] = toWorld(west, south), [right, top] = toWorld(east, north);
  return { left, top, right, bottom };
}

function unpack(text) {
  const numbers = [];
  let value = 0, shift = 0;
  for (let at = 0; at < text.length; at++) {
    const chunk = text.charCodeAt(at) - 63;
    value |= (chunk & 31) << shift;
    shift += 5;
    if (chunk < 32) {
      numbers.push((value >>> 1) ^ -(value & 1));
      value = shift = 0;
    }
  }
  return numbers;
}

// Adds up packed differences, `stride` series side by side.
function unpackSteps(text, stride = 1) {
  const numbers = unpack(text);
  for (let at = stride; at < numbers.length; at++) numbers[at] += numbers[at - stride];
  return numbers;
}

function unpackPlaces(text, stepsADegree) {
  const xy = Float64Array.from(unpackSteps(text, 2));
  for (let at = 0; at < xy.length; at += 2) [xy[at], xy[at + 1]] = toWorld(xy[at] / stepsADegree, xy[at + 1] / stepsADegree);
  return xy;
}

// Gives the mark `xy` and `shapes`, each with its row, its box and the ends of its runs in `xy`.
function decodeMark(mark, stepsADegree) {
  const xy = (mark.xy = unpackPlaces(mark.steps, stepsADegree)), owners = unpackSteps(mark.owners);
  mark.texts = mark.texts.map(([texts, choices]) => [texts, unpackSteps(choices)]);
  for (const name in mark.numbers) mark.numbers[name] = unpackSteps(mark.numbers[name]);
  mark.shapes = [];
  let at = 0, shape;
  unpack(mark.lengths).forEach((length, run) => {
    if (shape?.row !== owners[run]) {
      shape = { row: owners[run], cuts: [at], left: 2, top: 2, right: -1, bottom: -1 };
      mark.shapes.push(shape);
    }
    for (const end = at + 2 * length; at < end; at += 2) {
      shape.left = Math.min(shape.left, xy[at]);
      shape.right = Math.max(shape.right, xy[at]);
      shape.top = Math.min(shape.top, xy[at + 1]);
      shape.bottom = Math.max(shape.bottom, xy[at + 1]);
    }
    shape.cuts.push(at);
  });
}

function textOf(mark, { row }) {
  return mark.texts.map(([texts, choices]) => texts[choices[row]]).filter(Boolean).join("\n");
}

function traceSymbol(pen, { form, size }, x, y) {
  const r = size / 2;
  if (size < 3) pen.rect(x - r, y - r, size, size);
  else if (form === "circle") {
    pen.moveTo(x + r, y);
    pen.arc(x, y, r, 0, 2 * Math.PI);
  } else {
    SYMBOLS[form].forEach(([across, down], corner) => pen[corner ? "lineTo" : "moveTo"](x + r * across, y + r * down));
    pen.closePath();
  }
}

function hatching(pen, colour) {
  const tile = Object.assign(document.createElement("canvas"), { width: 7, height: 7 });
  const tilePen = Object.assign(tile.getContext("2d"), { strokeStyle: colour, lineWidth: 0.6 });
  tilePen.stroke(new Path2D("M0 7L7 0"));
  return pen.createPattern(tile, "repeat");
}

// Fills and strokes the current path, and starts a new one.
function ink(pen, { form, fill, stroke, width, opacity = 1, dash = [], hatched }) {
  if (fill) Object.assign(pen, { fillStyle: fill, globalAlpha: opacity }).fill();
  pen.globalAlpha = form === "line" ? opacity : 1;
  if (hatched) Object.assign(pen, { fillStyle: hatching(pen, stroke) }).fill();
  if (stroke) {
    pen.setLineDash(dash);
    Object.assign(pen, { strokeStyle: stroke, lineWidth: width, lineJoin: "round", lineCap: dash.length ? "butt" : "round" }).stroke();
  }
  pen.globalAlpha = 1;
  pen.beginPath();
}

function styleAt(scene, mark, view) {
  const { left, top, right, bottom } = worldBox(scene.bounds);
  return mark.farStyle && Math.max(right - left, bottom - top) * view.scale < CLOSE_UP_PX ? mark.farStyle : mark.style;
}

function shapesInView({ shapes }, { left, top, scale, width, height }) {
  const slack = 20 / scale, right = left + width / scale + slack, bottom = top + height / scale + slack;
  return shapes.filter((each) => each.right >= left - slack && each.left <= right && each.bottom >= top - slack && each.top <= bottom);
}

function paintMark(pen, mark, style, view) {
  const { xy } = mark, { left, top, scale } = view, symbol = isSymbol(style);
  // Short paths paint faster, but a see-through fill must be one path or its overlaps would show.
  const batch = symbol ? (style.stroke ? 1 : 200) : style.opacity < 1 && style.fill ? Infinity : 50;
  let traced = 0;
  for (const shape of shapesInView(mark, view)) {
    const x = (shape.left - left) * scale, y = (shape.top - top) * scale;
    const across = (shape.right - shape.left) * scale, down = (shape.bottom - shape.top) * scale;
    if (symbol) traceSymbol(pen, style, x, y);
    else if (style.form === "area" && across < 2.5 && down < 2.5) pen.rect(x, y, across, down);
    else {
      for (let run = 1; run < shape.cuts.length; run++) {
        let at = shape.cuts[run - 1];
        pen.moveTo((xy[at] - left) * scale, (xy[at + 1] - top) * scale);
        for (at += 2; at < shape.cuts[run]; at += 2) pen.lineTo((xy[at] - left) * scale, (xy[at + 1] - top) * scale);
      }
    }
    if (++traced % batch === 0) ink(pen, style);
  }
  ink(pen, style);
}

function paintGroup(pen, scene, { picture, marks }, view) {
  if (picture?.image.complete) {
    const { left, top, right, bottom } = worldBox(picture.bounds), { scale } = view;
    pen.drawImage(picture.image, (left - view.left) * scale, (top - view.top) * scale, (right - left) * scale, (bottom - top) * scale);
  }
  for (const mark of marks) if (mark.style.form !== "name") paintMark(pen, mark, styleAt(scene, mark, view), view);
}

function sharpPen(canvas, width, height) {
  const ratio = Math.min(devicePixelRatio, 2);
  Object.assign(canvas, { width: Math.round(width * ratio), height: Math.round(height * ratio) });
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  return pen;
}

function distanceToLeg(x, y, xy, from, to) {
  const px = x - xy[from], py = y - xy[from + 1], dx = xy[to] - xy[from], dy = xy[to + 1] - xy[from + 1];
  const share = Math.max(0, Math.min(1, (px * dx + py * dy) / (dx * dx + dy * dy) || 0));
  return Math.hypot(px - share * dx, py - share * dy);
}

// World distance from a point to a shape; for an area, 0 inside and infinite outside.
function distanceTo({ style, xy }, shape, x, y) {
  if (isSymbol(style)) return Math.hypot(x - shape.left, y - shape.top);
  let nearest = Infinity, isInside = false;
  for (let run = 1; run < shape.cuts.length; run++) {
    for (let at = shape.cuts[run - 1]; at < shape.cuts[run] - 2; at += 2) {
      const py = y - xy[at + 1], dy = xy[at + 3] - xy[at + 1];
      if (py < 0 !== py < dy && x - xy[at] < ((xy[at + 2] - xy[at]) * py) / dy) isInside = !isInside;
      nearest = Math.min(nearest, distanceToLeg(x, y, xy, at, at + 2));
    }
  }
  return style.form === "line" ? nearest : isInside ? 0 : Infinity;
}

// What has a text at a world point, as [{group, mark, shape, text}]. The nearest symbols win, and ties are all
// told; else the topmost line or area, unless something much smaller lies under that area.
function thingsAt(scene, view, x, y) {
  const symbols = [];
  let under;
  for (const group of scene.groups.filter((each) => each.shown).reverse()) {
    for (const mark of [...group.marks].reverse()) {
      const style = styleAt(scene, mark, view), { size, width, form } = style, symbol = isSymbol(style);
      if (!mark.texts.length || form === "name") continue;
      const reach = (symbol ? Math.max(size / 2, size < 4 ? 4 : REACH_PX) : width / 2 + 2) / view.scale;
      for (const shape of mark.shapes) {
        if (x < shape.left - reach || x > shape.right + reach || y < shape.top - reach || y > shape.bottom + reach) continue;
        const distance = distanceTo(mark, shape, x, y), text = distance <= reach && textOf(mark, shape);
        if (!text) continue;
        const extent = form === "area" ? (shape.right - shape.left) * (shape.bottom - shape.top) : 0;
        // A depot is large, and would lose to any of the dots that crowd round it.
        const found = { group, mark, shape, text, extent, distance: size > 12 ? distance - reach : distance };
        if (symbol && !(under?.extent === 0)) symbols.push(found);
        else if (!under || extent < under.extent / 4) under = found;
      }
    }
  }
  symbols.sort((one, other) => one.distance - other.distance);
  return symbols.length ? symbols.filter(({ distance }) => distance === symbols[0].distance) : under ? [under] : [];
}
