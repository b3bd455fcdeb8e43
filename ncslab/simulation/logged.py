"""Packet logs, replayed on the channels or on the packets of their senders."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ncslab.errors import InputError, located, shown, suggestion
from ncslab.model.service import Sender
from ncslab.model.serving import described
from ncslab.model.system import System, plant_index
from ncslab.model.trace import Trace
from ncslab.simulation.losses import Signals, Traffic, sender_label

Logs = list[Trace] | dict[Sender, Trace]  # for the channels, or by sender


def are_logs(losses: object) -> bool:
    listed = isinstance(losses, list) and losses and all(isinstance(own, Trace) for own in losses)
    return bool(listed) or isinstance(losses, Mapping)


def assigned(logs: Sequence[Trace] | Mapping[Any, Trace], system: System, channels: int) -> Logs:
    """Decide whose packets each log stands for.

    A single log is for the channels, unless its senders are named as plants or links, or all
    senders have their own limits.
    """
    named = _named_senders(system)
    if not isinstance(logs, Mapping) and len(logs) == 1:
        if logs[0].senders and logs[0].senders.keys() <= named.keys():
            logs = logs[0].senders
        elif all(all(plant.own_losses) for plant in system.plants):
            logs = dict.fromkeys(system.names, logs[0])
    with located("losses"):
        if not isinstance(logs, Mapping) and len(logs) not in (1, channels):
            raise InputError(
                f"give one log, one for each of the {channels} channels, or a mapping from "
                "plants' names to logs"
            )
        for log in logs.values() if isinstance(logs, Mapping) else logs:
            len(log.signal)  # a log of several senders has no signal, and asks for one of them
        if not isinstance(logs, Mapping):
            return list(logs)
        for name in logs:
            _require_known(name, named, system)
    whole_plants_first = sorted(logs, key=lambda name: -len(named[name]))
    return {sender: logs[name] for name in whole_plants_first for sender in named[name]}


def _named_senders(system: System) -> dict[Sender, list[Sender]]:
    """A plant's name stands for all its links. A link's own name serves if no other has it."""
    links = [own for plant in system.plants for own in plant.senders if isinstance(own, tuple)]
    by_text: defaultdict[Sender, list[Sender]] = defaultdict(list)
    for link in links:
        by_text[link[1]].append(link)
        by_text[sender_label(link)].append(link)
    named = {name: meant for name, meant in by_text.items() if len(meant) == 1}
    named.update((link, [link]) for link in links)
    named.update((plant.name, plant.senders) for plant in system.plants)
    return named


def _require_known(name: Any, named: Mapping[Sender, object], system: System) -> None:
    if name in named:
        return
    pairs = [own for own in named if isinstance(own, tuple)]
    if not pairs:
        plant_index(name, system.names)
    hint = suggestion(name, (own for own in named if isinstance(own, str)))
    raise InputError(
        f"{shown(name)} names no plant and no single link{hint}; give a plant's name, or a pair "
        f"such as {pairs[0]!r}"
    )


def logged_losses(logs: Logs, traffic: Traffic, runs: int) -> Signals:
    """Replay the logs. A log's first replay starts at its first packet.

    Any others, in further runs or by those who share the log, start evenly spread over it.
    """
    if isinstance(logs, dict):
        return _on_senders(logs, traffic, runs)
    (channels, steps), shortest = traffic.holder.shape, min(log.packets for log in logs)
    if steps > shortest:
        raise InputError(f"steps: the log has {shortest:,} packets; ask for no more steps")
    replays = []
    for log in logs:
        starts = np.linspace(0, log.packets - steps, runs * channels // len(logs)).astype(int)
        replays.append(log.signal[starts[:, None] + np.arange(steps)].reshape(runs, -1, steps))
    return np.concatenate(replays, axis=1)


def _on_senders(logs: Mapping[Sender, Trace], traffic: Traffic, runs: int) -> Signals:
    """Senders that have no log lose nothing."""
    lost = np.zeros((runs, *traffic.holder.shape), dtype=bool)
    places = {sender: index for index, sender in enumerate(traffic.senders)}
    sharing: defaultdict[Trace, list[int]] = defaultdict(list)
    for sender, log in logs.items():
        sharing[log].append(places[sender])
    for log, indices in sharing.items():
        shares = np.linspace(0, 1, runs * len(indices)).reshape(runs, -1)
        for share, index, sent in zip(shares.T, indices, traffic.packets(indices), strict=True):
            if len(sent.steps) > log.packets:
                raise InputError(
                    f"steps: the log of {described(traffic.senders[index])} has {log.packets:,} "
                    f"packets, which last for {sent.steps[log.packets]:,} steps; ask for no more"
                )
            starts = (share * (log.packets - len(sent.steps))).astype(int)
            replays = log.signal[starts[:, None] + np.arange(len(sent.steps))]
            lost[:, sent.channels, sent.steps] = replays
    return lost
