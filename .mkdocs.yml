# `make docs` builds the manual from this file into build/docs.
site_name: catmod
site_description: The hazard module of a catastrophe model
docs_dir: docs
site_dir: build/docs
hooks: [docs/site/hooks.py]
extra_css: [site/style.css]
exclude_docs: |
  /site/*
  !/site/style.css
  /sample-plugin/*
  !/sample-plugin/*.py
  !/sample-plugin/*.toml

theme:
  name: material
  font: false  # the site fetches nothing from elsewhere
  palette: { primary: blue grey }
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - admonition
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins]
          options:
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            docstring_section_style: list
            filters: ["!^_", "^__call__$", "!^model_config$"]
            group_by_category: true
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

# docs/site/hooks.py makes the home page from the README, and the reference from the docstrings.
nav:
  - Home: index.md
  - Getting started:
      - Tutorial: tutorial.md
      - Choosing a model: choosing.md
      - Glossary: glossary.md
      - Upgrading: upgrading.md
  - Using catmod:
      - Python and notebooks: python.md
      - Observations: observations.md
      - Several networks: networks.md
      - Recipes: recipes.md
      - Event sets: event-sets.md
      - Long runs: running.md
      - Pooled runs: pooling.md
      - Validation: validation.md
      - Real storms rebuilt: reconstruction.md
  - Models:
      - Windstorms: windstorms.md
      - The European catalogue: europe.md
      - Peaks over threshold: gpd.md
      - No threshold: egpd.md
      - Terrain: terrain.md
      - Hurricanes: hurricanes.md
      - Hurricane tracks: hurricane-tracks.md
      - Hurricane winds: hurricane-winds.md
      - Hurricane losses: hurricane-losses.md
      - Hourly wind: hybrid-wind.md
      - Sea states: sea-state.md
      - Variograms: variograms.md
  - Losses:
      - Ground-up losses: losses.md
      - How sure is the 1-in-200?: uncertainty.md
      - Methods of uncertainty: uncertainty-methods.md
      - Vulnerability: vulnerability.md
      - Exports: exports.md
  - Developing:
      - Writing a plugin: plugins.md
      - Optional abilities: abilities.md
      - Architecture: architecture.md
      - Contributing: contributing.md
      - Benchmarks: benchmarks.md
  - API reference:
      - catmod: reference/catmod.md
      - Plugins' functions: reference/plugins.md
      - Toolkit: reference/toolkit.md
      - Testing: reference/testing.md
