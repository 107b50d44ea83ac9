// The drawing page: Leaflet.draw's toolbar, a role for each shape, and the export.

const EARTH_RADIUS_M = 6371009;

// GeoJSON has no circle. The polygon holds the whole of it, so that a no-fly zone is never smaller than drawn.
function ringRound({ lat, lng }, radius, corners) {
  const up = (radius / Math.cos(Math.PI / corners) / EARTH_RADIUS_M) * (180 / Math.PI);
  const across = up / Math.cos((lat * Math.PI) / 180);
  const angles = Array.from({ length: corners }, (_, corner) => (2 * Math.PI * corner) / corners);
  return angles.map((angle) => [lat + up * Math.sin(angle), lng + across * Math.cos(angle)]);
}

function exportedFeature(layer, corners) {
  const plain = layer instanceof L.Circle ? L.polygon(ringRound(layer.getLatLng(), layer.getRadius(), corners)) : layer;
  const { type, coordinates } = plain.toGeoJSON(7).geometry;
  // A shape may have been drawn on a repeat of the world to the east or west.
  const shift = 360 * Math.round(plain.getBounds().getWest() / 360);
  const moved = (part) => (Array.isArray(part[0]) ? part.map(moved) : [part[0] - shift, part[1]]);
  return { type: "Feature", properties: { role: layer.role }, geometry: { type, coordinates: moved(coordinates) } };
}

function download(name, content) {
  const href = URL.createObjectURL(new Blob([content], { type: "application/geo+json" }));
  element("a", { href, download: name }).click();
}

// Hands the drawing to the command that serves this page, and returns what to tell the user.
async function send(token, content) {
  try {
    const reply = await fetch("save", { method: "POST", headers: { "Content-Type": "application/json", "X-Emgrid-Token": token }, body: content });
    return { isSaved: reply.ok, message: await reply.text() };
  } catch {
    return { isSaved: false, message: "The command emgrid draw has stopped." };
  }
}

function start(panel, settings) {
  const message = "Leaflet did not load, so nothing can be drawn. This page needs a connection to the internet.";
  const display = showScene(panel, settings, message);
  display.onReady = (map) => (L.Control.Draw ? addTools(map, settings) : say(panel.querySelector(".offline"), message));
  return display;
}

function addTools(map, { features, styles, tools, circleCorners, fileName, token }) {
  const shapes = L.featureGroup().addTo(map);
  const choice = document.getElementById("role"), button = document.getElementById("export");
  const withRole = (role) => shapes.getLayers().filter((layer) => layer.role === role);
  const add = (layer, role) => shapes.addLayer(Object.assign(layer.setStyle(styles[role]), { role }));

  function report() {
    const [areas, borders, zones] = ["area", "border", "no_fly"].map((role) => withRole(role).length);
    const area = areas ? "an area" : "no area yet", border = borders ? "a border" : "no border yet";
    say(document.getElementById("drawn"), `Drawn: ${area}, ${border}, ${zones} no-fly zone${zones === 1 ? "" : "s"}`);
    button.disabled = !shapes.getLayers().length;
  }

  for (const feature of features) add(L.GeoJSON.geometryToLayer(feature), feature.properties.role);
  map.addControl(new L.Control.Draw({ draw: { ...tools, marker: false, circlemarker: false }, edit: { featureGroup: shapes } }));
  map.on("draw:created", ({ layer, layerType }) => {
    const role = layerType === "polyline" ? "border" : choice.value || (layerType === "rectangle" ? "area" : "no_fly");
    if (role !== "no_fly") withRole(role).forEach((earlier) => shapes.removeLayer(earlier));
    add(layer, role);
    choice.value = "";
  });
  shapes.on("layeradd layerremove", report);
  button.addEventListener("click", async () => {
    const exported = shapes.getLayers().map((layer) => exportedFeature(layer, circleCorners));
    const content = JSON.stringify({ type: "FeatureCollection", features: exported });
    if (!token) return download(fileName, content);
    const { isSaved, message } = await send(token, content);
    // A drawing that could not be saved is not lost.
    if (!isSaved) download(fileName, content);
    say(document.getElementById("saved"), isSaved ? message : `${message} Your browser has downloaded the drawing instead.`);
    button.disabled = isSaved;
  });
  report();
}
