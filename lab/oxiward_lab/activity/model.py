"""The paper's two classifiers: trained by scikit-learn, and kept as plain numbers."""

from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, Field, ValidationError, model_validator
from scipy.spatial.distance import cdist
from sklearn.metrics import confusion_matrix
from sklearn.model_selection import GroupKFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.svm import SVC

from oxiward_core.errors import Invalid
from oxiward_lab.activity.features import MAX_MINUTES, NAMES, Labelled
from oxiward_lab.methods.dsp import Signal

Kind = Literal["knn", "svm"]
KINDS: tuple[Kind, ...] = ("knn", "svm")
FOLDS = 5
NEIGHBOURS = 35
MAX_BYTES = 20 << 20

_Number = Annotated[float, Field(ge=-1e6, le=1e6)]
_Row = Annotated[list[_Number], Field(min_length=len(NAMES), max_length=len(NAMES))]


class Model(BaseModel):
    """Both kinds weigh stored points: KNN the nearest, an SVM all by distance. Above 0 is sedentary."""

    format: Literal["oxiward-activity-1"]
    kind: Kind
    mean: _Row
    scale: _Row
    points: list[_Row] = Field(min_length=1, max_length=MAX_MINUTES)
    weights: list[_Number]
    intercept: _Number = 0

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if len(self.weights) != len(self.points) or min(self.scale) <= 0:
            raise ValueError("it needs a weight for each point, and scales above 0")
        return self

    def sedentary(self, rows: Signal) -> np.ndarray:
        scaled = (rows - self.mean) / self.scale
        if self.kind == "knn":
            vote = KNeighborsRegressor(min(NEIGHBOURS, len(self.points))).fit(self.points, self.weights)
            return np.asarray(vote.predict(scaled) > 0)
        points, pieces = np.array(self.points), np.array_split(scaled, len(scaled) // 500 + 1)
        sums = [np.exp(-cdist(each, points, "sqeuclidean") / len(NAMES)) @ self.weights for each in pieces]
        return np.concatenate(sums) + self.intercept > 0


def train(kind: Kind, rows: Signal, sedentary: np.ndarray) -> Model:
    if sedentary.all() or not sedentary.any():
        raise Invalid("Training needs both sedentary and active minutes, from more than one subject.")
    mean, scale = rows.mean(axis=0), np.maximum(rows.std(axis=0), 1e-3)
    points, weights, intercept = (rows - mean) / scale, np.where(sedentary, 1.0, -1.0), 0.0
    if kind == "svm":
        svm = SVC(kernel="rbf", gamma=1 / len(NAMES)).fit(points, sedentary)
        points, weights, intercept = svm.support_vectors_, svm.dual_coef_[0], svm.intercept_[0]
    return Model(
        format="oxiward-activity-1",
        kind=kind,
        mean=mean.tolist(),
        scale=scale.tolist(),
        points=points.round(5).tolist(),
        weights=weights.round(5).tolist(),
        intercept=intercept,
    )


def load(path: Path) -> Model:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise Invalid(f"{path} is over {MAX_BYTES >> 20} MiB, too large for a model.")
        return Model.model_validate_json(content)
    except OSError as error:
        raise Invalid(f"{path} cannot be read: {error.strerror}.") from None
    except ValidationError as error:
        first = error.errors()[0]
        cause = " ".join([*map(str, first["loc"][:1]), first["msg"]])
        raise Invalid(f"{path} is not a model from `oxiward activity train`: {cause}") from None


def cross_validate(kind: Kind, data: Labelled) -> np.ndarray:
    """Each minute's label from a model that saw nothing of that person."""
    people = len(set(data.subjects))
    if people < 2:
        raise Invalid("Scoring needs two subjects or more, so that one can be left out.")
    guessed = np.empty(len(data.rows), dtype=bool)
    for seen, unseen in GroupKFold(min(FOLDS, people)).split(data.rows, groups=data.subjects):
        guessed[unseen] = train(kind, data.rows[seen], data.sedentary[seen]).sedentary(data.rows[unseen])
    return guessed


def score_text(title: str, truth: np.ndarray, guessed: np.ndarray) -> str:
    (sat, missed), (wrongly, moved) = confusion_matrix(truth, guessed, labels=[True, False])
    return (
        f"{title}: {np.mean(truth == guessed):.1%} right\n"
        f"                  said sedentary  said active\n"
        f"  was sedentary   {sat:14}{missed:13}\n"
        f"  was active      {wrongly:14}{moved:13}\n"
    )
