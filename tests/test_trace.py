"""Packet logs, written from a known signal in the ways that radios and spreadsheets do."""

import json

import numpy as np
import pytest

import ncslab
from ncslab import InputError, Plant, System
from ncslab.errors import InputWarning
from ncslab.notebook import synthetic_log


def signal(seed, packets=1500, rate=0.15):
    lost = np.random.default_rng(seed).random(packets) < rate
    lost[[0, -1]] = False
    return lost


def log_of(numbers):
    return "sequence\n" + "".join(f"{number}\n" for number in numbers)


def disturbed(rng, numbers):
    """Repeat some packets, and let some come a little late."""
    numbers = np.repeat(numbers, 1 + (rng.random(len(numbers)) < 0.1))
    lateness = (rng.random(len(numbers)) < 0.1) * rng.uniform(0, 6, len(numbers))
    return numbers[np.argsort(np.arange(len(numbers)) + lateness, kind="stable")]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("first", "size"), [(0, 2**62), (200, 256), (65_000, 2**16), (2**32 - 99, 2**32)]
)
def test_duplicates_reordering_and_wraps(seed, first, size, write):
    lost = signal(seed)
    numbers = disturbed(np.random.default_rng(seed), np.flatnonzero(~lost) + first) % size
    assert np.array_equal(ncslab.trace(write("log.csv", log_of(numbers))).signal, lost)


@pytest.mark.parametrize("lengths", [(700, 300, 500), (40, 900), (1000, 30)])
def test_a_restart_is_no_loss(lengths, write):
    parts = [signal(length, length) for length in lengths]
    numbers = np.concatenate([np.flatnonzero(~lost) + 1 for lost in parts])
    found = ncslab.trace(write("log.csv", log_of(numbers)))
    assert np.array_equal(found.signal, np.concatenate(parts)) and "restarts" in found.notes[-1]


def test_a_last_row_far_ahead_is_pointed_out(write):
    assert "last row alone" in ncslab.trace(write("log.csv", log_of([*range(30), 435]))).notes[0]


def test_the_user_settles_wrap_or_restart(write):
    path = write("log.csv", log_of([*range(900, 997), *range(1, 50)]))
    assert [ncslab.trace(path, wrap=wrap).lost for wrap in (1000, 0)] == [4, 0]


@pytest.mark.parametrize(
    "content",
    [
        "time,sequence\n0.1,1\n0.2,2\n0.5,5\n",
        '\ufeff"Time";"Sequence"\r\n0,1;1\r\n0,2;2\r\n0,5;5\r\n;\r\n',
        "sep=;\nsequence;rssi\n1,00;-70\n2,00;-71\n5,00;-90\n",
        "Node 5 log\n\nsequence\trssi\n1\t-70\n2\t-71\n5\t-90".encode("utf-16"),
        'sequence\n"999"\n"1,000"\n"1,003"\n',
        "time,sequence\n0.1,1\n0.2,2\n0.5,5\nTotal,8\n",
        "sequence\n0x0e\n0x0f\n0x12\n",
        "lost\n0\n0\n1\n1\n0\n",
        "packet,Received\r1,TRUE\r2,TRUE\r3,FALSE\r4,FALSE\r5,TRUE\r",
        "sequence,lost\n1,0\n2,0\n3,1\n5,0\n",
    ],
)
def test_as_spreadsheets_save_it(content, write):
    assert ncslab.trace(write("log.csv", content)).signal.tolist() == [0, 0, 1, 1, 0]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no column named sequence"),
        ("sequence\n", "no rows"),
        ("sequence\n1\n2.5\n", "line 3: sequence"),
        ("sequence\n1\n1.23E+11\n", "all its digits"),
        ("lost\n0\n2\n", "line 3: lost"),
        (log_of([*range(20), *range(10**12, 10**12 + 20)]), "limit"),
    ],
)
def test_bad_logs(content, words, write, cli):
    status, _, error = cli("trace", write("log.csv", content))
    assert status == 2 and "log.csv" in error and words in error


def test_senders_that_may_share_a_counter_earn_a_warning(write):
    path = write("log.csv", "node,sequence\na,1\nb,2\na,3\n")
    with pytest.warns(InputWarning, match="different senders.*--ignore node"):
        assert ncslab.trace(path).senders["a"].lost == 1
    assert ncslab.trace(path, ignore="node").lost == 0


