site_name: ispi_mpi
site_dir: output/site
use_directory_urls: false
exclude_docs: "*.py*"
theme:
  name: material
  font: false  # nothing is fetched from the network
  features: [content.code.copy, search.highlight]
hooks: [docs/hooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false}
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            inherited_members: true
markdown_extensions: [tables, pymdownx.superfences, toc]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - tutorial.md
  - configuration.md
  - fitting.md
  - method.md
  - modes.md
  - nrg.md
  - error-bars.md
  - clusters.md
  - python-api.md
  - Notebooks:
      - Magnetoresistance: notebooks/magnetoresistance.md
      - Exchange field: notebooks/exchange_field.md
      - Fitting: notebooks/fitting.md
  - reference.md
  - archive-format.md
  - beyond.md
  - gallery.md
  - comparison.md
  - performance.md
  - extending.md
  - architecture.md
  - changelog.md
