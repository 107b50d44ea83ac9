// The map of a result: hover texts, a legend whose entries switch the layers, and one route on a click.

// These are on every map, so their switches are folded away.
const BACKGROUND = ["land", "terrain", "surface", "streets", "buildings", "structures", "aerodromes", "obstacles", "area", "corridors", "vertices", "grid", "names"];
const ROUTE_GROUPS = ["routes", "conflicts", "tight", "unchecked"];
const DRAG_PX = 4;

function swatch(style) {
  const canvas = element("canvas", {}), pen = sharpPen(canvas, 26, 16);
  if (isSymbol(style)) traceSymbol(pen, style, 13, 8);
  else if (style.form === "area") pen.rect(2, 2, 22, 12);
  else {
    pen.moveTo(4, 8);
    pen.lineTo(22, 8);
  }
  ink(pen, style);
  return canvas;
}

function legendEntry(group, display) {
  group.toggle = element("input", { type: "checkbox", name: group.name, checked: group.shown, autocomplete: "off" });
  group.toggle.addEventListener("change", () => display.setShown(group, group.toggle.checked));
  // A first key that stands for the whole group takes the place of its title.
  const isLed = group.keys.length === 1 || (group.keys.length && ["conflicts", "tight", "unchecked", "customers"].includes(group.name));
  const showsKey = isLed && (group.shown || group.keys[0][0] === group.title), rest = group.keys.slice(showsKey ? 1 : 0);
  const heading = showsKey ? [swatch(group.keys[0][1]), group.keys[0][0]] : [group.title];
  const keys = rest.map(([name, style]) => element("span", {}, swatch(style), name));
  const label = element("label", {}, group.toggle, ...heading);
  return keys.length ? [label, element("div", { className: "keys" }, ...keys)] : [label];
}

// Buttons that switch many layers at once: to the plan, or to one of its assessments.
function viewButtons(scene, display) {
  function show(names) {
    for (const group of scene.groups.filter(({ name, shown }) => shown !== names.includes(name))) {
      group.toggle.checked = !group.shown;
      display.setShown(group, group.toggle.checked);
    }
  }
  const buttons = Object.entries(scene.views).map(([title, names]) => element("button", { onclick: () => show(names) }, title));
  return buttons.length ? [element("div", { className: "views" }, ...buttons)] : [];
}

function showLegend(legend, scene, display) {
  const groups = [...scene.groups].reverse(), entries = (chosen) => chosen.flatMap((group) => legendEntry(group, display));
  const folded = entries(groups.filter(({ name }) => BACKGROUND.includes(name)));
  const leading = entries(groups.filter(({ name }) => !BACKGROUND.includes(name)).sort((one, other) => other.shown - one.shown));
  legend.append(...viewButtons(scene, display), ...leading, element("details", { open: !scene.routes }, element("summary", {}, "More layers"), ...folded));
  display.onSwitch = (group) => (group.toggle.checked = group.shown);
}

// The routes, decoded when the first one is asked for.
function routeTree(scene) {
  const tree = scene.routes;
  if (!tree.xy) {
    tree.xy = unpackPlaces(tree.steps, scene.stepsADegree);
    tree.decimetres &&= unpackSteps(tree.decimetres);
    Object.assign(tree, { back: unpack(tree.back), leaves: unpackSteps(tree.leaves) });
  }
  return tree;
}

function waypointsOf(scene, route) {
  const { xy, decimetres, back, leaves } = routeTree(scene), points = [];
  for (let node = leaves[route]; node >= 0; node = back[node] ? node - back[node] : -1) {
    points.unshift({ x: xy[2 * node], y: xy[2 * node + 1], z: decimetres ? decimetres[node] / 10 : NaN });
  }
  return points;
}

// A customer whose route passes a world point. On the marks of a check, it is one whose route has that check.
function customerPast(scene, groupName, x, y, reach) {
  const { xy, back, leaves } = routeTree(scene), passes = new Uint8Array(back.length);
  back.forEach((step, node) => {
    passes[node] = step && (passes[node - step] || distanceToLeg(x, y, xy, 2 * (node - step), 2 * node) <= reach);
  });
  const verdict = { conflicts: "route is in conflict", tight: "route is tight", unchecked: "route is unchecked" }[groupName];
  let first;
  for (const mark of scene.groups.flatMap((group) => group.marks).filter(({ numbers }) => numbers.route)) {
    for (const shape of mark.shapes.filter(({ row }) => passes[leaves[mark.numbers.route[row]]])) {
      const found = { mark, shape, text: textOf(mark, shape) };
      if (!verdict || found.text.includes(verdict)) return found;
      first ??= found;
    }
  }
  return first;
}

