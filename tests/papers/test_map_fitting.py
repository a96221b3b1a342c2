"""Gibbs and MacKay's models and fits, against the dense likelihood."""

import pickle

import numpy as np
import pytest
from bordered import bordered, distances
from scipy import stats
from scipy.optimize import minimize

from kriging import (
    Constant,
    Exponential,
    Fitting,
    Gamma,
    Gaussian,
    InputError,
    InverseGamma,
    Kriging,
    Matern,
    Periodic,
    VaryingNoise,
    save_model,
    validate,
)
from kriging.executor import Threads
from kriging.fitting.likelihood import Sample
from kriging.fitting.parameters import Parameters
from kriging.fitting.traces import Gradient, random_signs
from kriging.model.geometry import Frame
from kriging.model.kernel import Kernel
from kriging.solvers.choices import Choices


def dense_loss(sigma, values, terms=None):
    """Minus the restricted log likelihood of values (n,) or (n, outputs), up to a constant."""
    terms = np.ones((len(sigma), 1)) if terms is None else terms
    values, inverse = values.reshape(len(sigma), -1), np.linalg.inv(sigma)
    gram = terms.T @ inverse @ terms
    projected = inverse - inverse @ terms @ np.linalg.solve(gram, terms.T @ inverse)
    determinants = np.linalg.slogdet(sigma)[1] + np.linalg.slogdet(gram)[1]
    return (values.shape[1] * determinants + np.vdot(values, projected @ values)) / 2


def wave(n, seed=0):
    random = np.random.default_rng(seed)
    x = np.sort(random.uniform(0, 10, n))
    return x, np.sin(x) + random.normal(0, 0.15, n)


