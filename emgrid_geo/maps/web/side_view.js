// Cut through the ground, the roofs and the zones along one route, and draw the flight over them.

const EQUATOR_M = 40075017, ECCENTRICITY_SQUARED = 0.00669438;
const GROUND_SAMPLES = 300, SURFACE_SAMPLES = 1500;
const SIDE_VIEW = { height: 150, left: 46, bottom: 18, top: 8 };

// The place of a point on a raster, in cells from the centre of the first.
function placeOn(raster, x, y) {
  raster.values ??= unpackSteps(raster.decimetres).map((value) => (value === raster.void ? NaN : value / 10));
  const [west, south, east, north] = raster.bounds, { rows, columns } = raster;
  const lon = (x - 0.5) * 360, lat = (Math.asin(Math.tanh((0.5 - y) * 2 * Math.PI)) * 180) / Math.PI;
  const column = Math.max(0, Math.min(((lon - west) / (east - west)) * columns - 0.5, columns - 1.001));
  const row = Math.max(0, Math.min(((north - lat) / (north - south)) * rows - 0.5, rows - 1.001));
  return { column, row };
}

function groundAt(ground, x, y) {
  if (!ground) return 0;
  const { column, row } = placeOn(ground, x, y), { columns, values } = ground;
  const at = Math.floor(row) * columns + Math.floor(column), right = column % 1, down = row % 1;
  const between = (from) => values[from] * (1 - right) + values[from + 1] * right;
  return between(at) * (1 - down) + between(at + columns) * down;
}

// Walls are upright, so the measured surface is not interpolated.
function surfaceAt(surface, x, y) {
  const { column, row } = placeOn(surface, x, y);
  return surface.values[Math.round(row) * surface.columns + Math.round(column)];
}

// The stretches of the route, in metres from its start, that lie over a shape.
function spansOver({ xy }, shape, points) {
  const spans = [];
  points.slice(1).forEach((to, leg) => {
    const from = points[leg], dx = to.x - from.x, dy = to.y - from.y, shares = [];
    if (Math.max(from.x, to.x) < shape.left || Math.min(from.x, to.x) > shape.right) return;
    if (Math.max(from.y, to.y) < shape.top || Math.min(from.y, to.y) > shape.bottom) return;
    const side = (at) => (xy[at] - from.x) * dy - (xy[at + 1] - from.y) * dx;
    const along = (at) => ((xy[at] - from.x) * dx + (xy[at + 1] - from.y) * dy) / (dx * dx + dy * dy);
    for (let run = 1; run < shape.cuts.length; run++) {
      for (let at = shape.cuts[run - 1]; at < shape.cuts[run] - 2; at += 2) {
        const one = side(at), other = side(at + 2);
        if (one > 0 !== other > 0) shares.push(along(at) + ((along(at + 2) - along(at)) * one) / (one - other));
      }
    }
    // The endless line through the leg enters and leaves the shape in turn.
    shares.sort((one, other) => one - other);
    for (let at = 0; at + 1 < shares.length; at += 2) {
      const [start, end] = [Math.max(0, shares[at]), Math.min(1, shares[at + 1])].map((share) => from.metres + share * (to.metres - from.metres));
      if (end <= start) continue;
      if (start - spans.at(-1)?.[1] < 0.01) spans.at(-1)[1] = end;
      else spans.push([start, end]);
    }
  });
  return spans;
}

function svg(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const name in attributes) made.setAttribute(name, attributes[name]);
  made.append(...children);
  return made;
}

function roundSteps(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((size) => size * power * most >= high - low), steps = [];
  for (let count = Math.ceil(low / step); count * step <= high; count++) steps.push(count * step || 0);
  return steps;
}

