"""A joint's models of the plant's own labels and measured numbers."""

import io
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import orjson

from tqml.analysis import Analysis
from tqml.analysis.axes import Axes, reduced
from tqml.analysis.catalogue import FEATURES_VERSION
from tqml.curve import Curve
from tqml.errors import ModelError
from tqml.learning.supervised import scorer
from tqml.learning.supervised.classifier import Classifier, class_metrics, fit_classifier
from tqml.learning.supervised.estimator import Estimator, fit_estimator
from tqml.learning.supervised.inputs import Inputs, Row
from tqml.learning.supervised.scorer import Scorer
from tqml.learning.supervised.shape_features import Shapes
from tqml.learning.supervised.training_set import (
    TrainingSet,
    class_training_set,
    ticker,
    value_training_set,
)
from tqml.learning.trees import Trees
from tqml.progress import Progress, silent
from tqml.verdict import Estimate, Label

_FORMAT = 1
_MANIFEST, _ARRAYS = "supervised.json", "arrays.npz"


@dataclass(frozen=True, slots=True, eq=False)
class Supervised:
    inputs: Inputs
    classifier: Classifier | None
    estimators: dict[str, Estimator]

    def predict(self, curve: Curve, analysis: Analysis) -> tuple[Label | None, dict[str, Estimate]]:
        """Return nothing for a curve that lacks an axis the models need; `needs` says which."""
        if (case := self.inputs.conform(curve, analysis)) is None:
            return None, {}
        row = self.inputs.measure(*case)
        estimates = {name: estimator.predict(row) for name, estimator in self.estimators.items()}
        return self.classifier.predict(row) if self.classifier else None, estimates

    @property
    def needs(self) -> str:
        """The note for a curve on which `predict` returned nothing."""
        return f"No label or learned estimate: they were learned from {_worded(self.inputs.axes)}."

    def to_files(self) -> dict[str, bytes]:
        inputs, classifier = self.inputs, self.classifier
        manifest = {
            "format": _FORMAT,
            "features_version": FEATURES_VERSION,
            "features": inputs.names,
            "axes": inputs.axes._asdict(),
            "classes": classifier and classifier.names,
            "estimates": {name: estimator.method for name, estimator in self.estimators.items()},
        }
        files = {_MANIFEST: orjson.dumps(manifest, option=orjson.OPT_INDENT_2)}
        arrays: dict[str, Any] = {"scales": inputs.scales, "sampling": inputs.sampling}
        arrays |= {"frame": inputs.shapes.frame, "filters": inputs.shapes.filters}
        # Numbered, since a column's name may be no name for a file.
        parts: dict[str, Classifier | Estimator] = {"label": classifier} if classifier else {}
        for i, estimator in enumerate(self.estimators.values()):
            parts[f"estimate{i}"], arrays[f"estimate{i}_table"] = estimator, estimator.table
        for key, part in parts.items():
            files[f"{key}_xgboost.json"] = part.scorer.trees.json
            arrays |= {f"{key}_weights": part.scorer.weights, f"{key}_head": part.head}
        np.savez(buffer := io.BytesIO(), **arrays)
        return files | {_ARRAYS: buffer.getvalue()}

    @classmethod
    def from_files(cls, files: Mapping[str, bytes]) -> Self:
        try:
            manifest = orjson.loads(files[_MANIFEST])
            if manifest["format"] != _FORMAT:
                raise ValueError(f"it has format {manifest['format']}; upgrade tqml")
            arrays = dict(np.load(io.BytesIO(files[_ARRAYS]), allow_pickle=False))
            axes = Axes(**manifest["axes"])
            shapes = Shapes(arrays["frame"], axes.time, arrays["filters"])
            inputs = Inputs(
                manifest["features"], arrays["scales"], axes, arrays["sampling"], shapes
            )

            def part(key: str) -> tuple[Scorer, Any]:
                trees = Trees.from_json(files[f"{key}_xgboost.json"])
                return Scorer(arrays[f"{key}_weights"], trees), arrays[f"{key}_head"]

            names = manifest["classes"]
            classifier = Classifier(names, *part("label")) if names else None
            estimators = {
                name: Estimator(*part(f"estimate{i}"), arrays[f"estimate{i}_table"], method)
                for i, (name, method) in enumerate(manifest["estimates"].items())
            }
            # Parts that do not fit together fail here, and not on the first curve.
            dense, table = inputs.widths
            for model in filter(None, [classifier, *estimators.values()]):
                model.predict(Row(np.zeros(dense, np.float32), np.zeros(table)))
        except (ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise ModelError(f"the model of labels and estimates is unusable: {error}") from None
        return cls(inputs, classifier, estimators)


@dataclass(slots=True)
class Fitted:
    """``model`` is None if there was nothing to learn. Metrics are on held-out groups."""

    model: Supervised | None = None
    metrics: dict[str, float] = field(default_factory=dict)
    params: dict[str, Any] = field(default_factory=dict)
    confusion: tuple[list[str], list[list[int]]] | None = None
    notes: list[str] = field(default_factory=list)


def fit_supervised(
    curves: Sequence[Curve],
    analyses: Sequence[Analysis],
    *,
    labels: Sequence[str | None] | None = None,
    targets: Mapping[str, Sequence[float | None]] | None = None,
    groups: Sequence[str] | None = None,
    progress: Progress = silent,
) -> Fitted:
    """Learn from the curves that have a label or a value. A group is never split to validate."""
    fitted, targets = Fitted(), targets or {}
    digests = [curve.digest() for curve in curves]
    columns: list[Sequence[Any]] = [*([labels] if labels else []), *targets.values()]
    # In an order of their own, so that the files' names and order do not change the model.
    order = sorted(range(len(curves)), key=digests.__getitem__)
    answered = [i for i in order if any(column[i] is not None for column in columns)]
    axes = Axes.commonest([analyses[i] for i in answered or order])
    cases = {i: case for i in answered if (case := reduced(curves[i], analyses[i], axes))}
    if lacking := len(answered) - len(cases):
        fitted.notes.append(
            f"Labels and estimates are learned from {_worded(axes)}. Left out: {lacking}."
        )
    keys = [groups or digests, digests]
    classes = labels and class_training_set({i: labels[i] for i in cases}, keys, fitted.notes)
    numbers = {
        name: value_training_set(name, {i: column[i] for i in cases}, keys, fitted.notes)
        for name, column in targets.items()
    }
    if not classes and not numbers:
        return fitted

    progress("Learning shape features", 0, None)
    inputs = Inputs.fit(list(cases.values()), axes)
    fitted.params = {f"xgboost.{name}": value for name, value in scorer.BOOSTING.items()}
    fitted.params |= {"xgboost.rounds": scorer.ROUNDS, "shape_features": inputs.shapes.width}

    def rows(examples: TrainingSet) -> Row:
        return inputs.measure_all([cases[i] for i in examples.indexes])

    classifier, estimators = None, {}
    if classes:
        names, truth = np.unique(classes.answers, return_inverse=True)
        classifier, held_out, penalty = fit_classifier(
            rows(classes),
            names.tolist(),
            truth,
            classes.weights,
            classes.folds,
            ticker(progress, "Learning the labels", classes),
        )
        fitted.metrics, matrix = class_metrics(classifier.names, truth, classes.weights, held_out)
        fitted.confusion = classifier.names, matrix
        fitted.params |= {"ridge_penalty": penalty, "validation": classes.validation}
    for name, examples in numbers.items():
        estimators[name], metrics, penalty = fit_estimator(
            rows(examples),
            examples.answers,
            examples.folds,
            ticker(progress, f"Learning {name}", examples),
        )
        fitted.metrics |= {f"{metric}.{name}": value for metric, value in metrics.items()}
        fitted.params |= {
            f"ridge_penalty.{name}": penalty,
            f"validation.{name}": examples.validation,
        }
    fitted.model = Supervised(inputs, classifier, estimators)
    return fitted


def _worded(axes: Axes) -> str:
    return "curves with " + " and ".join(name for name, has in axes._asdict().items() if has)
