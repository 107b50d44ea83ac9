// Show a painted scene in Leaflet, or as a still picture if Leaflet did not load.
"use strict";

function say(id, text) {
  Object.assign(document.getElementById(id), { textContent: text, hidden: !text });
}

// Returns {view, repaint}: the view of the container now, and a way to paint it again.
function showScene(map, scene) {
  for (const group of scene.groups) for (const mark of group.marks) decodeMark(mark, scene.stepsADegree);
  const canvas = document.createElement("canvas");
  const shown = map ? showInLeaflet(map, scene, canvas) : showStill(scene, canvas);
  shown.repaint();
  return shown;
}

function showInLeaflet(map, scene, canvas) {
  const [west, south, east, north] = scene.bounds;
  const fit = () => map.fitBounds([[south, west], [north, east]], { padding: [16, 16], animate: false });
  // In a notebook's hidden tab the map has no size yet.
  const hasSize = () => map.getSize().x > 40 && map.getSize().y > 40;
  let isFitted = hasSize();
  if (isFitted) fit();
  map.on("resize", () => {
    if (!isFitted && (isFitted = hasSize())) fit();
  });
  map.attributionControl.addAttribution(document.querySelector("#panel footer a").outerHTML);
  map.createPane("scene").style.zIndex = 300; // over tiles, under whatever the user adds
  const overlay = L.svgOverlay(canvas, map.getBounds(), { pane: "scene" }).addTo(map);

  function view(margin = 0) {
    const scale = map.options.crs.scale(map.getZoom()), { min, max } = map.getPixelBounds();
    const [width, height] = [max.x - min.x + 2 * margin, max.y - min.y + 2 * margin];
    return { left: (min.x - margin) / scale, top: (min.y - margin) / scale, scale, width, height, margin };
  }
  function repaint() {
    const margin = 150, { min, max } = map.getPixelBounds();
    paintScene(canvas, scene, view(margin));
    const corners = [min.subtract([margin, margin]), max.add([margin, margin])];
    overlay.setBounds(L.latLngBounds(corners.map((corner) => map.unproject(corner))));
  }
  map.on("moveend", repaint);
  return { view, repaint };
}

function showStill(scene, canvas) {
  const container = document.querySelector(".folium-map");
  container.append(Object.assign(canvas, { id: "still" }));
  const [left, bottom] = toWorld(...scene.bounds.slice(0, 2)), [right, top] = toWorld(...scene.bounds.slice(2));

  function view() {
    const { clientWidth: width, clientHeight: height } = container;
    const scale = 0.95 * Math.min(width / (right - left), height / (bottom - top));
    return { left: (left + right - width / scale) / 2, top: (top + bottom - height / scale) / 2, scale, width, height };
  }
  const repaint = () => paintScene(canvas, scene, view());
  addEventListener("resize", repaint);
  return { view, repaint };
}

// Names reach the page as textContent only, so they stay text.
function showHovers(scene, view) {
  const container = document.querySelector(".folium-map");
  const tip = Object.assign(document.createElement("div"), { id: "hover", role: "tooltip", hidden: true });
  container.append(tip);

  function hover(event) {
    const box = container.getBoundingClientRect(), now = view();
    const x = event.clientX - box.left, y = event.clientY - box.top;
    const isIdle = !event.buttons && !event.target.closest(".leaflet-control, .leaflet-interactive, .leaflet-popup");
    say("hover", isIdle ? textAt(scene, now, now.left + x / now.scale, now.top + y / now.scale) : "");
    tip.style.left = "0";
    tip.style.left = `${Math.max(0, Math.min(x + 14, box.width - tip.offsetWidth - 4))}px`;
    tip.style.top = `${y > tip.offsetHeight + 14 ? y - tip.offsetHeight - 10 : y + 18}px`;
  }
  container.addEventListener("mousemove", hover);
  container.addEventListener("click", hover); // a finger cannot hover
  for (const leaving of ["mouseleave", "wheel", "touchmove"]) {
    container.addEventListener(leaving, () => say("hover", ""), { passive: true });
  }
}
