"""netCDF files."""

from pathlib import Path

import xarray as xr

from ncslab.io.files import atomic


def write_dataset(data: xr.Dataset, path: Path) -> None:
    with atomic(path) as draft:
        data.to_netcdf(draft, engine="h5netcdf")


def read_dataset(path: Path) -> xr.Dataset:
    return xr.load_dataset(path, engine="h5netcdf")
