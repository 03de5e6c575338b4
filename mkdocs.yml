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
  - Roughness:
      - Terrain, scale by scale: terrain.md
      - Hurst exponent and scale: hurst.md
      - From a flag to its cure: flags.md
      - A roughness map: maps.md
      - Directions: directions.md
      - A core or a track: uneven.md
      - Scattered points: scattered.md
      - Regimes in a signal: multiscale.md
  - Models:
      - The variogram: variogram.md
      - Fitting a model: models.md
      - Filling gaps: gaps.md
      - The error of a mean: mean-error.md
      - Variance and range of a large raster: separable.md
      - From GSTools, scikit-gstat or gstat: from-gstools.md
  - Data in and out:
      - Reading files: files.md
      - Saving results: saving.md
      - The command: command.md
      - Beyond memory: scaling.md
      - Simulation: simulation.md
  - Notebooks:
      - Terrain: notebooks/1_terrain.ipynb
      - A cluster: notebooks/2_cluster.ipynb
      - Tracks: notebooks/3_tracks.ipynb
      - A series: notebooks/4_series.ipynb
      - Kriging: notebooks/5_kriging.ipynb
  - Reference:
      - Glossary: glossary.md
      - Conventions: conventions.md
      - API: api.md
      - Limits: limits.md
      - Validation: validation.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
      - Papers: papers.md
plugins:
  - search
  - mkdocs-jupyter:
      include: ["*.ipynb"]
      cache: false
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
