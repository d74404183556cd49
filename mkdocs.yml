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
  homepage: index.html
  polyfills: [assets/iframe-worker.js]
extra_css: [assets/manual.css]
hooks:
  - manual/hooks.py
  - notebooks/pages.py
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
            heading_level: 2
            separate_signature: true
            show_signature_annotations: true
            line_length: 72
            docstring_section_style: list
            members_order: alphabetical
            summary: {functions: true}
            inherited_members: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - gallery.md
  - Topics:
      - Your data:
          - inputs.md
          - networks.md
          - gaps.md
      - The model:
          - model.md
          - parts.md
          - auto.md
          - edges.md
          - counts.md
          - extending.md
      - Intervals and tests:
          - choosing.md
          - estimators.md
          - bootstrap.md
          - posterior.md
          - wrong-model.md
          - tests.md
          - placebos.md
      - Forecasts and effects:
          - forecasts.md
          - spillovers.md
      - Working with it:
          - saving.md
          - command-line.md
          - translation.md
  - Course:
      - teaching.md
      - course/01-first-model.md
      - course/02-three-intervals.md
      - course/03-bayesian-workflow.md
      - course/04-modelling-the-errors.md
      - course/05-ridge-is-a-prior.md
      - course/06-which-interval.md
      - course/07-is-it-the-network.md
      - course/08-a-model-that-fits.md
      - course/09-counts.md
      - course/10-spillovers.md
  - Reference:
      - reference.md
      - reference-models.md
      - reference-results.md
      - reference-checks.md
      - glossary.md
      - formats.md
      - references.md
      - architecture.md
  - Appendix:
      - evidence.md
      - forecast-evidence.md
      - replication.md
      - performance.md
