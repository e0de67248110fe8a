"""ROC curves as an SVG that reads on light and dark pages."""

import numpy as np

_COLOURS = ("#2a78d6", "#1baf7a", "#c98500", "#e34948", "#8a6fdf")
_LEFT, _TOP, _WIDTH, _HEIGHT = 60, 20, 460, 300
_DECADES = 4


def svg(curves: dict[str, tuple[np.ndarray, np.ndarray]]) -> str:
    """Each curve is (p_fa, p_d). Rates below the axis are drawn at its left edge."""
    parts = []
    for power in range(-_DECADES, 1):
        x = _x(10.0**power)
        parts += _grid(x, _y(0), x, _y(1)), _text(x, _y(0) + 18, f"{10.0**power:g}", "middle")
    for p_d in np.linspace(0, 1, 6):
        y = _y(p_d)
        parts += _grid(_LEFT, y, _x(1), y), _text(_LEFT - 8, y + 4, f"{p_d:.1f}", "end")
    for at, ((name, (p_fa, p_d)), colour) in enumerate(zip(curves.items(), _COLOURS, strict=True)):
        points = " ".join(f"{_x(a):.0f},{_y(d):.0f}" for a, d in zip(p_fa, p_d, strict=True))
        parts.append(
            f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="2.5"/>'
        )
        parts.append(_text(_x(1) + 14, _TOP + 12 + 22 * at, name, "start", colour))
    parts.append(_text(_x(0.01), _y(0) + 40, "p_fa: share of clean windows in alarm", "middle"))
    label = _text(-_y(0.5), 18, "p_d: share of events found", "middle")
    parts.append(f'<g transform="rotate(-90)">{label}</g>')
    head = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 660 370" font-family="sans-serif" '
    return head + 'font-size="13">\n' + "\n".join(parts) + "\n</svg>\n"


def _x(p_fa: float) -> float:
    return _LEFT + _WIDTH * (1 + np.log10(max(p_fa, 10.0**-_DECADES)) / _DECADES)


def _y(p_d: float) -> float:
    return _TOP + _HEIGHT * (1 - p_d)


def _grid(x1: float, y1: float, x2: float, y2: float) -> str:
    return f'<path d="M{x1:.0f} {y1:.0f}L{x2:.0f} {y2:.0f}" stroke="#888" stroke-opacity=".3"/>'


def _text(x: float, y: float, text: str, anchor: str, colour: str = "#808080") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" fill="{colour}">{text}</text>'
