// Write the depots' labels, then as many names as fit without touching. The figure does the same in Python.

const CELL_PX = 6;
const SAME_NAME_PX = 320;
const PIXELS_A_NAME = 16000;
const MOST_SYMBOLS_AVOIDED = 600;
const NAMED_LAST = ["names", "terrain"];

// The cells of the screen under a strip that runs `length` through (x, y) at `angle`.
function cellsUnder(x, y, angle, length, height) {
  const cells = [], cos = Math.cos(angle), sin = Math.sin(angle);
  const steps = Math.ceil(length / CELL_PX), rows = Math.ceil(height / CELL_PX);
  for (let step = 0; step <= steps; step++) {
    for (let row = 0; row <= rows; row++) {
      const along = length * (step / steps - 0.5), across = height * (row / rows - 0.5);
      cells.push(Math.floor((x + along * cos - across * sin) / CELL_PX) * 4096 + Math.floor((y + along * sin + across * cos) / CELL_PX));
    }
  }
  return cells;
}

function paintLabel(pen, { ink: dark, halo }, { lon, lat, text, offset }, view, taken) {
  const [worldX, worldY] = toWorld(lon, lat), lines = text.split("\n");
  const x = (worldX - view.left) * view.scale, y = (worldY - view.top) * view.scale;
  Object.assign(pen, { font: "600 12px system-ui, sans-serif", textBaseline: "middle", textAlign: "left" });
  const width = Math.max(...lines.map((line) => pen.measureText(line).width)) + 8, height = 15 * lines.length + 2;
  const middle = y - offset[1], margin = view.margin ?? 0;
  let left = offset[0] > 0 ? x + offset[0] : x + offset[0] - width;
  // On a narrow screen the label slides to stay whole, as long as its point is in sight.
  if (x > margin && x < view.width - margin) left = Math.max(margin + 2, Math.min(left, view.width - margin - width - 2));
  const edge = Math.max(left, Math.min(x, left + width));
  const gap = 9 / Math.hypot(...offset);
  pen.moveTo(x + (edge - x) * gap, y - offset[1] * gap);
  pen.lineTo(edge, middle);
  pen.roundRect(left, middle - height / 2, width, height, 3);
  ink(pen, { fill: halo, stroke: dark, width: 1 });
  pen.fillStyle = dark;
  lines.forEach((line, row) => pen.fillText(line, left + 4, middle - height / 2 + 9 + 15 * row));
  for (const cell of cellsUnder(left + width / 2, middle, 0, width, height)) taken.add(cell);
}

// The shares of a line between which it is on the screen.
function visiblePart([x, y], [dx, dy], { width, height, margin = 0 }) {
  let from = 0, to = 1;
  for (const [start, step, size] of [[x, dx, width], [y, dy, height]]) {
    const [one, other] = [margin + 10, size - margin - 10].map((edge) => (edge - start) / (step || 1e-9));
    from = Math.max(from, Math.min(one, other));
    to = Math.min(to, Math.max(one, other));
  }
  return [from, to];
}

// Returns where the name went, or nothing if it found no room.
function paintName(pen, mark, shape, view, taken, written) {
  const { xy, style } = mark, at = shape.cuts[0];
  const start = [(xy[at] - view.left) * view.scale, (xy[at + 1] - view.top) * view.scale];
  const step = [(xy[at + 2] - xy[at]) * view.scale, (xy[at + 3] - xy[at + 1]) * view.scale];
  const [from, to] = visiblePart(start, step, view), room = Math.hypot(...step) * (to - from);
  if (room < 24) return;
  const text = textOf(mark, shape), width = pen.measureText(text).width, angle = Math.atan(step[1] / (step[0] || -1e-9));
  if (room < 0.9 * width) return;
  for (const place of [0.5, 0.25, 0.75, 0.05, 0.95]) {
    const share = from + (to - from) * (0.5 + (place - 0.5) * Math.max(0, 1 - width / room));
    const x = start[0] + share * step[0] + style.lift * Math.sin(angle), y = start[1] + share * step[1] - style.lift * Math.cos(angle);
    if (written.some((other) => other.text === text && Math.hypot(other.x - x, other.y - y) < Math.min(SAME_NAME_PX, 5 * width))) continue;
    if (cellsUnder(x, y, angle, width, style.size - 4).some((cell) => taken.has(cell))) continue;
    for (const cell of cellsUnder(x, y, angle, width + 16, style.size + 14)) taken.add(cell);
    pen.save();
    pen.translate(x, y);
    pen.rotate(angle);
    pen.strokeText(text, 0, 0);
    pen.fillText(text, 0, 0);
    pen.restore();
    return { text, x, y };
  }
}

// Returns the names that were written.
function paintNames(pen, scene, view) {
  const groups = scene.groups.filter((group) => group.shown), taken = new Set(), written = [];
  for (const group of groups) for (const label of group.labels) paintLabel(pen, scene.colours, label, view, taken);
  // The names of the plan's own lines and zones come before those of the city.
  const marks = [...groups].reverse().sort((one, other) => NAMED_LAST.indexOf(one.name) - NAMED_LAST.indexOf(other.name)).flatMap((group) => group.marks);
  for (const mark of marks.filter(({ style }) => isSymbol(style) && style.size > 4)) {
    const shapes = shapesInView(mark, view), { size } = mark.style;
    if (shapes.length > MOST_SYMBOLS_AVOIDED || styleAt(scene, mark, view) !== mark.style) continue;
    for (const { left, top } of shapes) {
      for (const cell of cellsUnder((left - view.left) * view.scale, (top - view.top) * view.scale, 0, size - 3, size - 3)) taken.add(cell);
    }
  }
  const margins = 2 * (view.margin ?? 0), most = ((view.width - margins) * (view.height - margins)) / PIXELS_A_NAME;
  pen.setLineDash([]);
  for (const mark of marks.filter(({ style }) => style.form === "name")) {
    const { italic, size, fill } = mark.style, font = `${italic ? "italic " : ""}${size + 0.5}px system-ui, sans-serif`;
    Object.assign(pen, { font, fillStyle: fill, strokeStyle: `${scene.colours.halo}d0`, lineWidth: 2.6, lineJoin: "round", textAlign: "center", textBaseline: "middle" });
    for (const shape of shapesInView(mark, view)) {
      if (written.length >= most) break;
      const name = paintName(pen, mark, shape, view, taken, written);
      if (name) written.push(name);
    }
  }
  return written;
}
