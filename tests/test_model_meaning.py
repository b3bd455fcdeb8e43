"""Whatever a file says about time, scale, delay or storage is honoured, or refused by name."""

import shutil
import tracemalloc
import warnings
from pathlib import Path

import control
import numpy as np
import pytest
import scipy.io
import scipy.signal
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import ncslab
from ncslab import InputError, Plant, System
from ncslab.errors import InputWarning
from ncslab.io.models.stored.opening import variables_of
from ncslab.views.tables import origin_table

import writers as w
from samples import CASES

pytestmark = pytest.mark.filterwarnings("error::ncslab.errors.InputWarning")
A, B = np.array([[0.5, 1, 0], [0, -2, 3], [0.25, 0, -1]]), np.array([[0.0], [0], [2]])
SAMPLED = control.ss(A, B, np.eye(3), 0).sample(0.01)
SECONDS = {"": 1, "seconds": 1, "milliseconds": 1e-3, "minutes": 60, "hours": 3600, "days": 86400}


@pytest.fixture
def octave(tmp_path, plant_from):
    shutil.copytree(CASES / "octave", tmp_path, dirs_exist_ok=True)
    return plant_from


@pytest.fixture
def saved(tmp_path, plant_from):
    def read(variables, more=""):
        scipy.io.savemat(tmp_path / "m.mat", variables, do_compression=True)
        return plant_from(f"file: m.mat, {more}")

    return read


def assert_sampled(plant, model=SAMPLED):
    assert_allclose(plant.A, model.A, rtol=1e-9, atol=1e-12)
    assert_allclose(plant.B, model.B, rtol=1e-9, atol=1e-12)


def assert_same_transfer(plant, G):
    """The first state is the output."""
    ours = control.ss(plant.A, plant.B, np.eye(1, plant.order), 0, 0.01)
    theirs = control.ss(G).sample(0.01) if G.isctime() else control.ss(G)
    for z in (0.3, 1.5j, -2):
        assert ours(z) + theirs.D.item() == pytest.approx(theirs(z), rel=1e-7)


@pytest.mark.parametrize("file", ["everything.txt", "everything.mat"])
def test_what_octave_saves(octave, file):
    for name in ("sys", "sys.a", "sampled.A", "open_step", "par.plant.A", "par.plant"):
        assert_sampled(octave(f"file: {file}, variables: {{A: {name}}}"))
    for name in ("A", "thin", "plants(2).A", "cells{2}", "pages(:,:,2)", "'pages(:, :, 2)'"):
        assert_sampled(
            octave(f"file: {file}, time: continuous, variables: {{A: {name}, descriptor: null}}")
        )
    for name, G in (
        ("G", ([2, 3], [1, 1, -6])),
        ("Z", ([2, 3], [1, 1, -6])),
        ("F", ([1, 0], [1, -1.5, 0.56], 0.01)),
    ):
        assert_same_transfer(octave(f"file: {file}, variables: {{A: {name}}}"), control.tf(*G))
    stored = variables_of(CASES / "octave" / file)
    for name, matrix in (
        ("whole", 4 * A),
        ("number", [[0.5]]),
        ("diagonal", np.diag([1, 2, 3])),
        ("permutation", np.eye(3)[:, [1, 2, 0]]),
        ("rows", np.eye(3)[[1, 2, 0]]),
        ("ramp", [[1, 2, 3]]),
        ("z", [[1 + 2j, 3]]),
    ):
        assert_array_equal(stored[name]().read(), matrix)
    assert "Ts" not in stored  # a function handle holds one
    for name, message in (
        ("descriptor", "'descriptor.E': is a descriptor"),
        ("cells", r"holds 2 matrices; choose one, as in variables: \{A: 'cells\{1\}'"),
        ("plants.A", r"choose one, as in 'plants\(1\).A'"),
        ("cells{3}", "has no element"),
        ("pages(0)", "Count from 1"),
        ("text", "must be a matrix of numbers"),
        ("'__import__(\"os\")'", "has no variable"),
    ):
        with pytest.raises(InputError, match=message):
            octave(f"file: {file}, variables: {{A: {name}}}")