def test_per_axis_constant_and_periodic_terms_are_the_papers():
    random = np.random.default_rng(0)
    (points, targets), values = random.random((2, 40, 2)), random.normal(size=40)
    covariance = Gaussian(2, (0.3, 0.9)) + Constant(0.5) + Periodic(0.7, (1, 2), period=(0.4, 0.6))

    def dense(a, b):
        lags = a[:, None] - b
        periodic = np.exp(-((np.sin(np.pi * lags / [0.4, 0.6]) / [1, 2]) ** 2).sum(axis=2))
        return 2 * np.exp(-((lags / [0.3, 0.9]) ** 2).sum(axis=2)) + 0.5 + 0.7 * periodic

    model = Kriging(covariance, noise=0.1, trend=0).fit(points, values)
    mean, std = model.predict(targets, return_std=True)
    sigma, none = dense(points, points) + 0.1 * np.eye(40), np.empty((40, 0))
    expected = bordered(sigma, dense(points, targets), 3.2, values, none, none)
    np.testing.assert_allclose([mean, std**2], expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_the_fit_is_the_peak_of_the_dense_posterior(seed):
    """With 30 observations, Vecchia's likelihood is exact."""
    x, values = wave(30, seed)
    priors = {"sill": InverseGamma(3, 2), "length": Gamma(4, 0.3), "noise": InverseGamma(2, 0.1)}
    densities = stats.invgamma(3, scale=2), stats.gamma(4, scale=0.3), stats.invgamma(2, scale=0.1)

    def loss(logs):
        sill, length, noise = found = np.exp(logs)
        sigma = sill * np.exp(-(((x[:, None] - x) / length) ** 2)) + noise * np.eye(30)
        prior = sum(each.logpdf(value) for each, value in zip(densities, found, strict=True))
        return dense_loss(sigma, values) - prior - logs.sum()

    model = Kriging(Gaussian(), fitting=Fitting(priors=priors)).fit_covariance(x, values)
    ours = np.log([model.covariance_.sill, model.covariance_.length, model.noise_])
    np.testing.assert_allclose(ours, minimize(loss, [0, 0, -2]).x, atol=0.02)


def test_a_sharp_prior_holds_its_own_term_even_beyond_the_usual_bounds():
    priors = {(1, "length"): Gamma(1e4, 1.0), "length": InverseGamma(1e4, 2e4)}
    model = Kriging(Gaussian() + Gaussian(), fitting=Fitting(priors=priors))
    terms = model.fit_covariance(*wave(60)).covariance_.terms
    assert [term.length for term in terms] == pytest.approx([2, 1e4], rel=0.02)


@pytest.mark.parametrize(
    ("prior", "density"),
    [(Gamma(0.7, 3), stats.gamma(0.7, scale=3)), (InverseGamma(2, 3), stats.invgamma(2, scale=3))],
)
def test_starts_are_drawn_from_the_prior(prior, density):
    parameters = Parameters(Gaussian(1), 1, Frame.around(np.eye(2), "plane"), 1, {"length": prior})
    random = np.random.default_rng(0)
    drawn = np.exp([parameters.draw(random)[0] for _ in range(2000)])
    assert stats.kstest(drawn, density.cdf).pvalue > 0.01


def test_more_starts_find_a_peak_that_one_misses():
    """A fast ripple is either noise or signal, and the second is far likelier."""
    x = np.random.default_rng(0).uniform(0, 10, 120)
    values = np.sin(x) + 0.3 * np.sin(12 * x) + np.random.default_rng(1).normal(0, 0.01, 120)
    priors = {"length": Gamma(0.5, 10), "noise": Gamma(0.5, 1)}

    def noise(starts):
        model = Kriging(Gaussian(), fitting=Fitting(priors=priors, starts=starts))
        return model.fit_covariance(x, values).noise_

    assert noise(1) > 0.02
    assert noise(12) == noise(12) < 1e-3


@pytest.mark.parametrize(
    ("period", "n", "grid"), [(0.37, 300, False), (2.9, 60, False), (1.0, 400, True)]
)
@pytest.mark.parametrize("slow", [0, 1])
def test_a_period_is_found_without_a_guess(period, n, grid, slow):
    random = np.random.default_rng(0)
    x = np.linspace(0, 20, n) if grid else random.uniform(0, 20, n)
    phase = 2 * np.pi * x / period
    # The second harmonic is the stronger.
    values = 0.4 * np.sin(phase) + np.cos(2 * phase) + random.normal(0, 0.1, n)
    covariance = Periodic() + Gaussian() if slow else Periodic()
    model = Kriging(covariance).fit_covariance(x, values + 3 * slow * np.sin(x / 3))
    assert model.covariance_.terms[0].period == pytest.approx(period, rel=0.01)


def test_a_period_for_each_axis():
    random = np.random.default_rng(0)
    points = random.uniform(0, 10, (400, 2))
    values = np.sin(2 * np.pi * points / [1.3, 3.1]).prod(axis=1) + random.normal(0, 0.1, 400)
    model = Kriging(Periodic(period=(None, None))).fit_covariance(points, values)
    assert model.covariance_.period == pytest.approx((1.3, 3.1), rel=0.01)


def ramp(points):
    return points[:, 0] > 5


def test_varying_noise_is_the_dense_likelihoods_and_is_used_in_the_solve():
    x, targets = np.linspace(0, 10, 30), np.linspace(-1, 11, 9)
    values = np.sin(x) + np.random.default_rng(0).normal(0, np.where(x > 5, 0.5, 0.05))
    covariance, flat = Gaussian(1, 2), Fitting(priors={"noise": Gamma(1e-9, 1e9)})
    model = Kriging(covariance, noise=VaryingNoise(ramp), fitting=flat).fit(x, values)
    matrix = covariance.at(x[:, None] - x)

    def loss(logs):
        # The slope, which is half the difference here, has a Gaussian prior of deviation 2.
        sigma = matrix + np.diag(np.exp(logs)[(x > 5) * 1])
        return dense_loss(sigma, values) + ((logs[1] - logs[0]) / 2) ** 2 / 8

    best = minimize(loss, [-3, -3]).x
    np.testing.assert_allclose(np.log(model.noise_at([0, 10])), best, atol=0.02)
    assert np.log(model.noise_) == pytest.approx(np.log(model.noise_at(x)).mean())
    model = pickle.loads(pickle.dumps(model)).partial_fit([2.1, 7.1], [0.9, 0.2])
    x, values = np.append(x, [2.1, 7.1]), np.append(values, [0.9, 0.2])
    sigma = covariance.at(x[:, None] - x) + np.diag(model.noise_at(x))
    cross, ones = covariance.at(x[:, None] - targets), (np.ones((32, 1)), np.ones((9, 1)))
    mean, std = model.predict(targets, return_std=True)
    np.testing.assert_allclose([mean, std**2], bordered(sigma, cross, 1, values, *ones), atol=1e-9)


def test_varying_noise_on_the_sphere_beside_given_errors():
    random = np.random.default_rng(0)
    points, error = random.uniform(0, 20, (1500, 2)), random.uniform(0, 0.03, 1500)
    true = 1e-3 * np.exp(points[:, 1] / 4)
    values = np.sin(points / 3).sum(axis=1) + random.normal(0, np.sqrt(true + error**2))
    model = Kriging(Gaussian(), noise=VaryingNoise("linear"), geometry="sphere")
    found = model.fit(points, values, error=error).noise_at(points)
    assert np.abs(np.log(found / true)).mean() < 0.15
    assert model.noise_at([10, 80]) <= found.max() * (1 + 1e-12)


def test_validation_scores_with_the_noise_of_each_place():
    x = np.linspace(0, 10, 300)
    values = np.sin(x) + np.random.default_rng(0).normal(0, 0.003 * np.exp(x / 2))
    models = {"flat": Kriging(Gaussian()), "varying": Kriging(Gaussian(), noise=VaryingNoise())}
    scores = validate(models, x, values, holdout="random").scores
    assert scores["varying"].interval_score < 0.7 * scores["flat"].interval_score


def test_a_model_file_refuses_what_it_cannot_hold(tmp_path):
    with pytest.raises(InputError, match="varies from place to place"):
        save_model(Kriging(noise=VaryingNoise()).fit(*wave(50)), tmp_path / "model.json")
    with pytest.raises(InputError, match="fitting"):
        save_model(Kriging(Gaussian(), fitting=Fitting(starts=2)), tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


def gradient_case(covariance, n, d, probes, operator="auto"):
    """Matrix-free gradients and the dense one, for two outputs and a noise that varies."""
    random = np.random.default_rng(0)
    points, values = random.random((n, d)), random.normal(size=(2, n))
    frame, terms = Frame.around(points, "plane"), np.array([np.ones(n), points[:, 0]])
    parameters = Parameters(covariance, None, frame, 1.0, noise_terms=1)
    theta, errors = parameters.centre + 0.2, np.array([0.01 * points[:, 0], points[:, -1]])
    sample = Sample(frame.positions(points), np.vstack([values, terms]), errors)

    def loss(theta):
        kernel = Kernel(parameters.covariance(theta), frame)
        features = kernel.features(sample.positions)
        noise = errors[0] + np.exp(theta[-1] + theta[-2] * errors[1])
        return dense_loss(kernel.matrix(features, features) + np.diag(noise), values.T, terms.T)

    dense = [(loss(theta + h) - loss(theta - h)) / 2e-5 for h in 1e-5 * np.eye(len(theta))]
    choices = Choices(operator, "auto", "auto")
    gradients = [
        Gradient(parameters, sample, 2, theta, z, choices, Threads(1))(theta) for z in probes
    ]
    return np.array(gradients), np.array(dense)


@pytest.mark.parametrize(
    ("covariance", "d"),
    [
        (Exponential(azimuth=None, ratio=None), 2),
        (Gaussian(length=(None,) * 5) + Constant(), 5),
        (Periodic() + Matern(), 1),
    ],
)
def test_with_every_unit_vector_as_a_probe_the_gradient_is_the_dense_one(covariance, d):
    [ours], dense = gradient_case(covariance, 50, d, [np.sqrt(50) * np.eye(50)])
    np.testing.assert_allclose(ours, dense, rtol=1e-3, atol=1e-3)


def test_random_probes_are_unbiased():
    probes = [random_signs(4, 100, seed) for seed in range(30)]
    ours, dense = gradient_case(Exponential(), 100, 2, probes)
    assert (np.abs(ours.mean(axis=0) - dense) < 3 * stats.sem(ours)).all()


def test_the_tree_gives_the_same_gradient_as_exact_sums():
    case = Matern(azimuth=None, ratio=None), 900, 2, [random_signs(2, 900, 0)]
    tree, exact = (gradient_case(*case, operator)[0] for operator in ("tree", "direct"))
    np.testing.assert_allclose(tree, exact, rtol=1e-3, atol=0.05)


def test_probes_reach_the_exact_peak_where_vecchia_does_not():
    random = np.random.default_rng(0)
    points = random.random((400, 12))
    lags = distances(points, points)

    def sigma(sill, length, noise):
        return Gaussian(sill, length).at(lags) + noise * np.eye(400)

    values = np.linalg.cholesky(sigma(1, 2.5, 0.003)) @ random.normal(size=400)
    least = minimize(lambda x: dense_loss(sigma(*np.exp(x)), values), np.log([1, 2.5, 0.003])).fun

    def excess(probes):
        model = Kriging(Gaussian(), fitting=Fitting(probes=probes)).fit_covariance(points, values)
        found = sigma(model.covariance_.sill, model.covariance_.length, model.noise_)
        return dense_loss(found, values) - least

    assert excess(8) < 0.7 < excess(0)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: Kriging(fitting={"starts": 3}), "must be a Fitting"),
        (lambda: Fitting(starts=0), "starts"),
        (lambda: Fitting(probes=-1), "probes"),
        (lambda: Fitting(priors=[Gamma(1, 1)]), "must be a dict"),
        (lambda: Fitting(priors={"range": Gamma(1, 1)}), "one of sill, length"),
        (lambda: Fitting(priors={"sill": 2.0}), "a Gamma or an InverseGamma"),
        (lambda: InverseGamma(1, -1), "InverseGamma: scale"),
        (lambda: Kriging(fitting=Fitting(priors={(3, "sill"): Gamma(1, 1)})), "does not fit"),
        (
            lambda: Kriging(Gaussian(1, 1), fitting=Fitting(priors={"noise": Gamma(1, 1)})),
            "not fit",
        ),
        (lambda: Kriging(operator="cutoff", fitting=Fitting(probes=2)), "accurate products"),
        (lambda: VaryingNoise("cubic"), "linear, quadratic or a function"),
        (lambda: Kriging(noise=VaryingNoise(np.ones_like)), "constant, or repeats"),
        (lambda: Kriging(noise=VaryingNoise(np.transpose)), r"shape \(1, 40\)"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(make, reason):
    with pytest.raises(InputError, match=reason):
        make().fit(*wave(40))
