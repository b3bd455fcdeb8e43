"""A sentence for each finding."""

from collections.abc import Iterable

import numpy as np

from ncslab.analysis.capacity import Capacity
from ncslab.analysis.extra_delay import ExtraDelay
from ncslab.analysis.obstacles import Overload, SlowMode
from ncslab.laws.fixed_modes import FixedMode
from ncslab.laws.lossless import UnstableLaw
from ncslab.reasons.findings import (
    Carried,
    Demands,
    Finding,
    LargeLoop,
    LongerLimit,
    LongerPeriod,
    NoneFound,
    NoRemedy,
    Remark,
    Remedy,
    SeldomStepped,
)
from ncslab.reasons.phrases import listed, rounded
from ncslab.runtime import largest

GRAPH_TOO_LARGE = (
    f"The graph of the loss patterns passes the limit of {largest.GRAPH_EDGES:,} edges: use fewer "
    "or shorter slots, or a longer step with a smaller ℓ."
)
_REMARKS = {
    "designed": "Gains were designed for {}.",
    "default gains": "LQR (Q = 5I, R = 1) was used for {}, as no gain was given.",
    "default integral action": "A textbook law with integral action, which ignores the network, "
    "was used for {}, as no law was given.",
    "zero gains": "No feedback was used for {}, as no gain was given.",
    "unserved": "Stability needs no feedback for {}, so no time slots were given.",
    "left alone": "Stability needs no feedback for {}, so the gain 0 was chosen.",
    "unstabilisable": "No design can exist: {} is not stabilisable, as B does not reach a mode of "
    "A on or outside the unit circle. Add or move an actuator.",
    "undetectable": "No design can exist: {} is not detectable, as C does not show a mode of A on "
    "or outside the unit circle. Add or move a sensor.",
    "no default gain": "This method needs a gain, and LQR gives none that stabilises {}: it "
    "assumes the whole state and no delay. Give a gain, or try the method tight.",
    "try tight": "The method tight may do better.",
    "slower decay": "A decay nearer to 1 can be certified.",
    "too narrow": "The plants fit on the channels, but with so little room that the schedule "
    "would be too long to store.",
    "grid skipped": "The paper's grid of Lyapunov functions was skipped, as it would take too "
    "long for these plants. To solve it anyway, run `ncslab design` with `--method paper`.",
    "no grid pair": "The paper's method needs every delivered packet to shrink a Lyapunov function "
    "(λₛ·μₛᵤ·μᵤₛ < 1), and its grid holds no pair of functions that does so for {}. This is usual "
    "for loops that are sampled fast or have a delay. The method auto needs no grid.",
    "no frames": "The paper's method chooses its own periods, so it fits no frame that the "
    "network prescribes. The method auto can keep to a frame.",
    "own clocks": "This method needs loops that step in every slot and go by the channels' limits "
    "on losses. That is not so for {}. The method tight serves such loops.",
    "links": "This method gives each slot to a whole plant, so it cannot schedule the links of {}. "
    "The method tight gives each link its own slots.",
    "unstable alone": "Even if each link has a channel to itself, some pattern of losses makes {} "
    "unstable.",
    "frame too tight": "By quadratic Lyapunov functions the plants fit on the channels, but not in "
    "turns of ℓ + 1 steps within the frame's free steps.",
    "windows unused": "This design rests on the limit on losses in a row alone, and does not "
    "need the loss windows.",
    "pulsing": "Integral action meets a zeroing actuator in {}, so under a setpoint or a load the "
    "input will pulse whenever packets are missing. Use actuator: hold.",
    "wrong setpoint": "Integral action meets a zeroing actuator in {}. The integrator takes each "
    "missing measurement for 0, so the output will settle at the wrong value, and the input will "
    "pulse. Use actuator: hold.",
}
_CHANGES = {
    "redesign": "redesigned gains",
    "hold": "holding actuators",
    "predict": "predicting actuators",
}


def sentences(findings: Iterable[Finding]) -> str:
    return " ".join(map(_sentence, findings))


