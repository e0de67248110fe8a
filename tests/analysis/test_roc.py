import numpy as np
import pytest
from scipy import integrate

from sensord.analysis.roc import Model
from tests.support.processes import call


@pytest.mark.parametrize(
    ("flags", "p_d", "p_fa"),
    [
        ("--c-err 2/3 --c-cut 1/3", 27 / 32, 13 / 32),
        ("--n-samp 8", 27 / 32, (13 / 32) ** 8),
        ("--accuracy 0.05 --regime all", 0.9921875, 0.9703125),
        ("--accuracy 0.05 --regime none", 0.0421875, 0.0203125),
        ("--c-err 0.5 --c-cut 0.2", 711 / 800, 369 / 800),
    ],
)
def test_known_values(flags, p_d, p_fa):
    answer = call("roc", *flags.split(), "--json").json
    assert (answer["p_d"], answer["p_fa"]) == pytest.approx((p_d, p_fa), rel=1e-12)


@pytest.mark.parametrize("c", [0.2, 0.5, 2 / 3, 0.9])
def test_densities_are_the_papers_and_integrate_to_the_cumulatives(c):
    model = Model(c)
    for x in np.geomspace(1 - c, 1 / (1 - c), 14)[1:-1]:
        if x < 1:
            background, target = 2 * (x - (1 - c)) / c**2, 2 * (1 - x) / c**2
        else:
            background, target = (
                (2 / c) * (1 - c) * (x + (1 - x) / c),
                (2 / c**2) * (1 - c) ** 2 * (x - 1),
            )
        assert (model.background_density(x), model.target_density(x)) == pytest.approx(
            (background, target)
        )
        ends = sorted((x, 1))
        assert integrate.quad(model.background_density, *ends)[0] == pytest.approx(
            model.background_cumulative(x)
        )
        assert integrate.quad(model.target_density, *ends)[0] == pytest.approx(
            model.target_cumulative(x)
        )


def test_the_inverse():
    design = call("roc", "--p-fa", (13 / 32) ** 8 * 1.000001, "--n-samp", 8, "--json").json[
        "design"
    ]
    assert design["by_cut"]["c_cut"] == pytest.approx(1 / 3, abs=1e-6)
    assert design["by_samples"]["n_samp"] == 8
    hopeless = call("roc", "--p-fa", 0.01, "--accuracy", 0.5, "--json").json["design"]
    assert hopeless["by_cut"] is hopeless["by_samples"] is None


def test_a_cut_outside_the_model_is_refused():
    call("roc", "--c-cut", 0.9).refused(2, "c_cut", "c_err")
