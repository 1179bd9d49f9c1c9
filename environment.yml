# In a checkout, type "conda env create -f environment.yml", and then "conda activate smartnb".
name: smartnb
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - jupyter
  - numpy>=2.0
  - scipy>=1.13
  - pandas>=2.2
  - statsmodels>=0.14.2
  - seaborn>=0.13.2
  - ipywidgets>=8.1
  - pyarrow>=16
  - quarto>=1.7
  - pip
  - pip:
      - -e .[book]