def _sentence(finding: Finding) -> str:
    match finding:
        case Remark(kind, names):
            return _REMARKS[kind].format(listed(names) if names else "")
        case Demands():
            return _demands(finding)
        case LongerPeriod(allowed, needed):
            return (
                f"The plants fit on the channels, but not in a period of {allowed} steps: "
                f"allow {needed}."
            )
        case LongerLimit(seconds):
            return f"To try the method tight on so many plants, allow a time limit of {seconds} s."
        case Overload(greedy, total, losses):
            need = f"the plants need {total:.4g} channels"
            if greedy:
                need = f"{listed(greedy)} would need more than a whole channel"
            need += " with these windows" if losses.windows else f" at ℓ = {losses.in_a_row}"
            return (
                f"No schedule can exist with these gains: by the determinants of the loops' "
                f"matrices, {need}."
            )
        case SlowMode(name, size):
            return (
                f"The obstacle is a mode of {name} at {size:.15g} that no input reaches: it decays "
                "too slowly for this proof. Remove it from the model, or add an actuator."
            )
        case FixedMode():
            return _fixed_mode(finding)
        case UnstableLaw():
            return _unstable_law(finding)
        case LargeLoop():
            return _large_loop(finding)
        case SeldomStepped():
            return _seldom_stepped(finding)
        case NoneFound():
            return _none_found(finding)
        case Remedy():
            return _remedy(finding)
        case NoRemedy(tried):
            changes = listed([_CHANGES[change] for change in tried], word="or")
            return f"No design was found with {changes} either."
        case Carried(channels, ell):
            return f"This is the schedule found for ℓ = {ell} on M = {channels}."
        case ExtraDelay(in_samples=False):
            return _extra_delay(finding)
        case ExtraDelay():
            return f"{_extra_delay(finding)} Here a step is one sample of each loop."


def _capacity_advice(capacity: Capacity) -> str:
    """Say who uses the capacity, and which M or ℓ would pass the test of the demands."""
    M, ell, demands = capacity.channels, capacity.max_losses, capacity.demands
    lacking = [capacity.names[i] for i in np.flatnonzero(np.isinf(demands)).tolist()]
    if lacking:
        return (
            f"No quadratic Lyapunov function was found for {listed(lacking)}, so more channels "
            "or fewer losses would not help this method."
        )
    users = listed([f"{name} ({demand:.3g})" for name, demand in capacity.heaviest()])
    fewest, most = capacity.fewest_channels, capacity.most_losses
    channels = f"the fewest channels that pass at ℓ = {ell} are M = {fewest}"
    if fewest is None:
        channels = "no M passes this test, as a plant would need more than a whole channel"
    losses = f"the most losses that pass on M = {M} are ℓ = {most}"
    if most is None:
        losses = f"not even ℓ = 0 passes on M = {M}"
    return (
        f"By these functions the plants need {demands.sum():.4g} channels and have M = {M}. The "
        f"largest shares come from {users}: {channels}, and {losses}."
    )


def _demands(finding: Demands) -> str:
    capacity, advice = finding.capacity, _capacity_advice(finding.capacity)
    if finding.by == "period":
        return advice
    if finding.by == "best forms":
        wanted = "" if finding.decay is None else f" for a decay of {finding.decay:g} per step"
        return f"The best quadratic Lyapunov functions found prove no schedule{wanted}. {advice}"
    if capacity.fits:
        return (
            f"The plants need {capacity.demands.sum():.4g} channels and have "
            f"M = {capacity.channels}, but no way was found to keep each plant on one channel, as "
            "the paper's method does. The method optimal lets it change channels."
        )
    return (
        "With the grid's Lyapunov functions, no schedule satisfies the repaired inequality Z < 0, "
        f"which also counts the losses in a plant's own time slots. {advice}"
    )


def _none_found(search: NoneFound) -> str:
    wanted = "" if search.decay is None else f" with a decay of {search.decay:g} per network step"
    wanted += "" if search.max_period is None else f" in a period of {search.max_period} steps"
    text = f"The search against the worst packet losses found no schedule{wanted}"
    text += f" within the frame of {search.frame} steps" if search.frame else ""
    if search.failing:
        text += f": those it tried failed for {listed(search.failing)}"
    if (search.max_losses + 1) ** 2 > largest.GRAPH_EDGES:
        return f"{text}. {GRAPH_TOO_LARGE}"
    if search.out_of_time and not search.failing:
        return f"{text} before its time ran out."
    advice = f" Try {listed(search.changes, most=9, word='or')}." if search.changes else ""
    return f"{text}. That does not prove that none exists.{advice}"


