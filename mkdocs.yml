# `mkdocs build` writes the manual into site/, and `mkdocs serve` shows it as it is edited. Both need the extra `docs`.
site_name: scaleda
site_description: Black-box minimisation at scale with estimation-of-distribution algorithms

# Every link then names a file, so the site can be opened from a folder, without a server.
use_directory_urls: false

theme:
  name: mkdocs
  highlightjs: false # It would be fetched from another host.

markdown_extensions:
  - codehilite:
      guess_lang: false
      noclasses: true
  - toc:
      permalink: true

hooks:
  - docs/front_page.py

exclude_docs: |
  *.py
  __pycache__/

# A broken link or anchor fails the build, and so does a page that is missing from the navigation.
strict: true
validation:
  omitted_files: warn
  not_found: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guide:
      - choosing.md
      - variables.md
      - constraints.md
      - fitting.md
      - objectives.md
      - programs.md
      - campaigns.md
      - checkpoints.md
      - reports.md
      - studies.md
      - integrations.md
  - Methods:
      - auto.md
      - methods.md
  - Evidence:
      - benchmarks.md
      - scoreboard.md
      - reproduction.md
  - Reference:
      - interface.md
      - reference.md
      - glossary.md
  - Developing:
      - architecture.md
      - extending.md
