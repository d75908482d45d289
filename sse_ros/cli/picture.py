"""The vehicle demo's picture."""

from sse_ros.core.arrays import Array
from sse_ros.forensics.report.figures import limits
from sse_ros.forensics.report.page import environment
from sse_ros.forensics.report.track import DOT, LABEL, plan_view

PAGE = """{% extends 'base.html' %}
{% block title %}One spoofed receiver{% endblock %}
{% block style %}
.truth { color: #c9ccd1; } .line.truth { stroke-width: 9; } .legend i.truth { height: .6rem; }
.legend { font-size: 1rem; }
{% endblock %}
{% block body %}
<p class="legend">
<span><i class="truth"></i>the true course</span>
<span><i class="limit"></i>the fixes, spoofed</span>
<span><i class="plain"></i>a Kalman filter</span>
<span><i class="estimate"></i>sse_ros</span>
</p>
{{ chart }}
{% endblock %}
"""


def picture(truth: Array, fixes: Array, kalman: Array, secure: Array) -> str:
    """Each is a track of east + i north."""
    x, y = limits(fixes.real, truth.real), limits(fixes.imag, truth.imag)
    chart = plan_view(x, y, ('east', 'north'), 'm', 28)
    tracks = {'truth': truth, 'plain thick': kalman, 'limit': fixes, 'estimate thick': secure}
    for style, track in tracks.items():
        chart.line(track.real, track.imag, style)
    chart.mark(truth[0].real, truth[0].imag, DOT.format('start') + LABEL.format(-12, 'start'))
    return environment().from_string(PAGE).render(chart=chart)