@pytest.mark.parametrize("name", ["B.txt", "B.csv", "B.mat", "B.oct", "B"])
def test_octaves_text_whatever_the_ending(write, plant_from, name):
    write(name, "# name: Bi\n# type: diagonal matrix\n# rows: 2\n# columns: 2\n1\n1\n")
    assert_array_equal(plant_from(f"time: discrete, A: [1 0; 0 1], B: {name}").B, np.eye(2))


@pytest.mark.parametrize("name", ["binary", "hdf5", "zipped"])
def test_octaves_other_formats_say_how_to_save(octave, name):
    with pytest.raises(InputError, match="save -v7"):
        octave(f"file: {name}.mat")


def test_a_whole_workspace(octave):
    for more in ("", "time: continuous", "variables: {A: Ad, B: Bd}"):
        plant = octave(f"file: workspace.mat, {more}")
        assert_sampled(plant)
        assert plant.K is None
    with pytest.raises(InputError, match="'Bd' is probably meant"):
        octave("file: workspace.mat, variables: {A: Ad}")
    with pytest.raises(InputError, match="'Ad' is probably meant"):
        octave("file: workspace.mat, variables: {B: Bd}")


def test_only_what_is_used_is_loaded(write, plant_from):
    bomb = w.mat5_array(1, (20_000, 20_000), "")
    log = w.mat5_matrix("", np.zeros((5_000_000, 1)))
    parts = {"A": w.mat5_matrix("", A), "B": w.mat5_matrix("", B)}
    model = w.mat5_struct("par", log=log, cells=bomb, **parts)
    write("m.mat", w.mat5_file(w.mat5_struct("junk", cells=bomb), model))
    tracemalloc.start()
    try:
        assert_sampled(plant_from("file: m.mat, time: continuous"))
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    with pytest.raises(InputError, match=r"'par\.log': is 5000000×1, past the limit"):
        plant_from("file: m.mat, variables: {A: par.log}")


