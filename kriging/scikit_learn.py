"""scikit-learn's conventions for an estimator, without depending on scikit-learn."""

import inspect
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from kriging.arrays import as_floats
from kriging.errors import InputError


class NotFittedError(InputError, AttributeError):
    """An estimator was asked for what only `fit` provides."""


class Estimator:
    """Its constructor only stores its arguments, and what `fit` learns ends in an underscore."""

    def predict(self, targets: ArrayLike) -> Any:
        raise NotImplementedError

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        """Change some of the constructor's arguments. They take effect at the next `fit`."""
        for name, value in params.items():
            if name not in (known := self.get_params()):
                raise InputError(f"there is no parameter {name!r}; there are {', '.join(known)}")
            setattr(self, name, value)
        return self

    def score(self, points: ArrayLike, values: ArrayLike) -> float:
        """R² of the predictions at `points`, averaged over the outputs."""
        truth = as_floats(values, "values")
        errors = truth - np.reshape(self.predict(points), truth.shape)
        return float(np.mean(1 - np.mean(errors**2, axis=0) / truth.var(axis=0)))

    def _changed(self) -> dict[str, Any]:
        """The arguments that differ from their defaults."""
        defaults = inspect.signature(type(self)).parameters
        params = self.get_params().items()
        return {
            name: value for name, value in params if repr(value) != repr(defaults[name].default)
        }

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._changed().items())
        return f"{type(self).__name__}({arguments})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags, Tags, TargetTags

        targets = TargetTags(required=True, multi_output=True)
        return Tags("regressor", target_tags=targets, regressor_tags=RegressorTags())
