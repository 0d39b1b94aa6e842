"""Tune a classifier for its error and its size, after `pip install scikit-learn`."""

import pickle

import numpy as np
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import train_test_split
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

import jaxmoea as jm

images, labels = load_digits(return_X_y=True)
components = PCA(48, random_state=0)
train_x, test_x, train_y, test_y = train_test_split(images / 16, labels, random_state=0)
train_x, test_x = components.fit_transform(train_x), components.transform(test_x)


def train(design):
    """The design has only the variables of its family."""
    if design["family"] == "ridge":
        model = RidgeClassifier(design["alpha"])
    elif design["family"] == "tree":
        model = DecisionTreeClassifier(max_leaf_nodes=design["leaves"], random_state=0)
    else:
        model = SVC(C=design["C"], gamma=design["gamma"])
    model.fit(train_x[:, : design["inputs"]], train_y)
    return {
        "error": 1 - model.score(test_x[:, : design["inputs"]], test_y),
        "log size": np.log10(len(pickle.dumps(model))),
    }


problem = jm.Problem.from_host(
    train,
    variables={
        "family": jm.Choice(["ridge", "tree", "svm"]),
        "inputs": jm.Integer(2, 48, log=True),
        "alpha": jm.Real(1e-3, 1e3, log=True, when={"family": "ridge"}),
        "leaves": jm.Integer(4, 256, log=True, when={"family": "tree"}),
        "C": jm.Real(1e-2, 1e3, log=True, when={"family": "svm"}),
        "gamma": jm.Real(1e-3, 10, log=True, when={"family": "svm"}),
    },
    objective_names=["error", "log size"],
    thresholds={"error": 0.15},  # Worse models are of no interest, however small.
)

front = jm.run(jm.Auto(problem), evaluations=100).front()
print(front)
