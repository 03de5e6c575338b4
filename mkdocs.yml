site_name: xqvar
site_description: Hurst exponent and directional scale by quadratic variations
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
theme:
  name: readthedocs
nav:
  - Which call: index.md
  - Guide:
      - Conventions: conventions.md
      - Hurst exponent and scale: hurst.md
      - Flags and lags: flags.md
      - Separable fields: separable.md
      - Maps and directions: maps.md
      - Uneven samples: uneven.md
      - Several regimes: multiscale.md
      - Simulation: simulation.md
      - Files: files.md
      - The command: command.md
      - Large rasters: scaling.md
  - Reference:
      - API: api.md
      - Limits: limits.md
      - Validation: validation.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
      - Papers: papers.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false
            members_order: source
            show_root_heading: true
            show_source: false
            heading_level: 3
