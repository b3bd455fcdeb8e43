"""The links of the plants that have some: what each carries, may lose, and is given."""

from ncslab.model.links import WIRED, Link
from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult, Result
from ncslab.model.schedule import Schedule
from ncslab.model.system import System
from ncslab.reasons.phrases import listed
from ncslab.views.tables import Table, first_of, limits_cell, slots_of_sample

_PATTERN_STEPS = 24  # shown of a pattern; more would push its column off the screen
_PATTERN_NOTE = (
    "A pattern has a mark for each of the loop's steps from t = 0, and repeats. It shows whether "
    "the link delivers (1), loses what it sends (0), or has no time slot (-)."
)


def link_table(source: System | Result, most: int = 20) -> Table | None:
    """A row for each link of the first `most` plants with links, and one for what is wired."""
    schedule = source.schedule if isinstance(source, Result) else None
    every = [PlantResult(own) if isinstance(own, Plant) else own for own in source.plants]
    linked = [claims for claims in every if claims.plant.links]
    if not linked:
        return None
    rows = []
    for claims in linked[:most]:
        plant = claims.plant
        for index, link in enumerate(plant.links):
            row = {"plant": plant.name, "link": link.name, "carries": carried(link)}
            row["ℓ"] = limits_cell(plant.own_losses[index]) or "the channel's"
            if any(own.loss_probability is not None for own in plant.links):
                probability = plant.loss_probabilities(source.loss_probability)[index]
                row["loss probability"] = f"{probability:g}"
            rows.append(row | (_service_cells(claims, index, schedule) if schedule else {}))
        if wires := wired(plant):
            rows.append({"plant": plant.name, "link": "(wired)", "carries": wires})
    order = ("plant", "link", "carries", "ℓ", "loss probability", "slots", "share", "worst pattern")
    header = [key for key in order if any(key in row for row in rows)]
    notes = [_PATTERN_NOTE] if "worst pattern" in header else []
    notes.append(first_of(most, len(linked), "plants with links"))
    cells = [[row.get(key, "–") for key in header] for row in rows]
    return Table(header, cells, " ".join(notes).strip(), verbatim=int("worst pattern" in header))


def _service_cells(claims: PlantResult, index: int, schedule: Schedule) -> dict[str, str]:
    plant = claims.plant
    slots = schedule.service(plant.name, plant.links[index].name)
    own = schedule.service_of(plant).by_link[index].service
    cells = {"share": f"{slots.held / slots.period:.3g}"}
    if plant.slots > 1:
        cells["slots"] = slots_of_sample(own)
    if pattern := claims.witness or claims.worst_pattern:
        delivered, sent = set(pattern.by_link[index].delivered), own.packet_counts()
        marks = "".join(
            "1" if step in delivered else "0" if step % own.cycle in sent else "-"
            for step in range(min(pattern.steps, _PATTERN_STEPS))
        )
        cells["worst pattern"] = marks + "…" * (pattern.steps > _PATTERN_STEPS)
    return cells


def carried(link: Link) -> str:
    """Say what a link carries, as in "outputs 1 and 2"."""
    return entries("output", link.outputs) or entries("input", link.inputs)


def wired(plant: Plant) -> str:
    """Say what none of the plant's links carries, or return "" if they carry everything."""
    parts = []
    for kind, bits in zip(("output", "input"), plant.carriers, strict=True):
        numbers = tuple(number for number, bit in enumerate(bits, 1) if bit == WIRED)
        parts.append(entries(kind, numbers if any(bits) else "all"))
    return "; ".join(filter(None, parts))


def entries(kind: str, numbers: tuple[int, ...] | str) -> str:
    """Name some of the outputs or inputs, or "all" of them."""
    if isinstance(numbers, str):
        return f"all {kind}s"
    if not numbers:
        return ""
    return f"{kind}{'s' * (len(numbers) > 1)} {listed([*map(str, numbers)], len(numbers))}"
