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
      - install.md
      - tutorial.md
      - gallery.md
  - How-to:
      - Your data:
          - inputs.md
          - networks.md
          - gaps.md
      - The model:
          - auto.md
          - parts.md
          - edges.md
          - selection.md
          - counts.md
          - extending.md
      - Intervals and tests:
          - choosing.md
          - wrong-model.md
          - posterior.md
          - tests.md
          - placebos.md
      - Forecasts and effects:
          - forecasts.md
          - spillovers.md
          - shocks.md
      - Working with it:
          - file-format.md
          - command-line.md
          - parallel.md
          - translation.md
  - Course:
      - teaching.md
      - course/01-first-model.md
      - course/02-stability.md
      - course/03-three-intervals.md
      - course/04-modelling-the-errors.md
      - course/05-ridge-is-a-prior.md
      - course/06-when-intervals-lie.md
      - course/07-halves-that-disagree.md
      - course/08-a-model-that-fits.md
      - course/09-counts.md
      - course/10-spillovers.md
  - Method:
      - model.md
      - estimators.md
      - bootstrap.md
      - priors.md
      - blocks.md
      - checks.md
      - pooling.md
      - search.md
      - same-period.md
      - count-models.md
      - missing-values.md
  - Reference:
      - reference.md
      - glossary.md
      - formats.md
      - datasets.md
      - references.md
      - architecture.md
      - Classes and functions:
          - reference-models.md
          - reference-parts.md
          - reference-fit.md
          - reference-bootstrap.md
          - reference-posterior.md
          - reference-derived.md
          - reference-intervals.md
          - reference-selection.md
          - reference-files.md
          - reference-warnings.md
  - Appendix:
      - evidence.md
      - real-data.md
      - known-truth.md
      - likelihood-evidence.md
      - forecast-evidence.md
      - count-evidence.md
      - spillover-evidence.md
      - part-evidence.md
      - gap-evidence.md
      - placebo-evidence.md
      - edge-evidence.md
      - test-evidence.md
      - sampler-checks.md
      - replication.md
      - application.md
      - performance.md
      - reading-speed.md
