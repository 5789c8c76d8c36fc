"""What the estimators that express rows in learned components share."""

from typing import ClassVar, Literal

from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted

from proxel.arrays import Array, Matrix
from proxel.estimators.base import FLOATS, Estimator


class Decomposition(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """An estimator that expresses each row by codes, its coordinates in learned components.

    Parameters
    ----------
    tol : float, default=1e-4
        The bound on the certificate, a residual without units that is zero at a stationary point.
    """

    components_: Array
    _sparse_formats: ClassVar[tuple[str, ...] | Literal[False]] = ("csr",)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def _check_codes(self, codes: Matrix) -> Array:
        check_is_fitted(self, "components_")
        codes = check_array(codes, dtype=FLOATS, accept_sparse=True)
        if codes.shape[1] != self._n_features_out:
            raise ValueError(
                f"The codes have {codes.shape[1]} columns, not {self._n_features_out}."
            )
        return codes
