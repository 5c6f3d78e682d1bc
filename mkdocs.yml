site_name: oed
site_description: Where to put sensors when the unknown is a field inside a PDE
site_dir: out/site
strict: true

# The site asks nothing of the network, and works from a folder as well as from a server.
theme:
  name: material
  font: false
  logo: theme/icon.svg
  favicon: theme/icon.svg
  features:
    - content.code.copy
    - navigation.footer
    - navigation.indexes
    - navigation.tabs
    - search.highlight
extra:
  generator: false
  polyfills: [theme/iframe-worker.js]
extra_css: [theme/manual.css]

hooks: [scripts/docs/hooks.py]
plugins:
  - search:
      separator: '[\s\-,:=\[\]()"/]+|\.(?!\d)'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: [plot, to_frame]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
markdown_extensions:
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

exclude_docs: /recipes/
not_in_nav: source/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# scripts/docs/hooks.py fills each entry that ends in a slash.
nav:
  - Start:
      - index.md
      - install.md
      - Reading a report: reports.md
      - gallery.md
  - Tutorials:
      - A MODFLOW model: modflow-tutorial.md
      - PEST files: pest-tutorial.md
      - Rasters and a spreadsheet: site-tutorial.md
      - A PDE of your own: pde-tutorial.md
  - How to:
      - Describe a site:
          - aquifers.md
          - transient-flow.md
          - site-files.md
          - gis.md
      - Bring a model:
          - modflow.md
          - pest.md
          - ensembles.md
          - own-models.md
          - fenics.md
      - Shape the design:
          - site-design.md
          - retiring.md
          - campaigns.md
      - Trust the uncertainty:
          - forecasts.md
          - unknowns.md
          - noise.md
          - rough-priors.md
          - uncertain-priors.md
          - inversion-checks.md
          - laplace-check.md
      - Go beyond groundwater:
          - transport.md
          - gravity.md
          - surveys.md
          - tracking.md
      - Script it:
          - library.md
          - notebooks.md
          - clusters.md
  - Method:
      - method.md
      - performance.md
      - references.md
  - Studies:
      - The studies: studies/
      - data.md
  - Reference:
      - commands.md
      - reference/flags.md
      - problem-file.md
      - Every key: reference/keys/
      - Python API: reference/api/
      - compatibility.md
      - contributing.md
