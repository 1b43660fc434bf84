site_name: pypsa_robust
theme:
  name: material
  font: false
nav:
  - index.md
  - quick-start.md
  - method.md
  - Guide:
      - uncertainty.md
      - reading-files.md
      - day-ahead.md
      - options.md
      - large-grids.md
      - pypsa-eur.md
      - links.md
      - prices.md
      - real-time.md
      - outages.md
      - operate.md
      - audit.md
      - plots.md
      - backtest.md
      - command-line.md
      - pypsa-features.md
      - cases.md
      - files.md
  - Theory:
      - maths.md
      - checker.md
      - departures.md
  - Results:
      - paper-results.md
      - benchmarks.md
  - reference.md
  - contributing.md
validation:
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
