project:
  type: book
  output-dir: _book
  pre-render: chapters/_theme/add-notebooks.py
  post-render: chapters/_theme/add-notebooks.py

book:
  title: "Sizing a SMART for counts"
  subtitle: "From a clinician's expectations to a sample size you can defend, with the Python package smartnb"
  search: true
  page-navigation: true
  chapters:
    - index.qmd
    - part: "The course"
      chapters:
        - chapters/smarts.qmd
        - chapters/elicitation.qmd
        - chapters/subgroups.qmd
        - chapters/copula.qmd
        - chapters/estimation.qmd
        - chapters/power.qmd
        - chapters/case-study.qmd
        - chapters/your-study.qmd
    - part: "Extensions"
      chapters:
        - chapters/analysis.qmd
        - chapters/missing-data.qmd
        - chapters/outcomes.qmd
        - chapters/designs.qmd
        - chapters/uncertainty.qmd
  appendices:
    - chapters/workshop.qmd
    - chapters/replication.qmd
    - chapters/reference.qmd
    - chapters/glossary.qmd
    - chapters/contributing.qmd
    - chapters/bibliography.qmd

bibliography: chapters/references.bib
jupyter: python3

execute:
  daemon: false

filters:
  - chapters/_theme/shared.lua

format:
  html:
    theme:
      - cosmo
      - chapters/_theme/quarto.scss
      - chapters/_theme/shared.scss
    html-math-method: mathml
    toc: true
    code-copy: true
    fig-format: retina
    fig-width: 7
    fig-height: 4
