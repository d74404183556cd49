site_name: bayesnar
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [tables.css]
markdown_extensions: [tables]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Using it:
      - model.md
      - parts.md
      - auto.md
      - counts.md
      - bootstrap.md
      - priors.md
      - wrong-model.md
      - choosing.md
      - tests.md
      - selection.md
      - forecasts.md
      - gaps.md
      - parallel.md
      - extending.md
  - Data and files:
      - inputs.md
      - command-line.md
      - file-format.md
  - Evidence:
      - real-data.md
      - known-truth.md
      - replication.md
      - sampler-checks.md
      - application.md
      - performance.md
  - Reference:
      - reference.md
      - translation.md
      - architecture.md
