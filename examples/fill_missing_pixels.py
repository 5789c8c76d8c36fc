"""A third of the digits' pixels are hidden, and two models of low rank fill them in."""

import numpy as np
from sklearn.datasets import load_digits

import proxel

images = load_digits().data[:300]
is_hidden = np.random.default_rng(0).random(images.shape) < 1 / 3
known = np.where(is_hidden, np.nan, images)

nmf = proxel.NMF(10, alpha_W=0.03, alpha_H=0.03)
guesses = {
    "column means": np.broadcast_to(np.nanmean(known, axis=0), images.shape),
    "NMF": nmf.inverse_transform(nmf.fit_transform(known)),
    "MatrixCompletion": proxel.MatrixCompletion().fit_transform(known),
}
for name, guess in guesses.items():
    print(f"{name:17} error {np.sqrt(np.mean((guess - images)[is_hidden] ** 2)):.2f}")
