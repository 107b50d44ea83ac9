// Show a scene: at once as a still picture, and in Leaflet as soon as that has loaded.

const MARGIN_PX = 150;
// Leaflet keeps tiles at 200 and what a user adds at 400 and above.
const LOWEST_PANE = 300, TOP_PANE = 399;
const PATIENCE_MS = 1500;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Names reach the page as textContent only, so they stay text.
function say(target, text) {
  Object.assign(target, { textContent: text, hidden: !text });
}

// A display has `container`, `view()`, `repaint()`, `setShown(group, shown)` and the `names` last written.
// folium's script calls `prepare` before it makes the layers, and `attach` after.
// The page may set `paintOnTop(pen, view)`, `onSwitch(group)` and `onReady(map)`.
function showScene(panel, { scene, map: mapName, ownsPage, inGeoJson }, withoutLeaflet) {
  const container = document.getElementById(mapName), notice = panel.querySelector(".offline");
  const still = element("canvas", { id: "still" });
  let map, layers, sheets = [];

  for (const group of scene.groups) {
    for (const mark of group.marks) decodeMark(mark, scene.stepsADegree);
    if (group.picture) group.picture.image = element("img", { src: group.picture.url, onload: () => display.repaint() });
  }

  function view(margin = 0) {
    if (map) {
      const scale = map.options.crs.scale(map.getZoom()), { min, max } = map.getPixelBounds();
      const [width, height] = [max.x - min.x + 2 * margin, max.y - min.y + 2 * margin];
      return { left: (min.x - margin) / scale, top: (min.y - margin) / scale, scale, width, height, margin };
    }
    const { clientWidth: width, clientHeight: height } = container, { left, top, right, bottom } = worldBox(scene.bounds);
    const scale = 0.95 * Math.min(width / (right - left), height / (bottom - top));
    return { left: (left + right - width / scale) / 2, top: (top + bottom - height / scale) / 2, scale, width, height };
  }

  function paint({ canvas, groups, isTop }, now) {
    const pen = sharpPen(canvas, now.width, now.height);
    for (const group of groups) if (group.shown) paintGroup(pen, scene, group, now);
    if (!isTop) return;
    display.paintOnTop?.(pen, now);
    display.names = paintNames(pen, scene, now);
  }

  function repaint({ topOnly = false } = {}) {
    if (!map) return ownsPage && paint({ canvas: still, groups: scene.groups, isTop: true }, view());
    const { min, max } = map.getPixelBounds();
    const corners = [min.subtract([MARGIN_PX, MARGIN_PX]), max.add([MARGIN_PX, MARGIN_PX])];
    for (const sheet of topOnly ? sheets.slice(-1) : sheets) {
      paint(sheet, view(MARGIN_PX));
      sheet.overlay.setBounds(L.latLngBounds(corners.map((corner) => map.unproject(corner))));
    }
  }

  function pane(name, zIndex) {
    const made = map.getPane(name) ?? map.createPane(name);
    Object.assign(made.style, { zIndex, pointerEvents: "none" });
    return name;
  }

  // In a notebook's hidden tab the map has no size yet, so a view that is asked for must wait until it has.
  function fitOnceVisible() {
    const hasSize = () => map.getSize().x > 40 && map.getSize().y > 40;
    if (hasSize()) return;
    let wanted;
    map.fitBounds = (...given) => ((wanted = given), map);
    map.on("resize", function fit() {
      if (!hasSize()) return;
      map.off("resize", fit);
      delete map.fitBounds;
      map.fitBounds(...wanted);
    });
  }

  function prepare(leaflet) {
    map = leaflet;
    still.remove();
    say(notice, "");
    for (const group of scene.groups) if (inGeoJson.includes(group.name)) pane(`emgrid-${group.name}`, LOWEST_PANE + group.rank);
    map.attributionControl?.addAttribution(panel.querySelector("footer").innerHTML);
    if (!ownsPage) return;
    const [west, south, east, north] = scene.bounds;
    fitOnceVisible();
    map.fitBounds([[south, west], [north, east]], { padding: [16, 16], animate: false });
  }

  function attach(madeByFolium) {
    layers = madeByFolium;
    // Groups share a canvas as long as no GeoJSON layer lies between them.
    let sheet;
    for (const group of scene.groups) {
      const layer = layers[group.name];
      group.shown ? layer.addTo(map) : layer.remove();
      layer.on("add remove", ({ type }) => {
        group.shown = type === "add";
        display.onSwitch?.(group);
        repaint();
      });
      if (inGeoJson.includes(group.name)) sheet = null;
      else if (group.name !== "names") {
        if (!sheet) sheets.push((sheet = { groups: [], pane: pane(`emgrid-${group.name}`, LOWEST_PANE + group.rank) }));
        sheet.groups.push(group);
      }
    }
    sheets.push({ groups: [], isTop: true, pane: pane("scene", TOP_PANE) });
    for (const each of sheets) {
      each.canvas = element("canvas", {});
      each.overlay = L.svgOverlay(each.canvas, map.getBounds(), { pane: each.pane }).addTo(map);
    }
    map.on("moveend", () => repaint());
    repaint();
    display.onReady?.(map);
  }

  function setShown(group, shown) {
    if (layers) return shown ? layers[group.name].addTo(map) : layers[group.name].remove();
    group.shown = shown;
    repaint();
  }

  const display = { container, view, repaint, setShown, prepare, attach, names: [] };
  if (ownsPage) {
    container.append(still);
    // If Leaflet comes from the browser's cache, it is here before the next frame and this is spared.
    requestAnimationFrame(() => map || repaint());
    addEventListener("resize", () => map || repaint());
    setTimeout(() => map || notice.textContent || say(notice, "Leaflet has not loaded yet, so the map cannot zoom or pan."), PATIENCE_MS);
    addEventListener("DOMContentLoaded", () => map || say(notice, withoutLeaflet));
  }
  return display;
}
