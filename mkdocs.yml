# `make docs` builds the manual into site/. It needs no network, and nor do its pages.
site_name: kriging-pipeline
site_description: Exact, fast kriging of large ocean and sensor data
strict: true
use_directory_urls: false  # So that site/index.html opens from a disk.
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
watch: [README.md, kriging, pipeline]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    primary: teal

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_overloads: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Start:
      - Home: index.md
      - A first map: walkthrough.md
      - Symptoms and cures: troubleshooting.md
      - Glossary: glossary.md
      - From other programs: migrating.md
  - Jobs:
      - inputs.md
      - formats.md
      - Targets and masks: targets.md
      - batches.md
      - series.md
      - fields.md
      - ensembles.md
      - scale.md
      - xarray.md
  - Modelling:
      - conventions.md
      - models.md
      - validation.md
  - Reference:
      - options.md
      - store.md
      - python.md
      - api.md
  - Inside:
      - method.md
      - code.md
      - papers.md
      - performance.md
