"""The named arrays of MAT, `.npz` and `.npy` files. Nothing is unpickled."""

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from ncslab import limits
from ncslab.errors import InputError
from ncslab.io.files import require_file

Variables = dict[str, Callable[[], Any]]  # each is read only when called
_ENTRIES = (2 * limits.ORDER + 50) ** 2  # room for a packed [A B; C D]


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    """The libraries report a damaged file with exceptions of every type."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        detail = f"{type(error).__name__}: {ascii(str(error))[1:-1][:80]}"
        raise InputError(f"is damaged or not a {kind} file ({detail}); save it again") from None


def variables_of(path: Path) -> Variables:
    """List a file's variables. The fields of a struct or an `ss` object appear as `name.field`."""
    require_file(path, limits.MODEL_BYTES)
    if path.suffix.lower() == ".npz":
        with _reading(".npz"), zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        return {name.removesuffix(".npy"): partial(_member, path, name) for name in members}
    if path.suffix.lower() != ".mat":
        raise InputError("must be a .mat or .npz file; give a CSV or .npy file as A, B or K")
    import matio

    variables: Variables = {}
    with _reading("MAT"):
        _refuse_outside_data(path)
        for name, (shape, kind) in matio.whosmat(str(path)).items():
            variables[name] = partial(_mat_variable, path, name, shape)
            if kind in ("struct", "ss") and math.prod(shape) == 1:
                variables |= _fields(name, variables.pop(name)())
    return variables


def read_npy(path: Path) -> Any:
    require_file(path, limits.MODEL_BYTES)
    with _reading(".npy"), path.open("rb") as stream:
        return _npy(stream)


def _member(path: Path, name: str) -> Any:
    with _reading(".npz"), zipfile.ZipFile(path) as archive, archive.open(name) as stream:
        return _npy(stream)


def _npy(stream: IO[bytes]) -> Any:
    npy = np.lib.format
    header = (
        npy.read_array_header_1_0 if npy.read_magic(stream)[0] == 1 else npy.read_array_header_2_0
    )
    shape, _, dtype = header(stream)
    if dtype.kind not in "fiubc":
        raise InputError("holds objects or text, which are never unpickled; save plain numbers")
    _require_size(shape)
    stream.seek(0)
    return _plain(npy.read_array(stream, allow_pickle=False))


def _require_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > _ENTRIES:
        size = "×".join(map(str, shape))
        raise InputError(f"is {size}, past the limit of {limits.ORDER} states; reduce the model")


def _mat_variable(path: Path, name: str, shape: tuple[int, ...]) -> Any:
    import matio

    _require_size(shape)
    with _reading("MAT"):
        return _plain(matio.load_from_mat(str(path), variable_names=[name])[name])


def _plain(value: Any) -> Any:
    """Make sparse, logical and integer arrays dense floats, before a sign can wrap one round."""
    if hasattr(value, "toarray"):
        _require_size(value.shape)
        value = value.toarray()
    if isinstance(value, np.ndarray) and value.dtype.kind == "c" and not value.imag.any():
        value = value.real
    return value.astype(float) if getattr(value, "dtype", np.dtype("O")).kind in "iub" else value


def _members(value: Any) -> dict[str, Any]:
    if hasattr(value, "properties"):
        return dict(value.properties)
    if getattr(value, "size", 0) == 1 and value.dtype.names:
        return {field: value[field].item() for field in value.dtype.names}
    return {}


def _fields(name: str, value: Any) -> Variables:
    members = _members(value)
    if "Data_" in members:  # an ss object
        data = _members(members["Data_"])
        members = {key.upper(): data[key] for key in "abe" if key in data}
        members["Ts"] = data.get("Ts", 0.0)
        delays = [np.ravel(delay) for delay in _members(data.get("Delay")).values()]
        members["delays"] = np.concatenate([[0.0], *delays])
    return {f"{name}.{field}": partial(_plain, member) for field, member in members.items()}


def _refuse_outside_data(path: Path) -> None:
    """HDF5 can point into other files, which a MAT file has no reason to do."""
    import h5py

    if not h5py.is_hdf5(path):
        return
    with h5py.File(path, "r") as file:

        def outside(name: str, link: object) -> bool | None:
            item = file[name] if isinstance(link, h5py.HardLink) else None
            linked = isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)
            return True if item is None or linked else None

        if file.visititems_links(outside):
            raise InputError("links to data outside itself; save it again from MATLAB")
