site_name: emgrid-geo
site_description: Site drone-delivery depots in real cities.
copyright: Map data in the pictures © OpenStreetMap contributors, ODbL 1.0.
use_directory_urls: false

theme:
  name: material
  font: false  # web fonts would be fetched from another server
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.follow]

plugins:
  - search:
      # Also part words at a dot or an underscore, so that "depots" finds `plan.km_by_depots`.
      separator: '[\s\-,:=()/._]+'

hooks: [scripts/site_hooks.py]
extra:
  polyfills: [search/worker.js]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: {permalink: true, toc_depth: 3}

# With --strict, each of these stops the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Overview: index.md
  - Tutorial: guide.md
  - How-to:
      - Map data: city-data.md
      - Your files: input-files.md
      - Population: population.md
      - Terrain: terrain.md
      - Lidar and other surfaces: surfaces.md
      - Official zones: geozones.md
      - Several depots: fleets.md
      - Reaching people in time: coverage.md
      - Capacities: capacities.md
      - Sites for depots: depot-sites.md
      - Drones: drones.md
      - Drones and batteries for a day: working-day.md
      - Against the road: road.md
      - A year of weather: weather.md
      - The people below: ground-risk.md
      - Maps and drawing: maps.md
      - QGIS: qgis.md
      - Missions: missions.md
      - Notebooks: notebooks.md
  - Explanation:
      - The paper's model: model.md
      - Fitting the grid: grid-fit.md
      - The airspace: airspace.md
      - What is checked: route-checks.md
      - Heights: heights.md
      - Time and energy: time-and-energy.md
      - Choosing depots: siting.md
      - The solvers: solvers.md
      - The paper's experiments: experiments.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
  - Reference:
      - Command line: command-line.md
      - Python API: api.md
      - Output files: output-files.md
      - Limits: limits.md
