"""The model file: a zip archive of one JSON manifest and NumPy arrays. See `docs/model-file.md`."""

import functools
import json
import os
import re
import tokenize
import warnings
import zipfile
import zlib

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

import proxel
from proxel.estimators.base import Estimator
from proxel.io.arrays import check_unpacked_size, read_array
from proxel.io.atomic import replacing
from proxel.io.limits import MOST_MANIFEST_BYTES, MOST_MODEL_BYTES
from proxel.io.values import Packer, lost_labels, unpack

_FORMAT = "proxel-model"
_VERSION = 2
_MANIFEST = "model.json"
_DAMAGE = (
    ArithmeticError, AttributeError, EOFError, LookupError, OSError, RuntimeError, SyntaxError,
    TypeError, ValueError, tokenize.TokenError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip


class _Refusal(ValueError):
    """Of a file that need not be damaged."""


def _estimator_class(name: str) -> type[Estimator] | None:
    kind = getattr(proxel, name, None) if name in proxel.__all__ else None
    return kind if isinstance(kind, type) and issubclass(kind, Estimator) else None


def _check_size(manifest: int, total: int) -> None:
    if manifest > MOST_MANIFEST_BYTES or total > MOST_MODEL_BYTES:
        raise _Refusal(
            f"The model is too large: it unpacks to {total / 2**20:,.0f} MiB. The limit is "
            f"{MOST_MODEL_BYTES // 2**20:,} MiB, of which {MOST_MANIFEST_BYTES // 2**20} for the "
            f"manifest."
        )


def _check_labels(model: BaseEstimator) -> None:
    """A model predicts without an argument that is left out, but not without its labels."""
    for name in "classes_", "strata_":
        labels = getattr(model, name, None)
        for label in lost_labels(() if labels is None else labels):
            raise ValueError(
                f"A model file cannot hold the label {label!r} of {name}, whose type is "
                f"{type(label).__name__}. Fit with numbers or text as labels, or pickle the model."
            )


def save(model: BaseEstimator, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator to a file that, unlike a pickle, holds no code.

    An argument that is code, such as a callback or your own loss, is left out with a warning. The
    loaded model predicts without it, and needs it again for a refit.

    Parameters
    ----------
    model : estimator
        One of Proxel's own estimators, fitted. Subclasses and pipelines are refused.
    path : str or path-like
        The file to write. If saving fails, a file that is already there stays as it was.

    Raises
    ------
    ValueError
        If a label of a class or a stratum would not come back from the file, as an instance of your
        own class would not. Numbers, text, dates, times, intervals and tuples of them do.

    See Also
    --------
    load : Read the file.

    Examples
    --------
    >>> import os, tempfile
    >>> from proxel import Lasso, save
    >>> model = Lasso(alpha=0.1).fit([[0.0], [1.0], [2.0]], [0.0, 1.0, 2.0])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(model, os.path.join(folder, "lasso.proxel"))
    ...     os.listdir(folder)
    ['lasso.proxel']
    """
    if _estimator_class(type(model).__name__) is not type(model):
        raise ValueError(f"Only Proxel's own estimators can be saved; got {type(model).__name__}.")
    check_is_fitted(model)
    _check_labels(model)
    packer, arguments = Packer(), model.get_params(deep=False)
    fitted = {
        name: value
        for name, value in vars(model).items()
        if name not in arguments and _is_state(model, name)
    }
    content = {
        "format": _FORMAT,
        "version": _VERSION,
        "written_by": proxel.__version__,
        "estimator": type(model).__name__,
        "arguments": {name: packer.pack(value) for name, value in arguments.items()},
        "attributes": {name: packer.pack(value) for name, value in fitted.items()},
    }
    manifest = json.dumps(content, allow_nan=False).encode()
    _check_size(len(manifest), len(manifest) + sum(array.nbytes + 256 for array in packer.arrays))
    if packer.unsaved:
        warnings.warn(
            f"A model file holds no code, and leaves out: {', '.join(packer.unsaved)}.",
            stacklevel=2,
        )
    with replacing(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(_member(_MANIFEST), manifest)
        for place, array in enumerate(packer.arrays):
            with archive.open(_member(f"arrays/{place}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _member(name: str) -> zipfile.ZipInfo:
    member = zipfile.ZipInfo(name)
    member.compress_type, member.external_attr = zipfile.ZIP_DEFLATED, 0o644 << 16
    return member


def _is_state(model: BaseEstimator, name: str) -> bool:
    """Whether `name` is a fit's result, and not a method or one of scikit-learn's settings."""
    is_foreign = name.startswith(("_sklearn", "_skl_", "_metadata"))
    return bool(re.fullmatch(r"[A-Za-z]\w*_|_[a-z]\w*", name)) and not (
        is_foreign or hasattr(type(model), name)
    )


def load(path: str | os.PathLike[str]) -> BaseEstimator:
    """Read an estimator that `save` or the command ``proxel fit`` wrote.

    No code in the file is run.

    Parameters
    ----------
    path : str or path-like
        The file to read.

    Returns
    -------
    estimator
        The fitted estimator.

    Raises
    ------
    ValueError
        If the file is damaged, too large, not a model, or of a newer format, or if its labels are
        of pandas' types and pandas is not installed.

    Examples
    --------
    >>> import os, tempfile
    >>> from proxel import Lasso, load, save
    >>> model = Lasso(alpha=0.1).fit([[0.0], [1.0], [2.0]], [0.0, 1.0, 2.0])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = os.path.join(folder, "lasso.proxel")
    ...     save(model, path)
    ...     loaded = load(path)
    >>> loaded.predict([[3.0]]).round(2).tolist()
    [2.7]
    """
    with open(path, "rb") as stream:
        if stream.read(2) != b"PK":
            raise ValueError(f"{path} is damaged, or is not a Proxel model file.")
        try:
            with zipfile.ZipFile(stream) as archive:
                return _read(archive)
        except _Refusal as error:
            raise ValueError(f"{path}: {error}") from None
        except ImportError as error:
            raise ValueError(f"{path} has labels that need {error.name}. Install it.") from error
        except _DAMAGE as error:
            raise ValueError(
                f"{path} is damaged, or is not a Proxel model file: {error}"
            ) from error


def _read(archive: zipfile.ZipFile) -> BaseEstimator:
    members = archive.infolist()
    _check_size(archive.getinfo(_MANIFEST).file_size, sum(member.file_size for member in members))
    if any(
        member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members
    ):
        raise ValueError("it uses a compression that Proxel does not write")
    try:
        check_unpacked_size(archive, "The model")
    except ValueError as error:
        raise _Refusal(error) from None
    with archive.open(_MANIFEST) as stream:
        content = json.loads(stream.read(MOST_MANIFEST_BYTES))
    if content["format"] != _FORMAT or not content["version"] >= 1:
        raise ValueError("its manifest names another format")
    if content["version"] > _VERSION:
        raise _Refusal(
            f"It has the newer format version {content['version']}, and this Proxel reads up to "
            f"version {_VERSION}. Upgrade Proxel."
        )
    if (kind := _estimator_class(content["estimator"])) is None:
        raise _Refusal(f"This Proxel has no estimator {content['estimator']!r}. A newer one may.")
    array = functools.cache(lambda place: read_array(archive, f"arrays/{place:d}.npy"))
    model = kind(**{name: unpack(value, array) for name, value in content["arguments"].items()})
    for name, value in content["attributes"].items():
        if not _is_state(model, name):
            raise ValueError(f"{name!r} is not a fitted attribute")
        setattr(model, name, unpack(value, array))
    if not any(hasattr(model, name) for name in ("coef_", "coefs_", "components_")):
        raise ValueError("it holds no fitted model")
    return model