def _fixed_mode(mode: FixedMode) -> str:
    pole = f"{mode.pole.real:.9g}"
    if abs(mode.pole.imag) > 1e-9:
        pole += f" ± {abs(mode.pole.imag):.9g}i"
    if abs(mode.pole - 1) < 1e-9:
        pole += " (s = 0)"
    cause = "The feedback does not reach or see this mode: change the gain or the model."
    if mode.of_controller:
        cause = (
            "The controller cancels a pole or a zero of the plant there, as an integrator does a "
            "zero at s = 0, or the feedback misses the mode. Change the controller or the model."
        )
    return (
        f"The obstacle is a mode of {mode.name} at z = {pole}, which no network can move: the "
        "loop has this pole whether or not a packet arrives, so it decays too slowly or not at "
        f"all. {cause}"
    )


def _unstable_law(law: UnstableLaw) -> str:
    what = "controller" if law.field == "controller" else f"gain {law.field}"
    text = (
        f"The {what} of {law.loop.name} is unstable when it is served in every step "
        f"(spectral radius {law.radius:.6g}), so it needs gaps between its time slots."
    )
    if law.other_sign_is_stable:
        text += " The other sign would be stable there: check the sign, and see `feedback`."
    return text


def _large_loop(loop: LargeLoop) -> str:
    name, size, order, line = loop
    parts = [
        (line, "are in its delay line, which a longer step would shorten"),
        (order, "are the plant's own, so a reduced model would help"),
        (size - order - line, "belong to its control law, so a simpler one would help"),
    ]
    main = [f"{states} {text}" for states, text in parts if 4 * states >= size]
    return (
        f"The loop of {name} stores {size} states, and the work grows at least with the cube of "
        f"that number. Of these, {'; '.join(main)}."
    )


def _seldom_stepped(seldom: SeldomStepped) -> str:
    (name, *others), sample_time, steps = seldom
    alike = f" The same holds for {listed(others)}." if others else ""
    return (
        f"The controller of {name} was discretised for a step of {sample_time:g} s, but at "
        f"site: remote it steps only when a packet arrives, which is at most once in "
        f"{steps * sample_time:.3g} s on average. It therefore runs more slowly than the "
        "continuous controller that was given, and the verdict is about that slower one. If the "
        f"loop is really sampled less often, give it a sample_time.{alike}"
    )


def _remedy(remedy: Remedy) -> str:
    names = listed(remedy.names)
    gains = f"gain of {names} is" if len(remedy.names) == 1 else f"gains of {names} are"
    change = {
        "redesign": f"The {gains} the obstacle: redesigning the gains (--redesign)",
        "hold": f"Applying 0 when no packet arrives is the obstacle: actuator: hold for {names}",
        "predict": f"An observer at the actuator would help: actuator: predict for {names}, with "
        "designed gains,",
    }[remedy.change]
    margin = (
        f", even with {100 * remedy.margin:.3g}% error in the input gain" if remedy.margin else ""
    )
    growth = rounded(remedy.growth, up=True)
    return f"{change} gives a growth factor of at most {growth} per network step{margin}."


def _extra_delay(delay: ExtraDelay) -> str:
    broken, surviving, undecided, _ = delay
    if not (broken or undecided):
        return "One more step of delay would break no loop: all are proved stable with it too."
    parts = []
    if broken:
        which = listed(broken) if surviving or undecided or len(broken) == 1 else "every loop"
        parts.append(f"One more step of delay would make {which} unstable.")
    if surviving:
        step = "that extra step" if broken else "one more step of delay"
        parts.append(f"Stability is also proved with {step} for {listed(surviving)}.")
    if undecided:
        parts.append(
            f"Whether one more step of delay would break {listed(undecided)} is undecided."
        )
    return " ".join(parts)
