site_name: gridhorizon
site_description: Simulates the operation of a power grid with a multiperiod AC optimal power flow
strict: true
use_directory_urls: false  # so that the built site also opens from a folder

theme:
  name: readthedocs
  highlightjs: false  # the theme would fetch it from the internet
  navigation_depth: 2
extra_css: [site.css]

markdown_extensions:
  - toc: {permalink: true}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - How to:
      - how-to/outage.md
      - how-to/battery.md
      - how-to/horizon.md
      - how-to/forecast-error.md
      - how-to/feeder.md
      - how-to/rts-gmlc.md
      - how-to/cluster.md
      - how-to/controller.md
  - Reference:
      - commands.md
      - configuration.md
      - inputs.md
      - results.md
      - studies.md
      - python.md
  - Models:
      - simulation.md
      - devices.md
      - security.md
  - Methods and validation:
      - methods.md
      - validation.md
      - performance.md
      - architecture.md
