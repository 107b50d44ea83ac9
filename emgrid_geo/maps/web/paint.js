// Paint a scene on a canvas, and find what lies under the pointer. Leaflet's own layers keep an object
// for every vertex, which a large city cannot afford; these are flat arrays.
// World coordinates are Web Mercator from 0 to 1. A view is {left, top, scale, width, height}.
"use strict";

// Once the area is this many pixels across, single customers take the place of aggregates.
const CLOSE_UP_PX = 3000;
const REACH_PX = 7;

function toWorld(lon, lat) {
  return [lon / 360 + 0.5, 0.5 - Math.atanh(Math.sin((lat * Math.PI) / 180)) / (2 * Math.PI)];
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

// Gives the mark `xy` and `shapes`, each with its box and the ends of its runs in `xy`.
function decodeMark(mark, stepsADegree) {
  const steps = unpack(mark.steps), owners = unpack(mark.owners);
  const xy = (mark.xy = new Float64Array(steps.length));
  mark.shapes = [];
  let lon = 0, lat = 0, at = 0, owner = 0, shape;
  unpack(mark.lengths).forEach((length, run) => {
    owner += owners[run];
    if (!shape || owners[run]) {
      shape = { text: mark.texts?.[owner], cuts: [at], left: 2, top: 2, right: -1, bottom: -1 };
      mark.shapes.push(shape);
    }
    for (const end = at + 2 * length; at < end; at += 2) {
      const [x, y] = toWorld((lon += steps[at]) / stepsADegree, (lat += steps[at + 1]) / stepsADegree);
      xy[at] = x;
      xy[at + 1] = y;
      shape.left = Math.min(shape.left, x);
      shape.right = Math.max(shape.right, x);
      shape.top = Math.min(shape.top, y);
      shape.bottom = Math.max(shape.bottom, y);
    }
    shape.cuts.push(at);
  });
}

function traceSymbol(pen, { form, size }, x, y) {
  const r = size / 2;
  if (form === "circle") {
    pen.moveTo(x + r, y);
    pen.arc(x, y, r, 0, 2 * Math.PI);
    return;
  }
  const quarter = { square: [[1, 1]], diamond: [[1, 0]], cross: [[0.5, 0], [1, 0.5], [0.5, 1]] }[form];
  let corners = quarter;
  pen.moveTo(x + r * quarter[0][0], y + r * quarter[0][1]);
  for (let turn = 0; turn < 4; turn++) {
    for (const [across, down] of corners) pen.lineTo(x + r * across, y + r * down);
    corners = corners.map(([across, down]) => [-down, across]);
  }
  pen.closePath();
}

function hatching(pen, colour) {
  const tile = Object.assign(document.createElement("canvas"), { width: 7, height: 7 });
  const tilePen = Object.assign(tile.getContext("2d"), { strokeStyle: colour, lineWidth: 0.6 });
  tilePen.stroke(new Path2D("M0 7L7 0"));
  return pen.createPattern(tile, "repeat");
}

// Fills and strokes the current path, and starts a new one.
function ink(pen, style) {
  if (style.fill) {
    Object.assign(pen, { fillStyle: style.fill, globalAlpha: style.opacity }).fill();
  }
  pen.globalAlpha = style.form === "line" ? style.opacity : 1;
  if (style.hatched) Object.assign(pen, { fillStyle: hatching(pen, style.stroke) }).fill();
  if (style.stroke) {
    pen.setLineDash(style.dash);
    const lineCap = style.dash.length ? "butt" : "round";
    Object.assign(pen, { strokeStyle: style.stroke, lineWidth: style.width, lineJoin: "round", lineCap }).stroke();
  }
  pen.beginPath();
}

function paintMark(pen, { style, xy, shapes }, { left, top, scale, width, height }) {
  const slack = 20 / scale, right = left + width / scale, bottom = top + height / scale;
  // Short paths paint faster, but a see-through fill must be one path or its overlaps would show.
  const batch = style.size ? 1 : style.opacity < 1 && style.fill ? Infinity : 50;
  let traced = 0;
  for (const shape of shapes) {
    if (shape.right < left - slack || shape.left > right + slack) continue;
    if (shape.bottom < top - slack || shape.top > bottom + slack) continue;
    const x = (shape.left - left) * scale, y = (shape.top - top) * scale;
    const across = (shape.right - shape.left) * scale, down = (shape.bottom - shape.top) * scale;
    if (style.size) traceSymbol(pen, style, x, y);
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

function paintLabel(pen, scene, { lon, lat, text, offset }, view) {
  const [worldX, worldY] = toWorld(lon, lat), lines = text.split("\n");
  const x = (worldX - view.left) * view.scale, y = (worldY - view.top) * view.scale;
  Object.assign(pen, { font: "600 12px system-ui, sans-serif", textBaseline: "middle" });
  const width = Math.max(...lines.map((line) => pen.measureText(line).width)) + 10, height = 15 * lines.length + 4;
  const middle = y - offset[1], margin = view.margin ?? 0;
  let left = offset[0] > 0 ? x + offset[0] : x + offset[0] - width;
  // On a narrow screen the label slides to stay whole, as long as its point is in sight.
  if (x > margin && x < view.width - margin) left = Math.max(margin + 2, Math.min(left, view.width - margin - width - 2));
  const edge = Math.max(left, Math.min(x, left + width));
  const gap = 9 / Math.hypot(...offset);
  pen.moveTo(x + (edge - x) * gap, y - offset[1] * gap);
  pen.lineTo(edge, middle);
  pen.roundRect(left, middle - height / 2, width, height, 3);
  ink(pen, { fill: scene.halo, stroke: scene.ink, width: 1, opacity: 1, dash: [] });
  pen.fillStyle = scene.ink;
  lines.forEach((line, row) => pen.fillText(line, left + 5, middle - height / 2 + 10 + 15 * row));
}

function sharpPen(canvas, width, height) {
  const ratio = Math.min(devicePixelRatio, 2);
  Object.assign(canvas, { width: Math.round(width * ratio), height: Math.round(height * ratio) });
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  return pen;
}

function visibleMarks(scene, view) {
  const [left, bottom] = toWorld(...scene.bounds.slice(0, 2)), [right, top] = toWorld(...scene.bounds.slice(2));
  const hidden = Math.max(right - left, bottom - top) * view.scale > CLOSE_UP_PX ? "out" : "in";
  return scene.groups
    .filter((group) => group.shown)
    .flatMap(({ marks }) => (marks.some((mark) => mark.zoom === "in") ? marks.filter((mark) => mark.zoom !== hidden) : marks));
}

function paintScene(canvas, scene, view) {
  const pen = sharpPen(canvas, view.width, view.height);
  for (const mark of visibleMarks(scene, view)) paintMark(pen, mark, view);
  for (const group of scene.groups.filter((each) => each.shown)) {
    for (const label of group.labels) paintLabel(pen, scene, label, view);
  }
}

// World distance from a point to a shape; for an area, 0 inside and infinite outside.
function distanceTo({ style, xy }, shape, x, y) {
  if (style.size) return Math.hypot(x - shape.left, y - shape.top);
  let nearest = Infinity, isInside = false;
  for (let run = 1; run < shape.cuts.length; run++) {
    for (let at = shape.cuts[run - 1]; at < shape.cuts[run] - 2; at += 2) {
      const px = x - xy[at], py = y - xy[at + 1], dx = xy[at + 2] - xy[at], dy = xy[at + 3] - xy[at + 1];
      if (py < 0 !== py < dy && px < (dx * py) / dy) isInside = !isInside;
      const share = Math.max(0, Math.min(1, (px * dx + py * dy) / (dx * dx + dy * dy) || 0));
      nearest = Math.min(nearest, Math.hypot(px - share * dx, py - share * dy));
    }
  }
  return style.form === "line" ? nearest : isInside ? 0 : Infinity;
}

// The text of the topmost thing at a world point. Among point symbols the nearest wins, and ties are all told.
function textAt(scene, view, x, y) {
  const found = [];
  for (const mark of visibleMarks(scene, view).reverse()) {
    const { size, width } = mark.style;
    if (!mark.texts || (found.length && !size)) continue;
    const reach = (size ? Math.max(size / 2, size < 4 ? 4 : REACH_PX) : width / 2 + 2) / view.scale;
    for (const shape of mark.shapes) {
      if (!shape.text || x < shape.left - reach || x > shape.right + reach) continue;
      if (y < shape.top - reach || y > shape.bottom + reach) continue;
      const distance = distanceTo(mark, shape, x, y);
      if (distance > reach) continue;
      if (!size) return shape.text;
      found.push({ distance, text: shape.text });
    }
  }
  found.sort((one, other) => one.distance - other.distance);
  const texts = found.filter(({ distance }) => distance === found[0].distance).map(({ text }) => text);
  return [...texts.slice(0, 3), ...(texts.length > 3 ? [`and ${texts.length - 3} more here`] : [])].join("\n\n");
}