function paintRoute(pen, { colours }, { points, shape }, { left, top, scale }) {
  const pixels = points.map(({ x, y }) => [(x - left) * scale, (y - top) * scale]);
  const home = [(shape.left - left) * scale, (shape.top - top) * scale];
  for (const [line, style] of [
    [pixels, { stroke: colours.halo, width: 7 }],
    [pixels, { stroke: colours.ink, width: 3 }],
    [[pixels.at(-1), home], { stroke: colours.ink, width: 1.2, dash: [2, 2] }],
  ]) {
    line.forEach((point) => pen.lineTo(...point));
    ink(pen, style);
  }
  traceSymbol(pen, { form: "circle", size: 11 }, ...home);
  ink(pen, { fill: colours.ink, stroke: colours.halo, width: 2 });
}

function followPointer(display, { scene, ownsPage, ceiling }) {
  const { container } = display;
  const tip = element("div", { className: "emgrid-hover", role: "tooltip", hidden: true }, "");
  const card = element("div", { className: "emgrid-route", hidden: true });
  if (ownsPage) [tip.id, card.id] = ["hover", "route"];
  container.append(tip, card);
  let pressed;

  function pointed(event) {
    const box = container.getBoundingClientRect(), now = display.view();
    const across = event.clientX - box.left, down = event.clientY - box.top;
    const x = now.left + across / now.scale, y = now.top + down / now.scale;
    const isOnMap = !event.composedPath().some((each) => each.matches?.(".leaflet-control, .leaflet-interactive, .leaflet-popup, .emgrid-route"));
    return { box, across, down, x, y, now, isOnMap, things: isOnMap && !event.buttons ? thingsAt(scene, now, x, y) : [] };
  }

  function hover(event) {
    const { box, across, down, things } = pointed(event), texts = things.map(({ text }) => text);
    // Of several results on one map, the last one drawn speaks.
    if (texts.length) for (const other of container.querySelectorAll(".emgrid-hover")) say(other, "");
    say(tip, [...texts.slice(0, 3), ...(texts.length > 3 ? [`and ${texts.length - 3} more here`] : [])].join("\n\n"));
    tip.style.left = "0";
    tip.style.left = `${Math.max(0, Math.min(across + 14, box.width - tip.offsetWidth - 4))}px`;
    tip.style.top = `${down > tip.offsetHeight + 14 ? down - tip.offsetHeight - 10 : down + 18}px`;
  }

  function light(customer) {
    const route = customer?.mark.numbers.route[customer.shape.row] ?? -1;
    const points = route < 0 ? [] : waypointsOf(scene, route);
    if (!points.length && card.hidden) return;
    display.paintOnTop = points.length ? (pen, now) => paintRoute(pen, scene, { points, shape: customer.shape }, now) : null;
    display.repaint({ topOnly: true });
    card.hidden = !points.length;
    if (card.hidden) return;
    const [name, ...details] = customer.text.split("\n");
    const close = element("button", { ariaLabel: "Close", onclick: () => light(null) }, "×");
    card.replaceChildren(close, element("p", {}, element("strong", {}, name), ` ${details.join(" · ")}`));
    if (scene.routes.decimetres) card.append(sideView(scene, points, ceiling, card.clientWidth - 20));
    // The card keeps clear of the customer.
    const now = display.view();
    card.classList.toggle("above", (customer.shape.top - now.top) * now.scale > now.height - card.offsetHeight - 40);
    say(tip, "");
  }

  function click(event) {
    if (pressed && Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) > DRAG_PX) return;
    hover(event); // a finger cannot hover
    const { things, x, y, now, isOnMap } = pointed(event), [first] = things;
    if (!scene.routes || !isOnMap) return;
    const isOnRoute = ROUTE_GROUPS.includes(first?.group.name);
    light(isOnRoute ? customerPast(scene, first.group.name, x, y, REACH_PX / now.scale) : things.find(({ mark }) => mark.numbers.route));
  }

  container.addEventListener("pointerdown", (event) => (pressed = event));
  container.addEventListener("mousemove", hover);
  container.addEventListener("click", click);
  for (const leaving of ["mouseleave", "wheel", "touchmove"]) container.addEventListener(leaving, () => say(tip, ""), { passive: true });
}

function start(panel, settings) {
  const display = showScene(panel, settings, "Leaflet did not load, so this map cannot zoom or pan. It needs a connection to the internet.");
  showLegend(panel.querySelector(".legend"), settings.scene, display);
  followPointer(display, settings);
  if (!settings.ownsPage) {
    // On the user's map the panel is a control that opens on a click.
    const folded = element("details", { className: "emgrid-control" }, element("summary", {}, settings.title), panel);
    display.onReady = (map) => {
      L.DomEvent.disableClickPropagation(folded).disableScrollPropagation(folded);
      Object.assign(L.control({ position: "bottomleft" }), { onAdd: () => folded }).addTo(map);
    };
  }
  return display;
}
