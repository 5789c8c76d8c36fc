"""The nonconvex estimators beside their peers: `python -m benchmarks.nonconvex [NAME ...]`.

A peer runs with its defaults. Proxel's figure is the time from the call of `fit` until it first has
the objective that the peer ends at, which is computed here and not by either library.
"""

import sys
import warnings

import numpy as np
import scipy.sparse as sp
from sklearn import decomposition, neural_network
from sklearn.base import clone

import proxel
from benchmarks import datasets
from benchmarks.linear.workloads import leukemia_lasso, wordnet_nouns
from benchmarks.timing import timed


def seconds_to(target, model, data, objective):
    """A fit that is stopped at `target`, or None if it ends above it."""

    def stop(intermediate_result):
        return intermediate_result.fun <= target

    seconds, fitted = timed(lambda: clone(model).set_params(callback=stop).fit(*data))
    return seconds if objective(fitted) <= target * (1 + 1e-9) else None


def side_by_side(title, ours, peers, data, objective):
    clone(ours).set_params(max_iter=3).fit(*data)
    default, fitted = timed(lambda: clone(ours).fit(*data))
    print(f"{title}: the default fit takes {default:.3g} s and ends at {objective(fitted):.7g}")
    for name, peer in peers.items():
        theirs, model = timed(lambda peer=peer: clone(peer).fit(*data))
        target = objective(model)
        seconds = seconds_to(target, ours, data, objective)
        outcome = f"{seconds:.3g} s, lead {theirs / seconds:.1f}" if seconds else "never there"
        print(f"  {name} ends at {target:.7g} in {theirs:.3g} s; proxel: {outcome}", flush=True)


def nmf():
    X = datasets.fashion()[0]

    def objective(model):
        return model.reconstruction_err_**2 / 2

    peers = {name: decomposition.NMF(20, solver=name, random_state=0) for name in ("cd", "mu")}
    side_by_side("NMF", proxel.NMF(20), peers, (X,), objective)


def dictionary():
    X, options = datasets.patches(10_000), {"alpha": 0.25, "random_state": 0}

    def objective(model):
        codes = decomposition.sparse_encode(X, model.components_, algorithm="lasso_cd", alpha=0.25)
        return np.sum((X - codes @ model.components_) ** 2) / 2 + 0.25 * abs(codes).sum()

    peers = {
        "mini-batch cd": decomposition.MiniBatchDictionaryLearning(
            256, fit_algorithm="cd", **options
        ),
        "mini-batch lars": decomposition.MiniBatchDictionaryLearning(256, **options),
        "batch cd, 50 iterations": decomposition.DictionaryLearning(
            256, fit_algorithm="cd", max_iter=50, **options
        ),
    }
    side_by_side(
        "DictionaryLearning", proxel.DictionaryLearning(256, **options), peers, (X,), objective
    )


def mcp():
    import skglm

    genes = leukemia_lasso()
    words, is_noun = wordnet_nouns()
    pixels = datasets.fashion()[0][:20_000]
    words = sp.csc_matrix(words.multiply(words.power(2).mean(axis=0).A1 ** -0.5))
    pixels = np.asfortranarray((pixels - pixels.mean(axis=0)) / pixels.std(axis=0))
    tables = {
        "leukemia": (genes.X, genes.y),
        "wordnet": (words, is_noun),
        "pixels": (np.delete(pixels, 400, axis=1), pixels[:, 400].copy()),
    }
    for name, (X, y) in tables.items():
        for share in 0.1, 0.01:
            alpha = share * abs(X.T @ (y - y.mean())).max() / len(y)

            def objective(model, X=X, y=y, alpha=alpha):
                sizes = np.minimum(abs(model.coef_), 3 * alpha)
                errors = y - X @ model.coef_ - model.intercept_
                return np.mean(errors**2) / 2 + sizes @ (alpha - sizes / 6)

            peer = skglm.MCPRegression(alpha, 3)
            clone(peer).fit(X, y)
            title = f"MCPRegression, {name}, {share} of the largest alpha"
            side_by_side(title, proxel.MCPRegression(alpha, 3), {"skglm": peer}, (X, y), objective)


def network():
    training, test = datasets.fashion(), datasets.fashion("t10k")
    for library in proxel, neural_network:
        seconds, model = timed(
            lambda library=library: library.MLPClassifier((100,), random_state=0).fit(*training)
        )
        print(f"{library.__name__}: test accuracy {model.score(*test):.4f} in {seconds:.0f} s")


def completion():
    users, films, ratings = datasets.movielens()
    held = np.random.default_rng(1).random(len(ratings)) < 0.1
    shape = users.max() + 1, films.max() + 1
    known = sp.coo_array((ratings[~held], (users[~held], films[~held])), shape=shape)

    def error(predicted):
        return np.sqrt(np.mean((predicted - ratings[held]) ** 2))

    def means(shrinkage):
        effects, rest = [np.zeros(side) for side in shape], known.data - known.data.mean()
        for side in (0, 1) * 30:
            at, other = known.coords[side], effects[1 - side][known.coords[1 - side]]
            counts = np.bincount(at, minlength=shape[side]) + shrinkage
            effects[side] = np.bincount(at, rest - other, shape[side]) / counts
        return error(known.data.mean() + effects[0][users[held]] + effects[1][films[held]])

    ours = error(proxel.MatrixCompletion().fit(known).predict_entries(users[held], films[held]))
    baseline = min(map(means, (1e-9, 1, 2, 3, 5, 10)))
    print(f"MatrixCompletion: held-out error {ours:.4f}; best shrunken means {baseline:.4f}")
    every = sp.coo_array((ratings, (users, films)))
    seconds, model = timed(lambda: proxel.MatrixCompletion().fit(every))
    print(f"  {every.nnz} ratings: {seconds:.0f} s, rank {model.rank_}. {model.result_.message}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for benchmark in nmf, dictionary, mcp, network, completion:
        if benchmark.__name__ in sys.argv or len(sys.argv) == 1:
            benchmark()
