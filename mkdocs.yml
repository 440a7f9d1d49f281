site_name: elrs
site_description: Empirical likelihood for Python, on a Rust core
theme: readthedocs
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            heading_level: 3
            docstring_options:
              warnings: false
nav:
  - Start: index.md
  - Guides:
      - Means and regressions: models.md
      - Comparing groups: compare.md
      - Panels, margins and quantile regression: panels.md
      - Instruments and dependent data: gel.md
      - Survival analysis: survival.md
      - Censored samples: censored.md
      - Surveys and balancing: survey.md
      - Tests, intervals and plots: inference.md
      - Choosing a calibration: calibration.md
      - Bayesian inference: bayes.md
      - Input and storage: data.md
      - Several machines: distributed.md
  - Solvers and statuses: solvers.md
  - Performance: performance.md
  - Coming from R: from-r.md
  - API reference: reference.md
