# conda env create -f environment.yml, from this folder. pyproject.toml holds the version bounds.
name: kriging-pipeline
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14
  - cftime
  - cmocean
  - dask
  - distributed
  - fsspec
  - matplotlib-base
  - netcdf4
  - numba
  - numpy
  - pandas
  - psutil
  - pyarrow
  - pyproj>=3.6.1
  - rich
  - scipy
  - threadpoolctl
  - xarray
  - zarr
  - pip
  - pip:
      - --editable .
