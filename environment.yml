# conda env create -f environment.yml && conda activate polmem && polmem lab notebooks
# The packages are those of pyproject.toml, and a test keeps them so.
name: polmem
channels:
  - conda-forge
dependencies:
  - python=3.11
  - anywidget>=0.9.18
  - astropy>=6.1
  - ipython>=8.12
  - ipywidgets>=8.1
  - jupyterlab>=4.2
  - matplotlib-base>=3.9
  - numba>=0.61
  - numpy>=2.0
  - pillow>=10
  - pooch>=1.8
  - pyerfa>=2.0.1.4
  - regions>=0.10
  - requests>=2.19
  - scipy>=1.13
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - traitlets>=5.9
  - pip
  - pip:
      - finufft>=2.3
      - --editable .
