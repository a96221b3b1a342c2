# conda env create -f environment.yml, from this folder. pyproject.toml holds the version bounds.
name: kriging-pipeline
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14
  - cf-units
  - cftime
  - cmocean
  - dask
  - distributed
  - fsspec
  - matplotlib-base
  - netcdf4
  - numba >=0.61,<0.69
  - numcodecs
  - numpy
  - pandas
  - psutil
  - pyarrow
  - pyproj
  - rich
  - scipy
  - shapely
  - threadpoolctl
  - xarray
  - zarr
  # For GRIB, Excel, GeoTIFF and shapefiles: the extra named formats.
  - cfgrib
  - openpyxl
  - pyogrio
  - rasterio
  - xlrd
  - pip
  - pip:
      - --editable .