// Everything along the route as outlines of [metres along, elevation].
function cutAlong(scene, points, ceiling) {
  // Web Mercator takes the Earth for a ball, so the ellipsoid's own radii east and north are put back.
  const cos = 1 / Math.cosh((0.5 - points[0].y) * 2 * Math.PI), squash = 1 - ECCENTRICITY_SQUARED * (1 - cos * cos);
  const east = (EQUATOR_M * cos) / Math.sqrt(squash), north = (east * (1 - ECCENTRICITY_SQUARED)) / squash;
  points.forEach((point, at) => {
    const last = points[at - 1];
    point.metres = last ? last.metres + Math.hypot((point.x - last.x) * east, (point.y - last.y) * north) : 0;
  });
  const length = points.at(-1).metres;

  function between(metres, axis) {
    const at = Math.max(1, points.findIndex((point) => point.metres >= Math.min(metres, length))), from = points[at - 1], to = points[at];
    return from[axis] + ((metres - from.metres) / (to.metres - from.metres) || 0) * (to[axis] - from[axis]);
  }
  const groundAlong = (metres) => groundAt(scene.ground, between(metres, "x"), between(metres, "y"));
  function samples(start, end) {
    const count = scene.ground ? Math.ceil((GROUND_SAMPLES * (end - start)) / length) || 1 : 1;
    const metres = Array.from({ length: count + 1 }, (_, at) => start + ((end - start) * at) / count);
    return metres.map((each) => [each, groundAlong(each)]).filter(([, height]) => !Number.isNaN(height));
  }
  function* crossed(names) {
    for (const mark of scene.groups.filter(({ name }) => names.includes(name)).flatMap(({ marks }) => marks)) {
      if (!mark.numbers.top) continue;
      for (const shape of mark.shapes) {
        const number = (name) => mark.numbers[name]?.[shape.row];
        for (const span of spansOver(mark, shape, points)) yield { under: samples(...span), number, style: mark.style, text: textOf(mark, shape) };
      }
    }
  }

  const ground = samples(0, length), flight = points.map(({ metres, z }) => [metres, z]);
  const roofs = [...crossed(["buildings", "structures"])].filter(({ under }) => under.length).map(({ under, number, text }) => {
    const isKnown = number("top") >= 0, top = Math.max(...under.map(([, height]) => height)) + (isKnown ? number("top") / 10 : 6);
    const base = number("bottom") ? under.map(([metres]) => [metres, top - (number("top") - number("bottom")) / 10]) : under;
    const isInTheWay = isKnown && under.some(([metres]) => between(metres, "z") < top);
    return { isKnown, isInTheWay, text, top, outline: [...base, [under.at(-1)[0], top], [under[0][0], top]] };
  });
  const surface = Array.from({ length: scene.surface ? SURFACE_SAMPLES + 1 : 0 }, (_, at) => (length * at) / SURFACE_SAMPLES)
    .map((metres) => [metres, groundAlong(metres) + (surfaceAt(scene.surface, between(metres, "x"), between(metres, "y")) || 0)])
    .filter(([, height]) => !Number.isNaN(height));
  const limit = ceiling ? ground.map(([metres, height]) => [metres, height + ceiling]) : [];
  const heights = [...ground, ...surface, ...flight, ...limit].map(([, height]) => height);
  const lowest = Math.min(...heights), highest = Math.max(...heights, ...roofs.map(({ top }) => top));
  const low = lowest - 0.06 * (highest - lowest), high = highest + 0.08 * (highest - lowest);
  const zones = [...crossed(["geozones", "no_fly"])].map(({ under, number, style, text }) => {
    const edge = (name) => under.map(([metres, height]) => [metres, number(name) < 0 ? high : number(name) / 10 + (number(`${name}AboveSea`) ? 0 : height)]);
    return { style, text, outline: [...edge("bottom"), ...edge("top").reverse()] };
  });
  const columns = [0, length].map((metres) => [metres, groundAlong(metres)]).map(([metres, height]) => (Number.isNaN(height) ? [] : [[metres, height]]));
  return { length, low, high, ground, surface, roofs, zones, limit, flight: [...columns[0], ...flight, ...columns[1]] };
}

function sideView(scene, points, ceiling, width) {
  const { length, low, high, ground, surface, roofs, zones, limit, flight } = cutAlong(scene, points, ceiling), { colours } = scene;
  const { height, left, bottom, top } = SIDE_VIEW, across = width - left - 20, down = height - top - bottom;
  const from = -0.01 * length, span = 1.02 * length || 1;
  const toX = (metres) => left + ((metres - from) / span) * across, toY = (metres) => top + ((high - metres) / (high - low)) * down;
  const shape = (tag, kind, outline, look, text) =>
    svg(tag, { class: kind, points: outline.join(" "), "vector-effect": "non-scaling-stroke", ...look }, ...(text ? [svg("title", {}, text)] : []));
  const roofLook = ({ isKnown, isInTheWay }) =>
    isInTheWay ? { fill: colours.struck, stroke: colours.conflict } : isKnown ? { fill: colours.roof, stroke: colours.roof } : { fill: colours.unknown, "fill-opacity": 0.3 };
  const filledBelow = (line) => (line.length ? [[line[0][0], low], ...line, [line.at(-1)[0], low]] : []);
  const label = (x, y, anchor, text) => svg("text", { x, y, "text-anchor": anchor, "font-size": 10.5, fill: colours.muted }, text);
  // Inside this frame, coordinates are metres along the route and elevations.
  const frame = svg("svg", { x: left, y: top, width: across, height: down, viewBox: `${from} ${-high} ${span} ${high - low}`, preserveAspectRatio: "none" },
    svg("g", { transform: "scale(1 -1)" },
      ...zones.map(({ outline, style, text }) => shape("polygon", "zone", outline, { fill: style.stroke, "fill-opacity": style.hatched ? 0.25 : 0.1, stroke: style.stroke }, text)),
      ...roofs.map((roof) => shape("polygon", "roof", roof.outline, roofLook(roof), roof.text)),
      shape("polygon", "surface", filledBelow(surface), { fill: colours.surface, "fill-opacity": 0.45, "pointer-events": "none" }),
      shape("polygon", "ground", filledBelow(ground), { fill: colours.ground }),
      shape("polyline", "ceiling", limit, { fill: "none", stroke: colours.muted, "stroke-dasharray": "4 3" }),
      shape("polyline", "flight", flight, { fill: "none", stroke: colours.flight, "stroke-width": 2.2, "stroke-linejoin": "round" })));
  const caption = scene.ground ? "above sea level" : "above the ground, which is assumed flat";
  return svg("svg", { width, height: height + 14, role: "img", "aria-label": "Side view of the route" }, frame,
    ...roundSteps(low, high, 4).map((metres) => label(left - 5, toY(metres) + 3, "end", `${metres.toLocaleString("en")} m`)),
    ...roundSteps(0, length || 1, across / 90).map((metres) => label(toX(metres), height - 5, "middle", metres ? `${metres.toLocaleString("en")} m` : "Depot")),
    label(left, height + 10, "start", `Heights ${caption}${limit.length ? `; dashed: ${ceiling} m ceiling` : ""}${roofs.every(({ isKnown }) => isKnown) ? "" : "; violet: height unknown"}${surface.length ? "; green: measured surface" : ""}`));
}