def test_damage_within_a_compressed_variable_is_noticed(write, plant_from):
    whole = w.mat5_file(w.mat5_struct("m", A=w.mat5_matrix("", A), B=w.mat5_matrix("", B)))
    for place in range(136, len(whole)):
        write("m.mat", whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        try:
            assert_sampled(plant_from("file: m.mat, time: continuous"))
        except InputError as error:
            assert "m.mat" in str(error)


@pytest.mark.parametrize("field", ["Ts", "dt", "tsam", "sampleTime", "sample_time"])
def test_the_sample_time_of_a_struct(saved, field):
    assert_sampled(saved({"m": {"A": A, "B": B, field: 0}}))
    assert_sampled(saved({"m": {"A": SAMPLED.A, "B": SAMPLED.B, field: 10, "TimeUnit": "ms"}}))
    assert saved({"m": {"A": SAMPLED.A, "B": SAMPLED.B, field: 0.02}}).sample_time == 0.02
    for value, message in (
        (0.025, "sample time is 0.025 s"),
        ("0.01", "must be a sample time"),
        (np.nan, "must be a"),
    ):
        with pytest.raises(InputError, match=message) as caught:
            saved({"m": {"A": A, "B": B, field: value}})
        assert f"m.{field}" in str(caught.value)
    with pytest.raises(InputError, match="says continuous, but the model is discrete"):
        saved({"m": {"A": A, "B": B, field: 0.01}}, "time: continuous")
    assert_sampled(
        saved(
            {"m": {"A": A, "B": B, field: 0.01}}, f"time: continuous, variables: {{{field}: null}}"
        )
    )


def test_with_no_time_base_stored_there_is_a_warning(saved, plant_from, tmp_path):
    for variables in ({"A": A, "B": B}, {"m": {"A": A, "B": B}}, {"m": {"A": 0.5, "B": 1}}):
        with pytest.warns(InputWarning, match="taken as discrete"):
            saved(variables)
    np.savez(tmp_path / "m.npz", A=A, B=B, dt=None)
    with pytest.warns(InputWarning, match="taken as discrete"):
        plant_from("file: m.npz")
    assert_sampled(plant_from("file: m.npz, time: continuous"))
    np.savez(tmp_path / "m.npz", A=A, B=B, dt=True)
    assert_array_equal(plant_from("file: m.npz").A, A)
    with pytest.raises(InputError, match="discrete by dt = True"):
        plant_from("file: m.npz, time: continuous")


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"m": {"A": A, "B": B, "InputDelay": 15}}, "'m.InputDelay': the time delay"),
        ({"m": {"A": A, "B": B, "Delay": {"Input": -0.015}}}, "'m.Delay"),
        ({"A": A, "B": B, "delay": 1}, "'delay'"),
        ({"par": {"delay": 3, "plant": {"A": A, "B": B}}}, "'par.delay'"),
        ({"A": A, "B": B, "E": np.diag([1, 2, 3])}, "'E': is a descriptor"),
        ({"A": A, "B": B, "E": np.diag([1, np.inf, 3])}, "'E'"),
        ({"m": {"A": A, "B": B, "TimeUnit": "months"}}, "'m.TimeUnit': the time unit 'months'"),
        ({"m": {"A": A, "B": B, "Ts": 0, "dt": 0.01}}, "disagree"),
        ({"A": 0.2, "B": 3, "m": {"A": A, "B": B}}, "could be 'A' .* or 'm'"),
        ({"A": A, "B": B, "K": B}, "may be transposed.*K: null"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(saved, variables, message):
    with pytest.raises(InputError, match=message):
        saved(variables, "time: continuous")


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_matlabs_objects(tmp_path, plant_from, version):
    def read(more="", **variables):
        w.save_objects(tmp_path / "m.mat", variables, version)
        return plant_from(f"file: m.mat, {more}")

    models = [
        w.matlab_ss(A, B, delay=0.1),
        w.matlab_idss(A, B, delay=1),
        w.matlab_tf(1, [1, 2], delay=1),
    ]
    assert [read(sys=model).delay for model in models] == [10, 100, 100]
    assert read("time: continuous", A=A, B=B, sys=models[0]).delay == 10
    assert read(sys=w.matlab_idss(A, B)).K is None
    assert_sampled(read(A=A, B=B, Ts=0.01, sys=w.matlab_ss(A, B)))
    assert_sampled(read("variables: {A: models{2}}", models=w.cell(models[0], w.matlab_ss(A, B))))
    for more, others in (("K: [1, 2]", {}), ("", {"K": np.ones((1, 2))})):
        with pytest.raises(InputError, match="K cannot refer"):
            read(more, G=w.matlab_tf(1, [1, 0, -10]), **others)
    with pytest.raises(InputError, match="different time bases"):
        read("variables: {A: c.A, B: d.B}", c=w.matlab_ss(A, B), d=w.matlab_ss(A, B, 0.01))
    with pytest.raises(InputError, match=r"'C': is a frd object; convert it with ss"):
        read(C=w.matlab_object("frd", Ts=0))


@pytest.mark.parametrize(
    ("title", "meaning"),
    [
        ("A x 1000", "a scale"),
        ("A (×10^-3)", "a scale"),
        ("Entries in thousands", "a scale"),
        ("# scale: 1000", "a scale"),
        ("A, multiplied by 60", "a scale"),
        ("x1 (*1e3),x2", "a scale"),
        ("A transposed", "arranged"),
        ("A' =", "arranged"),
        ("%%MatrixMarket matrix array real general", "arranged"),
        ("Rates in 1/min", "a unit of time"),
        ("% input delay 0.2 s", "a delay"),
        ("# Ts = 25 ms", "sample time is 0.025 s"),
        ("Sampled at 40 Hz", "sample time is 0.025 s"),
        ("Discretised from the continuous model", "unclear"),
        ("Columns 1 through 2", "only if more columns follow"),
    ],
)
def test_a_line_that_could_change_the_numbers_is_no_title(write, plant_from, title, meaning):
    write("A.csv", f"{title}\n1,0.01\n0,1\n")
    with pytest.raises(InputError, match=meaning):
        plant_from("A: A.csv, B: [0, 1]")


@pytest.mark.parametrize(
    "title",
    ["State matrix A (2x2)", "Plant 3, exported 2024-01-05 10:30", "x1,x2", "delay,flow (kg/h)",
     "A =", "# Ts = 0.01 s, no delay", "Operator's model, 10 x 10 m tank", "Sample data v1.2"],
)  # fmt: skip
def test_harmless_titles(write, plant_from, title):
    write("A.csv", f"{title}\n1,0.01\n0,1\n")
    assert_array_equal(plant_from("A: A.csv, B: [0, 1]").A, [[1, 0.01], [0, 1]])


@pytest.mark.parametrize("style", ["file", "|", "plain"])
def test_console_prints(write, style):
    def read(text):
        body = {"file": " A.txt", "|": " |2\n" + text, "plain": "\n" + text}[style].replace(
            "\n", "\n    "
        )
        write("A.txt", text)
        system = f"channels: 1\nmax_losses: 0\nplants:\n- time: discrete\n  B: [0, 1]\n  A:{body}"
        return ncslab.load(write("s.yaml", system)).plants[0].A.tolist()

    for text in (
        "   1.0e+03 *\n\n         0    0.0010\n    2.8000         0",
        "1.0e+03 *\n0,0.0010\n2.8000,0",
        "A =\n\n  Column 1\n\n  0\n  2800\n\n  Column 2\n\n  1\n  0\n",
        "[[   0.    1.]\n [2800.    0.]]",
        "array([[0.0e+00, 1.0e+00],\n       [2.8e+03, 0.0e+00]], dtype=float32)",
        "[[0.\n  1.]\n [2800.\n  0.]]",
    ):
        assert read(text) == [[0, 1], [2800, 0]], text
    with pytest.warns(InputWarning, match="printed as 0.0000"):
        read("1.0e+05 *\n0 0.0000\n2.8000 0")
    for text in ("[[0. ... 1.]\n [2. ... 0.]]", "[[0. 1.]\n ...\n [2. 0.]]", "[0 1;\n...\n2 0]"):
        with pytest.raises(InputError, match=r"\.\.\. in place|paste a printed matrix"):
            read(text)
    with pytest.raises(InputError, match="every block whole"):
        read("Column 1\n0\n2\nColumn 3\n1\n0")


def test_workbooks(tmp_path, plant_from):
    titled = [
        ["Continuous model"],
        [],
        [None, "x", "y", "z"],
        *([n, *row] for n, row in zip("xyz", A.tolist(), strict=True)),
    ]
    w.workbook(tmp_path / "m.xlsx", A=titled, Inputs=B)
    assert_sampled(plant_from("file: m.xlsx, variables: {B: Inputs}"))
    w.workbook(tmp_path / "B.xlsx", Sheet1=B)
    assert_sampled(plant_from("A: m.xlsx, B: B.xlsx"))
    for rows, message in (
        ([[0], [0], [2], ["=1+1"]], "no stored value"),
        ([[True], [0], [2]], "truth value"),
    ):
        w.workbook(tmp_path / "B.xlsx", Sheet1=rows)
        with pytest.raises(InputError, match=message):
            plant_from("A: m.xlsx, B: B.xlsx")


def forms_of(A, B, unit, folder):
    """Write a continuous model, given in this unit of time, in every form. Yield each entry."""
    path, said = folder / "m.mat", {"TimeUnit": unit} if unit else {}
    model = {"A": A, "B": B, "Ts": 0.0} | said
    decoy = model | {"A": A + 1, "B": 2 * B}
    structs = np.array([tuple(m.values()) for m in (decoy, model)], [(k, object) for k in model])
    stacked = {key: np.stack([decoy[key], model[key]], axis=2) for key in "AB"}
    for variables, name in (
        (model, "A"),
        (model | {"A": scipy.sparse.csc_array(A)}, "A"),
        ({"par": {"other": decoy, "plant": model}}, "par.plant.A"),
        ({"plants": structs}, "plants(2).A"),
        (model | {key: w.cell(decoy[key], model[key]) for key in "AB"}, "A{2}"),
        (model | stacked, "A(:,:,2)"),
    ):
        scipy.io.savemat(path, variables, do_compression=True)
        yield f"file: m.mat, variables: {{A: {name}}}"
        w.save_objects(path, variables)
        yield f"file: m.mat, variables: {{A: {name}}}"
    scipy.io.savemat(path, model, format="4")
    yield "file: m.mat"
    path.write_text(w.octave_text(model))
    yield "file: m.mat"
    step = 0.01 / SECONDS[unit]
    sampled = control.ss(A, B, np.eye(len(A)), 0).sample(step)
    for version in ("v7", "v7.3"):
        for build in (w.matlab_ss, w.matlab_idss):
            for made in (build(A, B, 0, unit), build(sampled.A, sampled.B, step, unit)):
                w.save_objects(path, {"sys": made}, version)
                yield "file: m.mat"
    np.savez_compressed(folder / "m.npz", A=np.asfortranarray(A), B=B, dt=0, **said)
    yield "file: m.npz"
    w.workbook(folder / "m.xlsx", A=A, B=B, Ts=[[0]], **{key: [[unit]] for key in said})
    yield "file: m.xlsx"
    title = f"# time in {unit}\n" * bool(unit)
    for text in (
        lambda X: w.matlab_console("X", X, exponent=int(np.log10(np.abs(X).max())), columns=2),
        lambda X: np.array2string(X, precision=17, max_line_width=50),
        lambda X: "\n".join(";".join(map(repr, row)) for row in X.tolist()).replace(".", ","),
    ):
        for key, X in (("A", A), ("B", B)):
            (folder / f"{key}.txt").write_text(title + text(X))
        yield "A: A.txt, B: B.txt, time: continuous"


@pytest.mark.filterwarnings("ignore:.*(sampled already|printed as)")
@pytest.mark.parametrize("unit", SECONDS)
def test_every_form_gives_the_same_plant_or_an_error(tmp_path, plant_from, unit):
    rng = np.random.default_rng(len(unit))
    n, m, seconds = int(rng.integers(2, 6)), int(rng.integers(1, 3)), SECONDS[unit]
    A, B = 3 * rng.normal(size=(n, n)), rng.normal(size=(n, m))
    truth = control.ss(A, B, np.eye(n), 0).sample(0.01)
    for entry in forms_of(A * seconds, B * seconds, unit, tmp_path):
        try:
            assert_sampled(plant_from(entry), truth)
        except InputError as error:
            assert "A.txt" in entry and ("unit of time" in str(error)) == (seconds != 1), error

    G = control.tf(control.ss(A * seconds, B[:, :1] * seconds, np.eye(1, n), 0))
    in_seconds = control.tf(control.ss(A, B[:, :1], np.eye(1, n), 0))
    num, den = G.num[0][0][-n:], G.den[0][0]
    zeros, poles, gain = scipy.signal.tf2zpk(num, den)
    for model in (w.matlab_tf(num, den, 0, unit), w.matlab_zpk(zeros, poles, gain, 0, unit)):
        w.save_objects(tmp_path / "m.mat", {"G": model})
        assert_same_transfer(plant_from("file: m.mat"), in_seconds)


def test_transfer_functions_in_python():
    G = control.tf([2, 1, 3], [1, 1, -6])
    lti = scipy.signal.lti([2, 1, 3], [1, 1, -6])
    for model in (G, G.sample(0.01), lti, lti.to_zpk(), lti.to_discrete(0.01).to_zpk()):
        assert_same_transfer(System([model], 1, 0, step=0.01).plants[0], G)
    for model, K, message in (
        (G, [1, 2], "K cannot refer"),
        (control.tf([1, 0], 1), None, "poles"),
        (control.tf([[[1], [2]]], [[[1, 1], [1, 2]]]), None, "several inputs or outputs"),
        (
            scipy.signal.ZerosPolesGain([], 1 - 1e-3 * np.arange(12), 1, dt=0.01),
            None,
            "cannot hold",
        ),
    ):
        with pytest.raises(InputError, match=message):
            Plant.from_statespace(model, K, feedback="positive", step=0.01)


def test_python_warns_as_a_file_does():
    rod = [[0, 1], [9, 0]], [0, 1]
    for build, message in (
        (lambda: Plant("p", *rod, step=0.01), "looks continuous"),
        (lambda: System([Plant("p", *rod)], 1, 0, step=0.01), "looks continuous"),
        (lambda: Plant("p", [[0, 1], [90, 0]], [0, 1]), "looks continuous"),
        (lambda: Plant.continuous("p", SAMPLED.A, SAMPLED.B, step=0.01), "sampled already"),
    ):
        with pytest.warns(InputWarning, match=message) as caught:
            built = build()
            (built if isinstance(built, System) else System([built], 1, 0)).replace(channels=2)
        assert len(caught) == 1
    assert System([Plant("p", *rod, time="discrete")], 1, 0, step=0.01).plants[0].A[1, 0] == 9


def test_sparse_and_masked_matrices_in_python():
    plant = Plant.continuous("p", scipy.sparse.csr_array(A), scipy.sparse.coo_matrix(B), step=0.01)
    assert_sampled(plant)
    for matrix, message in (
        (scipy.sparse.eye_array(10**5), "limit"),
        (np.ma.masked_equal(A, 0), "masked"),
    ):
        with pytest.raises(InputError, match=message):
            Plant("p", matrix, B)


def test_users_see_what_was_understood(tmp_path, write):
    rod = np.array([[0, 1.0], [36_000, 0]])
    variables = {"rod": w.matlab_ss(rod, B[1:], 0, "minutes"), "G": w.matlab_tf(1, [1, 2, 5])}
    w.save_objects(tmp_path / "m.mat", variables)
    plants = (
        "[{file: m.mat, variables: {A: rod}}, {file: m.mat, variables: {A: G}}, {A: 1.5, B: 1}]"
    )
    with pytest.warns(InputWarning, match="p3 is taken as discrete"):
        system = ncslab.load(
            write("s.yaml", f"channels: 3\nmax_losses: 0\nstep: 0.01\nplants: {plants}")
        )
    table = origin_table(system)
    assert [row[1:] for row in table.rows] == [
        [
            "rod.A, rod.B in m.mat",
            "continuous, by rod.Ts = 0; converted from minutes; sampled every 0.01 s",
            "s = 3.162, −3.162 (1/s)",
        ],
        ["G in m.mat", "continuous, by G.Ts = 0; sampled every 0.01 s", "s = −1 ± 2j (1/s)"],
        ["A, B in the system file", "discrete, by default", "z = 1.5"],
    ]
    for item in (system, ncslab.design(system, "optimal", time_limit=1e-6)):
        assert "converted from minutes" in item._repr_html_() and table.note in item._repr_html_()


@pytest.mark.parametrize(
    "name", ["a\xa0b", "pump:\xa0A", "x-\xa0y", "\xa0", "a, b:\xa0c" * 20, "A: x{2}}"]
)
def test_a_non_breaking_space_survives(tmp_path, write, name):
    system = System([Plant(f"{name}.", 1, 1)], 1, 0)
    for path in (tmp_path / "s.yaml", tmp_path / "s.json"):
        ncslab.save(system, path)
        assert ncslab.load(path) == system
    for entry in (
        f"{{name:\xa0'{name}.', A:\xa01, B: 1}}",
        f"name:\xa0'{name}.'\n\xa0\xa0A: 1\n  B: 1",
    ):
        assert (
            ncslab.load(write("s.yaml", f"channels:\xa01\nmax_losses: 0\nplants:\n-\xa0{entry}"))
            == system
        )


def test_matlabs_own_files_read_as_scipy_reads_them():
    """SciPy ships files from MATLAB 4 to 7.4, of both byte orders."""

    def compare(stored, theirs):
        if stored.kind in ("numbers", "logical"):
            theirs = theirs.toarray() if scipy.sparse.issparse(theirs) else theirs
            assert_array_equal(stored.read().ravel(), np.ravel(theirs))
            return 1
        if stored.kind == "cell":
            return sum(compare(stored.read(k), item) for k, item in enumerate(theirs.ravel("F")))
        if stored.kind == "struct" and theirs.dtype.names:
            elements = [(stored.read(k), item) for k, item in enumerate(theirs.ravel("F"))]
            return sum(compare(ours[f](), item[f]) for ours, item in elements for f in ours)
        return 0

    files = sorted((Path(scipy.io.__file__).parent / "matlab/tests/data").glob("test*_[4-7]*.mat"))
    if not files:
        pytest.skip("this SciPy comes without its test files")
    compared = 0
    for path in [path for path in files if "hdf5" not in path.name]:
        with warnings.catch_warnings(action="ignore"):
            theirs = scipy.io.loadmat(path)
        compared += sum(
            compare(value(), theirs[name]) for name, value in variables_of(path).items()
        )
    assert compared > 100
