site_name: bayesnar
site_description: Network autoregression in Python
# The site must work from a folder, with no network: so no web fonts, and no script from elsewhere.
use_directory_urls: false
theme:
  name: material
  font: false
  logo: assets/logo.svg
  favicon: assets/logo.svg
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs]
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]
extra_css: [assets/manual.css]
hooks:
  - manual/hooks.py
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - admonition
  - attr_list
  - def_list
  - md_in_html
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.details
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"`/_]+|\.(?!\d)'
  - offline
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
