"""A result in words."""

from typing import Any

from paramhunt.analysis.result import Result

EVIDENCE, DISCOVERY = 3.0, 5.0
_LISTED = 20


def _interval(value: dict[str, Any], unit: str = "") -> str:
    low, high = value["interval_68"]
    digits = next((d for d in range(3, 8) if high - low > 10 ** (2 - d) * abs(high)), 8)
    ranges = [
        f"{level}%: {value[f'interval_{level}'][0]:.{digits}g} to {value[f'interval_{level}'][1]:.{digits}g}"
        for level in (68, 95)
    ]
    return f"{value['median']:.{digits}g} {unit}".strip() + f"  ({', '.join(ranges)})"


def _some(items: list[str]) -> str:
    return ", ".join(items[:_LISTED]) + (f" and {len(items) - _LISTED} more" if len(items) > _LISTED else "") or "none"


def verdict(result: Result) -> str:
    if result.significance < EVIDENCE:
        return f"No significant excess (below {EVIDENCE:g} sigma)."
    return "An excess at discovery level." if result.significance >= DISCOVERY else "Evidence for an excess."


def _test(result: Result) -> list[tuple[str, str]]:
    rate, bound = result.hunter.rate, result.p_value_is_bound
    given = "given the number of events seen"
    if rate.mu_b is not None:
        given = f"for {rate.mu_b:g}{f' +- {rate.error:g}' if rate.error else ''} expected background events"
    p = (
        f"< {result.p_value:.2g} (a bound: beyond the toys' reach)"
        if bound
        else f"{result.p_value:.2g} +- {result.p_value_error:.1g}"
    )
    tilted = [
        f"m^{t['tilt']:+g}: {'> ' * t['p_value_is_bound']}{t['significance']:.1f} sigma (p {t['p_value']:.1g})"
        for t in result.tilted
    ]
    return [
        ("statistic", f"{result.test_statistic:.4g}"),
        ("p-value", f"{p}, global, {given}"),
        ("significance", f"{'> ' * bound}{result.significance:.2f} sigma, one-sided"),
        *(("background tilted" * (k == 0), line) for k, line in enumerate(tilted) if result.n_events),
    ]


def _signal(result: Result) -> list[tuple[str, str]]:
    dropped = [number for number in range(1, result.n_events + 1) if number not in result.selected]
    lines = [
        ("selected", _some(list(map(result.name, result.selected)))),
        ("dropped", _some(list(map(result.name, dropped)))),
    ]
    if result.signal_probability:
        lines.append(("P(signal)", _some([f"{p:.2f}" for p in result.signal_probability])))
    if result.mass:
        lines.append((result.parameter["name"], _interval(result.mass, result.parameter["unit"])))
    if result.joint:
        second = result.simulator.parameters[1]
        lines.append((second.name, _interval(result.joint[second.name], second.unit)))
    if result.signal_yield:
        lines.append(("signal yield", _interval(result.signal_yield, "events")))
    return lines


def summarise(result: Result) -> str:
    def block(lines: list[tuple[str, str]]) -> list[str]:
        return [f"  {name:<18} {value}" for name, value in lines]

    count = f"{result.n_events} event{'s' * (result.n_events != 1)}"
    smeared = ", truth-level and smeared here" * (result.input_level == "smeared")
    text = [f"{count}{smeared}; method {result.method}; detector {result.detector}"]
    text += block([(f"model {kind}", source) for kind, source in result.models.items()])
    text += ["", verdict(result), *block(_test(result))]
    if result.n_events:
        text += ["", "The signal:" if result.significance >= EVIDENCE else "If there is a signal all the same:"]
        text += block(_signal(result))
    if result.upper_limit and (limits := [value for value in result.upper_limit["observed"] if value]):
        span = f"{min(limits):.1f} to {max(limits):.1f} events, depending on the {result.parameter['name']}"
        text += ["", f"Upper limit on the yield ({result.upper_limit['level']:.0%} CLs): {span}."]
    text += [""] * bool(result.warnings) + [f"warning: {warning}" for warning in result.warnings]
    # Ids come from a file, and must not steer the terminal.
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in text)
