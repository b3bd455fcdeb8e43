"""Systems, schedules, results and traces as a notebook shows them."""

from ncslab.model.result import Result
from ncslab.model.schedule import Schedule
from ncslab.model.system import System
from ncslab.model.trace import Trace
from ncslab.views import figures, tables, timeline, traces
from ncslab.views.cost_tables import cost_table, peak_table
from ncslab.views.laws import law_table
from ncslab.views.link_tables import link_table
from ncslab.views.pages import data_uri, render
from ncslab.views.report_text import free_slots_note
from ncslab.views.style import Picture


def _trace_html(trace: Trace) -> str:
    return render(
        "trace.html",
        title=traces.headline(trace),
        notes=traces.remarks(trace),
        tables=traces.tables(trace),
        model=traces.model_sentence(trace),
        lines=traces.lines_to_paste(trace),
        caution=traces.NO_PROMISE,
        uri=data_uri(figures.trace(trace).png(130)),
    )


def html_of(item: System | Schedule | Result | Trace) -> str:
    """Return a heading, a table and a picture."""
    if isinstance(item, Trace):
        return _trace_html(item)
    verdict = reason = ""
    figure: Picture | None
    idle = not isinstance(item, System) and timeline.is_idle(item)
    laws = law_table(item) if isinstance(item, Result) and item.schedule else None
    further = [] if isinstance(item, Schedule) else [link_table(item)]
    if isinstance(item, Result):
        further += [peak_table(item, 20), cost_table(item, 20)]
    system = item.system if isinstance(item, Result) else item
    origins = tables.origin_table(system) if isinstance(system, System) else None
    if isinstance(item, System):
        title, table = "System: " + tables.network_line(item), tables.system_table(item)
        figure, caption = figures.poles(item), "The poles of the plants"
    elif isinstance(item, Schedule):
        title, table = "Schedule", tables.schedule_table(item)
        figure, caption = None if idle else figures.schedule(item), "Who holds each channel"
    else:
        title, table = f"{item.method}: {tables.network_line(item)}", tables.result_table(item, 20)
        verdict, reason = item.verdict, item.reason
        if item.schedule is None:
            figure, caption = figures.poles(item.system), "The poles of the plants"
        else:
            figure, caption = None if idle else figures.schedule(item), "The time slots"
    picture = {"uri": data_uri(figure.png(130)) if figure else "", "caption": caption}
    return render(
        "display.html",
        title=title,
        verdict=verdict,
        reason=reason,
        table=table,
        origins=origins,
        laws=laws,
        remark=timeline.IDLE if idle else "",
        free_slots=free_slots_note(item) if isinstance(item, Result) else "",
        further=[table for table in further if table],
        **picture,
    )
