"""A result in words."""

from paramhunt.analysis.fields import Test
from paramhunt.analysis.result import Result
from paramhunt.stats.intervals import Interval

EVIDENCE, DISCOVERY = 3.0, 5.0
_LISTED = 20


def _interval(value: Interval, unit: str = "") -> str:
    low, high = value["interval_68"]
    digits = next((d for d in range(3, 8) if high - low > 10 ** (2 - d) * abs(high)), 8)
    inner, outer = (
        " to ".join(f"{end:.{digits}g}" for end in ends) for ends in (value["interval_68"], value["interval_95"])
    )
    return f"{value['median']:.{digits}g} {unit}".strip() + f"  (68%: {inner}, 95%: {outer})"


def counted(n: int) -> str:
    return "1 event" if n == 1 else f"{n} events"


def _some(items: list[str]) -> str:
    return ", ".join(items[:_LISTED]) + (f" and {len(items) - _LISTED} more" if len(items) > _LISTED else "") or "none"


def leading_test(result: Result) -> Test:
    """The one that the verdict rests on."""
    return result.robust if result.rests_on_robust else result.own_test


def verdict(result: Result) -> str:
    significance = leading_test(result)["significance"]
    if significance < EVIDENCE:
        return f"No significant excess (below {EVIDENCE:g} sigma)."
    return "An excess at discovery level." if significance >= DISCOVERY else "Evidence for an excess."


def _test(result: Result, background: str, test: Test) -> list[tuple[str, str]]:
    rate = result.hunter.rate
    given = "given the number of events seen"
    if rate.mu_b is not None:
        error = f" +- {rate.error:g}" if rate.error else ""
        given = f"for {rate.mu_b:g}{error} expected background events"
    p, significance = f"{test['p_value']:.2g} +- {test['p_value_error']:.1g}", f"{test['significance']:.2f}"
    if test["p_value_is_bound"]:
        p, significance = f"< {test['p_value']:.2g} (a bound: beyond the toys' reach)", f"> {significance}"
    return [
        ("background", background),
        ("statistic", f"{test['test_statistic']:.4g}"),
        ("p-value", f"{p}, global, {given}"),
        ("significance", f"{significance} sigma, one-sided"),
    ]


def _smooth_lines(result: Result) -> list[tuple[str, str]]:
    scale = result.hunter.smooth.family.scale
    shape = f"any smooth shape: no structure narrower than {scale:.2g} in {result.experiment.parameter.axis_name}"
    lines = _test(result, shape, result.robust)
    # A wrong shape can draw the hunt's own mass away from this excess.
    if not result.is_smooth and result.robust["significance"] >= EVIDENCE:
        mass = result.mass_of(result.robust_finding)
        assert mass is not None
        lines.append((result.parameter["name"], _interval(mass, result.parameter["unit"])))
    return lines


def _assumed_lines(result: Result) -> list[tuple[str, str]]:
    background = result.hunter.background
    shape = "your table" if background.table else f"flat in {result.experiment.parameter.axis_name}"
    if background.index:
        shape += f", tilted by the index {background.index:g}"
    lines = _test(result, shape, result.own_test)
    if result.hunter.background_is_stated and result.n_events and result.tilted:
        least = min(result.tilted, key=lambda test: test["significance"])
        lines.append(("if tilted", f"{least['significance']:.1f} sigma with the index changed by {least['tilt']:+g}"))
    return lines


def _tests(result: Result) -> list[str]:
    if result.is_smooth:
        return _block(_smooth_lines(result))
    smooth, assumed = _block(_smooth_lines(result)), _block(_assumed_lines(result))
    if result.rests_on_robust:
        return [*smooth, "", "Only if the background has the assumed shape:", *assumed]
    return [*assumed, "", "If the background may differ from the shape that you stated:", *smooth]


def _block(lines: list[tuple[str, str]]) -> list[str]:
    return [f"  {name:<18} {value}" for name, value in lines]


def _signal(result: Result) -> list[tuple[str, str]]:
    dropped = result.numbers[~result.finding.kept].tolist()
    lines = [
        ("selected", _some(list(map(result.name, result.selected)))),
        ("dropped", _some(list(map(result.name, dropped)))),
    ]
    if result.signal_probability and len(result.signal_probability) <= _LISTED:
        lines.append(("P(signal)", ", ".join(f"{p:.2f}" for p in result.signal_probability)))
    if result.mass:
        lines.append((result.parameter["name"], _interval(result.mass, result.parameter["unit"])))
    if result.joint:
        second = result.experiment.parameters[1]
        lines.append((second.name, _interval(result.joint[second.name], second.unit)))
    if result.signal_yield:
        lines.append(("signal yield", _interval(result.signal_yield, "events")))
    return lines


def summarise(result: Result) -> str:
    count = counted(result.n_events)
    if result.input_level == "smeared":
        count += ", truth-level and smeared here"
    text = [f"{count}; method {result.method}; detector {result.detector}"]
    text += _block([(f"model {kind}", source) for kind, source in result.models.items()])
    text += ["", verdict(result), *_tests(result)]
    if result.n_events:
        significant = leading_test(result)["significance"] >= EVIDENCE
        heading = "The signal" if significant else "If there is a signal all the same"
        text += ["", f"{heading}:" if result.is_smooth else f"{heading}, over the assumed shape:"]
        text += _block(_signal(result))
    if result.upper_limit and (limits := [value for value in result.upper_limit["observed"] if value]):
        span = f"{min(limits):.1f} to {max(limits):.1f} events, depending on the {result.parameter['name']}"
        text += ["", f"Upper limit on the yield ({result.upper_limit['level']:.0%} CLs): {span}."]
    if warnings := result.warnings:
        text += ["", *(f"warning: {warning}" for warning in warnings)]
    # Ids come from a file, and must not steer the terminal.
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in text)
