site_name: Voltyard
site_description: An open energy-management controller for depots of electric trucks
exclude_docs: "*.dot"
use_directory_urls: false  # So that the built manual can be read from a folder, with no server.

theme:
  name: material
  font: false  # The manual loads nothing from other hosts.
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - toc:
      permalink: true
  - pymdownx.superfences

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - Getting started: [tutorial.md, glossary.md, commands.md, site-file.md, files.md]
  - Installing: [commissioning.md, fail-safe.md, ocpp.md, modbus.md, topics.md, mapping.md, broker.md, feeds.md]
  - Operating: [web.md, unattended.md, influxdb.md]
  - Analysing: [study.md, sizing.md, ageing.md, arbitrage.md]
  - How it works: [architecture.md, model.md, dispatch.md, faults.md, performance.md, validation.md, bibliography.md]
