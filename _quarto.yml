# Older versions do not tell a cell that it is being rendered, and so lose the panels.
quarto-required: ">=1.7"

project:
  type: book
  output-dir: _book
  post-render: chapters/_theme/after-render.py

book:
  title: "Sizing a SMART for counts"
  subtitle: "From a clinician's expectations to a sample size you can defend, with the Python package smartnb"
  author: "The smartnb authors"
  # When you publish the book, add its `site-url` and `repo-url` here.
  search: true
  page-navigation: true
  chapters:
    - index.qmd
    - part: "The course"
      chapters:
        - chapters/first-size.qmd
        - chapters/smarts.qmd
        - chapters/elicitation.qmd
        - chapters/subgroups.qmd
        - chapters/copula.qmd
        - chapters/estimation.qmd
        - chapters/power.qmd
        - chapters/case-study.qmd
        - chapters/your-study.qmd
    - part: "Without code"
      chapters:
        - chapters/planner.qmd
    - part: "Extensions"
      chapters:
        - chapters/reading.qmd
        - chapters/analysis.qmd
        - chapters/missing-data.qmd
        - chapters/reporting.qmd
        - chapters/tailoring.qmd
        - chapters/outcomes.qmd
        - chapters/designs.qmd
        - chapters/clusters.qmd
        - chapters/uncertainty.qmd
        - chapters/grant.qmd
  appendices:
    - chapters/workshop.qmd
    - chapters/cheat-sheet.qmd
    - chapters/practice.qmd
    - chapters/r-users.qmd
    - chapters/replication.qmd
    - chapters/reference.qmd
    - chapters/glossary.qmd
    - chapters/bibliography.qmd

bibliography: chapters/references.bib
jupyter: python3

execute:
  daemon: false
  keep-ipynb: true  # after-render.py reads the numbers for the notebooks, and removes the files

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
