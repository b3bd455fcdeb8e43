"""The evidence in a result file."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ncslab.errors import whole_number
from ncslab.io.documents.strict import array, integers, items, keyed, part, real, reals
from ncslab.model.certificate import Automaton, Certificate, Form, Tube
from ncslab.model.losses import LossLimits, Window, windows_from
from ncslab.runtime import largest


def windows_data(windows: Sequence[Window]) -> list[dict[str, int]]:
    return [window._asdict() for window in windows]


def certificate_data(certificate: Certificate, losses: LossLimits) -> dict[str, Any]:
    """Evidence names its limits only where they are not the network's `losses`."""
    data = {
        "forms": [
            {
                "factor": f.factor.tolist(),
                "lambda_open": f.lambda_open,
                "lambda_closed": f.lambda_closed,
            }
            for f in certificate.forms
        ],
        "automaton": certificate.automaton and _tables(certificate.automaton, losses),
        "robust": certificate.robust and _tables(certificate.robust, losses),
    }
    return data | {"tube": _tables(certificate.tube, losses)} if certificate.tube else data


def _tables(evidence: Automaton | Tube, losses: LossLimits) -> dict[str, Any]:
    data = {k: X.tolist() if isinstance(X, np.ndarray) else X for k, X in vars(evidence).items()}
    if (own := data.pop("losses")) not in (None, losses):
        data["losses"] = _losses_data(own)
    if data.get("load_weights") == ():
        del data["load_weights"]
    return data


def _losses_data(losses: LossLimits) -> object:
    """Where a plant's links differ in their limits, this is a list with those of each."""
    if losses.links:
        return [*map(_losses_data, losses.links)]
    return {"max_losses": losses.in_a_row, "loss_windows": windows_data(losses.windows)}


def _losses(value: object) -> LossLimits:
    if isinstance(value, list) and value:
        return LossLimits.by_link([*map(_losses_of_link, value)])
    return _losses_of_link(value)


def _losses_of_link(value: object) -> LossLimits:
    data = keyed(value, ("max_losses", "loss_windows"))
    in_a_row = whole_number(data["max_losses"], "max_losses", 0, largest.LOSSES)
    return LossLimits.of(in_a_row, windows_from(data["loss_windows"]))


def read_certificate(value: object) -> Certificate:
    data = keyed(value, (), ("forms", "automaton", "robust", "tube"))
    forms = part(data, "forms", lambda forms: tuple(map(_form, items(forms)))) or ()
    whole_number(len(forms), "forms: their number", 0, largest.FORMS)
    return Certificate(
        forms,
        part(data, "automaton", _automaton),
        part(data, "robust", _automaton),
        part(data, "tube", _tube),
    )


def _form(value: object) -> Form:
    data = keyed(value, ("factor", "lambda_open", "lambda_closed"))
    return Form(array(data["factor"], 2), real(data["lambda_open"]), real(data["lambda_closed"]))


def _automaton(value: object) -> Automaton:
    data = keyed(
        value, ("log_rate", "factors", "node", "shape", "successors", "level", "reach"), ("losses",)
    )
    return Automaton(
        real(data["log_rate"]),
        array(data["factors"], 3),
        integers(data["node"]),
        integers(data["shape"]),
        tuple(map(integers, items(data["successors"]))),
        reals(data["level"]),
        part(data, "reach", reals),
        part(data, "losses", _losses),
    )


def _tube(value: object) -> Tube:
    tables = "centres", "factors", "node", "successors", "weights"
    data = keyed(value, tables, ("losses", "load_weights"))
    return Tube(
        array(data["centres"], 3),
        array(data["factors"], 3),
        integers(data["node"]),
        tuple(map(integers, items(data["successors"]))),
        array(data["weights"], 2),
        part(data, "losses", _losses),
        part(data, "load_weights", lambda rows: tuple(map(reals, items(rows)))) or (),
    )