@pytest.mark.parametrize("seed", range(4))
def test_figures_by_counting(seed, write, cli):
    lost = signal(seed, 300, 0.3)
    path = write("log.csv", log_of(np.flatnonzero(~lost)))
    found = json.loads(cli("trace", path, "--json", "--window", 7, "--window", 50)[1])
    runs = "".join("01"[int(x)] for x in lost).split("0")
    assert (found["packets"], found["lost"]) == (300, lost.sum())
    assert found["max_losses"] == max(map(len, runs))
    assert found["loss_windows"] == [
        {"losses": max(lost[t : t + k].sum() for t in range(300)), "steps": k} for k in (7, 50)
    ]


def test_the_pasted_lines_admit_the_log_and_no_promise_is_made(write, cli, tmp_path):
    lost = signal(0)
    lost[1200:1207] = True
    path = write("log.csv", log_of(np.flatnonzero(~lost)))
    printed = cli("trace", path, "--plot", tmp_path / "link.png")[1]
    assert "no promise" in printed and "did NOT hold" in printed
    assert (tmp_path / "link.png").read_bytes()[1:4] == b"PNG"
    lines = printed.split("For a system file:\n\n")[1].split("\n\n")[0]
    system = write(
        "s.yaml", f"{lines}\nchannels: 1\nplants: [{{A: 1.1, B: 1, K: -1, time: discrete}}]"
    )
    data = ncslab.simulate(system, [[("p1", 1)]], losses=path, steps=1500)
    assert data.attrs["admissible"] == 1 and np.array_equal(data.lost[0, 0], lost)
    assert "no promise" in ncslab.trace(path)._repr_html_()


def test_a_log_is_replayed_where_it_breaks_the_limits():
    system = System([Plant("p", 2, 1, -1.5, time="discrete")], 1, 1)
    log = ncslab.trace([0, 1, 1, 0])
    data = ncslab.simulate(system, [[("p", 1)]], losses=log, steps=4, x0={"p": 1})
    assert data.x.values.ravel().tolist() == [1, 0.5, 1, 2, 1] and data.attrs["admissible"] == 0
    assert "in a row at step 2" in data.attrs["broken_limits"]
    with pytest.raises(InputError, match="the log has 4 packets"):
        ncslab.simulate(system, [[("p", 1)]], losses=log, steps=5)


def test_the_fit_finds_the_chain_that_made_the_log(tmp_path):
    fit = ncslab.trace(synthetic_log(tmp_path / "l.csv", 100_000, 0.05, 2.5, 0)).gilbert_elliott
    assert fit == pytest.approx(
        {"probability": 0.05, "burst": 2.5, "when_good": 0, "when_bad": 1}, 0.06, 0.005
    )
    rng = np.random.default_rng(0)
    spells = np.column_stack([rng.geometric(1 / 45, 8000), rng.geometric(1 / 5, 8000)]).ravel()
    rates = np.repeat([0.02, 0.6] * 8000, spells)
    fit = ncslab.trace(rng.random(len(rates)) < rates).gilbert_elliott
    assert fit == pytest.approx(
        {"probability": 0.078, "burst": 5, "when_good": 0.02, "when_bad": 0.6}, 0.1
    )


def test_each_senders_lines_can_be_pasted_under_its_plant(write, cli):
    signals = {"007": "0110" * 10, "<i>: #b": "1000" * 10, "1e3": "0" * 40}
    rows = [f'"{who}",{n},{x}' for who, own in signals.items() for n, x in enumerate(own)]
    path = write("log.csv", "\n".join(["node,seq,lost", *rows]))
    printed = cli("trace", path, "--window", 10)[1]
    assert "counts that sender's packets" in " ".join(printed.split())
    text = "channels: 1\nplants:\n"
    for who in signals:
        lines = printed.split(f"# Under the plant of sender {who!r}:\n")[1].split("\n\n")[0]
        text += f"  - A: 0.5\n    B: 1\n    time: discrete\n{lines}\n"
    plants = ncslab.load(write("s.yaml", text)).plants
    own = [(plant.max_losses, plant.loss_probability) for plant in plants]
    assert own == [(2, 0.5), (1, 0.25), (0, 0)]
    assert [plant.loss_windows for plant in plants] == [((6, 10),), ((3, 10),), ()]
    data = json.loads(cli("trace", path, "--json")[1])
    in_a_row = {who: own["max_losses"] for who, own in data["senders"].items()}
    assert (data["max_losses"], in_a_row) == (2, {"007": 2, "<i>: #b": 1, "1e3": 0})
    assert "<i>" not in ncslab.trace(path)._repr_html_()
