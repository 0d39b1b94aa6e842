"""Tuning scikit-learn models: Auto against Optuna's TPE, in 100 trials. It needs both libraries.

    python experiments/quality/tuning.py [--tasks digits clusters friedman] [--seeds 20]

Each task trades a validation error against the logarithm of the numbers that a model stores. The
score is the hypervolume of the logarithms of both, in a box that is fixed for each task.
"""

import argparse
import functools
import warnings

import numpy as np
from scipy.stats import mannwhitneyu

import jaxmoea as jm

TRIALS = 100


def log_integer(lower, upper, **when):
    return jm.Integer(lower, upper, log=True, when=when or None)


def log_real(lower, upper, **when):
    return jm.Real(lower, upper, log=True, when=when or None)


CLASSIFIERS = {
    "family": jm.Choice(["ridge", "tree", "forest", "svm", "knn"]),
    "dims": log_integer(2, 48),
    "alpha": log_real(1e-3, 1e3, family="ridge"),
    "leaves": log_integer(4, 256, family=["tree", "forest"]),
    "criterion": jm.Choice(["gini", "entropy"], when={"family": "tree"}),
    "trees": log_integer(2, 24, family="forest"),
    "features": jm.Real(0.1, 1, when={"family": "forest"}),
    "C": log_real(1e-2, 1e3, family="svm"),
    "kernel": jm.Choice(["linear", "rbf"], when={"family": "svm"}),
    "gamma": log_real(1e-3, 10, kernel="rbf"),
    "k": jm.Integer(1, 15, when={"family": "knn"}),
    "weights": jm.Choice(["uniform", "distance"], when={"family": "knn"}),
    "keep": log_integer(20, 600, family="knn"),
}
REGRESSORS = {
    "family": jm.Choice(["polynomial", "tree", "boosting", "kernel"]),
    "inputs": jm.Integer(1, 12),
    "degree": jm.Integer(1, 3, when={"family": "polynomial"}),
    "alpha": log_real(1e-6, 100, family=["polynomial", "kernel"]),
    "leaves": log_integer(2, 128, family=["tree", "boosting"]),
    "leaf size": log_integer(1, 40, family=["tree", "boosting"]),
    "rounds": log_integer(2, 60, family="boosting"),
    "rate": log_real(0.02, 1, family="boosting"),
    "centres": log_integer(4, 200, family="kernel"),
    "gamma": log_real(1e-3, 30, family="kernel"),
}


@functools.cache
def data(task):
    from sklearn import datasets
    from sklearn.decomposition import PCA
    from sklearn.feature_selection import f_regression
    from sklearn.model_selection import train_test_split

    if task == "friedman":
        x, y = datasets.make_friedman1(1500, 12, noise=0.5, random_state=0)
        x = x[:, np.argsort(-f_regression(x[:500], y[:500])[0])]
        return x[:500], x[500:], y[:500], y[500:]
    if task == "digits":
        x, y = datasets.load_digits(return_X_y=True)
        x = x / 16
    else:
        x, y = datasets.make_classification(
            1800, 60, n_informative=8, n_redundant=20, n_classes=10, class_sep=2, random_state=0
        )
        x = x / 8
    a, b, ya, yb = train_test_split(x, y, train_size=600, random_state=0, stratify=y)
    pca = PCA(48, random_state=0).fit(a)
    return pca.transform(a), pca.transform(b), ya, yb


def classify(task, d):
    from sklearn import ensemble, linear_model, neighbors, svm, tree

    a, b, ya, yb = data(task)
    dims, rows = d["dims"], d.get("keep", len(a))
    match d["family"]:
        case "ridge":
            model = linear_model.RidgeClassifier(d["alpha"])
        case "tree":
            model = tree.DecisionTreeClassifier(
                max_leaf_nodes=d["leaves"], criterion=d["criterion"], random_state=0
            )
        case "forest":
            model = ensemble.ExtraTreesClassifier(
                d["trees"], max_leaf_nodes=d["leaves"], max_features=d["features"], random_state=0
            )
        case "svm":
            model = svm.SVC(C=d["C"], kernel=d["kernel"], gamma=d.get("gamma", 1.0), max_iter=5000)
        case _:
            model = neighbors.KNeighborsClassifier(min(d["k"], rows), weights=d["weights"])
    model.fit(a[:rows, :dims], ya[:rows])
    if "leaves" in d:
        size = sum(2 * own.tree_.node_count for own in getattr(model, "estimators_", [model]))
    elif "gamma" in d:
        size = len(model.support_) * (dims + 9)
    else:
        size = {"ridge": 10, "svm": 45, "knn": rows}[d["family"]] * (dims + 1)
    return (model.predict(b[:, :dims]) != yb).mean(), np.log10(size)


