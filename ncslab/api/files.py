"""Read and write systems, schedules and results."""

from ncslab.errors import InputError, shown
from ncslab.io.documents.results import read_result, result_lines
from ncslab.io.documents.schedules import schedule_text
from ncslab.io.documents.slot_tables import cell_table, slot_table
from ncslab.io.documents.systems import read_system, system_text
from ncslab.io.files import PathLike, as_path, atomic, write_text
from ncslab.model.result import Result
from ncslab.model.schedule import Schedule
from ncslab.model.system import System


def load(path: PathLike) -> System:
    """Read a system file.

    Parameters
    ----------
    path : str or path
        A YAML or JSON file, as `docs/formats.md` describes it.

    Returns
    -------
    System

    Raises
    ------
    InputError
        With all of the file's faults at once.

    Examples
    --------
    >>> import pathlib, ncslab
    >>> text = "{channels: 1, max_losses: 2, plants: [{name: tank, A: 1.1, B: 1}]}"
    >>> _ = pathlib.Path("tank.yaml").write_text(text)
    >>> ncslab.load("tank.yaml")
    <System: N = 1, M = 1, ℓ = 2>
    """
    return read_system(as_path(path))[0]


def load_result(path: PathLike) -> Result:
    """Read a result file. Nothing in it should be believed until `check` has passed it.

    Parameters
    ----------
    path : str or path
        A JSON file from `save` or from `ncslab design --output`.

    Returns
    -------
    Result

    Examples
    --------
    >>> import ncslab
    >>> ncslab.save(ncslab.design(ncslab.random_fleet(2, 1, 1)), "result.json")
    >>> ncslab.load_result("result.json").verdict
    'certified'
    """
    return read_result(as_path(path))


def save(item: System | Schedule | Result, path: PathLike, *, cells: bool = False) -> None:
    """Write a system, a schedule or a result. A failed write leaves the old file as it was.

    Parameters
    ----------
    item : System, Schedule or Result
        What to write.
    path : str or path
        Its ending chooses the format. A system is `.yaml` or `.json`. A schedule or a result is
        written as JSON, or as its slot table if the ending is `.csv`.
    cells : bool
        Give the slot table a row for each step and channel, as TSCH and WirelessHART list them.
        For a result with `links`, it also says who sends to whom.

    Examples
    --------
    >>> import ncslab
    >>> system = ncslab.random_fleet(2, channels=1, max_losses=1)
    >>> ncslab.save(system, "fleet.yaml")
    >>> ncslab.load("fleet.yaml") == system
    True
    """
    ending = as_path(path).suffix.lower()
    if not isinstance(item, System | Schedule | Result):
        raise InputError(f"save: takes a System, a Schedule or a Result, not {shown(item)}")
    if cells and ending != ".csv":
        raise InputError(f"{path}: cells: applies to a slot table, whose file must end in .csv")
    if isinstance(item, System):
        if ending not in (".yaml", ".yml", ".json"):
            raise InputError(f"{path}: a system's file must end in .yaml or .json")
        write_text(path, system_text(item, as_json=ending == ".json"))
    elif ending == ".csv":
        table = _table(item, cells)
        # Excel needs the byte-order mark to read anything but ASCII.
        write_text(path, table, "utf-8" if table.isascii() else "utf-8-sig")
    elif isinstance(item, Schedule):
        write_text(path, schedule_text(item))
    else:
        with atomic(path) as draft, draft.open("w", encoding="utf-8") as file:
            file.writelines(result_lines(item))


def _table(item: Schedule | Result, cells: bool) -> str:
    if isinstance(item, Schedule):
        return cell_table(item, None, ()) if cells else slot_table(item, None, ())
    plants = [claims.plant for claims in item.plants]
    if cells:
        return cell_table(item.schedule, item.step, plants, item.frame, item.reserved)
    return slot_table(item.schedule, item.step, plants)
