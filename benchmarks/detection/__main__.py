"""python -m benchmarks.detection [--seed N] [--window N] [--plot FILE]

Thresholds were tuned on seeds below 100. The default seeds are kept for evaluation.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.detection import plot, rivals
from benchmarks.detection.trial import DEADLINE, LEARNING, SPACING, Attack, Trial, run
from benchmarks.markdown import print_table
from sensord.synthetic.events import ATTACKS

SHARES = (0.001, 0.003, 0.01, 0.03, 0.2)
_RUNS = 2  # Of each sort, each at another site.


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--window", type=int, default=1 << 17)
    parser.add_argument("--clean", type=int, default=20_000, help="windows without any attack")
    parser.add_argument("--repeats", type=int, default=5, help="of each attack in each run")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()

    plan = [(kind, share) for kind in ATTACKS for share in SHARES] * options.repeats
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        jobs = []
        for number in range(2 * _RUNS):
            seed = options.seed + number
            order = np.random.default_rng(seed).permutation(len(plan) if number < _RUNS else 0)
            windows = LEARNING + (SPACING * len(order) or -(-options.clean // _RUNS))
            jobs.append(pool.submit(run, options.window, seed, windows, [plan[at] for at in order]))
        trials = [job.result() for job in jobs]
    _print_results(trials[:_RUNS], trials[_RUNS:])
    curves = _curves(trials)
    rates = (0.0005, 0.01, 0.1)
    print_table(
        ["Detector", *(f"`p_d` at `p_fa` {rate:g}" for rate in rates)],
        [
            [name, *(f"{p_d[p_fa <= r].max():.2f}" for r in rates)]
            for name, (p_fa, p_d) in curves.items()
        ],
    )
    if options.plot:
        options.plot.write_text(plot.svg(curves))


def _print_results(attacked: list[Trial], clean: list[Trial]) -> None:
    attacks = [attack for trial in attacked for attack in trial.attacks]

    def found(chosen: list[Attack]) -> str:
        return f"{sum(attack.found for attack in chosen)}/{len(chosen)}"

    rows = [
        [name, *(found([a for a in attacks if (a.kind, a.share) == (name, s)]) for s in SHARES)]
        for name in (kind.__name__ for kind in ATTACKS)
    ]
    print_table(["Event", *(f"{share:.1%}" for share in SHARES)], rows)
    large = [attack for attack in attacks if attack.share >= 0.01]
    delays = [attack.delay for attack in large if attack.found]
    print(f"At 1% or more: {found(large)} found, after a median of {np.median(delays):g} windows.")
    print(f"Events with more than one alert: {sum(attack.alerts > 1 for attack in attacks)}.")
    for attack in large:
        if not attack.found:
            print("missed:", attack)
    for name, trials in ("without attacks", clean), ("between attacks", attacked):
        false = [alert for trial in trials for alert in trial.false_alerts]
        print(f"False alerts {name}: {len(false)} in {sum(t.clean.sum() for t in trials)} windows.")
        for alert in false:
            counts = f"{alert.observed:.0f} {alert.measure}, expected {alert.expected:.0f}"
            print(f"  {alert.kind} at level {alert.level}, window {alert.first_rank}: {counts}")


def _curves(trials: list[Trial]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Events of 1% or more against clean windows, with one threshold for all the sites."""
    scored = [(trial, rivals.scores(trial)) for trial in trials]
    curves = {}
    for name in scored[0][1]:
        clean = np.concatenate([scores[name][trial.clean] for trial, scores in scored])
        peaks = np.array(
            [
                scores[name][attack.start : attack.start + DEADLINE].max()
                for trial, scores in scored
                for attack in trial.attacks
                if attack.share >= 0.01
            ]
        )
        cuts = np.quantile(clean, 1 - np.append(0, np.geomspace(1e-4, 1, 81)))[:, None]
        curves[name] = (clean > cuts).mean(axis=1), (peaks > cuts).mean(axis=1)
    return curves


if __name__ == "__main__":
    main()