def regress(task, d):
    from sklearn import ensemble, kernel_approximation, linear_model, pipeline, preprocessing, tree

    a, b, ya, yb = data(task)
    inputs = d["inputs"]
    if "leaves" in d:
        shape = {"max_leaf_nodes": d["leaves"], "min_samples_leaf": d["leaf size"]}
        model = tree.DecisionTreeRegressor(**shape, random_state=0)
        if "rounds" in d:
            model = ensemble.GradientBoostingRegressor(
                n_estimators=d["rounds"], learning_rate=d["rate"], max_depth=None, **shape
            ).set_params(random_state=0)
        model.fit(a[:, :inputs], ya)
        size = sum(
            2 * own.tree_.node_count for own in np.ravel(getattr(model, "estimators_", model))
        )
    else:
        basis = (
            preprocessing.PolynomialFeatures(d["degree"])
            if "degree" in d
            else kernel_approximation.Nystroem(
                gamma=d["gamma"], n_components=d["centres"], random_state=0
            )
        )
        model = pipeline.make_pipeline(basis, linear_model.Ridge(d["alpha"])).fit(a[:, :inputs], ya)
        size = model[1].coef_.size * (1 if "degree" in d else inputs + 1)
    return ((model.predict(b[:, :inputs]) - yb) ** 2).mean() / yb.var(), np.log10(size)


# The variables, the training, and the box of the error and of the logarithm of the size.
TASKS = {
    "digits": (CLASSIFIERS, classify, (0.01, 0.5), (1, 4.5)),
    "clusters": (CLASSIFIERS, classify, (0.05, 0.8), (1, 4.5)),
    "friedman": (REGRESSORS, regress, (0.01, 1), (0, 4)),
}


def by_auto(variables, train, seed):
    problem = jm.Problem.from_host(train, variables=variables, objective_names=["error", "size"])
    jm.run(jm.Auto(problem), evaluations=TRIALS, seeds=[seed])


def by_tpe(variables, train, seed):
    import optuna

    def objective(trial):
        d = {}
        for name, kind in variables.items():
            if not all(
                d.get(key) in np.ravel(own).tolist() for key, own in (kind.when or {}).items()
            ):
                continue
            if isinstance(kind, jm.Choice):
                d[name] = trial.suggest_categorical(name, kind.options)
            else:
                suggest = trial.suggest_int if isinstance(kind, jm.Integer) else trial.suggest_float
                d[name] = suggest(name, kind.lower, kind.upper, log=kind.log)
        return train(d)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=seed)
    optuna.create_study(directions=["minimize"] * 2, sampler=sampler).optimize(objective, TRIALS)


def score_and_repeats(task, search, seed):
    (variables, function, errors, sizes), trials = TASKS[task], []

    def train(d):
        trials.append((tuple(d.items()), function(task, d)))
        return trials[-1][1]

    search(variables, train, seed)
    error, size = np.array([values for _, values in trials]).T
    error = np.log(error.clip(errors[0]) / errors[0]) / np.log(errors[1] / errors[0])
    points = np.c_[error, (size - sizes[0]) / np.ptp(sizes)]
    volume = jm.indicators.score("hypervolume", points, reference_point=[1, 1])
    return volume, len(trials) - len({design for design, _ in trials})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", default=TASKS, choices=TASKS)
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Task | Auto | TPE | p | Auto's repeats | TPE's repeats |\n|---|--:|--:|--:|--:|--:|")
    for task in options.tasks:
        (ours, our_repeats), (theirs, their_repeats) = (
            np.array([score_and_repeats(task, search, seed) for seed in range(options.seeds)]).T
            for search in (by_auto, by_tpe)
        )
        print(
            f"| {task} | {np.median(ours):.3f} | {np.median(theirs):.3f} "
            f"| {mannwhitneyu(ours, theirs).pvalue:.1g} "
            f"| {our_repeats.mean():.1f} | {their_repeats.mean():.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
