format: jb-book
root: chapters/index
parts:
  - caption: The short route
    chapters:
      - file: docs/figures
      - file: docs/plain
  - caption: The paper
    numbered: 1
    chapters:
      - file: chapters/introduction
      - file: chapters/model
      - file: chapters/mean-field
      - file: chapters/master-equation
      - file: chapters/simulation
      - file: chapters/critical-force
      - file: chapters/catch-slip
      - file: chapters/fraction
      - file: chapters/lifetime
      - file: chapters/discussion
      - file: chapters/appendix
  - caption: Beyond the paper
    numbered: 1
    chapters:
      - file: chapters/checked
      - file: chapters/regimes
      - file: chapters/full-size
      - file: chapters/pulling
      - file: chapters/other-models
      - file: chapters/explorer
  - caption: Your own cluster
    numbered: 1
    chapters:
      - file: chapters/malaria
      - file: chapters/your-data
  - caption: Reference
    numbered: 1
    chapters:
      - file: chapters/notation
      - file: docs/api
      - file: docs/methods
      - file: docs/data
      - file: chapters/your-data-fits
      - file: docs/performance
      - file: docs/contributing
      - file: chapters/bibliography
